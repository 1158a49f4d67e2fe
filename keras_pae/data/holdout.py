"""Validation: the training snapshots that are set aside, so that a choice is judged on unseen data.

Neighbours in time are near copies of each other, so snapshots are always held out in groups: whole runs if
there are enough of them, and otherwise blocks of time. `splits.py` holds out the user's test set.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from keras_pae.data.snapshots import Snapshots
from keras_pae.data.splits import SPLITS, Labelled, held_out, run_rows
from keras_pae.errors import InputError

FOLDS = 5
LEAST_RUNS = 5  # one for each fold. With fewer, a whole run is too much of the training set to do without
LARGEST_RUN = 0.5  # and so is a run with more than this share of the snapshots
KEPT_END = 0.05  # the share of a run that follows its late block


def has_enough_runs(runs: np.ndarray | None) -> bool:
    """Whether whole runs can be held out, given the run label of each snapshot."""
    if runs is None:
        return False
    sizes = np.unique(runs, return_counts=True)[1]
    return len(sizes) >= LEAST_RUNS and bool(sizes.max() <= LARGEST_RUN * sizes.sum())


def is_sweep(data: Snapshots) -> bool:
    """Whether the snapshots are separate samples at several parameters, which have no order in time."""
    return data.parameters is not None and data.times is None and data.runs is None


def validation_mask(
    data: Labelled, fraction: float, *, like: str | None = None, points: np.ndarray | None = None
) -> np.ndarray:
    """True for about `fraction` of the snapshots. All are False if there are too few to spare any.

    Args:
        like: The way of `Snapshots.hold_out` to imitate, so that the validation error predicts the error on
            such a test set. None is whole runs if there are enough, and otherwise blocks inside each run.
        points: (T, d) coordinates of the snapshots. If they are given, the runs that are held out lie near
            the centre, with training runs around them. Otherwise they are evenly spaced in the list.
    """
    if like not in (None, *SPLITS):
        raise InputError(f"split must be one of {', '.join(SPLITS)}, but is {like!r}")
    mask, runs = np.zeros(len(data), bool), run_rows(data)
    if fraction == 0 or len(data) < 3:
        return mask
    has_short_runs_only = max(map(len, runs)) < 3
    if like == "random":
        mask[_spread_evenly(len(data), fraction)] = True
    elif has_short_runs_only or (like in (None, "runs") and has_enough_runs(data.runs)):
        chosen = _spread_evenly(len(runs), fraction) if points is None else _central(runs, points, fraction)
        mask[np.concatenate([runs[number] for number in chosen])] = True
    elif like == "last":
        for rows in runs:
            mask[rows[_late_block(len(rows), fraction)]] = True
    else:
        mask = held_out(data, fraction, "blocks", seed=0)
    return mask


@dataclass(frozen=True)
class Folds:
    """The folds of a cross-validation. Iterating gives the masks `(kept, held)` of each fold in turn.

    Attributes:
        numbers: (N,) the fold of each row.
        inner: (N,) False for the rows of the first and the last block, or of a run at the end of a
            parameter's range. Holding those out tests extrapolation, so iteration always keeps them.
        by_runs: Whether the folds are made of whole runs, or whole settings of a sweep, and not of blocks.
    """

    numbers: np.ndarray
    inner: np.ndarray
    by_runs: bool

    @classmethod
    def of(
        cls,
        count: int,
        *,
        runs: np.ndarray | None = None,
        parameters: np.ndarray | None = None,
        n_folds: int = FOLDS,
        n_blocks: int | None = None,
    ) -> "Folds":
        """Folds for `count` rows in the order of time, or of a sweep in any order.

        Args:
            runs: (N,) the run label of each row.
            parameters: (N, p). Runs with neighbouring parameters go to different folds. Without `runs`, the
                rows are a sweep, and those with equal parameters stay together however few settings it has.
            n_blocks: How many blocks to deal out to the folds, without enough runs. None is one each.
        """
        parameters = np.empty((count, 0)) if parameters is None else parameters
        if runs is None and parameters.shape[1]:
            runs = np.unique(parameters, axis=0, return_inverse=True)[1].ravel()
        elif not has_enough_runs(runs):
            block = np.arange(count) * (n_blocks or n_folds) // count
            return cls(block % n_folds, (block > block[0]) & (block < block[-1]), by_runs=False)
        _, first, run = np.unique(np.asarray(runs), return_index=True, return_inverse=True)
        settings = parameters[first]
        order = np.lexsort([np.arange(len(first)), *settings.T[::-1]])
        extremes = np.sum((settings == settings.min(axis=0)) ^ (settings == settings.max(axis=0)), axis=1)
        inner = extremes <= np.sort(extremes)[:2].max()  # at least two runs validate
        return cls(np.argsort(order)[run] % n_folds, inner[run], by_runs=True)

    def __iter__(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for number in np.unique(self.numbers[self.inner]):
            held = self.inner & (self.numbers == number)
            yield ~held, held


def _spread_evenly(count: int, fraction: float) -> np.ndarray:
    """Indices at even distances, away from the ends, where a sweep has its extremes."""
    chosen = max(1, round(fraction * count))
    return ((np.arange(chosen) + 0.5) * count / chosen).astype(int)


def _central(runs: list[np.ndarray], points: np.ndarray, fraction: float) -> np.ndarray:
    """Every other one of the runs nearest to the centre."""
    means = np.array([points[rows].mean(axis=0) for rows in runs])
    from_inside = np.argsort(np.linalg.norm(means - means.mean(axis=0), axis=1), kind="stable")
    return from_inside[::2][: max(1, round(fraction * len(runs)))]


def _late_block(count: int, fraction: float) -> np.ndarray:
    """A late block stands for the future. The very end stays, since it is the most worth training on."""
    start, stop = (int(round(share * count, 6)) for share in (1 - KEPT_END - fraction, 1 - KEPT_END))
    return np.arange(max(1, min(start, stop - 1)), stop)
