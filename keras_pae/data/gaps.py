"""Missing values: points that are always missing are left out, and other gaps are mended or refused."""

from typing import NoReturn

import numpy as np

from keras_pae.data.domain import by_column, by_point
from keras_pae.data.lazy import Array, LazyRows, blocks, is_dask, map_rows
from keras_pae.data.limits import check_memory
from keras_pae.errors import InputError

REPAIRS = ("drop", "fill")
_DROP = '--missing drop (missing="drop") to leave out the points that are ever missing'
_FILL = '--missing fill (missing="fill") to interpolate them in time'


class GapError(InputError):
    """A value that is missing in the snapshot `row` at `point`. `advice` names the options that mend it."""

    row: int
    point: int
    advice: str


def find_mask(
    values: Array, n_components: int, layout: str, grid_shape: tuple[int, ...] | None
) -> np.ndarray | None:
    """True for each point whose components are NaN in every snapshot, or None if there is no such point."""

    def refuse(row: int, column: int, reason: str = "") -> NoReturn:
        value = np.asarray(values[row : row + 1])[0, column]
        what = "an infinite value" if np.isinf(value) else "a NaN or masked value"
        columns = by_point(np.arange(values.shape[1]), n_components, layout)
        point, component = np.argwhere(columns == column)[0]
        place = f"snapshot {row}, column {column}"
        index = point if grid_shape is None else tuple(int(i) for i in np.unravel_index(point, grid_shape))
        if grid_shape is not None or n_components > 1:
            place += f" (point {index}, component {component})"
        is_empty = not np.isfinite(np.asarray(values[row : row + 1])).any()  # dropping would leave nothing
        advice = f"Pass {_FILL}" if is_empty else f"Pass {_DROP}, or {_FILL}"
        error = GapError(f"snapshots has {what} at {place}, counting from 0{reason}. {advice}")
        error.row, error.point, error.advice = row, int(point), advice
        raise error

    missing = np.isnan(np.asarray(values[:1])[0])
    if missing.all():
        refuse(0, 0, "; that snapshot holds no number at all")
    surprise = _first_surprise(values, missing)
    if surprise is not None:
        row, column = surprise
        refuse(0 if missing[column] else row, column)
    mask = np.asarray(by_point(missing, n_components, layout).all(axis=1))
    partial = missing & ~by_column(mask, n_components, layout)
    if partial.any():
        refuse(0, int(partial.argmax()), "; that point has other components")
    return mask if mask.any() else None


def drop_gaps(values: Array, n_components: int, layout: str, notes: list[str]) -> Array:
    """The values with NaN throughout at each point that is ever missing."""
    gaps = by_point(_count_gaps(values), n_components, layout)
    ever, always = gaps.sum(axis=1) > 0, (gaps == values.shape[0]).all(axis=1)
    if ever.all():
        raise InputError(
            'every point is missing in some snapshot; pass --missing fill (missing="fill") instead'
        )
    if not (ever & ~always).any():
        return values
    notes.append(
        f"{(ever & ~always).sum()} of {len(ever)} points are missing in some snapshots, and masked in all"
    )
    columns = by_column(ever, n_components, layout)
    return map_rows(values, lambda block: np.where(columns, np.nan, block))


def fill_gaps(
    values: Array,
    n_components: int,
    layout: str,
    times: np.ndarray | None,
    runs: list[np.ndarray],
    notes: list[str],
) -> Array:
    """The values with each gap interpolated linearly in time within its run, and held at the run's ends.

    A point that has no value in some run is made NaN throughout.
    """
    gaps = _count_gaps(values)
    columns = np.flatnonzero((gaps > 0) & (gaps < values.shape[0]))
    check_memory(
        "the part of the snapshots that has gaps", (values.shape[0], len(columns)), values.dtype.itemsize
    )
    patch = np.concatenate([block[:, columns] for _, block in blocks(values)])
    holes = ~np.isfinite(patch)
    lost = gaps == values.shape[0]
    for rows in runs:
        clock = rows if times is None else times[rows]
        rows, clock = rows[np.argsort(clock, kind="stable")], np.sort(clock)
        for place in np.flatnonzero(holes[rows].any(axis=0)):
            known = ~holes[rows, place]
            if known.any():
                patch[rows[~known], place] = np.interp(clock[~known], clock[known], patch[rows[known], place])
            else:
                lost[columns[place]] = True
    lost = by_column(by_point(lost, n_components, layout).sum(axis=1) > 0, n_components, layout)
    filled = holes[:, ~lost[columns]]
    if filled.any():
        share = filled.sum() / (values.shape[0] * (~lost).sum())
        notes.append(
            f"{filled.sum()} missing values ({100 * share:.2g} % of all) are filled by interpolation in time"
        )

    def read(start: int, stop: int) -> np.ndarray:
        block = np.array(values[start:stop])
        block[:, columns] = patch[start:stop]
        block[:, lost] = np.nan
        return block

    return (
        read(0, len(values)) if isinstance(values, np.ndarray) else LazyRows(read, values.shape, values.dtype)
    )


def _count_gaps(values: Array) -> np.ndarray:
    """For each column, the number of snapshots in which it is not finite."""
    return sum(
        ((~np.isfinite(block)).sum(axis=0) for _, block in blocks(values)), np.zeros(values.shape[1], int)
    )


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
