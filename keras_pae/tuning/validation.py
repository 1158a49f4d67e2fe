"""The training snapshots that are set aside to score the trials."""

import numpy as np

from keras_pae.data import Snapshots
from keras_pae.data.holdout import has_enough_runs, is_sweep, validation_mask
from keras_pae.errors import InputError

SHARE = 0.1
LEAST_SNAPSHOTS = 4


def validation_rows(train: Snapshots, split: str | None = None) -> np.ndarray:
    """Rows that stand to the others as the test set does. Without `split`, that is taken to be the future."""
    is_future = split is None and not (has_enough_runs(train.runs) or is_sweep(train))
    return interpolating_rows(train, SHARE, "last" if is_future else split)


def interpolating_rows(train: Snapshots, share: float, split: str | None) -> np.ndarray:
    """Rows that stand to the others as the test set does. Without `split`, they lie among the others."""
    if len(train) < LEAST_SNAPSHOTS:
        raise InputError(
            f"a search needs at least {LEAST_SNAPSHOTS} training snapshots, but there are {len(train)}"
        )
    like = "random" if split is None and is_sweep(train) else split
    return np.flatnonzero(validation_mask(train, share, like=like))


def set_aside(train: Snapshots, rows: np.ndarray) -> tuple[Snapshots, Snapshots]:
    """The snapshots to train on, and those to score with."""
    return train[np.delete(np.arange(len(train)), rows)], train[rows]


def in_words(rows: np.ndarray, count: int) -> str:
    is_block = rows[-1] - rows[0] + 1 == len(rows)
    which = f"snapshots {rows[0]} to {rows[-1]}" if is_block else f"{len(rows)} snapshots"
    return f"{which} score the trials, which train on the other {count - len(rows)}"
