"""Which snapshots are kept for the test: a mask (T,), always within the range of the others.

They do not call `Snapshots.hold_out`, so that a change to the product cannot change its examination.
"""

import numpy as np

from keras_pae import InputError, Snapshots

SHARE = 0.2
BLOCKS = 5
SHORTEST_STRETCH = 3  # a test snapshot between two others


def blocks(data: Snapshots) -> np.ndarray:
    """The middle of each of five equal stretches, or of fewer if there are very few snapshots."""
    if len(data) < SHORTEST_STRETCH:
        raise InputError(f"a split by blocks needs {SHORTEST_STRETCH} snapshots, but there are {len(data)}")
    test = np.zeros(len(data), bool)
    for stretch in np.array_split(np.arange(len(data)), min(BLOCKS, len(data) // SHORTEST_STRETCH)):
        size = max(1, round(SHARE * len(stretch)))
        start = (len(stretch) - size) // 2
        test[stretch[start : start + size]] = True
    return test


def later_periods(data: Snapshots) -> np.ndarray:
    """The end of a motion that recurs."""
    return np.arange(len(data)) >= (1 - SHARE) * len(data)


def inner_points(data: Snapshots) -> np.ndarray:
    """Random points of a sweep, but none at which a parameter is least or greatest."""
    extremes = [data.parameters.argmin(axis=0), data.parameters.argmax(axis=0)]
    rows = np.arange(len(data))
    chosen = np.random.default_rng(0).choice(
        np.setdiff1d(rows, extremes), round(SHARE * len(data)), replace=False
    )
    return np.isin(rows, chosen)


def whole_runs(labels: list[int], data: Snapshots) -> np.ndarray:
    """The runs with these labels, whose parameters lie between those of the others."""
    return np.isin(data.runs, labels)
