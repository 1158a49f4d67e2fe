"""Improves latent codes by descent on their own reconstruction error."""

import keras
import numpy as np
import tensorflow as tf

from keras_pae.layers.kronecker_convex_decoder import kronecker

STEPS = 150
FIRST_STEP = 0.01
GROWTH, SHRINKAGE = 1.3, 0.5
LEAST_LENGTH = 1e-30


def refine_latent(
    clustering: keras.Model, latent: np.ndarray, vertices: np.ndarray, points: np.ndarray
) -> np.ndarray:
    """Projected gradient descent, where each code's step grows on success and shrinks on failure.

    Args:
        clustering: The map from ρ to α.
        latent: (T, r) the codes to start from.
        vertices: (k·r, d) in Euclidean coordinates.
        points: (T, d) the states in the same coordinates.
    """
    centre = vertices.mean(axis=0)
    unit = np.abs(vertices - centre).max() or 1.0
    corners, targets = (tf.constant((array - centre) / unit) for array in (vertices, points))

    @tf.function(autograph=False)
    def measure(codes: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        coefficients = tf.cast(kronecker(clustering(codes), codes), tf.float64)
        errors = tf.reduce_sum((coefficients @ corners - targets) ** 2, axis=1)
        return errors, tf.gradients(errors, codes)[0]

    latent, lengths = latent.copy(), np.full((len(latent), 1), FIRST_STEP)
    errors, gradients = map(np.array, measure(latent))
    for _ in range(STEPS):
        directions = gradients - gradients.mean(axis=1, keepdims=True)
        directions /= np.linalg.norm(directions, axis=1, keepdims=True) + LEAST_LENGTH
        trial = _onto_simplex(latent - lengths * directions).astype(np.float32)
        new_errors, new_gradients = map(np.array, measure(trial))
        better = new_errors < errors
        latent[better] = trial[better]
        errors[better], gradients[better] = new_errors[better], new_gradients[better]
        lengths *= np.where(better, GROWTH, SHRINKAGE)[:, None]
    return latent


def _onto_simplex(points: np.ndarray) -> np.ndarray:
    """The nearest point of the simplex to each row."""
    shifts = (np.cumsum(-np.sort(-points, axis=1), axis=1) - 1) / np.arange(1, points.shape[1] + 1)
    return np.maximum(points - shifts.max(axis=1, keepdims=True), 0)
