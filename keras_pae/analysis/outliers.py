"""Finds snapshots with values far beyond those of all the others, such as a fill value of -9999."""

import numpy as np

from keras_pae.analysis.span import Span
from keras_pae.data import Snapshots, lazy
from keras_pae.data.columns import columns_of

GAP = 10  # an outlier lies this many times as far out as any ordinary snapshot; a transient has no such gap
MOST_SHARE = 0.2  # of the snapshots: more of them would be a second regime, not outliers
LEAST_SNAPSHOTS = 8  # fewer do not show what is ordinary
MOST_NAMED = 5


def outlier_warning(data: Snapshots, span: Span) -> str | None:
    """Which of the snapshots are gross outliers and what to do about them, or None if none is.

    `span` is that of the snapshots. Each component is judged alone, so their units do not matter.
    """
    if len(data) < LEAST_SNAPSHOTS or not _is_suspect(data, span):
        return None
    lows, highs = np.empty((2, data.n_components, len(data)))
    for start, block in lazy.blocks(data.values, "Looking for outliers"):
        rows = slice(start, start + len(block))
        for component, field in enumerate(np.moveaxis(data.domain.fields(block), -1, 0)):
            lows[component, rows], highs[component, rows] = field.min(axis=1), field.max(axis=1)

    found = [_outliers(low, high) for low, high in zip(lows, highs, strict=True)]
    if not any(map(len, found)):
        return None
    component = next(index for index, rows in enumerate(found) if len(rows))
    low, high = np.delete(lows[component], found[component]), np.delete(highs[component], found[component])
    worst = int(found[component][0])
    field = data.domain.fields(np.asarray(data.values[worst : worst + 1])[0])[:, component]
    point = int(np.argmax(np.abs(field - np.median(low + high) / 2)))
    others = np.setdiff1d(np.concatenate(found), worst)
    return (
        f"training snapshot {_label(data, worst)} is a gross outlier: "
        f"{data.domain.component_names[component]} is {field[point]:.6g} at {_place(data, point)}, but lies "
        f"between {low.min():.4g} and {high.max():.4g} in ordinary snapshots{_also(data, others)}. "
        "Outliers distort the whole model: leave them out or, if that is a fill value, make it NaN and pass "
        '--missing fill (missing="fill")'
    )


def _is_suspect(data: Snapshots, span: Span) -> bool:
    """Whether the unknown that varies most, in any component, has outliers. It saves most data a pass."""
    points = data.domain.fields(span.variance).argmax(axis=0)
    columns = data.domain.index[points, np.arange(data.n_components)]
    return any(len(_outliers(series, series)) for series in np.asarray(columns_of(data.values, columns)).T)


def _outliers(lows: np.ndarray, highs: np.ndarray) -> np.ndarray:
    """The snapshots beyond a gap, the farthest first, from the least and the greatest value of each."""
    centre = np.median(lows / 2 + highs / 2)
    reach = np.maximum(highs - centre, centre - lows)
    ranked = np.argsort(-reach, kind="stable")[: int(MOST_SHARE * len(reach)) + 1]
    gaps = np.flatnonzero(reach[ranked[:-1]] / GAP > reach[ranked[1:]])
    return ranked[: gaps[-1] + 1] if len(gaps) else ranked[:0]


def _label(data: Snapshots, row: int) -> str:
    details = ["counting from 0"]
    if data.runs is not None:
        details.append(f"run {data.runs[row]}")
    if data.times is not None:
        details.append(f"t = {data.times[row]:.6g}")
    return f"{data.source_rows[row]} ({', '.join(details)})"


def _place(data: Snapshots, point: int) -> str:
    mask = data.domain.mask
    return f"point {point if mask is None else np.flatnonzero(~mask)[point]}"


def _also(data: Snapshots, rows: np.ndarray) -> str:
    if not len(rows):
        return ""
    listed = ", ".join(map(str, data.source_rows[rows[:MOST_NAMED]]))
    more = f" and {len(rows) - MOST_NAMED} more" if len(rows) > MOST_NAMED else ""
    return f". Other outliers: {listed}{more}"
