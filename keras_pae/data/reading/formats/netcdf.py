"""NetCDF 3 and 4."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from keras_pae.data.reading.dataset import Dataset
from keras_pae.data.reading.formats import cf
from keras_pae.errors import InputError


def open_dataset(path: Path, stack: ExitStack) -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "numpy.ndarray size changed")
        import netCDF4

    dataset = stack.enter_context(netCDF4.Dataset(path.resolve()))
    dataset.set_auto_maskandscale(False)
    if dataset.data_model.startswith("NETCDF3"):
        _check_whole(path, dataset)
    return dataset


def open_netcdf(path: Path, stack: ExitStack) -> Dataset:
    root = open_dataset(path, stack)
    from netCDF4 import default_fillvals

    stored, left_out = {}, {}
    for name, variable in _walk(root, ""):
        if variable.dtype is str and variable.ndim == 1:  # the names of runs, say
            stored[name] = cf.Stored(np.array(variable[:], str), variable.dimensions, {})
        elif not cf.is_numeric(variable) or type(variable.datatype).__name__ == "VLType":
            left_out[name] = "no array of numbers"
        else:
            has_default = (
                variable.dtype.kind in "fiu" and variable.dtype.itemsize > 1
            )  # for what is unwritten
            fill = default_fillvals[variable.dtype.str[1:]] if has_default else ()
            unlimited = tuple(dim.name for dim in variable.get_dims() if dim.isunlimited())
            attributes = {"_FillValue": fill} | variable.__dict__
            stored[name] = cf.Stored(variable, variable.dimensions, attributes, unlimited)
    return cf.decode(stored, left_out)


def _walk(group: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    yield from ((prefix + name, variable) for name, variable in group.variables.items())
    for name, child in group.groups.items():
        yield from _walk(child, f"{prefix}{name}/")


def _check_whole(path: Path, dataset: Any) -> None:
    """The NetCDF library reads zeros past the end of a cut classic file. SciPy's reader notices."""
    from scipy.io import netcdf_file

    needed = sum(variable.size * variable.dtype.itemsize for variable in dataset.variables.values())
    try:
        if path.stat().st_size < needed:
            raise ValueError(f"its variables take {needed:,} bytes")
        if dataset.data_model != "NETCDF3_64BIT_DATA" and needed < 2**31:
            with path.open("rb") as stream, warnings.catch_warnings():
                warnings.simplefilter("ignore", RuntimeWarning)
                netcdf_file(stream, mmap=True).close()
    except (ValueError, TypeError, IndexError) as error:
        raise InputError(f"{path} is truncated: it has {path.stat().st_size:,} bytes ({error})") from error
