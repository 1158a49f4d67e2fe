"""How much each snapshot counts."""

import numpy as np

from keras_pae.data import Snapshots
from keras_pae.data.splits import run_rows

# A snapshot counts as at least this share of the mean size. Near a target state, float32 sets the limit.
LEAST_NORM = 0.1
LEAST_DISTANCE_TO_TARGET = 1e-4
RECENCY_FLOOR = 0.025
RECENCY_POWER = 8


def recency_factors(train: Snapshots) -> np.ndarray:
    """A factor that rises steeply towards the end of each run."""
    factors = np.empty(len(train))
    for rows in run_rows(train):
        factors[rows] = RECENCY_FLOOR + np.linspace(0, 1, len(rows)) ** RECENCY_POWER
    return factors / factors.mean()
