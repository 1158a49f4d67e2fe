"""The rules by which the default recipe adapts to a data set. `points` are span coordinates, in order."""

import numpy as np
from sklearn.metrics import pairwise_distances_argmin_min

LEAST_FOR_VALIDATION = 20
BLOCK_CENTRES = (0.3, 0.6)
LEADING_MODES = 16
RECENCY_FLOOR = 0.025


def validation_rows(weights: np.ndarray, fraction: float, *, ends: bool = False) -> np.ndarray:
    """Two blocks, since single snapshots would have near twins in training.

    They lie inside, placed by the snapshots' weights, because the end of a trajectory is worth training on.
    At the `ends` they have training neighbours on one side only, and so show overfitting sooner.
    """
    count = len(weights)
    if count < LEAST_FOR_VALIDATION or fraction == 0:
        return np.arange(0)
    length = max(1, round(count * fraction / len(BLOCK_CENTRES)))
    centres = np.searchsorted(np.cumsum(weights) / weights.sum(), BLOCK_CENTRES)
    starts = np.array([0, count - length]) if ends else np.clip(centres - length // 2, 1, count - length - 1)
    return np.unique(starts[:, None] + np.arange(length))


def novelty(points: np.ndarray) -> float:
    """How far held-out blocks lie from the nearest other snapshot, over the radius of the data."""
    held = validation_rows(np.ones(len(points)), 0.1)
    if not len(held):
        return 0.0
    leading = points[:, :LEADING_MODES]
    return _gap(leading[held], np.delete(leading, held, axis=0)) / _radius(leading)


def settles(points: np.ndarray, times: np.ndarray | None) -> bool:
    """Whether this is one trajectory that leaves its start for good, and then keeps repeating a motion."""
    if len(points) < 2 * LEAST_FOR_VALIDATION or (times is not None and (np.diff(times) <= 0).any()):
        return False
    leading, part = points[:, :LEADING_MODES], round(0.15 * len(points))
    start, before, end = leading[:part], leading[-2 * part : -part], leading[-part:]
    motion, returned = _radius(end), _gap(end, before)
    return (
        motion > 0.3 * _radius(leading)
        and returned < 0.3 * motion
        and _gap(start, end) > 3 * returned + 0.2 * motion
    )


def drifts(points: np.ndarray) -> bool:
    """Whether the trajectory ends heading for new states, rather than returning to old ones."""
    if len(points) < LEAST_FOR_VALIDATION:
        return False
    leading, rest = points[:, :LEADING_MODES], round(0.9 * len(points))
    nearest, gaps = pairwise_distances_argmin_min(leading[rest:], leading[:rest])
    return bool(np.all(nearest == rest - 1) and gaps[-1] > 0.02 * _radius(leading))


def importance(norms: np.ndarray, recency: bool) -> np.ndarray:
    """How often to draw each snapshot. Dividing by the norm makes the loss a mean of relative errors."""
    weights = 1 / np.maximum(norms, 0.1 * norms.mean())
    if recency:
        weights *= RECENCY_FLOOR + np.linspace(0, 1, len(norms)) ** 8
    return weights / weights.mean()


def _gap(points: np.ndarray, others: np.ndarray) -> float:
    return float(np.median(pairwise_distances_argmin_min(points, others)[1]))


def _radius(points: np.ndarray) -> float:
    return float(np.sqrt(points.var(axis=0).sum()))
