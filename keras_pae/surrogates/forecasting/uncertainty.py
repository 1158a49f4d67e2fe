"""How far to trust a state: whether it is like the training states, and each value's deviation."""

from typing import Any, NamedTuple

import keras
import numpy as np

from keras_pae.data import Snapshots
from keras_pae.surrogates.forecasting.coordinates import Coordinates
from keras_pae.surrogates.forecasting.layout import product
from keras_pae.surrogates.forecasting.regression import LEAST_ERROR
from keras_pae.surrogates.forecasting.trajectories import MAX_EXAMPLES, Trajectories
from keras_pae.surrogates.forecasting.validation import Validated, distances_to_others
from keras_pae.surrogates.sampling import CONSTANT, thin

N_KNOWN = 256  # training states that stand for all
MARGIN, LEAST_REACH = 1.25, 0.3  # known: within 1.25 of the farthest held-out state, or within 0.3 of |x|
LOST = 2.0  # the mean squared distance of two unrelated states, which no error of a forecast exceeds
COVERAGE = 0.95  # of validation values within two deviations
MOST_VALUES = 2**24  # of full states that calibration holds at once
SOFTENING = 1e-3  # added to squared distances, so that their rounding in float32 changes no weight
UNKNOWN = "so the forecast has left the known states, and may be far from the truth"


class Trust(NamedTuple):
    """The variance of value j is  outside(x)·truncation[j] + (growth(lead) + excess)·drift[j].

    The first term is the part of a state that x cannot hold. The second is the error of x: it grows as a
    power of the lead, and by how far x has left the polytope or the known states. The argument `xp` is NumPy
    for arrays, or `keras.ops` for tensors.

    Attributes:
        known: (K, width) training states that cover all others.
        outside: (K,) the mean squared distance from the span of the states nearest to each.
        reach: The distance from `known` beyond which a state is novel.
        growth: (2,) the logarithm of the squared error of x after one step, and its power of the lead.
        truncation: (n,) deviations, for a distance of 1 from the span.
        drift: (n,) deviations, for an error of x of 1.
        rounding: (n,) deviations that float32 leaves.
    """

    known: Any
    outside: Any
    reach: Any
    growth: Any
    truncation: Any
    drift: Any
    rounding: Any

    def at(self, places: Any) -> "Trust":
        """For some of a state's values only."""
        return self._replace(
            **{name: getattr(self, name)[places] for name in ("truncation", "drift", "rounding")}
        )

    def novelty(self, values: Any, xp: Any = np) -> Any:
        """(T, 1) for x (T, width). Above 1, x is farther from the training states than held-out ones were."""
        return xp.sqrt(xp.min(self._squares(values, xp), axis=1, keepdims=True)) / self.reach

    def left_out(self, values: Any, xp: Any = np) -> Any:
        """(T, 1) the squared distance from the span that is usual near x."""
        squares = self._squares(values, xp)
        closeness = xp.min(squares, axis=1, keepdims=True) / squares
        weights = closeness * closeness * closeness
        return xp.sum(weights * self.outside, axis=1, keepdims=True) / xp.sum(weights, axis=1, keepdims=True)

    def grown(self, values: Any, leads: Any, xp: Any = np) -> Any:
        """(T, 1) the squared error of x that is forecast `leads` (T, 1) steps ahead."""
        usual = xp.minimum(self.growth[0] + self.growth[1] * xp.log(leads + 1e-30), float(np.log(LOST)))
        beyond = self.reach * xp.maximum(self.novelty(values, xp) - 1, 0.0)
        return xp.minimum(leads, 1.0) * xp.exp(usual) + beyond * beyond

    def deviations(self, values: Any, moved: Any, errors: Any, xp: Any = np) -> Any:
        """(T, n) for x that was `moved` (T, d) into the polytope, and has squared `errors` (T, 1).

        No deviation is squared in the user's units, where float32 could overflow.
        """
        scale = self.truncation + self.drift + self.rounding
        truncation, drift, rounding = self.truncation / scale, self.drift / scale, self.rounding / scale
        errors = errors + xp.sum(moved * moved, axis=1, keepdims=True)
        shares = self.left_out(values, xp) * truncation * truncation + errors * drift * drift
        return scale * xp.sqrt(shares + rounding * rounding)

    def deviations_of_estimate(
        self, values: Any, moved: Any, covariance: Any, basis: Any, xp: Any = np
    ) -> Any:
        """The same where the errors of x have a known covariance (T, width, width). `basis` lifts x."""
        scale = self.truncation + self.drift + self.rounding + xp.max(xp.abs(basis), axis=0)
        rest, basis = self.deviations(values, moved, 0.0, xp) / scale, basis / scale
        return scale * xp.sqrt(rest * rest + xp.abs(xp.sum(product(covariance, basis, xp) * basis, axis=1)))

    def _squares(self, values: Any, xp: Any) -> Any:
        lengths = xp.sum(values * values, axis=1, keepdims=True) + xp.sum(self.known * self.known, axis=1)
        return xp.maximum(lengths - 2 * xp.matmul(values, xp.transpose(self.known)), 0.0) + SOFTENING


class Uncertainty(keras.layers.Layer):
    """Holds a `Trust` as weights."""

    def __init__(self, size: int, width: int, **kwargs: Any) -> None:
        super().__init__(**kwargs | {"dtype": "float32", "trainable": False})
        shapes = Trust((N_KNOWN, width), (N_KNOWN,), (), (2,), (size,), (size,), (size,))
        for name, shape in shapes._asdict().items():
            self.add_weight(shape=shape, initializer="zeros", trainable=False, name=name)
        self.built = True

    def arrays(self) -> Trust:
        return Trust(*(weight.numpy().astype(float) for weight in self.weights))

    def tensors(self) -> Trust:
        return Trust(*map(keras.ops.convert_to_tensor, self.weights))


def calibrated(fitted: Validated, coordinates: Coordinates, train: Snapshots, vertices: np.ndarray) -> Trust:
    """Measured on the validation forecasts. `vertices` (k·r, n) are the autoencoder's."""
    validation, data = fitted.validation, fitted.validation.data
    chosen = thin(len(validation.scored[0]), sample_size(train))
    forecast, lead = (index[chosen] for index in validation.scored)
    values, rows = fitted.values[forecast, lead], validation.rows[forecast, lead]
    sources = data.source[rows]
    left_out = np.asarray(train.values[sources], float) - coordinates.origin
    left_out -= coordinates.values[sources] @ coordinates.basis
    weights, moved = coordinates.nearest(values)
    misses = (weights @ vertices - coordinates.origin) - data.values[rows] @ coordinates.basis

    rounding = CONSTANT * np.abs(vertices).max(axis=0) + np.finfo(np.float32).tiny
    trust = Trust(
        *_known_states(data),
        _growth(validation.misses(fitted.values), validation.judged),
        _pattern(left_out, coordinates.outside[sources]),
        _pattern(misses, np.linalg.norm(misses @ coordinates.projection, axis=1) + _length(moved, values)),
        rounding,
    )
    factor = coverage_factor(
        misses - left_out, trust.deviations(values, moved, trust.grown(values, lead[:, None]))
    )
    return trust._replace(truncation=factor * trust.truncation, drift=factor * trust.drift)


def sample_size(train: Snapshots) -> int:
    """How many full states calibration may use."""
    return max(MOST_VALUES // train.domain.size, 16)


def coverage_factor(errors: np.ndarray, deviations: np.ndarray) -> float:
    """What the deviations must be multiplied by, so that two of them cover the right share of the errors."""
    return float(np.quantile(np.abs(errors) / deviations, COVERAGE)) / 2


def _length(moved: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.linalg.norm(moved[:, values.shape[1] :], axis=1)


def _pattern(errors: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """(n,) the root mean square of errors (T, n), each divided by its length."""
    return np.sqrt(np.mean((errors / np.maximum(lengths, 1e-12)[:, None]) ** 2, axis=0))


def _growth(misses: np.ndarray, judged: np.ndarray) -> np.ndarray:
    """The power law that fits the median squared error (forecasts, steps) at each lead."""
    leads = np.flatnonzero(judged.any(axis=0))
    typical = np.nanmedian(np.where(judged, misses, np.nan)[:, leads], axis=0)
    logs = 2 * np.log(typical + LEAST_ERROR / 10)
    power = max(np.polyfit(np.log(leads), logs, 1)[0], 0.0) if len(leads) > 2 else 1.0
    return np.array([np.mean(logs - power * np.log(leads)), power])


def _known_states(data: Trajectories) -> tuple[np.ndarray, np.ndarray, float]:
    """The first three fields of `Trust`. Each known state is the farthest from those before it."""
    rows = thin(len(data.run), MAX_EXAMPLES)
    values, known = data.values[rows], [0]
    squares, owner = np.full(len(rows), np.inf), np.zeros(len(rows), int)
    for number in range(N_KNOWN):
        from_last = np.sum((values - values[known[-1]]) ** 2, axis=1)
        owner[from_last < squares] = number
        squares = np.minimum(squares, from_last)
        known.append(int(squares.argmax()))
    known_rows, cell = rows[known[:-1]], owner[known[:-1]]
    outside = np.bincount(owner, data.outside[rows] ** 2)[cell] / np.bincount(owner)[cell]
    # A new run lies between the settings of the parameters, even if those are too few to make the folds.
    setting = np.unique(data.parameters, axis=0, return_inverse=True)[1].ravel()
    groups = setting if np.ptp(setting[rows]) and not data.folds.by_runs else data.folds.numbers
    gaps = distances_to_others(data, groups, rows, rows) + np.sqrt(squares)
    return data.values[known_rows], outside, max(MARGIN * gaps.max(), LEAST_REACH)
