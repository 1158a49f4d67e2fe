"""POD, the snapshot span, the polytope projection and the error measures. Nothing here starts TensorFlow."""

from importlib import import_module
from typing import Any

from keras_pae.analysis.pod import POD, pod_errors
from keras_pae.analysis.polytope import best_approximation

__all__ = ["POD", "Evaluation", "best_approximation", "evaluate", "pod_errors"]


def __getattr__(name: str) -> Any:
    """Two released names of this package live in `keras_pae.evaluation`, which imports it."""
    if name in ("Evaluation", "evaluate"):
        return getattr(import_module("keras_pae.evaluation"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
