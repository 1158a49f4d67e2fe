"""Checks on what is known of each snapshot besides its state: its time, run, parameters and inputs."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from keras_pae.data.geometry.mesh import real_array
from keras_pae.errors import InputError


def check_times(times: Any, shape: tuple[int, ...]) -> np.ndarray:
    """(T,) numbers, for snapshots of the given shape."""
    checked = np.atleast_1d(real_array("times", times).squeeze())
    if checked.shape != shape[:1]:
        transposed = checked.shape == shape[-1:]
        hint = "; snapshots must have one snapshot a row, so transpose it" if transposed else ""
        raise InputError(f"times has shape {checked.shape} but there are {shape[0]} snapshots{hint}")
    return checked


def check_runs(runs: Any, count: int) -> np.ndarray:
    """(T,) labels: numbers or text."""
    try:
        labels = np.array(runs)
        if labels.dtype.kind in "OT":
            labels = np.array(labels.tolist())
    except ValueError as error:
        raise InputError("runs must be a flat list with one label a snapshot") from error
    labels = np.atleast_1d(labels.squeeze())
    if labels.shape != (count,):
        raise InputError(
            f"runs must hold one label for each of the {count} snapshots, but has shape {labels.shape}"
        )
    if labels.dtype.kind == "S":
        return np.char.decode(labels, "utf-8", "replace")
    if labels.dtype.kind not in "fiubU":
        raise InputError(f"runs must hold a number or a text for every snapshot, but has type {labels.dtype}")
    if labels.dtype.kind != "U":
        real_array("runs", runs if np.ma.isMaskedArray(runs) else labels)
    return labels


def check_columns(
    what: str, values: Any, names: Sequence[str] | None, count: int
) -> tuple[np.ndarray | None, tuple[str, ...]]:
    """A (T, p) table of parameters or inputs, and a name for each column. `what` is the singular."""
    if values is None:
        if names is not None:
            raise InputError(f"{what}_names is given, but {what}s is not")
        return None, ()
    table = real_array(f"{what}s", values)
    if table.ndim not in (1, 2) or len(table) != count or not table.size:
        raise InputError(
            f"{what}s must have one row for each of the {count} snapshots, but has shape {table.shape}"
        )
    table = table.reshape(count, -1)
    width = table.shape[1]
    if names is None:
        names = getattr(values, "columns", None)  # of a data frame
    if names is None:
        names = [what] if width == 1 else [f"{what}_{column + 1}" for column in range(width)]
    names = [names] if isinstance(names, str) else names
    if len(names) != width:
        raise InputError(f"{what}_names has {len(names)} names, but {what}s has {width} columns")
    return table, tuple(map(str, names))
