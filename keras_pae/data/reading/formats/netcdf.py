"""NetCDF 3 and 4, where dimensions have names and fill values mark missing points."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from keras_pae.data import lazy
from keras_pae.data.reading import names
from keras_pae.data.reading.catalog import Catalog, Variable
from keras_pae.data.reading.formats.hdf5 import Complex, holds_pairs
from keras_pae.data.reading.formats.numpy_files import join_csr
from keras_pae.errors import InputError

_VERTICAL = ("height", "alt", "pressure", "sigma", "layer", "levels", "zlev")  # as names of dimensions


class _Filled:
    """A netCDF4 variable, which masks and scales by itself, with NaN for the masked values."""

    def __init__(self, variable: Any) -> None:
        self._variable = variable
        self.shape = variable.shape
        packing = (np.asarray(getattr(variable, key, np.int8(0))) for key in ("scale_factor", "add_offset"))
        self.dtype = np.result_type(lazy.float_type(variable.dtype), *packing)

    def __getitem__(self, key: Any) -> np.ndarray:
        return np.ma.filled(np.ma.asarray(self._variable[key]).astype(self.dtype, copy=False), np.nan)


def open_dataset(path: Path, stack: ExitStack) -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "numpy.ndarray size changed")
        import netCDF4

    dataset = stack.enter_context(netCDF4.Dataset(path.resolve()))
    if dataset.data_model.startswith("NETCDF3"):
        _check_whole(path, dataset)
    return dataset


def open_netcdf(path: Path, stack: ExitStack) -> Catalog:
    variables = dict(_walk(open_dataset(path, stack), ""))
    clocks = {v.name for v in variables.values() if v.dimensions == (v.name,) and is_time(v.name, v.__dict__)}
    bounds = {getattr(variable, "bounds", None) for variable in variables.values()}
    vertical = _vertical(variables)
    catalog = {}
    for name, variable in variables.items():
        dims = variable.dimensions
        time = [dim for dim in dims if dim in clocks or names.key(dim) in names.TIMES]
        time = time or [
            dim.name for dim in variable.get_dims() if dim.isunlimited() and _may_be_time(dim.name)
        ]
        dims = tuple("time" if [dim] == time[:1] else vertical.get(dim, dim) for dim in dims)
        name = vertical.get(name, name)
        if variable.name in clocks and "time" not in variables:
            name = "time"
        units = time_units(variable.__dict__)
        array = Complex(variable) if holds_pairs(variable) else _Filled(variable)
        catalog[name] = Variable.of(array, dims=dims, hidden=variable.name in bounds, units=units)
    return join_csr(catalog)


def is_time(name: str, attributes: Mapping[str, Any]) -> bool:
    """Whether a coordinate variable is time, by its name or the CF conventions."""
    marks = (str(attributes.get("axis")), str(attributes.get("standard_name")))
    return (
        names.key(name) in names.TIMES
        or "T" in marks
        or "time" in marks
        or " since " in str(attributes.get("units"))
    )


def time_units(attributes: Mapping[str, Any]) -> tuple[str, str] | None:
    """The units and the calendar of times that count from a date."""
    units = str(attributes.get("units"))
    return (units, str(attributes.get("calendar", "standard"))) if " since " in units else None


def _vertical(variables: dict[str, Any]) -> dict[str, str]:
    """A name that shows it, for each dimension that custom or the CF conventions mark as vertical."""
    return {
        name: f"{name}.level"
        for name, variable in variables.items()
        if variable.dimensions == (name,) and names.axis_of(name) is None
        if getattr(variable, "axis", None) == "Z"
        or hasattr(variable, "positive")
        or names.key(name) in _VERTICAL
    }


def _may_be_time(dimension: str) -> bool:
    return names.axis_of(dimension) is None and names.suggests(dimension) in (None, names.Role.TIME)


def _walk(group: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    for name, variable in group.variables.items():
        if holds_pairs(variable) or (
            isinstance(variable.datatype, np.dtype) and variable.datatype.kind in "fiu"
        ):
            yield prefix + name, variable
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
