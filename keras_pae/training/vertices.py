"""The best vertices for given coefficients, by weighted least squares."""

from typing import Any

import keras
import numpy as np
import tensorflow as tf

SWEEPS = 15


class VertexSolver(keras.layers.Layer):
    """Keeps running normal equations for the vertices in span coordinates, and solves them.

    Weighting each snapshot by one over its error makes the fixed point minimise the mean of the norms.
    Each vertex has its own ridge towards `prior`, which grows while the vertex lies outside `radius`.
    """

    def __init__(self, prior: np.ndarray, ridge: float, radius: float) -> None:
        super().__init__(dtype="float64", name="vertex_solver")
        self.prior, self.ridge, self.radius = prior[:, :-1].astype(float), ridge, float(radius)
        count = len(prior)
        self.normal = self.add_weight(shape=(count, count), initializer="zeros", trainable=False)
        self.right = self.add_weight(shape=self.prior.shape, initializer="zeros", trainable=False)
        self.ridges = self.add_weight(
            shape=(count,), initializer=keras.initializers.Constant(ridge), trainable=False
        )
        self.built = True

    def update(self, vertices: Any, coefficients: Any, targets: Any, rate: Any, weights: Any = 1.0) -> Any:
        """Blend a batch into the equations at `rate`, and return their solution."""
        vertices, coefficients, targets, rate, weights = (
            tf.cast(value, tf.float64) for value in (vertices, coefficients, targets, rate, weights)
        )
        errors = tf.norm(coefficients @ vertices - targets, axis=1)
        weights = weights / tf.maximum(errors, 0.05 * tf.reduce_mean(errors) + 1e-9)
        weighted = tf.transpose(coefficients) * (rate * weights / tf.reduce_sum(weights))
        normal = (1 - rate) * self.normal.value + weighted @ coefficients
        right = (1 - rate) * self.right.value + weighted @ targets[:, :-1]
        ridges = tf.convert_to_tensor(self.ridges.value)
        factor = tf.linalg.cholesky(normal + tf.linalg.diag(ridges))
        solution = tf.linalg.cholesky_solve(factor, right + ridges[:, None] * self.prior)
        excess = tf.norm(solution, axis=1) / self.radius
        self.normal.assign(normal)
        self.right.assign(right)
        self.ridges.assign(tf.clip_by_value(ridges * (1.02 * excess) ** (0.3 + 2 * rate), self.ridge, 1e3))
        return tf.cast(tf.pad(solution / tf.maximum(excess, 1)[:, None], [(0, 0), (0, 1)]), tf.float32)

    def solve(self, coefficients: np.ndarray, targets: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Set the equations from a whole data set, and iterate them to their fixed point."""
        vertices = np.pad(self.prior, [(0, 0), (0, 1)])
        data = tf.constant(coefficients, tf.float64), tf.constant(targets, tf.float64)
        for _ in range(SWEEPS):
            vertices = self.update(vertices, *data, 1.0, weights)
        return np.asarray(vertices)
