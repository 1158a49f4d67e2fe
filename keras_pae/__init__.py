"""Polytopic autoencoders: a few convex coordinates for simulation snapshots.

Names load on first use, so that reading data or solving a flow does not start TensorFlow.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "InputError": "errors",
    "Snapshots": "data",
    "load_snapshots": "data",
    "POD": "analysis",
    "evaluate": "analysis",
    "PolytopicAutoencoder": "model",
}
_MODULES = ("analysis", "data", "export", "flows", "layers", "losses", "lpv", "report", "training", "tuning")


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in _MODULES:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
