"""HDF5 files with any names and groups."""

from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from keras_pae.data import lazy
from keras_pae.data.reading import names
from keras_pae.data.reading.catalog import Catalog, Variable
from keras_pae.data.reading.formats.numpy_files import join_csr

SIGNATURE = b"\x89HDF\r\n\x1a\n"
_COMPLEX_PARTS = (("r", "i"), ("re", "im"), ("real", "imag"))


class Complex:
    """A stored array whose entries are pairs of a real and an imaginary part."""

    def __init__(self, stored: Any) -> None:
        self._stored, self.shape = stored, stored.shape
        self.dtype = np.result_type(stored.dtype[0], np.complex64)

    def __getitem__(self, key: Any) -> np.ndarray:
        pairs = self._stored[key]
        real, imaginary = pairs.dtype.names
        return (pairs[real] + 1j * pairs[imaginary]).astype(self.dtype)


def holds_pairs(stored: Any) -> bool:
    """Whether `Complex` can read the array."""
    parts = getattr(stored.dtype, "names", None) or ()
    return tuple(map(str.lower, parts)) in _COMPLEX_PARTS


class Unpacked:
    """A stored array with the CF conventions applied: fill values become NaN, then scale and offset."""

    def __init__(self, stored: Any, fills: list[Any], scale: Any, offset: Any) -> None:
        self._stored, self._fills, self._scale, self._offset = stored, fills, scale, offset
        self.shape = tuple(stored.shape)
        self.dtype = np.result_type(lazy.float_type(stored.dtype), scale, offset)

    def __getitem__(self, key: Any) -> np.ndarray:
        raw = np.asarray(self._stored[key])
        values = raw.astype(self.dtype) * self._scale + self._offset
        return np.where(np.isin(raw, np.array(self._fills).astype(raw.dtype)), np.nan, values)


def unpacked(stored: Any, attributes: Mapping[str, Any]) -> Any:
    fills = [v for key in ("_FillValue", "missing_value") for v in np.ravel(attributes.get(key, []))]
    if stored.dtype.kind == "c" or not (fills or "scale_factor" in attributes or "add_offset" in attributes):
        return stored
    scale, offset = (
        np.ravel(attributes.get(k, np.int8(v)))[0] for k, v in (("scale_factor", 1), ("add_offset", 0))
    )
    return Unpacked(stored, fills, scale, offset)


def convention(path: Path) -> str:
    """Which of the formats that are built on HDF5 a file has."""
    import h5py

    with h5py.File(path, "r") as file:
        if "VTKHDF" in file:
            return "vtkhdf"
        if "num_nodes" in file and "time_whole" in file:
            return "exodus"
        is_netcdf = "_NCProperties" in file.attrs or path.suffix.lower() in (".nc", ".nc4", ".cdf")
    return "netcdf" if is_netcdf else "hdf5"


def open_hdf5(path: Path, stack: ExitStack) -> Catalog:
    import h5py

    catalog: Catalog = {}

    def visit(name: str, item: Any) -> None:
        is_array = isinstance(item, h5py.Dataset) and item.shape is not None
        if is_array and (item.dtype.kind in "fiubc" or holds_pairs(item)):
            labelled = "DIMENSION_LABELS" in item.attrs or "DIMENSION_LIST" in item.attrs
            dims = tuple(map(_axis_name, item.dims)) if labelled else ()
            array = Complex(item) if holds_pairs(item) else unpacked(item, item.attrs)
            catalog[name] = Variable.of(array, dims=dims)
        for key in filter(names.suggests, item.attrs):  # such as the time of a step
            value = np.asarray(item.attrs[key])
            if value.size == 1 and value.dtype.kind in "fiu":
                catalog.setdefault(f"{name}/{key}".lstrip("/"), Variable.of(value))

    file = stack.enter_context(h5py.File(path, "r"))
    file.visititems(visit)
    visit("", file)
    return join_csr(catalog)


def _axis_name(dimension: Any) -> str:
    return dimension.label or (dimension[0].name.rpartition("/")[2] if len(dimension) else "")
