"""How far to trust an estimate, learned from the errors of cross-validation.

The standard deviation of a value is `size · pattern + overshoot / 2`:

- `size` is the posterior's standard deviation, with what lies outside the vertices' span. It is corrected by
  the ratio of the real held-out errors to it, at the examples nearby.
- `pattern` says where in the state errors lie. Each vertex has one, and the estimate's weights mix them.
- `overshoot` is how far the value was moved to bring the estimate into the polytope.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from keras_pae.data import Snapshots
from keras_pae.data.holdout import FOLDS
from keras_pae.surrogates.estimating.fitting import Fit, Polytope
from keras_pae.surrogates.estimating.regression import TINY, FixedLayer
from keras_pae.surrogates.sampling import thin

COVERAGE = 0.95  # of the held-out values, within two deviations
LEAST_FACTOR = 0.1  # on the errors' root mean square, even if the overshoot alone would give that coverage
MOST_CENTRES = 512  # examples whose errors are remembered
N_SAMPLES = 16
MOST_COLUMNS = 2000  # values of a state on which the coverage is measured
BLOCK_VALUES = 2**22  # how many values of snapshots are held at once
LEAST_SPACING = (
    0.05  # in deviations of an input; float32 cannot resolve the squares of much smaller distances
)
LEAST_NOISE = 0.02  # in deviations: a reading is never expected to fit the others better than this
MARGIN = 2.0  # a warning needs an input this many times stranger than nearly all held-out examples
LEAST_MISFIT = 6.0  # in deviations of that misfit: normal noise never gets so far
LEAST_DISTANCE = 1.2  # in deviations: the middle between two levels of a parameter lies at 1
NEARLY = 0.95  # columns whose misfits are this close cannot be told apart, so all are named
EPSILON = float(np.finfo(np.float32).eps)


class ErrorModel(FixedLayer):
    """The size of a regression's error, and the novelty of its input. Its weights are:

    - `centres`: (M, width) standardized inputs of examples.
    - `spacing`: the usual squared distance of a held-out example from the nearest of them.
    - `floor`: the usual squared distance of a snapshot from the vertices' span.
    - `ratios`: (M, 1) the examples' squared held-out errors, over their posterior variances plus that.
    - `misfit`: (width, width) takes an input to how badly each column fits the others, over the limit.
    - `reach`: the limit on the distance from the nearest centre.
    """

    def samples(self) -> np.ndarray:
        """A few of the centres, for an export's self-check."""
        (centres,) = self.get("centres", np)
        return centres[thin(len(centres), N_SAMPLES)]

    def size(self, inputs: Any, variances: Any, xp: Any = np) -> Any:
        """Standardized inputs (T, width) and their posterior variances (T, 1) to (T, 1)."""
        centres, spacing, floor, ratios = self.get("centres spacing floor ratios", xp)
        shares = _shares(_squared_distances(inputs, centres, xp), spacing, xp)
        return xp.sqrt(xp.matmul(shares, ratios) * (variances + floor))

    def novelty(self, inputs: Any, xp: Any = np) -> Any:
        """(T, width): above 1 in the columns most to blame, if a row is unlike the training set. Else 0.

        A row is unlike it if one column contradicts the best linear prediction from the others, or if the
        row lies in a gap between the examples.
        """
        centres, spacing, misfit, reach = self.get("centres spacing misfit reach", xp)
        squares = _squared_distances(inputs, centres, xp)
        nearest = xp.min(squares, axis=1, keepdims=True)
        shares = _shares(squares, spacing, xp)
        in_gap = _at_largest(xp.abs(inputs - xp.matmul(shares, centres)), xp) * xp.sqrt(nearest) / reach
        misfits = xp.abs(xp.matmul(inputs, misfit))
        worst = xp.max(misfits, axis=1, keepdims=True)
        novelty = xp.where(worst > 1, _at_largest(misfits, xp) * misfits, in_gap)
        return xp.where(novelty > 1, novelty, 0.0)


def fit_error_models(
    polytope: Polytope, fits: Sequence[Fit], train: Snapshots
) -> tuple[list[ErrorModel], np.ndarray, float]:
    """The error models of regressions that read ever more, of which the last is the usual one.

    Returns:
        A model for each; the patterns (R + 1, n), whose last row is the rounding of float32; and the mean
        relative held-out error of the last.
    """
    judged = [_Judged(polytope, fit, train) for fit in fits]
    patterns, vertices = judged[-1].patterns(), polytope.reduced.model.vertices
    rounding = EPSILON * np.abs(vertices).max(axis=0) + TINY
    varying = np.flatnonzero(np.ptp(vertices, axis=0) > rounding)
    columns = varying[thin(len(varying), MOST_COLUMNS)] if len(varying) else np.arange(1)
    models = [one.error_model(patterns, columns) for one in judged]
    return models, np.vstack([patterns, rounding]), judged[-1].validation_error()


class _Judged:
    """Some of a fit's examples, with what cross-validation made of them."""

    def __init__(self, polytope: Polytope, fit: Fit, train: Snapshots) -> None:
        chosen = thin(len(fit.held_out), MOST_CENTRES)
        self.polytope, self.train, self.all_inputs = polytope, train, fit.examples.inputs
        self.inputs, self.folds = self.all_inputs[chosen], fit.examples.folds[chosen]
        if fit.at_target is not None:  # it is as well known as the examples, so it must get no warning
            self.all_inputs = np.vstack([self.all_inputs, fit.at_target])
        self.snapshots, self.variances = fit.examples.snapshots[chosen], fit.variances[chosen]
        self.typical = fit.examples.typical[chosen]
        self.truth = polytope.reduced[self.snapshots]
        self.weights = polytope.projection.nearest(fit.held_out[chosen])
        self.free_weights = polytope.projection.unconstrained(fit.held_out[chosen])
        self.sizes = self.truth.distances(self.free_weights) + self.truth.resolution

    def validation_error(self) -> float:
        truth = self.truth[self.typical]
        return truth.relative_error(truth.distances(self.weights[self.typical]))

    def patterns(self) -> np.ndarray:
        """(R, n) the root mean square of errors of unit norm, among the examples that use each vertex."""
        shares = self.weights + self.weights.mean(axis=0) / 2 + TINY  # a rare vertex borrows from all
        shares /= shares.sum(axis=0)
        total = np.zeros((shares.shape[1], self.train.domain.size))
        for rows, errors, _ in self._errors():
            total += shares[rows].T @ (errors / self.sizes[rows, None]) ** 2
        return self.polytope.unit * np.sqrt(total)

    def error_model(self, patterns: np.ndarray, columns: np.ndarray) -> ErrorModel:
        squares = _squared_distances(self.inputs, self.inputs, np)
        squares[self.folds[:, None] == self.folds] = np.inf
        nearest = squares.min(axis=1, keepdims=True)
        spacing = max(float(np.median(nearest)), LEAST_SPACING**2)
        floor = np.mean(self.truth.outside**2 + self.truth.resolution**2) / self.polytope.unit**2
        ratios = (self.sizes[:, None] / self.polytope.unit) ** 2 / (self.variances + floor)
        ratios[~self.typical] = ratios[self.typical].mean()
        sizes = np.sqrt(_shares(squares, spacing, np) @ ratios * (self.variances + floor))
        expected = sizes * (self.weights @ patterns[:, columns])
        needed = np.vstack(
            [
                (np.abs(errors - overshoots) - np.abs(overshoots))[:, columns] / (2 * expected[rows] + TINY)
                for rows, errors, overshoots in self._errors()
            ]
        )
        factor = max(float(np.quantile(needed[self.typical], COVERAGE)), LEAST_FACTOR)
        own = _squared_distances(self.all_inputs, self.inputs, np).min(axis=1)
        return ErrorModel.holding(
            centres=self.inputs,
            spacing=spacing,
            floor=floor,
            ratios=ratios * factor**2,
            misfit=self._misfit(),
            reach=_limit(np.sqrt(nearest), np.sqrt(own), LEAST_DISTANCE),
        )

    def _errors(self) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """Blocks of the unconstrained estimates minus the snapshots, and minus the estimates themselves."""
        vertices = self.polytope.reduced.model.vertices.astype(float)
        centre, step = vertices.mean(axis=0), max(1, BLOCK_VALUES // vertices.shape[1])
        vertices -= centre
        for start in range(0, len(self.snapshots), step):
            rows = slice(start, start + step)
            distinct, places = np.unique(self.snapshots[rows], return_inverse=True)
            truth, free = np.asarray(self.train[distinct].values[:])[places], self.free_weights[rows]
            yield rows, free @ vertices - (truth - centre), (free - self.weights[rows]) @ vertices

    def _misfit(self) -> np.ndarray:
        held_out = np.empty(self.inputs.shape)
        for fold in np.unique(self.folds % FOLDS):
            held = self.folds % FOLDS == fold
            held_out[held] = self.inputs[held] @ _conditional(self.inputs[~held])
        matrix = _conditional(self.all_inputs)
        own = np.abs(self.all_inputs @ matrix)
        return matrix / _limit(np.abs(held_out).max(axis=1), own, LEAST_MISFIT)


def _conditional(inputs: np.ndarray) -> np.ndarray:
    """Takes centred inputs to the error of predicting each column from the others, in its deviations."""
    precision = np.linalg.inv(inputs.T @ inputs / len(inputs) + LEAST_NOISE**2 * np.eye(inputs.shape[1]))
    return precision / np.sqrt(np.diag(precision))


def _limit(held_out: np.ndarray, own: np.ndarray, least: float) -> float:
    """Where a warning begins. No training example gets one."""
    return float(max(MARGIN * np.quantile(held_out, COVERAGE), np.sqrt(MARGIN) * own.max(), least))


def _squared_distances(inputs: Any, centres: Any, xp: Any) -> Any:
    own = xp.sum(inputs * inputs, axis=1, keepdims=True)
    products = xp.matmul(inputs, xp.transpose(centres))
    return xp.maximum(own + xp.sum(centres * centres, axis=1) - 2 * products, TINY)


def _shares(squares: Any, spacing: Any, xp: Any) -> Any:
    """Weights (T, M) that sum to one, on the centres that are about as near as the nearest."""
    nearest = xp.min(squares, axis=1, keepdims=True)
    weights = xp.exp((nearest - squares) / (nearest + spacing))
    return weights / xp.sum(weights, axis=1, keepdims=True)


def _at_largest(values: Any, xp: Any) -> Any:
    """1 at the largest value of each row and at those that nearly equal it, and 0 elsewhere."""
    return xp.where(values >= NEARLY * xp.max(values, axis=1, keepdims=True), 1.0, 0.0)
