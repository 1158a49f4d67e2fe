"""Which of the training snapshots are set aside to score the trials."""

import numpy as np

from keras_pae.data import Snapshots
from keras_pae.data.splits import SPLITS, held_out, run_rows
from keras_pae.errors import InputError

LATE_BLOCK = (0.85, 0.95)
SHARE = 0.1
LEAST_SNAPSHOTS = 4
LEAST_RUNS = 5  # with fewer, a whole run is too much of the training set to do without


def validation_rows(train: Snapshots, split: str | None = None) -> np.ndarray:
    """Rows that stand to the others as the test set does, if `split` says how that was held out."""
    if split not in (None, *SPLITS):
        raise InputError(f"split must be one of {', '.join(SPLITS)}, but is {split!r}")
    if len(train) < LEAST_SNAPSHOTS:
        raise InputError(
            f"a search needs at least {LEAST_SNAPSHOTS} training snapshots, but there are {len(train)}"
        )
    runs = run_rows(train)
    long_runs = [rows for rows in runs if len(rows) >= LEAST_SNAPSHOTS]
    is_sweep = train.times is None and train.runs is None and train.parameters is not None
    if split == "random" or (is_sweep and split is None):
        return _spread_out(len(train))
    if not long_runs or (split in (None, "runs") and len(runs) >= LEAST_RUNS):
        return np.sort(np.concatenate([runs[number] for number in _spread_out(len(runs))]))
    if split == "blocks":
        return np.flatnonzero(held_out(train, SHARE, "blocks", seed=0))
    return np.sort(np.concatenate([rows[late_block(len(rows))] for rows in long_runs]))


def late_block(count: int) -> np.ndarray:
    """A late block, to stand for the future. The very end stays, since it is the most worth training on."""
    start, stop = (int(share * count) for share in LATE_BLOCK)
    return np.arange(min(start, stop - 1), stop)


def set_aside(train: Snapshots, rows: np.ndarray) -> tuple[Snapshots, Snapshots]:
    """The snapshots to train on, and those to score with."""
    return train[np.delete(np.arange(len(train)), rows)], train[rows]


def in_words(rows: np.ndarray, count: int) -> str:
    is_block = rows[-1] - rows[0] + 1 == len(rows)
    which = f"snapshots {rows[0]} to {rows[-1]}" if is_block else f"{len(rows)} snapshots"
    return f"{which} score the trials, which train on the other {count - len(rows)}"


def _spread_out(count: int) -> np.ndarray:
    """A share of `count` at even distances, away from the ends, where a sweep has its extremes."""
    chosen = max(1, round(SHARE * count))
    return ((np.arange(chosen) + 0.5) * count / chosen).astype(int)
