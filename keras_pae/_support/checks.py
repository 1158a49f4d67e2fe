"""Checks of arguments, with errors that name the argument, the rule and the value."""

from numbers import Integral, Real
from typing import Any

import numpy as np

from keras_pae.errors import InputError


def whole(name: str, value: Any, minimum: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, but is {value!r}")
    return int(value)


def within(name: str, value: Any, low: float, high: float = np.inf, *, open_low: bool = False) -> float:
    inside = isinstance(value, Real) and np.isfinite(float(value)) and low <= float(value) <= high
    if not inside or (open_low and value == low):
        rule = f"above {low:g}" if open_low else f"of at least {low:g}"
        rule += f" and at most {high:g}" if np.isfinite(high) else ""
        raise InputError(f"{name} must be a finite number {rule}, but is {value!r}")
    return float(value)


def finite_rows(name: str, values: Any, width: int) -> np.ndarray:
    """`values` as a real, finite array of shape (T, width) or (width,)."""
    if np.ma.is_masked(values):
        place = tuple(np.argwhere(np.ma.getmaskarray(values))[0].tolist())
        raise InputError(f"{name} has a masked value at index {place}")
    array = np.asarray(values)
    if array.dtype.kind not in "fiub":
        kind = "complex" if array.dtype.kind == "c" else f"of type {array.dtype}"
        raise InputError(f"{name} must hold real numbers, but is {kind}")
    if array.ndim not in (1, 2) or array.shape[-1] != width:
        raise InputError(f"{name} must have {width} values a row for this model, but has shape {array.shape}")
    if not np.isfinite(array).all():
        place = tuple(np.argwhere(~np.isfinite(array))[0].tolist())
        raise InputError(
            f"{name} has {'NaN' if np.isnan(array[place]) else 'an infinite value'} at index {place}"
        )
    return array
