"""What the package asks of Keras and TensorFlow themselves, with their private names that it needs."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import keras
import tensorflow as tf
from keras.src.backend.common import global_state
from tensorflow.python.framework import ops

from keras_pae.errors import InputError


def check_backend() -> None:
    backend = keras.config.backend()
    if backend != "tensorflow":
        raise InputError(
            f"keras-pae needs Keras's TensorFlow backend, but the backend is {backend}; "
            "set KERAS_BACKEND=tensorflow before Keras is imported"
        )


def inside_xla() -> bool:
    """Whether the function that is being traced will be compiled by XLA."""
    return tf.__internal__.get_enclosing_xla_context() is not None


def writing_legacy_format() -> bool:
    """Whether Keras is asking for a config in order to write an `.h5` file."""
    return bool(global_state.get_global_attribute("use_legacy_config"))


def compile_arguments(model: keras.Model) -> dict[str, Any]:
    """What `model.compile` was given, as objects. `get_compile_config` would serialize them, or fail to."""
    return dict(model._compile_config.config) if model.compiled else {}


@contextmanager
def released_graphs() -> Iterator[None]:
    """Forget the custom gradients that are traced inside the block, such as those of Keras's optimizers.

    TensorFlow registers each for good, and with it the whole training graph and its variables.
    `clear_session` does not reach them, and there is no public way to.
    """
    registry = ops._gradient_registry._registry
    before = set(registry)
    try:
        yield
    finally:
        for name in set(registry) - before:
            if name.startswith("CustomGradient-"):
                del registry[name]
