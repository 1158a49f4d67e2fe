"""The best vertices for given coefficients, by reweighted least squares."""

from typing import Any

import keras
import numpy as np
import tensorflow as tf

from keras_pae.training.examples import Examples
from keras_pae.training.problem import Problem

LEAST_SPREAD_CAP = 4.8
SPREAD_PER_COORDINATE = 0.6  # a simplex around the same data grows with its dimension
MARGIN = 1.02  # the ridges aim this far inside the cap
TARGET_REACH = 1.5  # the cap is at least this many times the distance of a target state from the mean

SMOOTH_BELOW = 0.05  # of the mean error: below it, an error counts by its square
LEAST_ERROR = 1e-8
RIDGE_PER_SQUARED_ERROR = 1e-6  # so the ridge fades as the fit improves, and never limits it
RIDGE_RANGE = (1e-14, 1e3)
FIRST_RIDGE = 1e-4
RIDGE_GROWTH = 1.5
# A ridge is multiplied by a power of its vertex's spread over the cap. Noisy equations need a lower power.
LEAST_POWER, POWER_PER_RATE = 0.2, 0.3
LEAST_SWEEPS, MOST_SWEEPS = 12, 100


def influences(errors: Any, weights: Any) -> tuple[Any, Any]:
    """The factors under which the sum of squared errors has the gradient of the loss, and the loss.

    The loss is the weighted mean of the errors. The factors are scaled so that the sum is about its square.
    """
    terms = weights * errors
    loss = tf.reduce_mean(terms)
    level = tf.maximum(loss, LEAST_ERROR)
    factors = weights**2 * level / tf.maximum(terms, SMOOTH_BELOW * level)
    return factors / tf.cast(tf.size(errors), errors.dtype), loss


class VertexSolver(keras.layers.Layer):
    """Keeps normal equations for the vertices in the problem's space, and solves them.

    Each vertex has its own ridge towards `prior`, which grows while the vertex lies beyond the cap on the
    spread. Where `anchor`, the coefficients of the model's target state, is given, the vertices obey
    `anchor @ vertices = 0`, and the coefficients are given as differences from it.
    """

    def __init__(
        self, problem: Problem, count: int, prior: np.ndarray | None = None, ridge: float = 0
    ) -> None:
        super().__init__(dtype="float64", name="vertex_solver")
        span, recipe = problem.space.span, problem.recipe
        self.centre = problem.everything.targets[:, :-1].mean(axis=0, dtype=float)
        cap = recipe.max_spread or max(LEAST_SPREAD_CAP, SPREAD_PER_COORDINATE * problem.model.latent_dim)
        radius = cap * span.distances.max() / problem.space.unit
        self.radius = float(max(radius, TARGET_REACH * np.linalg.norm(self.centre)))
        self.prior = np.tile(self.centre, (count, 1)) if prior is None else prior[:, :-1].astype(float)
        self.least_ridge = max(ridge, recipe.ridge or RIDGE_RANGE[0])
        self.normal = self.add_weight(shape=(count, count), initializer="zeros", trainable=False)
        self.right = self.add_weight(shape=self.prior.shape, initializer="zeros", trainable=False)
        first_ridges = keras.initializers.Constant(max(FIRST_RIDGE, self.least_ridge))
        self.ridges = self.add_weight(shape=(count,), initializer=first_ridges, trainable=False)
        self.built = True

    def update(self, coefficients: Any, targets: Any, factors: Any, loss: Any, anchor: Any, rate: Any) -> Any:
        """Replace the share `rate` of the equations by those of a batch, and return their solution."""
        coefficients, targets, factors, loss, rate = (
            tf.cast(value, tf.float64) for value in (coefficients, targets, factors, loss, rate)
        )
        weighted = coefficients * (rate * factors)[:, None]
        normal = (1 - rate) * self.normal.value + tf.matmul(weighted, coefficients, transpose_a=True)
        right = (1 - rate) * self.right.value + tf.matmul(weighted, targets[:, :-1], transpose_a=True)
        self.normal.assign(normal)
        self.right.assign(right)

        ridges = tf.convert_to_tensor(self.ridges.value)
        vertices = _solve(normal + tf.linalg.diag(ridges), right + ridges[:, None] * self.prior, anchor)
        excess = MARGIN * tf.norm(vertices - self.centre, axis=1) / self.radius
        least = self.least_ridge + RIDGE_PER_SQUARED_ERROR * loss**2
        ridges *= excess ** (LEAST_POWER + POWER_PER_RATE * rate)
        self.ridges.assign(tf.clip_by_value(ridges, least, RIDGE_RANGE[1]))
        return tf.pad(tf.cast(vertices, tf.float32), [(0, 0), (0, 1)])

    def solve(
        self, start: np.ndarray, coefficients: Any, examples: Examples, anchor: Any = None
    ) -> np.ndarray:
        """Iterate the equations of a whole data set, and return the best vertices that keep the cap."""
        coefficients, targets, weights = map(tf.constant, (coefficients, examples.targets, examples.weights))

        def measure(vertices: Any) -> tuple[Any, Any]:
            return influences(tf.norm(coefficients @ vertices - targets, axis=1), weights)

        vertices = start
        for sweep in range(1, MOST_SWEEPS + 1):
            vertices = self.update(coefficients, targets, *measure(vertices), anchor, 1.0).numpy()
            beyond = self._spreads(vertices) > 1
            if sweep >= LEAST_SWEEPS and not beyond.any():
                break
            # Drawing a vertex in afterwards would cost far more than a larger ridge does.
            self.ridges.assign(self.ridges.numpy() * np.where(beyond, RIDGE_GROWTH, 1))
        candidates = [self._within_cap(vertices), self._within_cap(start)]
        return min(candidates, key=lambda candidate: float(measure(candidate)[1]))

    def _spreads(self, vertices: np.ndarray) -> np.ndarray:
        return np.linalg.norm(vertices[:, :-1] - self.centre, axis=1) / self.radius

    def _within_cap(self, vertices: np.ndarray) -> np.ndarray:
        offsets = (vertices[:, :-1] - self.centre) / np.maximum(self._spreads(vertices), 1)[:, None]
        return np.pad(self.centre + offsets, [(0, 0), (0, 1)]).astype(np.float32)


def _solve(normal: Any, right: Any, anchor: Any) -> Any:
    """The minimum of the quadratic with these normal equations, subject to `anchor @ vertices = 0`."""
    if anchor is None:
        return tf.linalg.cholesky_solve(tf.linalg.cholesky(normal), right)
    column = tf.transpose(tf.cast(anchor, tf.float64))
    # The constraint makes this term vanish. It fixes the common shift, which differences cannot see.
    normal += tf.linalg.trace(normal) * column * tf.transpose(column)
    both = tf.linalg.cholesky_solve(tf.linalg.cholesky(normal), tf.concat([right, column], axis=1))
    free, response = both[:, :-1], both[:, -1:]
    return free - response * tf.reduce_sum(column * free, axis=0) / tf.reduce_sum(column * response)
