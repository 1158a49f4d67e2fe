"""Runs the written files, and compares them with the Keras model."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tensorflow as tf

from keras_pae.errors import DivergenceError
from keras_pae.export.description import Description, Signature
from keras_pae.export.litert import LiteFunction
from keras_pae.export.manifest import SAVED_MODEL

LIMIT, LIMIT_FLOAT16 = 1e-3, 1e-1  # far above rounding: these catch a wrong conversion
ROUNDINGS = 100  # how many float32 roundings of the mean may add up on the way through a model
FLOAT32 = np.finfo(np.float32)


def differences(description: Description, built: Path) -> dict[str, float]:
    """For each signature and TFLite file, the largest ‖exported − Keras‖ / ‖Keras‖ of a row."""
    signatures = description.signatures
    expected = {name: _keras_results(signature) for name, signature in signatures.items()}
    loaded = tf.saved_model.load(str(built / SAVED_MODEL))
    found = {}
    for name, signature in signatures.items():
        function = partial(_call, loaded.signatures[name], signature.output_name)
        found[name] = _difference(description, name, function, expected)
    for name, form in description.files.items():
        if (built / name).exists():
            lite = LiteFunction((built / name).read_bytes())
            found[name] = _difference(description, form.signature, lite, expected)
    return found


def accept(description: Description, differences: Mapping[str, float], float16: bool) -> None:
    """Fail on a difference that rounding does not explain."""
    # Where the mean dwarfs the variation, float32 keeps few digits of the latter, in Keras too.
    units = description.autoencoder.restore_units
    rounding = ROUNDINGS * FLOAT32.eps * np.abs(units.mean.numpy()).max() / units.scale.numpy()
    for name, difference in differences.items():
        halved = float16 and name in description.files
        if not difference <= rounding + (LIMIT_FLOAT16 if halved else LIMIT):
            raise DivergenceError(
                f"{name} differs from the Keras model by {difference:.1e} (relative), so nothing was written"
                + ("; export without --float16 (float16=False)" if halved else "")
            )


def _keras_results(signature: Signature) -> np.ndarray:
    return np.asarray(signature.compute(tf.constant(signature.samples)), float)


def _call(graph: Any, output_name: str, rows: np.ndarray) -> Any:
    return graph(tf.constant(rows))[output_name]


def _difference(
    description: Description, name: str, function: Callable[..., Any], expected: Mapping[str, np.ndarray]
) -> float:
    signature, wanted = description.signatures[name], expected[name]
    rows = signature.samples
    errors = np.concatenate([function(rows[:1]), function(rows[1:])]) - wanted  # two batch sizes
    if signature.output_name == "coefficients" and description.kind != "autoencoder":
        # Nearly dependent vertices leave the weights of a point undetermined, so the states are compared.
        vertices = description.autoencoder.vertices
        errors, wanted = errors @ vertices, wanted @ vertices
    for owner, other in description.signatures.items():
        if other.std == name:  # a deviation is known only as exactly as the values that it belongs to
            wanted = np.abs(wanted) + np.abs(expected[owner])
    sizes = np.maximum(np.linalg.norm(wanted, axis=1), FLOAT32.tiny)
    return float(np.max(np.linalg.norm(errors, axis=1) / sizes))
