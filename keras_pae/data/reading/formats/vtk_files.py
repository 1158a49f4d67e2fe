"""VTK's family of files: the indexes that list steps and pieces, and the choice of a reader."""

import json
import os
import re
from contextlib import ExitStack
from pathlib import Path
from xml.etree import ElementTree

from keras_pae.data import limits
from keras_pae.data.reading.dataset import Dataset, Mesh, Part, blaming
from keras_pae.data.reading.formats import meshio_reader, vtk_reader
from keras_pae.data.reading.merge import merge_pieces
from keras_pae.errors import InputError

_PIECE_LISTS = (".pvtu", ".pvtp")  # read piece by piece, since VTK would forget where each ends
INDEXES = (".series", ".pvd", ".vtm", ".vtpc", *_PIECE_LISTS, ".pvti", ".pvtr", ".pvts")
SUFFIXES = (*INDEXES, ".vtu", ".vti", ".vtr", ".vts", ".vtp", ".vtk")


def open_file(path: Path, stack: ExitStack) -> Dataset:
    if path.suffix.lower() == ".pvd":
        steps = _collection(path)
    elif path.suffix.lower() == ".series":
        entries = json.loads(path.read_bytes())["files"]
        steps = [(float(entry["time"]), [beside(path, entry["name"])]) for entry in entries]
    else:
        return Dataset.steps([Part.later(str(path), _read_step, [path])])
    if not steps:
        raise InputError(f"{path} lists no files")
    parts = [Part.later(str(files[0]), _read_step, files) for _, files in steps]
    return Dataset.steps(parts, [time for time, _ in steps])


def read_mesh(path: Path) -> Mesh:
    """The points and cells of a file."""
    return _read_step([path], bare=True).arrays["mesh"].mesh or Mesh()


def _collection(path: Path) -> list[tuple[float, list[Path]]]:
    """(time, files) of each step. Entries of one time and different parts make one step."""
    steps: list[tuple[float, dict[str, Path]]] = []
    latest: dict[float, dict[str, Path]] = {}
    for number, entry in enumerate(ElementTree.parse(path).iter("DataSet")):
        time, part = float(entry.get("timestep") or number), entry.get("part", "") + entry.get("group", "")
        if time not in latest or part in latest[time]:
            latest[time] = {}
            steps.append((time, latest[time]))
        latest[time][part] = beside(path, entry.attrib["file"])
    return [(time, list(parts.values())) for time, parts in steps]


def beside(index: Path, name: str) -> Path:
    """The file that another refers to."""
    file = index.parent / name.replace("\\", "/")
    for candidate in (file, index.parent / file.name):  # it may have the paths of another machine
        if candidate.is_file():
            return Path(os.path.normpath(candidate))
    raise InputError(f"{index} refers to {file}, which does not exist")


def _read_step(files: list[Path], bare: bool = False) -> Dataset:
    reader = vtk_reader if vtk_reader.is_installed() else meshio_reader
    blocks = []
    for piece in (piece for file in files for piece in _pieces(file)):
        with blaming(piece):
            limits.check_memory(str(piece), (piece.stat().st_size,), 1)
            if not bare:
                _check_one_step(piece)
            blocks += reader.read_blocks(piece, bare)
    if not blocks:
        raise InputError(f"{files[0]} holds no points: it is empty or truncated")
    step = merge_pieces(blocks)
    step.files |= {own for file in files for own in _with_its_pieces(file)}
    return step


def _with_its_pieces(file: Path) -> list[Path]:
    if file.suffix.lower() not in INDEXES or not file.is_file():
        return [file]
    listed = (element.get("Source") or element.get("file") for element in ElementTree.parse(file).iter())
    return [file, *(own for name in listed if name for own in _with_its_pieces(file.parent / name))]


def _check_one_step(file: Path) -> None:
    """VTK leaves the later steps of such a file unset, and meshio keeps only the last."""
    with file.open("rb") as stream:
        if re.search(rb'TimeValues="\s*[^\s"]+\s+[^\s"]', stream.read(4096)):
            raise InputError(f"{file} holds several time steps, which is not read; write one file a step")


def _pieces(file: Path) -> list[Path]:
    if file.suffix.lower() not in _PIECE_LISTS:
        return [file]
    return [beside(file, piece.attrib["Source"]) for piece in ElementTree.parse(file).iter("Piece")]
