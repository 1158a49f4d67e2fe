"""Which snapshots belong to one run, and which are held out for testing."""

from typing import Protocol

import numpy as np

from keras_pae._support.checks import whole, within
from keras_pae.errors import InputError

SPLITS = ("last", "blocks", "runs", "random")
MOST_BLOCKS = 5  # in one run: enough to visit every phase of it, and few enough to leave real gaps
GAP_JITTER = 0.25  # uneven gaps keep the blocks from falling on one phase of a cycle


class Labelled(Protocol):
    """What a split needs to know of `Snapshots`."""

    runs: np.ndarray | None

    def __len__(self) -> int: ...


def run_rows(data: Labelled) -> list[np.ndarray]:
    """The rows of each run, with the runs in order of first appearance. Without labels, all are one run."""
    if data.runs is None:
        return [np.arange(len(data))]
    _, first, number = np.unique(data.runs, return_index=True, return_inverse=True)
    ends = np.cumsum(np.bincount(number))
    groups = np.split(np.argsort(number, kind="stable"), ends[:-1])
    return [groups[run] for run in np.argsort(first)]


def held_out(data: Labelled, fraction: float, by: str, seed: int) -> np.ndarray:
    """True for each snapshot of the test set. `Snapshots.hold_out` describes the arguments."""
    if by not in SPLITS:
        raise InputError(f"by must be one of {', '.join(SPLITS)}, but is {by!r}")
    if within("fraction", fraction, 0, 1, open_low=True) == 1:
        raise InputError("fraction must be below 1, or nothing is left to train on")
    random = np.random.default_rng(whole("seed", seed, 0))
    runs = run_rows(data)
    test = np.zeros(len(data), bool)
    if by == "random":
        test[random.permutation(len(data))[: _share(fraction, len(data), kept=1)]] = True
    elif by == "runs":
        for run in random.permutation(len(runs))[: _share(fraction, len(runs), kept=1)]:
            test[runs[run]] = True
    elif by == "last":
        for rows in runs:
            test[rows[len(rows) - _share(fraction, len(rows), kept=1) :]] = True
    else:
        for rows in runs:
            test[rows] = _blocks(len(rows), _share(fraction, len(rows), kept=2), random)
    if not test.any():
        raise InputError(_why_empty(by, runs))
    return test


def _share(fraction: float, count: int, kept: int) -> int:
    """How many of `count` to hold out: at least one, if that leaves `kept` for training."""
    return max(0, min(max(1, round(fraction * count)), count - kept))


def _blocks(count: int, n_test: int, random: np.random.Generator) -> np.ndarray:
    """True inside the blocks. Training snapshots lie between them, and at both ends."""
    n_train = count - n_test
    pairs = max(2, n_test // 2)
    n_blocks = min(MOST_BLOCKS, pairs, n_test, n_train - 1)
    if not n_blocks:
        return np.zeros(count, bool)
    gaps = random.uniform(1 - GAP_JITTER, 1 + GAP_JITTER, n_blocks + 1)
    gaps[[0, -1]] /= 2
    lengths = np.empty(2 * n_blocks + 1, int)
    lengths[0::2] = _apportion(n_train, gaps)
    lengths[1::2] = _apportion(n_test, np.ones(n_blocks))
    return np.repeat(np.arange(len(lengths)) % 2 == 1, lengths)


def _apportion(total: int, shares: np.ndarray) -> np.ndarray:
    """Whole numbers of at least 1 that sum to `total`, roughly in proportion to `shares`."""
    ends = np.round((total - len(shares)) * np.cumsum(shares) / shares.sum())
    return 1 + np.diff(ends, prepend=0).astype(int)


def _why_empty(by: str, runs: list[np.ndarray]) -> str:
    if by == "runs":
        return "holding out whole runs needs at least 2, but the data has 1; name them with --runs (runs=)"
    needed, longest = 3 if by == "blocks" else 2, max(map(len, runs))
    if len(runs) == 1:
        return f'holding out by "{by}" needs at least {needed} snapshots, but the data has {longest}'
    return (
        f'holding out by "{by}" needs a run of at least {needed} snapshots, but the longest has {longest}; '
        'use --split runs (by="runs")'
    )
