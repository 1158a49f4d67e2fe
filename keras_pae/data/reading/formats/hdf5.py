"""HDF5 files with any names and groups."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from keras_pae.data.reading import names
from keras_pae.data.reading.dataset import Dataset
from keras_pae.data.reading.formats import cf

SIGNATURE = b"\x89HDF\r\n\x1a\n"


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


def open_hdf5(path: Path, stack: ExitStack) -> Dataset:
    import h5py

    stored: dict[str, cf.Stored] = {}
    scales: dict[str, tuple[str, bool]] = {}  # for each dimension scale its dimension, and if it is the first
    left_out = {}

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape is not None and cf.is_numeric(item):
            labelled = "DIMENSION_LABELS" in item.attrs or "DIMENSION_LIST" in item.attrs
            dims = tuple(map(_axis_name, item.dims)) if labelled else ()
            stored[name] = cf.Stored(item, dims, _attributes(item))
            for dim, axis in zip(dims, item.dims, strict=False):
                scales.update({scale.name[1:]: (dim, not n) for n, scale in enumerate(axis.values())})
        elif isinstance(item, h5py.Dataset):
            left_out[name] = "no array of numbers"
        for key in filter(names.suggests, item.attrs):  # such as the time of a step
            value = np.asarray(item.attrs[key])
            if value.size == 1 and value.dtype.kind in "fiu":
                stored.setdefault(f"{name}/{key}".lstrip("/"), cf.Stored(value, (), {}))

    file = stack.enter_context(h5py.File(path, "r"))
    file.visititems(visit)
    visit("", file)
    for name, (dim, is_first) in scales.items():
        if name in stored and len(stored[name].array.shape) == 1:
            stored[name] = replace(stored[name], dims=(dim,))
            title = f"{name.rpartition('/')[0]}/{dim}".lstrip("/")
            if is_first and title not in stored and names.axis_of(name) is None and not names.suggests(name):
                stored[title] = stored.pop(name)  # NetCDF's way to name the coordinate of a dimension
    return cf.decode(stored, left_out)


def _axis_name(dimension: Any) -> str:
    return dimension.label or (dimension[0].name.rpartition("/")[2] if len(dimension) else "")


def _attributes(item: Any) -> dict[str, Any]:
    found = {key: item.attrs[key] for key in item.attrs if key in cf.ATTRIBUTES}
    return {
        key: value.decode(errors="replace") if isinstance(value, bytes) else value
        for key, value in found.items()
    }
