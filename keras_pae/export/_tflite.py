"""The TFLite files."""

from pathlib import Path
from typing import Any

import tensorflow as tf

from keras_pae.export._half import halve
from keras_pae.export._manifest import TFLITE
from keras_pae.export._saved_model import trace
from keras_pae.model import PolytopicAutoencoder


def write(model: PolytopicAutoencoder, folder: Path, float16: bool) -> None:
    encode = model.encode
    functions = {
        "encode": encode,
        "decode": model.decode,
        "serving_default": lambda v: model.decode(encode(v)),
    }
    for name, signature in TFLITE.items():
        content = _convert(model, trace(model, signature, functions[signature]))
        (folder / name).write_bytes(halve(content) if float16 else content)


def _convert(model: PolytopicAutoencoder, graph: Any) -> bytes:
    module = tf.Module()
    module.weights = [weight.value for weight in model.weights]
    converter = tf.lite.TFLiteConverter.from_concrete_functions([graph], module)
    converter.target_spec.supported_ops = [tf.lite.OpsSet.TFLITE_BUILTINS]
    return converter.convert()
