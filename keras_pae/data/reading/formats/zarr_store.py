"""Zarr arrays and groups in a folder, also as xarray writes them."""

import base64
import re
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from keras_pae._support.extras import install_hint
from keras_pae.data.reading import names
from keras_pae.data.reading.dataset import Dataset
from keras_pae.data.reading.formats import cf
from keras_pae.errors import InputError


def is_store(path: Path) -> bool:
    return path.is_dir() and any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def open_store(path: Path, stack: ExitStack) -> Dataset:
    try:
        import zarr
    except ImportError as error:
        raise InputError(f"reading {path} needs the extra zarr: {install_hint('zarr')}") from error

    root: Any = zarr.open(path.resolve(), mode="r")
    members = {"state": root} if isinstance(root, zarr.Array) else dict(root.members(max_depth=None))
    arrays = {name: array for name, array in sorted(members.items()) if isinstance(array, zarr.Array)}
    stored = {}
    for name, array in arrays.items():
        if not cf.is_numeric(array):
            continue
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
        elif "_ARRAY_DIMENSIONS" in attributes and metadata.get("fill_value") is not None:  # as in Zarr 2
            # Zero is also Zarr's own default, which must not blank a coordinate, a time or a true zero.
            is_field = array.ndim > 1 and names.axis_of(name) is None and not names.suggests(name)
            is_mesh = names.key(name) in names.NODES | names.CELLS | names.QUALITY
            if array.fill_value or (is_field and not is_mesh and _may_lack_zeros(array, list(dims), path)):
                attributes.setdefault("_FillValue", array.fill_value)
        stored[name] = cf.Stored(array, tuple(dim or "" for dim in dims), attributes)
    return cf.decode(stored, dict.fromkeys(sorted(arrays.keys() - stored.keys()), "no array of numbers"))


def _may_lack_zeros(array: Any, dims: list[str], path: Path) -> bool:
    """Whether zero can mean missing: in packed integers, in xarray's own stores, or at fixed points."""
    if array.dtype.kind != "f" or (path / ".zmetadata").exists() or not array.size:
        return True
    time = next((axis for axis, dim in enumerate(dims) if names.suggests(dim) is names.Role.TIME), 0)
    first, last = (array[(*[slice(None)] * time, step)] == 0 for step in (0, -1))
    return bool(first.any() and (first == last).all())
