"""Series of states in the two formats that ParaView opens."""

import io
import shutil
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from keras_pae._support.files import atomic_group
from keras_pae.data import lazy
from keras_pae.data.domain import Domain, all_cells, all_nodes, by_point, whole_size
from keras_pae.data.geometry.mesh import CELL_TYPES, grid_nodes

_XDMF_TYPES = {
    "vertex": "Polyvertex",
    "line": "Polyline",
    "line3": "Edge_3",
    "triangle": "Triangle",
    "triangle6": "Triangle_6",
    "quad": "Quadrilateral",
    "tetra": "Tetrahedron",
    "tetra10": "Tetrahedron_10",
    "hexahedron": "Hexahedron",
}


def write_pvd(path: Path, values: lazy.Array, domain: Domain, times: np.ndarray) -> None:
    """Write `name.pvd`, and one `.vtu` a state into the folder `name_vtu` beside it."""
    import meshio

    points, kind, cells = _geometry(domain)
    folder = path.with_name(f"{path.stem}_vtu")
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    with atomic_group(path, folder) as staged:
        scratch = staged / folder.name
        if folder.is_dir():  # with whatever else the user keeps there
            shutil.copytree(folder, scratch, symlinks=True, ignore=partial(_old_steps, folder))
        scratch.mkdir(exist_ok=True)
        for step, fields in enumerate(_point_data(values, domain)):
            file = f"{path.stem}_{step:06d}.vtu"
            fields = {_escaped(name): array for name, array in fields.items()}
            meshio.vtu.write(scratch / file, meshio.Mesh(points, [(kind, cells)], point_data=fields))
            time = repr(float(times[step]))
            ElementTree.SubElement(collection, "DataSet", timestep=time, file=f"{folder.name}/{file}")
        _write_xml(root, staged / path.name)


def _old_steps(folder: Path, parent: str, names: list[str]) -> list[str]:
    return [name for name in names if name.endswith(".vtu") and Path(parent) == folder]


class _HeldErrors(io.FileIO):
    """A file that keeps a failed write for `check` to raise. HDF5 can crash the process if it sees one."""

    _error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        try:
            while rest and self._error is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self._error = error
        return memoryview(data).nbytes

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._error = self._error or error
            return size or 0

    def check(self) -> None:
        if self._error is not None:
            raise self._error


def write_xdmf(path: Path, values: lazy.Array, domain: Domain, times: np.ndarray) -> None:
    """Write `name.xdmf`, and its arrays into `name.xdmf.h5` beside it."""
    import h5py

    points, kind, cells = _geometry(domain)
    heavy = path.with_name(f"{path.name}.h5")
    root = ElementTree.Element("Xdmf", Version="3.0")
    series = ElementTree.SubElement(
        ElementTree.SubElement(root, "Domain"), "Grid", GridType="Collection", CollectionType="Temporal"
    )
    with (
        atomic_group(path, heavy) as staged,
        _HeldErrors(staged / heavy.name, "w+") as stream,
        h5py.File(stream, "w") as file,
    ):

        def link(parent: ElementTree.Element, key: str, array: np.ndarray) -> None:
            if key not in file:
                file[key] = array
                stream.check()
            ElementTree.SubElement(
                parent,
                "DataItem",
                Format="HDF",
                Dimensions=" ".join(map(str, array.shape)),
                DataType="Float" if array.dtype.kind == "f" else "Int",
                Precision=str(array.itemsize),
            ).text = f"{heavy.name}:/{key}"

        sizes = {"NumberOfElements": str(len(cells)), "NodesPerElement": str(cells.shape[1])}
        for step, fields in enumerate(_point_data(values, domain)):
            grid = ElementTree.SubElement(series, "Grid", Name=f"step {step}", GridType="Uniform")
            ElementTree.SubElement(grid, "Time", Value=repr(float(times[step])))
            link(
                ElementTree.SubElement(grid, "Topology", sizes, TopologyType=_XDMF_TYPES[kind]),
                "cells",
                cells,
            )
            link(ElementTree.SubElement(grid, "Geometry", GeometryType="XYZ"), "nodes", points)
            for number, (name, array) in enumerate(fields.items()):
                rank = "Scalar" if array.ndim == 1 else "Vector"
                attribute = ElementTree.SubElement(
                    grid, "Attribute", Name=name, AttributeType=rank, Center="Node"
                )
                link(attribute, f"field{number}/{step}", array)
        file.close()
        stream.check()
        _write_xml(root, staged / path.name)


def _geometry(domain: Domain) -> tuple[np.ndarray, str, np.ndarray]:
    """3-D points, masked ones included, and cells of one type. Grids get cells, and curves get lines."""
    nodes, cells = all_nodes(domain), all_cells(domain)
    if nodes is None:
        nodes = grid_nodes((whole_size(domain) // domain.n_components,))
    points = np.pad(nodes, ((0, 0), (0, 3 - nodes.shape[1])))
    if cells is not None:
        return points, CELL_TYPES[nodes.shape[1], cells.shape[1]], cells
    if domain.grid_shape is not None:
        number = np.arange(len(nodes)).reshape(domain.grid_shape)
        corners = [number[..., :-1, :-1], number[..., :-1, 1:], number[..., 1:, 1:], number[..., 1:, :-1]]
        if number.ndim == 3:
            corners = [corner[:-1] for corner in corners] + [corner[1:] for corner in corners]
        return (
            points,
            "quad" if number.ndim == 2 else "hexahedron",
            np.stack(corners, -1).reshape(-1, len(corners)),
        )
    if nodes.shape[1] == 1 and len(nodes) > 1:
        order = np.argsort(nodes[:, 0])
        return points, "line", np.column_stack([order[:-1], order[1:]])
    return points, "vertex", np.arange(len(nodes))[:, None]


def _point_data(values: lazy.Array, domain: Domain) -> Iterator[dict[str, np.ndarray]]:
    """For each state, its fields by name. Components `f_x`, `f_y` and `f_z` make the 3-vector `f`."""
    groups: dict[str, list[int]] = {}
    names = domain.component_names
    for number, name in enumerate(names):
        stem, _, axis = name.rpartition("_")
        vector = axis in ("x", "y", "z") and f"{stem}_x" in names and f"{stem}_y" in names
        groups.setdefault(stem if vector else name, []).append(number)
    for _, block in lazy.blocks(values):
        for state in by_point(domain.restore(block), domain.n_components, domain.layout):
            yield {
                name: np.ascontiguousarray(state[:, columns[0]])
                if len(columns) == 1
                else np.pad(state[:, columns], ((0, 0), (0, 3 - len(columns))))
                for name, columns in groups.items()
            }


def _escaped(name: str) -> str:
    """meshio writes names into XML unescaped, and in the locale's encoding."""
    return "".join(
        c if c.isascii() and c.isprintable() and c not in '<>&"' else f"&#{max(ord(c), 32)};" for c in name
    )


def _write_xml(root: ElementTree.Element, path: Path) -> None:
    ElementTree.indent(root)
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
