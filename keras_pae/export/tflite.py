"""The TFLite files. They compute what the model does, with the encoder's first steps rearranged."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import tensorflow as tf
from scipy import sparse

from keras_pae.export.flatbuffer import LiteFile
from keras_pae.export.half import halve
from keras_pae.export.manifest import TFLITE
from keras_pae.export.saved_model import trace
from keras_pae.layers.sparse_interpolation import LARGEST
from keras_pae.layers.standardization import REACH
from keras_pae.model import PolytopicAutoencoder

Function = Callable[[Any], Any]
MOST_ELEMENTS = 2**31 - 1  # the runtime counts a tensor's elements in 32 bits, zeros included


def write(model: PolytopicAutoencoder, folder: Path, float16: bool) -> None:
    matrix, encode = _encoder(model)
    width = model.state_size if matrix is None else matrix.shape[0]
    graphs = {
        "encode": (encode, width),
        "decode": (model.decode, model.latent_dim),
        "serving_default": (lambda rows: model.decode(encode(rows)), width),
    }
    for name, signature in TFLITE.items():
        file = _convert(model, trace(signature, *graphs[signature]))
        if float16:
            halve(file)
        if matrix is not None and signature != "decode":
            file.prepend_product(matrix)
        (folder / name).write_bytes(file.pack())


def _convert(model: PolytopicAutoencoder, graph: Any) -> LiteFile:
    module = tf.Module()
    module.weights = [weight.value for weight in model.weights]
    converter = tf.lite.TFLiteConverter.from_concrete_functions([graph], module)
    converter.target_spec.supported_ops = [tf.lite.OpsSet.TFLITE_BUILTINS]
    return LiteFile(converter.convert())


def _encoder(model: PolytopicAutoencoder) -> tuple[sparse.csr_matrix | None, Function]:
    """The encoder as a sparse matrix, if it begins with one, and the function that follows it."""
    shape, rows = model.sampler.sample_shape, model.sampler.rows
    # Flat, because broadcasting over a short last axis is slow in the runtime.
    mean = model.standardize.mean.numpy().ravel().astype(float)
    scale = np.broadcast_to(model.standardize.scale.numpy(), shape).ravel()

    def finish(samples: Any, mean: np.ndarray, scale: np.ndarray) -> Any:
        centred = tf.clip_by_value(samples - mean.astype(np.float32), -REACH * scale, REACH * scale)
        return model.encoder(tf.reshape(centred / scale, (-1, *shape)))

    if model.encoder_kind == "modal":
        # Centred first, or a large mean would magnify the rounding of the modes to float16.
        centre = model.restore_units.mean.numpy()
        rest = mean - rows @ centre.astype(float)
        return None, lambda states: finish(
            tf.matmul(tf.clip_by_value(states - centre, -LARGEST, LARGEST), rows.T), rest, scale
        )
    if rows.shape[0] * rows.shape[1] > MOST_ELEMENTS:
        return None, lambda states: finish(tf.reshape(model.sampler(states), (-1, len(mean))), mean, scale)
    # A sparse product is three times as fast as the layer's gather. Shrunk, it cannot overflow.
    shrink = 2.0 ** -int(np.frexp(abs(rows).sum(axis=1).max())[1])
    return rows * shrink, lambda samples: finish(samples, mean * shrink, scale * shrink)
