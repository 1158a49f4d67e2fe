"""VTK's family of files: the indexes that list steps and pieces, and the choice of a reader."""

import json
import re
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from keras_pae.data import limits
from keras_pae.data.reading.catalog import blaming
from keras_pae.data.reading.formats import meshio_reader, vtk_reader
from keras_pae.data.reading.frames import Field, Frame, Series, merge_frames
from keras_pae.errors import InputError

_PIECE_LISTS = (".pvtu", ".pvtp")  # read piece by piece, since VTK would forget where each ends
INDEXES = (".series", ".pvd", ".vtm", ".vtpc", *_PIECE_LISTS, ".pvti", ".pvtr", ".pvts")
SUFFIXES = (*INDEXES, ".vtu", ".vti", ".vtr", ".vts", ".vtp", ".vtk")


def open_file(path: Path) -> Series:
    if path.suffix.lower() == ".pvd":
        steps = _collection(path)
    elif path.suffix.lower() == ".series":
        entries = json.loads(path.read_bytes())["files"]
        steps = [(float(entry["time"]), [_beside(path, entry["name"])]) for entry in entries]
    else:
        return Series([(str(path), partial(_read_step, [path]))])
    if not steps:
        raise InputError(f"{path} lists no files")
    times = np.array([time for time, _ in steps])
    return Series([(str(parts[0]), partial(_read_step, parts)) for _, parts in steps], {"time": times})


def read_mesh(path: Path) -> Field:
    """The points and cells of a file."""
    return _read_step([path], bare=True).fields["mesh"]()


def _collection(path: Path) -> list[tuple[float, list[Path]]]:
    """(time, files) of each step. Entries of one time and different parts make one step."""
    steps: list[tuple[float, dict[str, Path]]] = []
    latest: dict[float, dict[str, Path]] = {}
    for number, entry in enumerate(ElementTree.parse(path).iter("DataSet")):
        time, part = float(entry.get("timestep") or number), entry.get("part", "") + entry.get("group", "")
        if time not in latest or part in latest[time]:
            latest[time] = {}
            steps.append((time, latest[time]))
        latest[time][part] = _beside(path, entry.attrib["file"])
    return [(time, list(parts.values())) for time, parts in steps]


def _beside(index: Path, name: str) -> Path:
    file = index.parent / name.replace("\\", "/")
    for candidate in (file, index.parent / file.name):  # it may have the paths of another machine
        if candidate.is_file():
            return candidate
    raise InputError(f"{index} lists {file}, which does not exist")


def _read_step(files: list[Path], bare: bool = False) -> Frame:
    reader = vtk_reader if vtk_reader.is_installed() else meshio_reader
    frames = []
    for piece in (piece for file in files for piece in _pieces(file)):
        with blaming(piece):
            limits.check_memory(str(piece), (piece.stat().st_size,), 1)
            if not bare:
                _check_one_step(piece)
            frames += reader.read_frames(piece, bare)
    if not frames:
        raise InputError(f"{files[0]} holds no points: it is empty or truncated")
    return merge_frames(frames)


def _check_one_step(file: Path) -> None:
    """VTK leaves the later steps of such a file unset, and meshio keeps only the last."""
    with file.open("rb") as stream:
        if re.search(rb'TimeValues="\s*[^\s"]+\s+[^\s"]', stream.read(4096)):
            raise InputError(f"{file} holds several time steps, which is not read; write one file a step")


def _pieces(file: Path) -> list[Path]:
    if file.suffix.lower() not in _PIECE_LISTS:
        return [file]
    return [_beside(file, piece.attrib["Source"]) for piece in ElementTree.parse(file).iter("Piece")]
