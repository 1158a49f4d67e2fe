"""Choosing kernel lengths: one for each group of columns, by descent on a validation score."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from keras_pae.surrogates.kernel import Scaling

SHORTEST, LONGEST = -4, 6  # a length is 2 to such a power, times the spread of its columns
LEAST_GAIN = 0.02  # a step of the descent must lower the error by 2 %
MAX_TRIALS = 24  # bounds the time when there are many parameters
CONSTANT = 1e-7  # a column that varies by less than this share of its size is constant in float32
LOG_RANGE = 4.0  # over a smaller ratio of largest to least, a logarithm changes little

Powers = tuple[int, ...]


@dataclass(frozen=True)
class Trial:
    """Kernel lengths, the best candidate of `Regression` with them, and its mean logarithmic error."""

    powers: Powers
    candidate: int
    score: float


@dataclass(frozen=True)
class Columns:
    """How the columns of a regression are standardized, and which of them share a kernel length."""

    logarithmic: np.ndarray
    mean: np.ndarray
    spread: np.ndarray
    group: np.ndarray

    @classmethod
    def alike(cls, values: np.ndarray) -> "Columns":
        """Columns in one unit, whose distances are kept."""
        spread = np.full(values.shape[1], np.linalg.norm(deviations(values)))
        return cls(0 * spread, values.mean(axis=0), spread, np.zeros(len(spread), int))

    @classmethod
    def standardized(cls, values: np.ndarray) -> "Columns":
        """Columns in any units, which count equally."""
        spread = deviations(values) * np.sqrt(values.shape[1])
        return cls(0 * spread, values.mean(axis=0), spread, np.zeros(len(spread), int))

    @classmethod
    def parameters(cls, values: np.ndarray) -> "Columns":
        """Columns with a length each, on a logarithmic axis where they are spaced more evenly on it."""
        logarithmic = np.array([_is_geometric(column) for column in values.T], bool)
        values = np.log(values, out=values.astype(float), where=logarithmic)
        return cls(1.0 * logarithmic, values.mean(axis=0), deviations(values), np.arange(values.shape[1]))

    @classmethod
    def join(cls, parts: Sequence["Columns"]) -> "Columns":
        firsts = np.cumsum([0, *(part.n_groups for part in parts[:-1])])
        return cls(
            np.concatenate([part.logarithmic for part in parts]),
            np.concatenate([part.mean for part in parts]),
            np.concatenate([part.spread for part in parts]),
            np.concatenate([part.group + first for part, first in zip(parts, firsts, strict=True)]),
        )

    @property
    def n_groups(self) -> int:
        return int(self.group.max(initial=-1)) + 1

    def scaling(self, powers: Powers) -> Scaling:
        lengths = self.spread * 2.0 ** np.array(powers)[self.group]
        factor = np.divide(1, lengths, out=0 * lengths, where=lengths > 0)
        stored = (part.astype(np.float32).astype(float) for part in (self.logarithmic, self.mean, factor))
        return Scaling(*stored)


def deviations(values: np.ndarray) -> np.ndarray:
    """The standard deviation of each column, and exactly 0 for one that is constant but for rounding."""
    deviation = values.std(axis=0)
    return np.where(deviation > CONSTANT * np.abs(values).max(axis=0), deviation, 0.0)


def descend(scores_of: Callable[[Powers], np.ndarray], start: Powers) -> Trial:
    """Double or halve all lengths, and then each alone, for as long as the best candidate improves."""
    tried: dict[Powers, Trial] = {}

    def attempt(powers: Powers) -> Trial:
        scores = scores_of(powers)
        tried[powers] = Trial(powers, int(scores.argmin()), float(scores.min()))
        return tried[powers]

    best = attempt(start)
    moves = [np.ones(len(start), int), *np.eye(len(start), dtype=int)]
    for move in (sign * move for move in moves for sign in (1, -1)):
        while len(tried) < MAX_TRIALS:
            powers = tuple(np.clip(best.powers + move, SHORTEST, LONGEST).tolist())
            if powers in tried or attempt(powers).score > best.score - LEAST_GAIN:
                break
            best = tried[powers]
    return min(tried.values(), key=lambda trial: trial.score)


def _is_geometric(column: np.ndarray) -> bool:
    values = np.unique(column)
    if values[0] <= 0 or values[-1] < LOG_RANGE * values[0]:
        return False
    return _unevenness(np.log(values)) < _unevenness(values)


def _unevenness(values: np.ndarray) -> float:
    return float(np.abs((values - values[0]) / np.ptp(values) - np.linspace(0, 1, len(values))).mean())
