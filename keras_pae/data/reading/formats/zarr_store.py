"""Zarr arrays and groups in a folder, also as xarray writes them."""

import base64
import re
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from keras_pae._support.extras import install_hint
from keras_pae.data.reading.catalog import Catalog, Variable
from keras_pae.data.reading.formats.hdf5 import unpacked
from keras_pae.data.reading.formats.netcdf import is_time, time_units
from keras_pae.errors import InputError


def is_store(path: Path) -> bool:
    return path.is_dir() and any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def open_store(path: Path, stack: ExitStack) -> Catalog:
    try:
        import zarr
    except ImportError as error:
        raise InputError(f"reading {path} needs the extra zarr: {install_hint('zarr')}") from error

    root: Any = zarr.open(path.resolve(), mode="r")
    members = {"state": root} if isinstance(root, zarr.Array) else dict(root.members(max_depth=None))
    arrays = {
        n: a for n, a in sorted(members.items()) if isinstance(a, zarr.Array) and a.dtype.kind in "fiubc"
    }
    clocks = {name for name, array in arrays.items() if array.ndim == 1 and is_time(name, array.attrs)}
    catalog = {}
    for name, array in arrays.items():
        metadata: dict[str, Any] = array.metadata.to_dict()
        if re.search(
            "pickle", str([metadata.get(k) for k in ("filters", "compressor", "codecs")]), re.IGNORECASE
        ):
            raise InputError(
                f"{name} in {path} is stored as pickles, which can run code and are never opened"
            )
        attributes: dict[str, Any] = dict(array.attrs)
        dims = attributes.get("_ARRAY_DIMENSIONS") or metadata.get("dimension_names") or ()
        if isinstance(attributes.get("_FillValue"), str):  # xarray's encoding of a float in Zarr 3
            attributes["_FillValue"] = np.frombuffer(base64.b64decode(attributes["_FillValue"]), "<f8")
        elif "_ARRAY_DIMENSIONS" in attributes and metadata.get("fill_value"):  # and its place in Zarr 2
            attributes["_FillValue"] = array.fill_value
        dims = tuple("time" if dim in clocks else dim or "" for dim in dims)
        catalog[name] = Variable.of(unpacked(array, attributes), dims=dims, units=time_units(attributes))
    return catalog
