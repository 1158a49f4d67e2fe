"""A user's encoder network in a search. Every trial trains a copy, and the user's own stays as it is."""

import hashlib
import json
import re
from pathlib import Path
from typing import Any

import keras
import numpy as np

from keras_pae.errors import InputError
from keras_pae.model.networks import all_layers

CONFIG, WEIGHTS = "body.json", "body.npz"
# What differs between two networks that the same code has built: the numbers in names, and object ids.
INCIDENTAL = re.compile(r'_\d+(?=")|, "shared_object_id": \d+')


def copy_of(body: keras.Layer) -> keras.Layer:
    """The same network with the same weights, or with none yet if it is not built."""
    classes = {type(layer).__name__: type(layer) for layer in all_layers(_checked(body))}
    try:
        with keras.saving.custom_object_scope(classes):
            return _rebuilt(keras.saving.serialize_keras_object(body), body.get_weights())
    except (TypeError, ValueError, NotImplementedError) as error:
        raise InputError(f"each trial needs a copy of body, but Keras cannot rebuild it: {error}") from error


def digest_of(body: keras.Layer) -> str:
    """Tells a search that is resumed with another architecture."""
    config = json.dumps(keras.saving.serialize_keras_object(_checked(body)))
    return hashlib.sha256(INCIDENTAL.sub("", config).encode()).hexdigest()[:16]


def check_shareable(body: keras.Layer) -> None:
    for layer in all_layers(body):
        if type(layer).__module__.partition(".")[0] not in ("keras", "keras_pae"):
            raise InputError(
                f"body holds a {type(layer).__name__}, which other processes do not know; use workers=1"
            )


def write_body(folder: Path, body: keras.Layer) -> None:
    (folder / CONFIG).write_text(json.dumps(keras.saving.serialize_keras_object(body)))
    np.savez(folder / WEIGHTS, *body.get_weights())


def read_body(folder: Path) -> keras.Layer | None:
    if not (folder / CONFIG).exists():
        return None
    with np.load(folder / WEIGHTS) as stored:
        return _rebuilt(json.loads((folder / CONFIG).read_text()), list(stored.values()))


def _rebuilt(config: dict[str, Any], weights: list[np.ndarray]) -> keras.Layer:
    body = keras.saving.deserialize_keras_object(config)
    body.set_weights(weights)
    return body


def _checked(body: Any) -> keras.Layer:
    if not isinstance(body, keras.Layer):
        raise InputError(f"body must be a Keras layer or model, but is of type {type(body).__name__}")
    return body
