"""The CF conventions, decoded in one place for NetCDF, Zarr, HDF5 and xarray objects."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from keras_pae.data import lazy
from keras_pae.data.reading import names
from keras_pae.data.reading.dataset import TIME, Dataset, Variable
from keras_pae.data.reading.formats.numpy_files import join_csr

_COMPLEX_PARTS = (("r", "i"), ("re", "im"), ("real", "imag"))
_VERTICAL = ("height", "alt", "pressure", "sigma", "layer", "levels", "zlev")  # as names of dimensions
VALID_RANGE = {"valid_range", "valid_min", "valid_max"}
_PACKING = {"_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned", *VALID_RANGE}
ATTRIBUTES = {"units", "calendar", "axis", "standard_name", "positive", "bounds", *_PACKING}


@dataclass(frozen=True)
class Stored:
    """An array as its library hands it over, with nothing decoded."""

    array: Any
    dims: tuple[str, ...]
    attributes: Mapping[str, Any]
    unlimited: tuple[str, ...] = ()  # the dimensions that can grow


def decode(stored: Mapping[str, Stored], left_out: Mapping[str, str]) -> Dataset:
    """Unpack the values, and name the dimensions of time and height so that they are recognised."""
    along = {name: own.dims[0] for name, own in stored.items() if own.dims == (name.rpartition("/")[2],)}
    clocks = {dim for name, dim in along.items() if _is_time(dim, stored[name])}
    levels = {
        dim: f"{dim}.level" for name, dim in along.items() if _is_vertical(dim, stored[name].attributes)
    }
    bounds = {str(own.attributes.get("bounds")) for own in stored.values()}
    arrays: dict[str, Variable] = {}
    for name, own in stored.items():
        time = [dim for dim in own.dims if dim in clocks or names.key(dim) in names.TIMES]
        time = time or [dim for dim in own.unlimited if _may_be_time(dim)]
        dims = tuple(TIME if [dim] == time[:1] else levels.get(dim, dim) for dim in own.dims)
        units = str(own.attributes.get("units"))
        variable = Variable.of(
            _values(own.array, own.attributes),
            dims=dims,
            hidden=name.rpartition("/")[2] in bounds or own.array.dtype.kind in "US",
            units=(units, str(own.attributes.get("calendar", "standard"))) if " since " in units else None,
        )
        title = f"{name}.level" if along.get(name) in levels else name
        if along.get(name) in clocks and not names.is_surely_time(name) and TIME not in {*stored, *arrays}:
            title = TIME
        arrays[title] = variable
        if title != name:  # it can still be asked for by the name that the file gives it
            arrays[name] = replace(variable, hidden=True, source=title)
    return Dataset(join_csr(arrays), left_out=dict(left_out))


def is_numeric(array: Any) -> bool:
    """Whether the array holds numbers, or pairs of a real and an imaginary part."""
    parts = getattr(array.dtype, "names", None) or ()
    return getattr(array.dtype, "kind", "O") in "fiubc" or tuple(map(str.lower, parts)) in _COMPLEX_PARTS


class Complex:
    """A stored array whose entries are pairs of a real and an imaginary part."""

    def __init__(self, stored: Any) -> None:
        self._stored, self.shape = stored, stored.shape
        self.dtype, self.chunks = np.result_type(stored.dtype[0], np.complex64), _chunks(stored)

    def __getitem__(self, key: Any) -> np.ndarray:
        pairs = self._stored[key]
        real, imaginary = pairs.dtype.names
        return (pairs[real] + 1j * pairs[imaginary]).astype(self.dtype)


class _Unpacked:
    """A stored array with its scale and offset applied, and NaN for fill values and invalid ones."""

    def __init__(self, stored: Any, attributes: Mapping[str, Any]) -> None:
        def numbers(key: str, *default: Any) -> list[Any]:
            found = np.ravel(attributes.get(key, []))
            return list(found if found.dtype.kind in "fiu" and found.size else default)

        self._stored, self.shape, self._raw = stored, tuple(stored.shape), stored.dtype.newbyteorder("=")
        self.chunks = _chunks(stored)
        if str(attributes.get("_Unsigned")).lower() == "true" and self._raw.kind == "i":
            self._raw = np.dtype(f"u{self._raw.itemsize}")
        self._scale, self._offset = (
            numbers("scale_factor", np.int8(1))[0],
            numbers("add_offset", np.int8(0))[0],
        )
        self.dtype = np.result_type(lazy.float_type(self._raw), self._scale, self._offset)
        fills = [value for value in numbers("_FillValue") + numbers("missing_value") if np.isfinite(value)]
        with np.errstate(over="ignore", invalid="ignore"):
            self._fills = np.array([np.asarray(value).astype(self._raw) for value in fills], self._raw)
        valid = numbers("valid_range")[:2] or numbers("valid_min", None)[:1] + numbers("valid_max", None)[:1]
        # The bounds are meant for the stored numbers, unless those are integers and the bounds are not.
        self._bounds_are_unpacked = self._raw.kind != "f" and any(isinstance(b, np.floating) for b in valid)
        self._low, self._high = (self._bound(bound) for bound in (valid[0], valid[-1]))

    def _bound(self, bound: Any) -> Any:
        is_cast = bound is not None and (
            self._raw.kind == "f" or np.asarray(bound).dtype == self._stored.dtype
        )
        with np.errstate(over="ignore"):
            return np.asarray(bound).astype(self._raw) if is_cast else bound

    def __getitem__(self, key: Any) -> np.ndarray:
        raw = np.asarray(self._stored[key]).astype(self._raw, copy=False)
        values = raw.astype(self.dtype, copy=False)
        if self._scale != 1 or self._offset != 0:
            values = values * self._scale + self._offset
        missing = np.zeros(raw.shape, bool)
        for fill in self._fills:
            missing |= raw == fill
        for bound, is_beyond in ((self._low, np.less), (self._high, np.greater)):
            if bound is not None:
                missing |= is_beyond(values if self._bounds_are_unpacked else raw, bound)
        return np.where(missing, np.nan, values) if missing.any() else values


def _chunks(stored: Any) -> tuple[int, ...] | None:
    """The shape of the blocks in which a file holds the array, which are the quickest to read."""
    chunks = stored.chunking() if hasattr(stored, "chunking") else getattr(stored, "chunks", None)
    return tuple(chunks) if isinstance(chunks, list | tuple) and isinstance(chunks[0], int) else None


def _values(array: Any, attributes: Mapping[str, Any]) -> Any:
    if array.dtype.names:
        return Complex(array)
    is_packed = array.dtype.kind in "fiu" and not _PACKING.isdisjoint(attributes)
    return _Unpacked(array, attributes) if is_packed else array


def _is_time(dimension: str, stored: Stored) -> bool:
    marks = (str(stored.attributes.get("axis")), str(stored.attributes.get("standard_name")))
    is_marked = "T" in marks or "time" in marks or " since " in str(stored.attributes.get("units"))
    return names.key(dimension) in names.TIMES or is_marked or stored.array.dtype.kind == "M"


def _is_vertical(dimension: str, attributes: Mapping[str, Any]) -> bool:
    is_marked = str(attributes.get("axis")) == "Z" or "positive" in attributes
    return names.axis_of(dimension) is None and (is_marked or names.key(dimension) in _VERTICAL)


def _may_be_time(dimension: str) -> bool:
    return names.axis_of(dimension) is None and names.suggests(dimension) in (None, names.Role.TIME)
