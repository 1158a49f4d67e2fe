"""The networks: the two encoders, which give ρ, and the clustering network, which gives α."""

from collections.abc import Sequence

import keras
from keras import layers

from keras_pae.layers import InvertedResidual, ModifiedSoftmax
from keras_pae.layers.standardization import Standardization

# Saved models rebuild their networks from these tables: a change here needs a new format version.
STEM_FILTERS = 12
POOLED_FILTERS = 32
BLOCKS = (  # filters, stride, expansion, and the least depth that includes the block
    (16, 2, 3.0, 1),
    (16, 1, 3.0, 8),
    (24, 2, 4.0, 2),
    (24, 1, 4.0, 7),
    (48, 2, 4.0, 3),
    (48, 1, 4.5, 4),
    (48, 1, 14 / 3, 5),
    (48, 1, 14 / 3, 6),
)
MODAL_UNITS = 64
CLUSTERING_UNITS = (32, 32)


def conv_encoder(
    shape: Sequence[int], latent_dim: int, depth: int, width: float, stem_stride: int
) -> keras.Model:
    """A 3×3 convolution, `depth` inverted residual blocks, a 1×1 convolution, pooling and a dense layer.

    Depths 4 and 8 are the paper's encoders of 14 and 26 convolutions.
    """

    def scaled(filters: int) -> int:
        return max(2, round(width * filters))

    shared = {"activation": "elu", "kernel_initializer": "lecun_normal", "data_format": "channels_last"}
    body = [
        layers.Conv2D(scaled(STEM_FILTERS), 3, stem_stride, "same", **shared),
        *(
            InvertedResidual(scaled(f), stride, expansion)
            for f, stride, expansion, least in BLOCKS
            if depth >= least
        ),
        layers.Conv2D(POOLED_FILTERS, 1, **shared),
        layers.GlobalAveragePooling2D("channels_last"),
    ]
    return _onto_simplex(shape, body, latent_dim, "encoder")


def modal_encoder(shape: Sequence[int], latent_dim: int, depth: int, width: float) -> keras.Model:
    """A perceptron of `depth` hidden layers on POD coordinates."""
    units = max(2, round(width * MODAL_UNITS))
    body = [layers.Dense(units, "elu", kernel_initializer="lecun_normal") for _ in range(depth)]
    return _onto_simplex(shape, body, latent_dim, "encoder")


def clustering_network(latent_dim: int, n_clusters: int) -> keras.Model:
    """A perceptron on the standardized latent coordinates."""
    shared = {
        "kernel_initializer": "lecun_normal",
        "bias_initializer": keras.initializers.RandomNormal(stddev=0.5),
    }
    hidden = [layers.Dense(units, "tanh", **shared) for units in CLUSTERING_UNITS if n_clusters > 1]
    return _onto_simplex([latent_dim], [Standardization(), *hidden], n_clusters, "clustering")


def _onto_simplex(shape: Sequence[int], body: list[keras.Layer], size: int, name: str) -> keras.Model:
    head = layers.Dense(
        size, kernel_initializer=keras.initializers.RandomNormal(stddev=0.02), bias_initializer="ones"
    )
    return keras.Sequential([keras.Input(tuple(shape)), *body, head, ModifiedSoftmax()], name=name)
