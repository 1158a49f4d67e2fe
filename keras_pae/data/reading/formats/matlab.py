"""MATLAB files. Shapes are those that MATLAB shows; `s.u` is a field of a struct, `c.2` an item of a cell."""

import re
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from keras_pae.data import limits
from keras_pae.data.reading.dataset import Dataset, Variable
from keras_pae.data.reading.formats import modelica
from keras_pae.data.reading.formats.cf import Complex
from keras_pae.data.reading.formats.numpy_files import checked
from keras_pae.errors import InputError

_INTEGERS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
_NUMERIC = {"double": "float64", "single": "float32", "logical": "bool"} | {name: name for name in _INTEGERS}
_DEEPEST = 8

Entries = Iterator[tuple[str, Variable | None]]  # None for what is no array of numbers


def open_mat5(path: Path, stack: ExitStack) -> Dataset:
    from scipy.io import loadmat, whosmat

    def load(name: str, shape: tuple[int, ...]) -> Any:
        limits.check_memory(f"{name} in {path}", shape, 8)
        return checked(loadmat(path, appendmat=False, variable_names=[name])[name])

    _check_whole(path)
    found: dict[str, Variable | None] = {}
    try:
        headers = whosmat(path, appendmat=False)
    except TypeError:  # SciPy cannot list a file with a string, a table or another object, but can load it
        limits.check_memory(str(path), (path.stat().st_size,), 2)
        with warnings.catch_warnings(action="ignore"):
            arrays = loadmat(path, appendmat=False)
        return _dataset(dict(e for name in arrays if name[0] != "_" for e in _unnest(name, arrays[name])))
    if modelica.is_result([name for name, _, _ in headers]):
        return modelica.open_result(path)
    for name, shape, kind in headers:
        if kind in ("struct", "cell"):
            found |= dict(_unnest(name, load(name, shape)))
        elif kind == "sparse":
            found[name] = Variable(shape, np.dtype(float), partial(load, name, ()), sparse=True, matlab=True)
        elif kind in _NUMERIC and name[0] != "_":
            found[name] = Variable(
                shape, np.dtype(_NUMERIC[kind]), cache(partial(load, name, shape)), matlab=True
            )
        elif name[0] != "_":
            found[name] = None
    return _dataset(found)


def open_mat73(path: Path, stack: ExitStack) -> Dataset:
    import h5py

    file = stack.enter_context(h5py.File(path, "r"))
    return _dataset(dict(entry for name in file if name[0] != "#" for entry in _walk(name, file[name], 0)))


def _dataset(found: dict[str, Variable | None]) -> Dataset:
    left_out = {name: "no array of numbers" for name, variable in found.items() if variable is None}
    arrays = {name: variable for name, variable in found.items() if variable}
    cells: dict[str, list[str]] = {}
    for name in arrays:
        if re.search(r"\.\d+$", name):
            cells.setdefault(name.rpartition(".")[0], []).append(name)
    for cell, items in cells.items():  # with a row a run, as in {t1, X1; t2, X2}
        vectors = [name for name in items if len(arrays[name].extent) == 1]
        pairs = list(zip(vectors, [name for name in items if name not in vectors], strict=False))
        if 2 * len(pairs) == len(items) > 2 and all(_are_times(arrays[t], arrays[x]) for t, x in pairs):
            for row, (times, states) in enumerate(pairs, 1):
                arrays |= {f"{cell}.{row}.t": arrays[times], f"{cell}.{row}.state": arrays[states]}
            arrays |= {name: replace(arrays[name], hidden=True, source=f"{cell}.*.state") for name in items}
    return Dataset(arrays, left_out=left_out)


def _are_times(vector: Variable, matrix: Variable) -> bool:
    return vector.size in matrix.extent and bool((np.diff(vector.read().real) > 0).all())


def _check_whole(path: Path) -> None:
    """Follow the lengths of a version 5 file's variables, since listing them does not notice a cut."""
    with path.open("rb") as stream:
        mark, size = stream.read(128)[126:], path.stat().st_size
        position = 128
        while mark in (b"IM", b"MI") and position < size:
            stream.seek(position + 4)
            position += 8 + int.from_bytes(stream.read(4), "little" if mark == b"IM" else "big")
    if mark in (b"IM", b"MI") and position > size:
        raise InputError(
            f"{path} is truncated: it has {size:,} bytes, and its variables need {position:,} or more"
        )


def _unnest(name: str, value: Any) -> Entries:
    if type(value).__name__ == "MatlabOpaque":
        yield name, None
    elif sparse.issparse(value) or (isinstance(value, np.ndarray) and value.dtype.kind in "fiubc"):
        yield name, Variable.of(checked(value), matlab=True)
    elif isinstance(value, np.ndarray) and (value.dtype.names or value.dtype.hasobject):
        for number, item in enumerate(value.ravel(order="F"), 1):
            prefix = name if value.size == 1 else f"{name}.{number}"
            for key in value.dtype.names or ():
                yield from _unnest(f"{prefix}.{key}", item[key])
            if not value.dtype.names:
                yield from _unnest(prefix, item)
    else:
        yield name, None


def _walk(name: str, item: Any, depth: int) -> Entries:
    import h5py

    kind = item.attrs.get("MATLAB_class", b"")
    kind = kind.decode() if isinstance(kind, bytes) else kind
    if depth > _DEEPEST or "MATLAB_empty" in item.attrs:
        yield name, None
    elif "MATLAB_sparse" in item.attrs:
        shape = (int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1)
        yield (
            name,
            Variable(shape, np.dtype(float), partial(_read_sparse, item, shape), sparse=True, matlab=True),
        )
    elif isinstance(item, h5py.Group):
        for key, child in item.items():
            yield from _walk(f"{name}.{key}", child, depth + 1)
    elif h5py.check_ref_dtype(item.dtype):
        for number, reference in enumerate(item[()].ravel(), 1):
            yield from _walk(name if item.size == 1 else f"{name}.{number}", item.file[reference], depth + 1)
    elif kind in _NUMERIC or (not kind and item.dtype.kind in "fiu"):
        array = Complex(item) if item.dtype.names else item
        yield name, Variable(item.shape[::-1], array.dtype, lambda: array, matlab=True, reversed=True)
    else:
        yield name, None


def _read_sparse(group: Any, shape: tuple[int, int]) -> Any:
    if "data" not in group:
        return sparse.csc_matrix(shape)
    if group["data"].dtype.names:
        raise InputError(f"the sparse matrix {group.name} is complex")
    indices = (group[key][()].ravel().astype(np.int64) for key in ("ir", "jc"))
    return checked(sparse.csc_matrix((group["data"][()].ravel(), *indices), shape=shape))
