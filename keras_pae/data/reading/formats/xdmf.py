"""XDMF time series as meshio, FEniCS, DOLFINx and ParaView write them. meshio reads only its own."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from keras_pae.data import limits
from keras_pae.data.geometry.cells import Block, interior
from keras_pae.data.reading.dataset import Dataset, Mesh, OnDemand, Part, Variable
from keras_pae.data.reading.formats.fenics import checkpoint_field
from keras_pae.data.reading.formats.vtk_files import beside
from keras_pae.data.reading.merge import merge_pieces
from keras_pae.errors import InputError

_CENTRES = ("node", "cell", "other")
_KINDS = {
    "polyvertex": ("vertex", 1),
    "polyline": ("line", 2),
    "edge3": ("line3", 3),
    "triangle": ("triangle", 3),
    "triangle6": ("triangle6", 6),
    "tri6": ("triangle6", 6),
    "quadrilateral": ("quad", 4),
    "quadrilateral8": ("quad8", 8),
    "quadrilateral9": ("quad9", 9),
    "tetrahedron": ("tetra", 4),
    "tetrahedron10": ("tetra10", 10),
    "tet10": ("tetra10", 10),
    "pyramid": ("pyramid", 5),
    "wedge": ("wedge", 6),
    "hexahedron": ("hexahedron", 8),
}
_MIXED = {  # the numbers of cell types in a mixed topology. The first three give their number of nodes
    1: "polyvertex",
    2: "polyline",
    3: "polygon",
    4: "triangle",
    5: "quadrilateral",
    6: "tetrahedron",
    7: "pyramid",
    8: "wedge",
    9: "hexahedron",
    34: "edge3",
    35: "quadrilateral9",
    36: "triangle6",
    37: "quadrilateral8",
    38: "tetrahedron10",
}
_DEEPEST = 8  # of files that include each other


def open_file(path: Path, stack: ExitStack) -> Dataset:
    document = Document(path)
    found = document.steps()
    if not found:
        raise InputError(f"{path} holds no field, only a mesh; a mesh goes to --nodes")
    times = [time for time, _ in found]
    titles = [str(path) if time is None else f"{path} at time {time:g}" for time in times]
    steps = [Part.later(title, document.step, grids) for title, (_, grids) in zip(titles, found, strict=True)]
    return Dataset.steps(steps, None if None in times else times, files=document.files)


class Document:
    """An XDMF file: light XML that points at arrays inside it, in HDF5 files or in binary files."""

    def __init__(self, path: Path) -> None:
        self.files: set[Path] = set()  # those that have been read so far
        self._path, self._root = path, self._parse(path, 0)
        self._mesh = lru_cache(2)(self._read_mesh)

    def steps(self) -> list[tuple[float | None, list[Element]]]:
        """The grids that hold fields, by time. FEniCS gives each field a collection of its own."""
        steps: dict[tuple[float, int], list[Element]] = {}
        timed = False
        for collection in self._root.iter("Grid"):
            if collection.get("CollectionType", "").lower() != "temporal":
                continue
            timed = True
            seen: Counter[float] = Counter()
            for time, grid in self._timed(collection):
                parts = [part for part in grid.iter("Grid") if part.find("Attribute") is not None]
                if parts:
                    steps.setdefault((time, seen[time]), []).extend(parts)
                    seen[time] += 1
        if timed:
            return [(time, steps[time, repeat]) for time, repeat in sorted(steps)]
        grids = [grid for grid in self._root.iter("Grid") if grid.find("Attribute") is not None]
        clock = self._root.find(".//Time[@Value]")
        return [(None if clock is None else float(clock.attrib["Value"]), grids)] if grids else []

    def step(self, grids: list[Element]) -> Dataset:
        step = merge_pieces([self._piece(grid) for grid in grids])
        step.files = self.files
        return step

    def mesh(self, grid: Element | None = None) -> Mesh:
        """That of a grid, and by default of the first."""
        grid = self._root.find(".//Grid[Geometry]") if grid is None else grid
        return self._mesh(self._part(grid, "Topology"), self._part(grid, "Geometry"))

    def _parse(self, path: Path, depth: int) -> Element:
        """The XML of a file, with whatever it includes from other files in place."""
        if depth > _DEEPEST:
            raise InputError(f"{path} includes itself")
        root = ElementTree.parse(path).getroot()
        self.files.add(path)
        for item in root.iter("DataItem") if depth else ():
            if item.get("Format", "XML").upper() != "XML" and not item.get("Reference"):
                item.text = f"{path.parent.absolute().as_posix()}/{(item.text or '').strip()}"
        for parent in list(root.iter()):
            for place, include in reversed(list(enumerate(parent))):
                if include.tag.endswith("}include") and include.get("href"):
                    other = self._parse(beside(path, include.attrib["href"]), depth + 1)
                    pointer = re.sub(r"^xpointer\(/*(Xdmf(\[1\])?)?/?|\)$", "", include.get("xpointer", ""))
                    found = other.findall(pointer) or other.findall(f".//{pointer}") if pointer else [other]
                    parent[place : place + 1] = found
        return root

    def _timed(self, collection: Element) -> Iterator[tuple[float, Element]]:
        grids, listed = collection.findall("Grid"), collection.find("Time[DataItem]")
        times = np.arange(len(grids)) if listed is None else self._array(listed[0]).ravel()
        if listed is not None and listed.get("TimeType", "").lower() == "hyperslab":
            times = times[0] + times[1] * np.arange(len(grids))
        for time, grid in zip(times, grids, strict=False):
            own = grid.find(".//Time[@Value]")
            yield float(time if own is None else own.attrib["Value"]), grid

    def _piece(self, grid: Element) -> Dataset:
        attributes = {a.get("Name", "state"): a for a in grid.findall("Attribute")}
        placed = {name: a for name, a in attributes.items() if a.get("Center", "Node").lower() in _CENTRES}
        left_out = {name: "neither at points nor in cells" for name in attributes if name not in placed}
        return Dataset(
            OnDemand({name: partial(self._field, grid, a) for name, a in placed.items()}), left_out=left_out
        )

    def _field(self, grid: Element, attribute: Element) -> Variable:
        mesh = self.mesh(grid)
        points, blocks, shape = np.asarray(mesh.points), mesh.blocks, mesh.grid_shape
        items = attribute.findall("DataItem")
        if attribute.get("ItemType") == "FiniteElementFunction":
            return checkpoint_field(
                attribute.attrib, self._array(items[0]), self._array(items[1]), points, blocks[0]
            )
        values = self._array(items[0])
        if attribute.get("Center", "Node").lower() != "cell":
            inside = replace(mesh, blocks=[blocks[i] for i in interior(blocks)])
            return Variable.on(inside, values.reshape(len(points), -1))
        if shape is not None:
            centres = points.reshape(*shape, -1)
            for axis in (axis for axis, length in enumerate(shape) if length > 1):
                centres = (np.delete(centres, 0, axis) + np.delete(centres, -1, axis)) / 2
            flat = centres.reshape(-1, centres.shape[-1])
            return Variable.on(Mesh(flat, grid_shape=centres.shape[:-1]), values.reshape(len(flat), -1))
        ends = np.cumsum([len(cells) for _, cells in blocks])
        parts, inner = np.split(values.reshape(ends[-1], -1), ends[:-1]), interior(blocks)
        inside = Mesh(points, [blocks[i] for i in inner], in_cells=True)
        return Variable.on(inside, np.vstack([parts[i] for i in inner]))

    def _part(self, grid: Element | None, tag: str) -> Element:
        """A grid's own topology or geometry, or the one that it includes or refers to."""
        part = None if grid is None else grid.find(tag)
        for include in () if grid is None or part is not None else grid.findall("{*}include"):
            pointer = include.get("xpointer", "")
            if tag in pointer and not include.get("href"):
                target = self._find(re.sub(r"^xpointer\(|(/\*\[.*\])?\)$", "", pointer))
                part = target if target is None or target.tag == tag else target.find(tag)
        if part is None and len(self._root.findall(f".//{tag}")) == 1:
            part = self._root.find(f".//{tag}")
        if part is None:
            raise InputError(f"{self._path} has a grid without a {tag}")
        return self._referred(part)

    def _referred(self, element: Element) -> Element:
        reference = element.get("Reference")
        target = (
            element
            if not reference
            else self._find((element.text or "") if reference == "XML" else reference)
        )
        if target is None:
            raise InputError(f"{self._path} refers to a {element.tag} that it does not hold")
        return target

    def _find(self, xpath: str) -> Element | None:
        relative = re.sub(r"^(/Xdmf(\[1\])?)?", ".", xpath.strip())
        return self._root.find(re.sub(r"(?<=\])\[1\]", "", relative))

    def _read_mesh(self, topology: Element, geometry: Element) -> Mesh:
        kind = (topology.get("TopologyType") or topology.get("Type", "")).lower().replace("_", "")
        form = (geometry.get("GeometryType") or geometry.get("Type", "XYZ")).upper()
        arrays = [self._array(item) for item in geometry.findall("DataItem")]
        shape = None
        if kind.endswith("mesh"):
            shape = tuple(
                map(int, (topology.get("Dimensions") or topology.attrib["NumberOfElements"]).split())
            )
            limits.check_memory(f"the mesh of {self._path}", shape, 24)
        if shape is not None and form.startswith(("ORIGIN", "VX")):
            if form.startswith("ORIGIN"):  # listed from the slowest axis to the fastest, like the shape
                lines = [o + d * np.arange(n) for o, d, n in zip(*map(np.ravel, arrays), shape, strict=True)]
            else:
                lines = [array.ravel() for array in arrays[::-1]]
            points = np.column_stack([axis.ravel() for axis in np.meshgrid(*lines, indexing="ij")[::-1]])
        elif len(arrays) > 1:
            points = np.column_stack([array.ravel() for array in arrays])
        else:
            (array,) = arrays
            points = array if array.ndim == 2 and array.shape[1] <= 3 else array.reshape(-1, len(form))
        item = topology.find("DataItem")
        if shape is not None or item is None:
            return Mesh(points, grid_shape=shape)
        numbers, offset = self._array(item).astype(np.int64), int(topology.get("BaseOffset", 0))
        if kind == "mixed":
            return Mesh(points, self._mixed(numbers.ravel(), offset))
        name, width = _KINDS.get(kind, (kind, int(topology.get("NodesPerElement") or numbers.shape[-1])))
        return Mesh(points, [(name, numbers.reshape(-1, width) - offset)])

    def _mixed(self, numbers: np.ndarray, offset: int) -> list[Block]:
        """Each cell is its type and then its nodes. Cells of one kind that follow each other make a block."""
        blocks: list[tuple[str, list[list[int]]]] = []
        listed, place = numbers.tolist(), 0
        while place < len(listed):
            if listed[place] not in _MIXED:
                raise InputError(f"{self._path} has cells of the type {listed[place]}, which is not read")
            name, width = _KINDS.get(_MIXED[listed[place]], ("polygon", 0))
            start, width = (place + 2, listed[place + 1]) if listed[place] <= 3 else (place + 1, width)
            if not blocks or (blocks[-1][0], len(blocks[-1][1][0])) != (name, width):
                blocks.append((name, []))
            place = start + max(width, 1)
            blocks[-1][1].append(listed[start:place])
        return [(name, np.array(cells) - offset) for name, cells in blocks]

    def _array(self, item: Element) -> np.ndarray:
        import h5py

        item = self._referred(item)
        shape = tuple(map(int, item.get("Dimensions", "-1").split()))
        limits.check_memory(f"an array in {self._path}", shape, 8)
        kind = (item.get("ItemType") or item.get("Type") or "Uniform").lower()
        key: Any = ...
        if kind == "hyperslab":
            start, stride, count = self._array(item[0]).astype(int).reshape(3, -1)
            key, item = tuple(map(slice, start, start + stride * count, stride)), self._referred(item[1])
            shape = tuple(map(int, item.attrib["Dimensions"].split()))
        elif kind == "function" and (item.get("Function") or "").strip().upper().startswith("JOIN"):
            return np.column_stack([self._array(part).ravel() for part in item.findall("DataItem")])
        elif kind in ("function", "coordinates", "collection", "tree"):
            raise InputError(f"{self._path} has a DataItem of type {kind}, which is not supported")
        text, form = (item.text or "").strip(), item.get("Format", "XML").upper()
        letter = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u"}[
            (item.get("NumberType") or item.get("DataType") or "Float").lower()
        ]
        if form == "XML":
            return (
                np.array(text.split(), float).astype(float if letter == "f" else np.int64).reshape(shape)[key]
            )
        if form == "BINARY":
            dtype = (
                {"big": ">", "little": "<"}.get(item.get("Endian", "").lower(), "=")
                + letter
                + item.get("Precision", "4")
            )
            return np.array(np.memmap(self._heavy(text), dtype, "r", int(item.get("Seek", 0)), shape)[key])
        file, _, name = text.rpartition(":")
        with h5py.File(self._heavy(file), "r") as heavy:
            if name not in heavy:
                raise InputError(
                    f"{self._path} refers to {name} in {file}, which is not there; was the run cut short?"
                )
            return heavy[name][key]

    def _heavy(self, name: str) -> Path:
        file = beside(self._path, name)
        self.files.add(file)
        return file
