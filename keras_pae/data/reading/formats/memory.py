"""Data in memory: an xarray object, a data frame, a dict of arrays, or one array."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from keras_pae.data import limits
from keras_pae.data.reading import names
from keras_pae.data.reading.dataset import Dataset, Variable
from keras_pae.data.reading.formats import cf
from keras_pae.errors import InputError


def open_object(data: Any) -> Dataset:
    """Neither xarray nor pandas is imported: their objects are known by their attributes."""
    if hasattr(data, "dims") and hasattr(data, "coords"):
        whole = data if hasattr(data, "data_vars") else data.to_dataset(name=data.name or "state")
        stored = {str(name): _stored(variable) for name, variable in whole.variables.items()}
        found = {name: own for name, own in stored.items() if own.array.dtype.kind in "fiubcMU"}
        return cf.decode(found, dict.fromkeys(sorted(stored.keys() - found.keys()), "no array of numbers"))
    if hasattr(data, "columns") and hasattr(data, "reset_index"):
        is_counted = type(data.index).__name__ == "RangeIndex" and data.index.name is None
        frame = data.reset_index(drop=is_counted)
        columns = {
            names.label(str(name)): _column(
                np.asarray(values, "M8[us]" if values.dtype.kind == "M" else None)
            )
            for name, values in frame.items()
        }
        if len(columns) < frame.shape[1] or frame.empty:
            raise InputError("the data frame must have rows, and another name for each column")
        return Dataset(title="the data frame").with_columns(columns)
    given = data if isinstance(data, Mapping) else {"state": data}
    arrays = {
        str(name): a if hasattr(a, "shape") and isinstance(a.dtype, np.dtype) else np.asarray(a)
        for name, a in given.items()
    }
    if not any(sparse.issparse(array) or array.dtype.kind in "fiubc" for array in arrays.values()):
        raise InputError(
            f"cannot read snapshots from a {type(data).__name__} without an array of numbers. "
            "Give a path, a folder or a pattern for files, or build kp.Snapshots from your arrays"
        )
    return Dataset({name: Variable.of(a, hidden=a.dtype.kind not in "fiubcM") for name, a in arrays.items()})


class _Unread:
    """A variable that xarray has left in its file."""

    def __init__(self, variable: Any) -> None:
        self._variable, self.shape, self.dtype = variable, variable.shape, variable.dtype

    def __getitem__(self, key: Any) -> np.ndarray:
        return np.asarray(self._variable[key])


def _stored(variable: Any) -> cf.Stored:
    attributes, dims = dict(variable.attrs), tuple(map(str, variable.dims))
    if {"scale_factor", "add_offset"} & variable.encoding.keys():  # unpacked already, but not its bounds
        attributes = {key: value for key, value in attributes.items() if key not in cf.VALID_RANGE}
    if variable.dtype.kind in "fiubc":
        is_large = variable.nbytes > limits.LAZY_BYTES and variable.chunks is None
        return cf.Stored(_Unread(variable) if is_large else variable.data, dims, attributes)
    values = np.asarray(variable.values)
    if values.size and hasattr(first := values.flat[0], "calendar"):  # dates of a climate model's calendar
        attributes["units"], values = (
            f"days since {first}",
            (values - first).astype("m8[us]") / np.timedelta64(1, "D"),
        )
    elif values.dtype.kind == "m" and not any(map(names.is_surely_time, dims)) and len(dims) == 1:
        attributes["axis"] = "T"
    return cf.Stored(values if values.dtype.kind == "f" else _column(values), dims, attributes)


def _column(values: np.ndarray) -> np.ndarray:
    """Numbers as floats, durations as seconds, dates, or else text."""
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "s")
    if values.dtype.kind in "fcM":
        return values.astype("M8[us]") if values.dtype.kind == "M" else values
    return values.astype(float if values.dtype.kind in "iub" else str)
