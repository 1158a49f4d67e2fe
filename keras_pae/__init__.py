"""Polytopic autoencoders: a few convex coordinates for simulation snapshots.

Names load on first use, so that reading data or solving a flow does not start TensorFlow.
"""

from importlib import import_module
from typing import Any

from wrapt import register_post_import_hook

from keras_pae._support.registry import register_stand_ins

__version__ = "0.1.0"

_HOMES = {
    "InputError": "errors",
    "DivergenceError": "errors",
    "Snapshots": "data",
    "load_snapshots": "data",
    "POD": "analysis",
    "evaluate": "evaluation",
    "PolytopicAutoencoder": "model",
    "Estimator": "surrogates",
    "Forecaster": "surrogates",
    "Observer": "surrogates",
    "load_model": "runs",
    "Recipe": "training",
    "fit_stages": "training",
    "fit_cae": "training",
    "fit_clusters": "training",
    "fine_tune": "training",
    "fit_to_error": "tuning",
}
_MODULES = (
    "analysis",
    "data",
    "evaluation",
    "export",
    "flows",
    "layers",
    "losses",
    "lpv",
    "report",
    "surrogates",
    "training",
    "tuning",
)

__all__ = list(_HOMES)

register_post_import_hook(register_stand_ins, "keras")


def __dir__() -> list[str]:
    return sorted([*_HOMES, *_MODULES, "__version__"])


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in _MODULES:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
