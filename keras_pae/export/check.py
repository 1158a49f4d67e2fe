"""Runs the written files, and compares them with the Keras model."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tensorflow as tf

from keras_pae.errors import DivergenceError
from keras_pae.export.litert import LiteFunction
from keras_pae.export.manifest import SAVED_MODEL, SIGNATURES, TFLITE
from keras_pae.model import PolytopicAutoencoder

N_STATES = 16
LIMIT, LIMIT_FLOAT16 = 1e-3, 1e-1  # far above rounding: these catch a wrong conversion


def differences(model: PolytopicAutoencoder, built: Path) -> dict[str, float]:
    """For each signature and TFLite file, the largest ‖exported − Keras‖ / ‖Keras‖ of a row."""
    states = _states(model)
    latent = model.encode(states)
    inputs = {"snapshots": states, "latent": latent}
    expected = {
        "latent": latent,
        "reconstruction": model.decode(latent),
        "coefficients": model.coefficients(states),
    }

    def measure(function: Callable[[np.ndarray], Any], signature: str) -> float:
        source, result = SIGNATURES[signature]
        rows, wanted = inputs[source], expected[result].astype(float)
        found = np.concatenate([function(rows[:1]), function(rows[1:])])  # two batch sizes
        sizes = np.maximum(np.linalg.norm(wanted, axis=1), np.finfo(np.float32).tiny)
        return float(np.max(np.linalg.norm(found - wanted, axis=1) / sizes))

    loaded = tf.saved_model.load(str(built / SAVED_MODEL))

    def served(signature: str) -> Callable[[np.ndarray], Any]:
        return lambda rows: loaded.signatures[signature](tf.constant(rows))[SIGNATURES[signature][1]]

    return {name: measure(served(name), name) for name in SIGNATURES} | {
        name: measure(LiteFunction((built / name).read_bytes()), signature)
        for name, signature in TFLITE.items()
    }


def accept(model: PolytopicAutoencoder, differences: Mapping[str, float], float16: bool) -> None:
    """Fail on a difference that rounding does not explain."""
    # Where the mean dwarfs the variation, float32 keeps few digits of the latter, in Keras too.
    units = model.restore_units
    rounding = 100 * np.finfo(np.float32).eps * np.abs(units.mean.numpy()).max() / units.scale.numpy()
    for name, difference in differences.items():
        halved = float16 and name in TFLITE
        if not difference <= rounding + (LIMIT_FLOAT16 if halved else LIMIT):
            raise DivergenceError(
                f"{name} differs from the Keras model by {difference:.1e} (relative), so nothing was written"
                + ("; export without --float16 (float16=False)" if halved else "")
            )


def _states(model: PolytopicAutoencoder) -> np.ndarray:
    """Random points of the polytope, each passed through the model once, which brings it near the data."""
    vertices = model.vertices
    coefficients = np.random.default_rng(0).dirichlet(np.full(len(vertices), 0.2), N_STATES)
    return model.decode(model.encode(coefficients.astype(np.float32) @ vertices))
