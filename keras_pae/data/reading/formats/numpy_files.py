"""NumPy's `.npy` and `.npz`, and the sparse matrices of SciPy and Matrix Market."""

import math
import struct
import zipfile
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from scipy import sparse

from keras_pae.data import limits
from keras_pae.data.reading.dataset import Dataset, Variable
from keras_pae.errors import InputError

_NO_PICKLES = "holds Python objects, and reading those would unpickle them; save plain numeric arrays"


def open_npy(path: Path, stack: ExitStack) -> Dataset:
    with path.open("rb") as stream:
        shape, _, dtype = _header(stream)
        _check_length(path, shape, dtype, path.stat().st_size - stream.tell())
    if dtype.hasobject:
        raise InputError(f"{path} {_NO_PICKLES}")
    if dtype.kind not in "fiubc":
        raise InputError(f"{path} must hold numbers, but has type {dtype}")
    return Dataset(
        {"state": Variable(shape, dtype, lambda: np.load(path, mmap_mode="r", allow_pickle=False))}
    )


def is_npz(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        members = archive.namelist()
    return path.suffix.lower() == ".npz" or (path.suffix.lower() != ".zip" and members[0].endswith(".npy"))


def open_npz(path: Path, stack: ExitStack) -> Dataset:
    archive = stack.enter_context(zipfile.ZipFile(path))
    arrays, pickled = {}, []
    for member in archive.infolist():
        if member.filename.endswith(".npy"):
            name = member.filename.removesuffix(".npy")
            with archive.open(member) as stream:
                shape, _, dtype = _header(stream)
                _check_length(f"{name} in {path}", shape, dtype, member.file_size - stream.tell())
            if dtype.hasobject:
                pickled.append(name)
            else:
                opener = partial(_open_member, path, archive, member)
                arrays[name] = Variable(shape, dtype, opener, hidden=dtype.kind not in "fiubc")
    if pickled and not any(len(variable.extent) > 1 for variable in arrays.values()):
        raise InputError(f"{pickled[0]} in {path} {_NO_PICKLES}")
    if {"format", "shape", "data"} <= arrays.keys():
        shape = tuple(arrays["shape"].read().tolist())
        matrix = Variable(shape, arrays["data"].dtype, lambda: checked(sparse.load_npz(path)), sparse=True)
        return Dataset({"matrix": matrix})
    return Dataset(join_csr(arrays), left_out=dict.fromkeys(pickled, "Python objects are never unpickled"))


def open_matrix_market(path: Path, stack: ExitStack) -> Dataset:
    from scipy.io import mminfo, mmread

    rows, columns, entries, kind, _, _ = mminfo(path)
    limits.check_memory(str(path), (entries + rows,), 24)
    matrix = Variable((rows, columns), np.dtype(float), lambda: mmread(path), sparse=kind != "array")
    return Dataset({"matrix": matrix})


def join_csr(arrays: dict[str, Variable]) -> dict[str, Variable]:
    """Make one square sparse matrix of each three arrays `..data`, `..indices` and `..indptr`."""
    for prefix in [name.removesuffix("indptr") for name in arrays if name.endswith("indptr")]:
        keys = [prefix + part for part in ("data", "indices", "indptr")]
        if all(key in arrays for key in keys):
            parts = [arrays[key] for key in keys]
            shape = (parts[2].size - 1,) * 2
            name = prefix.rstrip("_/.") or "matrix"
            arrays |= {key: replace(arrays[key], hidden=True, source=name) for key in keys}
            arrays[name] = Variable(shape, parts[0].dtype, partial(_read_csr, parts, shape), sparse=True)
    return arrays


def checked(matrix: Any) -> Any:
    """SciPy trusts the indices of a compressed matrix, and would crash on damaged ones."""
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix


def _read_csr(parts: list[Variable], shape: tuple[int, ...]) -> Any:
    return checked(sparse.csr_matrix(tuple(part.read() for part in parts), shape=shape))


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    if np.lib.format.read_magic(stream) == (1, 0):
        return np.lib.format.read_array_header_1_0(stream)
    return np.lib.format.read_array_header_2_0(stream)


def _check_length(what: object, shape: tuple[int, ...], dtype: np.dtype, stored: int) -> None:
    if math.prod(shape) > limits.MAX_VALUES:
        limits.check_size(shape[0], math.prod(shape[1:]))
    needed = math.prod(shape) * dtype.itemsize
    if stored < needed and not dtype.hasobject:
        raise InputError(
            f"{what} is truncated: an array of shape {shape} takes {needed:,} bytes, and it has {stored:,}"
        )


def _open_member(path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> np.ndarray:
    """Read an array, or map it if it is large and not compressed."""
    if member.file_size <= limits.LAZY_BYTES or member.compress_type != zipfile.ZIP_STORED:
        limits.check_memory(f"{member.filename} in {path}", (member.file_size,), 1)
        with archive.open(member) as stream:
            return np.lib.format.read_array(stream, allow_pickle=False)
    with path.open("rb") as file:
        file.seek(member.header_offset + 26)  # to the lengths of the name and the extra field
        file.seek(sum(struct.unpack("<2H", file.read(4))), 1)
        shape, fortran, dtype = _header(file)
        return np.memmap(path, dtype, "r", file.tell(), shape, "F" if fortran else "C")
