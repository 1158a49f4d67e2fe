"""OpenFOAM's files of cell values, read without their mesh."""

import gzip
import re
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

from keras_pae.data.reading.dataset import Dataset, Mesh, OnDemand, Part, Variable
from keras_pae.errors import InputError

_LIST = re.compile(rb"internalField\s+nonuniform\s+List<(\w+)>\s*(\d+)\s*([({])")
_WIDTHS = {b"scalar": 1, b"sphericalTensor": 1, b"vector": 3, b"symmTensor": 6, b"tensor": 9}
_HEADER = 4096  # bytes before the values
_UNIFORM = re.compile(rb"internalField\s+uniform\s+([^;]*);")
_COPIES = ("~", ".orig", ".org", ".bak", ".old", ".save", "_0")  # U_0 is the step before


def open_field(path: Path, stack: ExitStack) -> Dataset:
    """One field file, as a pattern such as `case/*/U` gives them."""
    note = "field files give no coordinates or volumes; for those, give the folder of the case"
    return Dataset.steps([Part.later(str(path), without_mesh, [path])], notes=[note])


def without_mesh(files: list[Path]) -> Dataset:
    """A uniform field then has no size, and is left out."""

    def read(file: Path) -> Variable:
        return Variable.on(Mesh(), read_values(file))

    listed = [file for file in files if not _UNIFORM.search(_content(file, _HEADER))]
    return Dataset(OnDemand({field_name(file): partial(read, file) for file in listed}), files=set(listed))


def field_name(file: Path) -> str:
    return file.name.removesuffix(".gz")


def survey(folder: Path) -> tuple[dict[str, Path], set[str]]:
    """The files of cell values by name, and those of them that VTK's reader would not find.

    It goes by the name in a file's header. So it takes `alpha.orig` for `alpha`, and misses a renamed copy.
    """
    files: dict[str, Path] = {}
    claims = {}
    for file in sorted(folder.iterdir()) if folder.is_dir() else ():
        header = _content(file, _HEADER) if file.is_file() else b""
        if re.search(rb"class\s+vol\w+Field\s*;", header):
            claim = re.search(rb'object\s+"?([^;"\s]+)', header)
            claims[file] = claim[1].decode(errors="replace") if claim else ""
            if not field_name(file).lower().endswith(_COPIES):
                files.setdefault(field_name(file), file)
    return files, {name for name, file in files.items() if [f for f in claims if claims[f] == name] != [file]}


def read_values(file: Path) -> np.ndarray:
    """(cells, components), or one row for a uniform field."""
    content = _content(file)
    if (uniform := _UNIFORM.search(content)) and b"$" not in uniform[1]:
        return _numbers(uniform[1])[None]
    found = _LIST.search(content)
    if found is None:
        raise InputError(f"{file} is an OpenFOAM file without a list of cell values")
    width, length = _WIDTHS[found[1]], int(found[2])
    header, body = content[: found.start()], content[found.end() :]
    if found[3] == b"{":  # all values are the same
        values = np.tile(_numbers(body.partition(b"}")[0]), length)
    elif re.search(rb"format\s+binary", header):
        dtype = np.dtype((">" if b"MSB" in header else "<") + ("f4" if b"scalar=32" in header else "f8"))
        values = np.frombuffer(body, dtype, min(width * length, len(body) // dtype.itemsize))
    else:
        values = _numbers(body.partition(b";")[0])
    if len(values) != width * length:
        raise InputError(
            f"{file} is truncated: it announces {width * length} numbers, but holds {len(values)}"
        )
    return values.reshape(length, width)


def _content(file: Path, size: int = -1) -> bytes:
    with gzip.open(file) if file.suffix == ".gz" else file.open("rb") as stream:
        return stream.read(size)


def _numbers(text: bytes) -> np.ndarray:
    return np.array(text.replace(b"(", b" ").replace(b")", b" ").split(), float)
