"""The autoencoder's export. Its TFLite files have the encoder's first steps rearranged."""

from typing import Any

import numpy as np
import tensorflow as tf
from scipy import sparse

from keras_pae.export.description import Compute, Description, LiteForm, Signature
from keras_pae.layers.kronecker_convex_decoder import kronecker
from keras_pae.layers.standardization import REACH
from keras_pae.model import PolytopicAutoencoder
from keras_pae.model.networks import without_unused_body

N_STATES = 16  # for the check
CONCENTRATION = 0.2  # below 1, random coordinates reach the simplex's corners and faces too
MOST_ELEMENTS = 2**31 - 1  # the runtime counts a tensor's elements in 32 bits, zeros included


def describe(model: PolytopicAutoencoder) -> Description:
    states = _states(model)
    # Signatures that call the same graph store it, and its interpolation tables, once.
    encoder = without_unused_body(model.encoder)
    encode = _graph(lambda x: encoder(model.standardize(model.sampler(x))), model.state_size)
    decode = _graph(model.decode, model.latent_dim)

    def coefficients(rows: Any) -> Any:
        latent = encode(rows)
        return kronecker(model.cluster(latent), latent)

    signatures = {
        "serving_default": Signature(lambda x: decode(encode(x)), "snapshots", "reconstruction", states),
        "encode": Signature(encode, "snapshots", "latent", states),
        "decode": Signature(decode, "latent", "reconstruction", model.encode(states)),
        "coefficients": Signature(coefficients, "snapshots", "coefficients", states),
    }
    lite = _LiteEncoder(model)
    files = {
        "encoder.tflite": LiteForm("encode", "encode", lite.encode, lite.matrix),
        "decoder.tflite": LiteForm("decode", "decode", model.decode),
        "autoencoder.tflite": LiteForm("serving_default", "reconstruct", lite.reconstruct, lite.matrix),
    }
    return Description("autoencoder", model, signatures, files, details={})


def _states(model: PolytopicAutoencoder) -> np.ndarray:
    """The states of random coordinates, passed through the model once, which brings them near the data."""
    latent = np.random.default_rng(0).dirichlet(np.full(model.latent_dim, CONCENTRATION), N_STATES)
    return model.decode(model.encode(model.decode(latent)))


def _graph(method: Compute, width: int) -> Compute:
    return tf.function(method, input_signature=[tf.TensorSpec((None, width))], autograph=False)


class _LiteEncoder:
    """The encoder as a sparse `matrix`, if it begins with one, and the function that follows it."""

    def __init__(self, model: PolytopicAutoencoder) -> None:
        self.model, self.shape, rows = model, model.sampler.sample_shape, model.sampler.rows
        # Flat, because broadcasting over a short last axis is slow in the runtime.
        self.mean = model.standardize.mean.numpy().ravel().astype(float)
        self.scale = np.broadcast_to(model.standardize.scale.numpy(), self.shape).ravel()
        self.matrix: sparse.csr_matrix | None = None
        self.centre: np.ndarray | None = None
        if not sparse.issparse(rows):
            # Centred first, or a large mean would magnify the rounding of the modes to float16.
            self.centre = model.restore_units.mean.numpy()
            self.mean -= rows @ self.centre.astype(float)
        elif rows.shape[0] * rows.shape[1] <= MOST_ELEMENTS:
            # A sparse product is three times as fast as the layer's gather. Shrunk, it cannot overflow.
            _, exponent = np.frexp(abs(rows).sum(axis=1).max())
            shrink = 2.0 ** -int(exponent)
            self.matrix, self.mean, self.scale = rows * shrink, self.mean * shrink, self.scale * shrink

    def encode(self, rows: Any) -> Any:
        if self.centre is not None:
            rows = rows - self.centre
        if self.matrix is None:
            rows = tf.reshape(self.model.sampler(rows), (-1, len(self.mean)))
        bound = REACH * self.scale
        centred = tf.clip_by_value(rows - self.mean.astype(np.float32), -bound, bound)
        return without_unused_body(self.model.encoder)(tf.reshape(centred / self.scale, (-1, *self.shape)))

    def reconstruct(self, rows: Any) -> Any:
        return self.model.decode(self.encode(rows))
