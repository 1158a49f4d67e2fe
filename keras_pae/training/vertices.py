"""The best vertices for given coefficients, by iteratively reweighted least squares (IRLS)."""

from typing import Any

import numpy as np
import tensorflow as tf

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
ROWS_PER_VERTEX, WIDE_ROWS_PER_VERTEX = 16, 80  # examples that the equations remember; wide mixup is noisier
# A ridge is multiplied by a power of its vertex's spread over the cap. Noisy equations need a lower power.
LEAST_POWER, POWER_PER_RATE = 0.2, 0.3
SWEEPS, MOST_SWEEPS = 12, 100


def lengths(rows: Any) -> Any:
    return tf.sqrt(tf.reduce_sum(tf.square(rows), axis=1))


def irls_weights(errors: Any, weights: Any) -> tuple[Any, Any]:
    """The weights under which the sum of squared errors has the gradient of the loss, and the loss.

    The loss is the weighted mean of the errors. The weights are scaled so that the sum is about its square.
    """
    terms = weights * errors
    loss = tf.reduce_mean(terms)
    level = tf.maximum(loss, LEAST_ERROR)
    return tf.square(weights) * (level / terms.shape[0]) / tf.maximum(terms, SMOOTH_BELOW * level), loss


class VertexSolver:
    """Keeps running normal equations for the vertices in the problem's space, and solves them.

    Each vertex has its own ridge towards `prior`, which grows while the vertex lies beyond the cap on the
    spread. Where `anchor`, the coefficients of the model's target state, is given, the vertices obey
    `anchor @ vertices = 0`, and the coefficients are given as differences from it.

    Attributes:
        variables: All that the next solution depends on.
    """

    def __init__(
        self, problem: Problem, count: int, prior: np.ndarray | None = None, ridge: float = 0
    ) -> None:
        span, recipe, targets = problem.space.span, problem.recipe, problem.everything.targets
        self.inside = np.append(np.ones(targets.shape[1] - 1), 0)  # a vertex has no distance to the space
        self.centre = targets.mean(axis=0, dtype=float) * self.inside
        cap = recipe.max_spread or max(LEAST_SPREAD_CAP, SPREAD_PER_COORDINATE * problem.model.latent_dim)
        radius = cap * span.distances.max() / problem.space.unit
        self.radius = float(max(radius, TARGET_REACH * np.linalg.norm(self.centre)))
        self.prior = np.tile(self.centre, (count, 1)) if prior is None else prior.astype(float)
        self.least_ridge = max(ridge, recipe.ridge or RIDGE_RANGE[0])
        self.normal, self.right = tf.Variable(np.zeros((count, count))), tf.Variable(0 * self.prior)
        self.ridges = tf.Variable(np.full(count, max(FIRST_RIDGE, self.least_ridge)))
        self._tighten: Any = None  # traced when it is first needed
        self.variables = (self.normal, self.right, self.ridges)

    def update(self, coefficients: Any, targets: Any, weights: Any, loss: Any, anchor: Any, rate: Any) -> Any:
        """Replace the share `rate` of the equations by those of a batch, and return their solution."""
        coefficients, targets, weights, loss, rate = (
            tf.cast(value, tf.float64) for value in (coefficients, targets, weights, loss, rate)
        )
        weighted = coefficients * (rate * weights)[:, None]
        normal = (1 - rate) * self.normal + tf.matmul(weighted, coefficients, transpose_a=True)
        right = (1 - rate) * self.right + tf.matmul(weighted, targets, transpose_a=True) * self.inside
        vertices = self._solution(normal, right, anchor)
        ridges = self.ridges * (MARGIN * self._spreads(vertices)) ** (LEAST_POWER + POWER_PER_RATE * rate)
        least = self.least_ridge + RIDGE_PER_SQUARED_ERROR * tf.square(loss)
        ridges = tf.minimum(tf.maximum(ridges, least), RIDGE_RANGE[1])
        for variable, value in zip(self.variables, (normal, right, ridges), strict=True):
            variable.assign(value, read_value=False)
        return tf.cast(vertices, tf.float32)

    def solve(self, start: Any, coefficients: Any, targets: Any, weights: Any, anchor: Any) -> Any:
        """Iterate the equations of a whole data set, and return the best vertices that keep the cap."""

        def measure(vertices: Any) -> tuple[Any, Any]:
            return irls_weights(lengths(coefficients @ vertices - targets), weights)

        vertices = start
        for _ in range(SWEEPS):
            vertices = self.update(coefficients, targets, *measure(vertices), anchor, 1.0)
        candidates = [self.keep_cap(vertices, anchor), self.clipped(start)]
        return min(candidates, key=lambda candidate: float(measure(candidate)[1]))

    def keep_cap(self, vertices: Any, anchor: Any) -> Any:
        """Raise the ridges until the last solution lies within the cap. Clipping it would cost far more."""
        for _ in range(MOST_SWEEPS):
            beyond = np.linalg.norm(vertices.numpy() - self.centre, axis=1) > self.radius
            if not beyond.any():
                return vertices
            arguments = tf.constant(np.where(beyond, RIDGE_GROWTH, 1)), anchor
            self._tighten = self._tighten or tf.function(
                self._tightened, autograph=False
            ).get_concrete_function(*arguments)
            vertices = self._tighten(*arguments)
        return self.clipped(vertices)

    def _tightened(self, growth: Any, anchor: Any) -> Any:
        self.ridges.assign(self.ridges * growth)
        return tf.cast(self._solution(self.normal, self.right, anchor), tf.float32)

    def clipped(self, vertices: Any) -> Any:
        """The vertices, with those beyond the cap drawn in towards the mean."""
        excess = tf.cast(1 - 1 / tf.maximum(self._spreads(vertices), 1), tf.float32)
        return vertices - excess[:, None] * (vertices - self.centre.astype(np.float32))

    def _spreads(self, vertices: Any) -> Any:
        return lengths(tf.cast(vertices, tf.float64) - self.centre) / self.radius

    def _solution(self, normal: Any, right: Any, anchor: Any) -> Any:
        normal, right = normal + tf.linalg.diag(self.ridges), right + self.ridges[:, None] * self.prior
        if anchor is None:
            return _solve(normal, right)
        column = tf.cast(anchor, tf.float64)[:, None]
        # The constraint makes this term vanish. It fixes the common shift, which differences cannot see.
        normal += tf.linalg.trace(normal) * tf.matmul(column, column, transpose_b=True)
        free, response = tf.split(_solve(normal, tf.concat([right, column], axis=1)), [-1, 1], axis=1)
        return free - response * tf.reduce_sum(column * free, axis=0) / tf.reduce_sum(column * response)


def _solve(normal: Any, right: Any) -> Any:
    """A run that has diverged gets NaN, which the loss then reports, and no error about the matrix."""
    finite = tf.math.is_finite(tf.reduce_sum(normal))
    identity = np.eye(normal.shape[0])
    return tf.linalg.solve(tf.where(finite, normal, identity), right)
