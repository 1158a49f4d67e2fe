"""The one pass over all values: it finds the points that are always missing and refuses any other gap."""

from typing import NoReturn

import numpy as np

from keras_pae.data.domain import by_column, by_point
from keras_pae.data.lazy import Array, blocks, is_dask
from keras_pae.errors import InputError


def find_mask(
    values: Array, n_components: int, layout: str, grid_shape: tuple[int, ...] | None
) -> np.ndarray | None:
    """True for each point whose components are NaN in every snapshot, or None if there is no such point."""

    def refuse(row: int, column: int, reason: str = "") -> NoReturn:
        value = np.asarray(values[row : row + 1])[0, column]
        what = "an infinite value" if np.isinf(value) else "a NaN or masked value"
        point, component = np.argwhere(by_point(np.arange(values.shape[1]), n_components, layout) == column)[
            0
        ]
        place = f"snapshot {row}, column {column}"
        if grid_shape is not None:
            point = tuple(int(i) for i in np.unravel_index(point, grid_shape))
        if grid_shape is not None or n_components > 1:
            place += f" (point {point}, component {component})"
        reason = reason or "only points that are missing in every snapshot can be left out"
        raise InputError(f"snapshots has {what} at {place}, counting from 0; {reason}")

    missing = np.isnan(np.asarray(values[:1])[0])
    if missing.all():
        refuse(0, 0, "that snapshot holds no number at all")
    surprise = _first_surprise(values, missing)
    if surprise is not None:
        row, column = surprise
        refuse(0 if missing[column] else row, column)
    mask = np.asarray(by_point(missing, n_components, layout).all(axis=1))
    partial = missing & ~by_column(mask, n_components, layout)
    if partial.any():
        refuse(0, int(partial.argmax()), "a point is left out only if all of its components are missing")
    return mask if mask.any() else None


def _first_surprise(values: Array, missing: np.ndarray) -> tuple[int, int] | None:
    """The first entry that is not finite where the first snapshot is, or finite where that is NaN."""
    if is_dask(values):
        rows = np.flatnonzero((np.isfinite(values) == missing).any(axis=1).compute())
        pieces = ((int(row), np.asarray(values[row : row + 1])) for row in rows[:1])
    else:
        pieces = (piece for piece in blocks(values))
    for start, block in pieces:
        wrong = np.isfinite(block) == missing
        if wrong.any():
            row, column = np.unravel_index(wrong.argmax(), wrong.shape)
            return start + int(row), int(column)
    return None
