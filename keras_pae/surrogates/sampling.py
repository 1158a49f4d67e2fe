"""Small statistics of the rows that a surrogate is fitted to."""

import numpy as np

CONSTANT = 1e-7  # a column that varies by less than this share of its size is constant in float32


def thin(count: int, most: int) -> np.ndarray:
    """Up to `most` of `count` rows, one at random from each part: even strides could lock onto a period."""
    edges = np.linspace(0, count, min(count, most) + 1).astype(int)
    return np.random.default_rng(0).integers(edges[:-1], edges[1:])


def deviations(values: np.ndarray) -> np.ndarray:
    """The standard deviation of each column, or 0 if rounding to float32 explains it."""
    spread = values.std(axis=0)
    return np.where(spread > CONSTANT * np.abs(values).max(axis=0), spread, 0.0)
