"""Derivatives of the encoder and the decoder, by automatic differentiation. Nothing here is n × n."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from keras_pae.lpv.checks import dense

if TYPE_CHECKING:
    from keras_pae.model import PolytopicAutoencoder


def encoder_jacobian(model: "PolytopicAutoencoder", state: ArrayLike) -> np.ndarray:
    """∂ρ/∂v, (r, n), at one state (n,)."""
    state = dense("state", state, (model.state_size,))
    return _jacobian(model.encode, state, model.latent_dim)


def decoder_jacobian(model: "PolytopicAutoencoder", latent: ArrayLike) -> np.ndarray:
    """∂ṽ/∂ρ, (n, r), at one code (r,), with the memberships α following ρ."""
    latent = dense("latent", latent, (model.latent_dim,))
    memberships = model.cluster(latent)
    slopes = _jacobian(model.cluster, latent, len(memberships))
    product_rule = np.kron(slopes, latent[:, None]) + np.kron(memberships[:, None], np.eye(len(latent)))
    return model.vertices.T @ product_rule


def reconstruction_jacobian(model: "PolytopicAutoencoder", state: ArrayLike) -> LinearOperator:
    """∂ṽ/∂v at one state (n,), kept as its two thin factors: use `jacobian @ d` and `jacobian.T @ w`."""
    encoder = encoder_jacobian(model, state)
    decoder = decoder_jacobian(model, model.encode(np.asarray(state)))
    return aslinearoperator(decoder) @ aslinearoperator(encoder)


def _jacobian(function: Callable[[Any], Any], point: np.ndarray, n_outputs: int) -> np.ndarray:
    """One backward pass over a batch of copies of `point`, in which copy i is asked for output i."""
    import tensorflow as tf

    copies = tf.constant(np.tile(point, (n_outputs, 1)), tf.float32)
    with tf.GradientTape(watch_accessed_variables=False) as tape:
        tape.watch(copies)
        diagonal = tf.linalg.diag_part(function(copies))
    gradient = tape.gradient(diagonal, copies, unconnected_gradients=tf.UnconnectedGradients.ZERO)
    return tf.convert_to_tensor(gradient).numpy().astype(np.float64)
