"""The SavedModel: the Keras model's own computation and weights, without its training state or assets."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import tensorflow as tf

from keras_pae.export.manifest import SIGNATURES, widths
from keras_pae.model import PolytopicAutoencoder


def write(model: PolytopicAutoencoder, folder: Path) -> None:
    module = tf.Module()
    module.weights = [weight.value for weight in model.weights]
    # The signatures call these, so the graph and the interpolation tables are stored once.
    module.encode = encode = _checked(model.encode, "snapshots", model.state_size)
    module.decode = decode = _checked(model.decode, "latent", model.latent_dim)
    functions = {
        "serving_default": lambda states: decode(encode(states)),
        "encode": encode,
        "decode": decode,
        "coefficients": lambda states: model._coefficients(encode(states)),
    }
    signatures = {
        name: trace(name, function, widths(model)[SIGNATURES[name][0]])
        for name, function in functions.items()
    }
    options = tf.saved_model.SaveOptions(experimental_custom_gradients=False)
    tf.saved_model.save(module, str(folder), signatures, options)


def trace(signature: str, function: Callable[[Any], Any], width: int) -> Any:
    """`function` as a graph for any batch size, with the signature's names for its input and output."""
    source, result = SIGNATURES[signature]
    spec = tf.TensorSpec((None, width), tf.float32, name=source)
    return tf.function(lambda rows: {result: function(rows)}, autograph=False).get_concrete_function(spec)


def _checked(method: Callable[[Any], Any], name: str, width: int) -> Any:
    """With a check of the width, because a gather would accept rows that are too long."""

    def function(rows: Any) -> Any:
        return method(tf.ensure_shape(rows, (None, width), name=f"shape_of_{name}"))

    return tf.function(function, input_signature=[tf.TensorSpec((None, width), name=name)], autograph=False)
