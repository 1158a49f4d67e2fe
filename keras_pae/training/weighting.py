"""How much each snapshot counts, and which are held out for validation."""

import numpy as np

from keras_pae.data import Snapshots
from keras_pae.data.splits import held_out, run_rows

# A snapshot counts as at least this share of the mean size. Near a target state, float32 sets the limit.
LEAST_NORM = 0.1
LEAST_DISTANCE_TO_TARGET = 1e-4
RECENCY_FLOOR = 0.025
RECENCY_POWER = 8
LEAST_FOR_VALIDATION = 20
LEAST_RUNS_FOR_WHOLE_ONES = 5


def recency_factors(train: Snapshots) -> np.ndarray:
    """A factor that rises steeply towards the end of each run."""
    factors = np.empty(len(train))
    for rows in run_rows(train):
        factors[rows] = RECENCY_FLOOR + np.linspace(0, 1, len(rows)) ** RECENCY_POWER
    return factors / factors.mean()


def validation_mask(train: Snapshots, points: np.ndarray, fraction: float) -> np.ndarray:
    """Whole runs if there are many, and else blocks inside each. Single snapshots would have near twins."""
    mask, runs = np.zeros(len(train), bool), run_rows(train)
    if len(train) < LEAST_FOR_VALIDATION or fraction == 0:
        return mask
    if len(runs) < LEAST_RUNS_FOR_WHOLE_ONES:
        return held_out(train, fraction, "blocks", seed=0)
    # Every other one of the inner runs, so that each has training runs around it.
    means = np.array([points[rows].mean(axis=0) for rows in runs])
    from_inside = np.argsort(np.linalg.norm(means - means.mean(axis=0), axis=1), kind="stable")
    for run in from_inside[::2][: max(1, round(fraction * len(runs)))]:
        mask[runs[run]] = True
    return mask
