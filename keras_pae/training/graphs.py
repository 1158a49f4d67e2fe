"""Lets go of the graphs that a stage traced."""

from collections.abc import Iterator
from contextlib import contextmanager

from tensorflow.python.framework import ops


@contextmanager
def released_graphs() -> Iterator[None]:
    """Forget the custom gradients that are traced inside the block.

    TensorFlow registers each for good, and with it the whole training graph and its variables.
    `clear_session` does not reach them, and there is no public way to.
    """
    registry = getattr(getattr(ops, "_gradient_registry", None), "_registry", {})
    before = set(registry)
    try:
        yield
    finally:
        for name in set(registry) - before:
            if name.startswith("CustomGradient-"):
                del registry[name]
