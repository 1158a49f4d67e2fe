"""ParaView's `.pvd` collections, and `.vtu`, `.pvtu` and legacy `.vtk` files, read by meshio."""

import re
import tempfile
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from keras_pae.data import limits
from keras_pae.data.geometry.cells import cell_centres, interior, merge_points
from keras_pae.data.reading.catalog import blaming
from keras_pae.data.reading.roles.series import Field, Frame, Series
from keras_pae.errors import InputError

SUFFIXES = (".pvd", ".vtu", ".pvtu", ".vtk")


def open_files(files: list[Path]) -> Series:
    if files[0].suffix.lower() != ".pvd":
        return Series([(str(file), partial(_read_step, [file])) for file in files])
    steps = [step for file in files for step in _collection(file)]
    times = np.array([time for time, _ in steps])
    return Series([(str(parts[0]), partial(_read_step, parts)) for _, parts in steps], times)


def read_mesh(path: Path) -> Any:
    """A meshio mesh. Calls a format's own reader, since `meshio.read` prints and exits on failure."""
    import meshio

    with blaming(path):
        limits.check_memory(str(path), (path.stat().st_size,), 1)
        with path.open("rb") as stream:
            head = stream.read(4096)
        tag = re.search(rb"<VTKFile[^>]*>", head)
        if tag is None:
            reader = {".vtk": meshio.vtk, ".msh": meshio.gmsh, ".vtu": meshio.vtu}.get(path.suffix.lower())
            return meshio.read(path) if reader is None else reader.read(str(path))
        if b"UnstructuredGrid" not in tag[0]:
            raise InputError(
                f"{path} is not an unstructured grid; in ParaView, apply Append Datasets and save as .vtu"
            )
        if b"LZ4" in tag[0]:
            raise InputError(f"{path} is compressed with LZ4, which meshio cannot read; save it with ZLib")
        for count in re.findall(rb'NumberOfPoints="\s*(\d+)', head):
            limits.check_size(1, int(count))
        older = re.sub(rb"""version=["']2\.\d["']""", b'version="1.0"', tag[0])
        if older == tag[0]:
            return meshio.vtu.read(str(path))
        with tempfile.TemporaryDirectory() as folder:  # meshio refuses version 2, whose arrays are the same
            copy = Path(folder) / path.name
            copy.write_bytes(path.read_bytes().replace(tag[0], older, 1))
            return meshio.vtu.read(str(copy))


def merge_pieces(pieces: list[Field]) -> Field:
    """Join the parts of a parallel run, keeping shared points and ghost cells once."""
    if len(pieces) == 1:
        return pieces[0]
    clouds = [np.asarray(piece.points) for piece in pieces]
    first, number = merge_points(clouds)
    points, values = np.vstack(clouds)[first], np.vstack([piece.values for piece in pieces])
    starts = np.cumsum([0, *map(len, clouds)])
    blocks = [
        (k, number[cells + start]) for p, start in zip(pieces, starts, strict=False) for k, cells in p.blocks
    ]
    fresh = np.zeros(sum(len(cells) for _, cells in blocks), bool)
    if blocks:
        fresh[merge_points([cell_centres(points, [(k, np.sort(c))])[0] for k, c in blocks])[0]] = True
    masks = np.split(fresh, np.cumsum([len(cells) for _, cells in blocks])[:-1])
    blocks = [(kind, cells[mask]) for (kind, cells), mask in zip(blocks, masks, strict=False) if mask.any()]
    return Field(values[fresh if pieces[0].in_cells else first], points, blocks, pieces[0].in_cells)


def _collection(path: Path) -> list[tuple[float, list[Path]]]:
    """(time, files) of each step. Entries of one time and different parts make one step."""
    steps: list[tuple[float, dict[str, Path]]] = []
    latest: dict[float, dict[str, Path]] = {}
    for number, entry in enumerate(ElementTree.parse(path).iter("DataSet")):
        time, part = float(entry.get("timestep") or number), entry.get("part", "") + entry.get("group", "")
        file = path.parent / entry.attrib["file"].replace("\\", "/")
        if not file.is_file():  # written with the paths of another machine
            file = path.parent / file.name if (path.parent / file.name).is_file() else file
        if not file.is_file():
            raise InputError(f"{path} lists {file}, which does not exist")
        if time not in latest or part in latest[time]:
            latest[time] = {}
            steps.append((time, latest[time]))
        latest[time][part] = file
    if not steps:
        raise InputError(f"{path} lists no files")
    return [(time, list(parts.values())) for time, parts in sorted(steps, key=lambda step: step[0])]


def _read_step(files: list[Path]) -> Frame:
    pieces: dict[str, list[Field]] = {}
    for source in (source for file in files for source in _sources(file)):
        for name, field in _fields(read_mesh(source)).items():
            pieces.setdefault(name, []).append(field)
    return {name: partial(merge_pieces, parts) for name, parts in pieces.items()}


def _sources(file: Path) -> list[Path]:
    if file.suffix.lower() != ".pvtu":
        return [file]
    return [file.parent / piece.attrib["Source"] for piece in ElementTree.parse(file).iter("Piece")]


def _fields(mesh: Any) -> dict[str, Field]:
    blocks = [(block.type, block.data) for block in mesh.cells]
    inner = interior(blocks)
    blocks = [blocks[i] for i in inner]
    fields = {
        name: Field(values.reshape(len(mesh.points), -1), mesh.points, blocks)
        for name, values in mesh.point_data.items()
    }
    for name, parts in mesh.cell_data.items():
        values = np.concatenate([parts[i] for i in inner])
        key = f"{name}_cells" if name in fields else name
        fields[key] = Field(values.reshape(len(values), -1), mesh.points, blocks, in_cells=True)
    return fields
