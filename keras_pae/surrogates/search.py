"""Choosing kernel lengths: one for each group of columns, by descent on a validation score."""

from collections.abc import Callable
from dataclasses import astuple, dataclass, replace

import numpy as np

from keras_pae.surrogates.kernel import Scaling

SHORTEST, LONGEST = -4, 6  # a length is 2 to such a power, times the spread of its columns
LEAST_GAIN = 0.02  # a step of the descent must lower the error by 2 %
FIRST_SHIFTS = (-1, 1)  # two starts, since the error has local minima
FORECAST_SHIFTS = (-3, -1, 1)  # a forecast's error is also level at long lengths, which stops a descent
SMOOTHER = 4  # beside a state, forcing starts this much longer: the polynomial carries most of its effect
COUPLING = 0.1  # of standardized forcing in that polynomial: its first order outweighs its second
STATE_COUPLING = 1.0  # of linear coordinates, whose equations are quadratic in many flows
STATE_POWER = 3  # where the search for their length starts, for the same reason
SWEEPS = 2  # through the moves of the descent
MAX_TRIALS, MAX_TRIALS_NEAR = 24, 5  # they bound the time when there are many parameters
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
    """How the columns of a regression are standardized. Each field has one entry a column.

    Attributes:
        group: Columns with the same number share a kernel length.
        coupling: A column's weight in the polynomial factor of the kernel.
        power: Where the search for its length begins.
    """

    logarithmic: np.ndarray
    mean: np.ndarray
    spread: np.ndarray
    group: np.ndarray
    coupling: np.ndarray
    power: np.ndarray

    @classmethod
    def of_signals(cls, values: np.ndarray, coupling: float = 0.0) -> "Columns":
        """Readings or inputs: columns in any units, which count equally."""
        return cls._one_group(values, deviations(values) * np.sqrt(values.shape[1]), coupling)

    @classmethod
    def of_parameters(cls, values: np.ndarray) -> "Columns":
        """Columns with a length each, on a logarithmic axis where they are spaced more evenly on it."""
        logarithmic = np.array([_is_geometric(column) for column in values.T], bool)
        values = np.log(values, out=values.astype(float), where=logarithmic)
        together = cls._one_group(values, deviations(values), COUPLING)
        return replace(together, logarithmic=logarithmic, group=np.arange(values.shape[1]))

    @classmethod
    def of_forced_state(
        cls, state: np.ndarray, inputs: np.ndarray, parameters: np.ndarray, *, quadratic: bool
    ) -> "Columns":
        """The three side by side. The state's columns are in one unit, and their distances are kept."""
        spread = np.full(state.shape[1], np.linalg.norm(deviations(state)))
        coupling, power = (STATE_COUPLING, STATE_POWER) if quadratic else (0.0, 0)
        parts = [
            cls._one_group(state, spread, coupling)._shifted(0, power),
            cls.of_signals(inputs, COUPLING)._shifted(1, SMOOTHER),
            cls.of_parameters(parameters)._shifted(2 if inputs.shape[1] else 1, SMOOTHER),
        ]
        return cls(*map(np.concatenate, zip(*map(astuple, parts), strict=True)))

    @classmethod
    def _one_group(cls, values: np.ndarray, spread: np.ndarray, coupling: float) -> "Columns":
        zeros = np.zeros(values.shape[1], int)
        return cls(zeros.astype(bool), values.mean(axis=0), spread, zeros, zeros + coupling, zeros)

    def _shifted(self, groups: int, power: int) -> "Columns":
        return replace(self, group=self.group + groups, power=self.power + power)

    @property
    def usual_powers(self) -> Powers:
        """For each group, where a search begins."""
        return tuple(self.power[np.unique(self.group, return_index=True)[1]].tolist())

    def scaling(self, powers: Powers) -> Scaling:
        ratios = 2.0 ** np.array(powers)[self.group]
        lengths = self.spread * ratios
        factor = np.divide(1, lengths, out=0 * lengths, where=lengths > 0)
        coupling = self.coupling * ratios**2
        parts = (self.logarithmic, self.mean, factor, coupling)
        return Scaling(*(part.astype(np.float32).astype(float) for part in parts))


def deviations(values: np.ndarray) -> np.ndarray:
    """The standard deviation of each column, and exactly 0 for one that is constant but for rounding."""
    deviation = values.std(axis=0)
    return np.where(deviation > CONSTANT * np.abs(values).max(axis=0), deviation, 0.0)


def descend(
    scores_of: Callable[[Powers], np.ndarray],
    usual: Powers,
    near: Powers | None = None,
    shifts: tuple[int, ...] = FIRST_SHIFTS,
) -> Trial:
    """Double or halve each length alone, and all together, for as long as the best candidate improves.

    It starts from the best of the `usual` powers plus each of the `shifts`. With `near`, the result of a
    similar search, only a few steps are taken from there.
    """
    tried: dict[Powers, Trial] = {}

    def attempt(powers: Powers) -> Trial:
        scores = scores_of(powers)
        tried[powers] = Trial(powers, int(scores.argmin()), float(scores.min()))
        return tried[powers]

    starts = [near] if near else [tuple(power + shift for power in usual) for shift in shifts]
    best = min(map(attempt, starts), key=lambda trial: trial.score)
    moves = [np.ones(len(usual), int), *np.eye(len(usual), dtype=int)]
    for move in [sign * move for move in moves for sign in (1, -1)] * SWEEPS:
        while len(tried) < (MAX_TRIALS_NEAR if near else MAX_TRIALS):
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
