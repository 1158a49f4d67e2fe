"""The networks: the two encoders, which give ρ, and the clustering network, which gives α."""

import zlib
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import Any

import keras
import numpy as np
import tensorflow as tf
from keras import layers

from keras_pae.layers import InvertedResidual, KroneckerConvexDecoder, ModifiedSoftmax
from keras_pae.layers.shortcut import Shortcut
from keras_pae.layers.standardization import Standardization

DTYPE = "float32"  # given to every layer, so that a global dtype policy changes nothing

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
SHORTCUT_UNITS = 32
CLUSTERING_UNITS = (32, 32)


def conv_body(depth: int, width: float, stem_stride: int) -> list[keras.Layer]:
    """A 3×3 convolution, `depth` inverted residual blocks, a 1×1 convolution and pooling.

    Depths 4 and 8 are the paper's encoders of 14 and 26 convolutions.
    """
    shared = {"activation": "elu", "kernel_initializer": "lecun_normal", "data_format": "channels_last"}
    blocks = [
        InvertedResidual(_scaled(filters, width), stride, expansion, dtype=DTYPE)
        for filters, stride, expansion, least_depth in BLOCKS
        if depth >= least_depth
    ]
    return [
        layers.Conv2D(_scaled(STEM_FILTERS, width), 3, stem_stride, "same", dtype=DTYPE, **shared),
        *blocks,
        layers.Conv2D(POOLED_FILTERS, 1, dtype=DTYPE, **shared),
        layers.GlobalAveragePooling2D("channels_last", dtype=DTYPE),
    ]


def modal_body(depth: int, width: float) -> list[keras.Layer]:
    """A perceptron of `depth` hidden layers, for POD coordinates."""
    units = _scaled(MODAL_UNITS, width)
    return [layers.Dense(units, "elu", kernel_initializer="lecun_normal", dtype=DTYPE) for _ in range(depth)]


def encoder(
    shape: Sequence[int], body: Sequence[keras.Layer], latent_dim: int, width: float, shortcut: bool = True
) -> keras.Model:
    """`softmax(head(body(x)) + shortcut(x))`, on standardized samples x of this shape."""
    features = samples = keras.Input(tuple(shape), dtype=DTYPE)
    for layer in body:
        features = layer(features)
    if len(features.shape) > 2:
        features = layers.Flatten(dtype=DTYPE)(features)
    logits = _head(latent_dim)(features)
    if shortcut:
        n_modes = 2 * max(latent_dim, 3) + 2  # enough to tell the states apart; more would overfit
        layer = Shortcut(n_modes, _scaled(SHORTCUT_UNITS, width), latent_dim, name="shortcut", dtype=DTYPE)
        logits = layers.Add(dtype=DTYPE)([logits, layer(samples)])
    return keras.Model(samples, ModifiedSoftmax(dtype=DTYPE)(logits), name="encoder", dtype=DTYPE)


def shortcut_of(encoder: keras.Model) -> Shortcut | None:
    return next((layer for layer in encoder.layers if isinstance(layer, Shortcut)), None)


def body_of(encoder: keras.Model) -> keras.Model:
    """The part of an encoder that is not its shortcut: from the samples to the head's logits."""
    return keras.Model(encoder.input, encoder.get_layer("head").output)


def uses_body(encoder: keras.Model) -> bool:
    """False if the head's kernel is zero, as training leaves it when the body does not help."""
    with tf.init_scope():
        return bool(encoder.get_layer("head").kernel.numpy().any())


def without_unused_body(encoder: keras.Model) -> Callable[[Any], Any]:
    """The encoder as a function that, with the weights as they are now, runs the body only if it matters."""
    shortcut, head = shortcut_of(encoder), encoder.get_layer("head")
    if shortcut is None or uses_body(encoder):
        return encoder
    return lambda samples: encoder.layers[-1](head.bias + shortcut(samples))


def clustering_network(latent_dim: int, n_clusters: int) -> keras.Model:
    """A perceptron on the standardized latent coordinates."""
    shared = {
        "kernel_initializer": "lecun_normal",
        "bias_initializer": keras.initializers.RandomNormal(stddev=0.5),
        "dtype": DTYPE,
    }
    hidden = [layers.Dense(units, "tanh", **shared) for units in CLUSTERING_UNITS if n_clusters > 1]
    chain = [Standardization(dtype=DTYPE), *hidden, _head(n_clusters), ModifiedSoftmax(dtype=DTYPE)]
    network = keras.Sequential([keras.Input((latent_dim,), dtype=DTYPE), *chain], name="clustering")
    network.dtype_policy = DTYPE
    return network


def is_trained(network: keras.Model) -> bool:
    """Whether an encoder or a clustering network has learned anything, by whatever means.

    Its head's bias starts as ones, and any training moves it.
    """
    return bool((network.get_layer("head").bias.numpy() != 1).any())


def fingerprint(layer: keras.Layer) -> int:
    """A checksum of a layer's weights."""
    return reduce(lambda checksum, weight: zlib.crc32(view(weight).data, checksum), layer.weights, 0)


def view(weight: Any) -> np.ndarray:
    """A weight's values, read-only. Unlike `numpy()`, this makes no copy of what may be gigabytes."""
    return np.asarray(memoryview(weight.value.read_value()))


def all_layers(layer: keras.Layer) -> Iterator[keras.Layer]:
    """A layer and those inside it, each before its own, in an order that only the architecture decides."""
    yield layer
    if isinstance(layer, InvertedResidual):
        yield from (layer.expand, layer.depthwise, layer.project)
    for inner in getattr(layer, "layers", ()):
        yield from all_layers(inner)


def drawn_layers(model: keras.Model) -> list[keras.Layer]:
    """The layers whose weights start at random."""
    kinds = (layers.Conv1D, layers.Conv2D, layers.DepthwiseConv2D, layers.Dense, KroneckerConvexDecoder)
    return [layer for layer in all_layers(model) if isinstance(layer, kinds)]


def _head(size: int) -> keras.Layer:
    small = keras.initializers.RandomNormal(stddev=0.02)
    return layers.Dense(size, kernel_initializer=small, bias_initializer="ones", name="head", dtype=DTYPE)


def _scaled(count: int, width: float) -> int:
    return max(2, round(width * count))
