"""Checks of what a user hands to an estimator or a forecaster."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from keras_pae._support.checks import finite_rows
from keras_pae._support.limits import label, summary
from keras_pae.errors import InputError

ROUNDING = 1e-6  # a value that passed through float32 is still within its range


def rows_of(name: str, values: Any, width: int) -> tuple[np.ndarray, bool]:
    """Finite rows (T, width), and whether a single row was given. With one column, a list is T rows."""
    try:
        array = np.asanyarray(values)
    except ValueError as error:
        raise InputError(f"{name} must have {width} values a row, but its rows differ in length") from error
    if width == 1 and array.ndim < 2:
        array = array.reshape(1) if array.size == 1 else array[:, None]
    array = finite_rows(name, array, width)
    return np.atleast_2d(array).astype(float), array.ndim == 1


def by_name(what: str, values: Any, header: Sequence[Any] | None, names: Sequence[str] | None) -> Any:
    """A table's columns in the order of `names`, if its header and they both name the parameters."""
    if header is None or not names or not any(isinstance(title, str) for title in header):
        return values
    header = [str(title) for title in header]
    if set(names) <= set(header):
        return np.asarray(values)[:, [header.index(name) for name in names]]
    if all(
        label("parameter", index, names) == label("parameter", index, None) for index in range(len(names))
    ):
        return values  # the training set's had no names, so only their order counts
    raise InputError(f"{what} has the columns {', '.join(header)}, but the parameters are {', '.join(names)}")


def rising_times(times: Any) -> np.ndarray:
    if times is None or np.ndim(times) != 1 or not len(times):
        got = "None" if times is None else f"of shape {np.shape(times)}"
        raise InputError(f"times must be a list of at least one time, but is {got}")
    times = finite_rows("times", times, len(times)).astype(float)
    backward = np.flatnonzero(np.diff(times) <= 0)
    if len(backward):
        place = backward[0]
        raise InputError(
            f"times must rise, but {times[place]:g} at index {place} is followed by {times[place + 1]:g}; "
            "pass one run at a time"
        )
    return times


def range_of(values: np.ndarray | None) -> list[list[float]] | None:
    return None if values is None else [values.min(axis=0).tolist(), values.max(axis=0).tolist()]


def as_in_training(name: str, values: Any, limits: np.ndarray | None) -> np.ndarray:
    """Rows of parameters or inputs, whose training range was `limits`. Constant ones may be left out."""
    if limits is None:
        if values is not None:
            raise InputError(f"{name} were given, but the training set had none, so they would be ignored")
        return np.empty((1, 0))
    if values is not None:
        return rows_of(name, values, limits.shape[1])[0]
    if (limits[0] != limits[1]).any():
        raise InputError(f"{name} are missing: the training set had {limits.shape[1]}, so pass {name}= too")
    return limits[:1]


def warn_beyond(
    kind: str, rows: np.ndarray, limits: np.ndarray, margin: float = 0.0, names: Sequence[str] | None = None
) -> bool:
    """Whether any columns leave their limits (2, width) by over a share of their distance. It warns too."""
    low, high = limits
    slack = margin * (high - low) + ROUNDING * np.abs(limits)
    beyond = (rows < low - slack[0]) | (rows > high + slack[1])
    text = summary(
        f"{label(kind, column, names)} is {rows[beyond[:, column], column][0]:g}, outside the training "
        f"range from {low[column]:g} to {high[column]:g}"
        for column in np.flatnonzero(beyond.any(axis=0)).tolist()
    )
    if text:
        warnings.warn(
            f"{text}; the result stays in the polytope, but may be far from the truth", stacklevel=2
        )
    return bool(text)
