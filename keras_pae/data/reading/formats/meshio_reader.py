"""`.vtu` and legacy `.vtk` files where VTK is not installed, and the meshes of other programs.

meshio mixes up raw appended arrays and drops the cells that it does not know. So it gets the arrays inline,
and its cells are counted.
"""

import base64
import contextlib
import io
import re
import tempfile
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from keras_pae._support.extras import install_hint
from keras_pae.data import limits
from keras_pae.data.geometry.cells import interior
from keras_pae.data.reading.dataset import Dataset, Mesh, Variable, mesh_step
from keras_pae.data.reading.formats.vtk_reader import GHOSTS, UNOWNED_CELL, hide_points, needs_vtk
from keras_pae.errors import InputError


def read_blocks(path: Path, bare: bool = False) -> list[Dataset]:
    """One dataset for each piece of the file. A bare one has only the field `mesh`."""
    content = path.read_bytes()
    is_xml = b"<VTKFile" in content[:4096]
    root = _inline(content) if is_xml else None
    if root is not None and root.get("type") != "UnstructuredGrid":
        raise needs_vtk(f"{path}, of type {root.get('type')},")
    try:
        with contextlib.redirect_stderr(io.StringIO()):  # meshio prints what it skips
            meshes = [_legacy(path, content)] if root is None else _pieces(root)
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise needs_vtk(f"{path}, which meshio cannot read ({str(error)[:100]}),") from error
    return [_block(path, mesh, cells, bare) for mesh, cells in meshes]


def read_other_mesh(path: Path) -> Mesh:
    """A mesh of Gmsh, Abaqus and the like. `meshio.read` would try other formats for `.msh`, and print."""
    import meshio

    limits.check_memory(str(path), (path.stat().st_size,), 1)
    mesh = meshio.gmsh.read(str(path)) if path.suffix.lower() == ".msh" else meshio.read(path)
    return Mesh(mesh.points, [(block.type, block.data) for block in mesh.cells])


def _inline(content: bytes) -> ElementTree.Element:
    """The XML of a file, with raw appended arrays moved into their elements."""
    appended = re.search(rb"<AppendedData[^>]*raw[^>]*>\s*_", content)
    if appended is None:
        return ElementTree.fromstring(content)
    root = ElementTree.fromstring(content[: appended.start()] + b"</VTKFile>")
    order = ">" if root.get("byte_order") == "BigEndian" else "<"
    word = np.dtype(order + ("u8" if root.get("header_type") == "UInt64" else "u4"))
    for array in root.iterfind(".//DataArray[@offset]"):
        start = appended.end() + int(array.attrib.pop("offset"))
        if start + word.itemsize > len(content):
            raise EOFError("an array lies past the end")
        header = np.frombuffer(content, word, 1, start)
        size = int(header[0])
        if "compressor" in root.attrib:  # the number of blocks, two sizes, and the size of each block
            header = np.frombuffer(content, word, 3 + size, start)
            size = int(header[3:].sum())
        body = content[start + header.nbytes : start + header.nbytes + size]
        if len(body) < size:
            raise EOFError("an array lies past the end")
        parts = [header.tobytes(), body] if "compressor" in root.attrib else [header.tobytes() + body]
        array.set("format", "binary")
        array.text = b"".join(map(base64.b64encode, parts)).decode()
    return root


def _pieces(root: ElementTree.Element) -> list[tuple[Any, int]]:
    """Each piece as a mesh, with its number of cells. Of several, meshio would keep the last one's cells."""
    import meshio

    root.set("version", "1.0")  # meshio refuses version 2, whose arrays are the same
    for array in root.iterfind(".//Cells/DataArray[@type='UInt64']"):
        array.set("type", "Int64")
    grid = root[0] if root[0].tag == "UnstructuredGrid" else root[1]
    for data in grid.findall("FieldData"):
        data[:] = [array for array in data.findall("DataArray") if array.get("type") != "String"]
    pieces, meshes = grid.findall("Piece"), []
    others = [child for child in grid if child.tag != "Piece"]
    with tempfile.TemporaryDirectory() as folder:
        for piece in pieces:
            size = int(piece.attrib["NumberOfPoints"])
            limits.check_size(1, size)
            if size:
                grid[:] = [*others, piece]
                ElementTree.ElementTree(root).write(Path(folder) / "piece.vtu")
                meshes.append(
                    (meshio.vtu.read(Path(folder) / "piece.vtu"), int(piece.attrib["NumberOfCells"]))
                )
    return meshes


def _legacy(path: Path, content: bytes) -> tuple[Any, int]:
    import meshio

    listed = re.search(rb"^CELL_TYPES\s+(\d+)", content, re.MULTILINE)
    mesh = meshio.vtk.read(str(path))
    return mesh, int(listed[1]) if listed else sum(len(block.data) for block in mesh.cells)


def _block(path: Path, mesh: Any, n_cells: int, bare: bool) -> Dataset:
    blocks = [(block.type, block.data) for block in mesh.cells]
    complete = sum(len(cells) for _, cells in blocks) == n_cells
    ghosts = mesh.cell_data.get(GHOSTS)
    owned = {
        i: np.flatnonzero(ghosts[i].ravel() & UNOWNED_CELL == 0) if ghosts else slice(None)
        for i in interior(blocks)
    }
    blocks = [(blocks[i][0], blocks[i][1][rows]) for i, rows in owned.items()] if complete else []
    note = "" if complete else f"the cells are not used; to read their type, {install_hint('vtk')}"

    def at_points(values: np.ndarray) -> Variable:
        return Variable.on(
            Mesh(mesh.points, blocks, note=note), hide_points(values, mesh.point_data.get(GHOSTS))
        )

    def in_cells(parts: list[np.ndarray]) -> Variable:
        if not complete:
            raise needs_vtk(f"the cells of {path}")
        values = np.concatenate([parts[i][rows] for i, rows in owned.items()])
        return Variable.on(Mesh(mesh.points, blocks, in_cells=True), values)

    if bare:
        return mesh_step({"mesh": partial(at_points, mesh.points)}, {}, {})
    if not complete and not mesh.point_data:
        raise needs_vtk(f"the cells of {path}")
    return mesh_step(
        {name: partial(at_points, values) for name, values in mesh.point_data.items()},
        {name: partial(in_cells, parts) for name, parts in mesh.cell_data.items()},
        {name: np.ravel(value)[0] for name, value in mesh.field_data.items() if np.size(value) == 1},
    )
