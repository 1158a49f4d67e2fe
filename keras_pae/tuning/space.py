"""What is searched: the default ranges, a user's changes to them, and the budget of vertices."""

import inspect
from collections.abc import Mapping
from dataclasses import asdict
from numbers import Integral, Real
from typing import Any

import numpy as np
from keras_tuner import HyperParameters
from keras_tuner.engine.hyperparameters import Choice, Fixed, Float, HyperParameter, Int

from keras_pae.errors import InputError
from keras_pae.model import PolytopicAutoencoder
from keras_pae.training import Recipe
from keras_pae.training.vertices import RIDGE_RANGE

Space = Mapping[str, Any]  # by name: one value, a list of values, or a tuple (low, high)

MODEL_SETTINGS = ("latent_dim", "n_clusters", "depth", "width", "stem_stride")
RECIPE_SETTINGS = tuple(
    name for name in asdict(Recipe()) if name not in ("fast", "epochs", "validation_fraction")
)
WHOLE = ("latent_dim", "n_clusters", "depth", "stem_stride", "batch_size")
# These change the error too little to spend trials on, but a trial's settings still name them.
FIXED = ("depth", "learning_rate", "clustering_weight", "ridge")
MAX_LATENT_DIM = 8
WIDTH_FACTORS = (1, 1.5, 2)  # on the default; a wider shortcut helps on intricate motions
RATE_FACTORS = (0.3, 3)  # on the default; a much lower rate does not converge in time
WEIGHT_DECAYS = (0.0, 0.01)
LOG_FROM = 5  # a range of positive numbers whose ends differ by this factor is sampled by its logarithm


def default_settings(recipe: Recipe, depth: int) -> dict[str, Any]:
    """What `train` would use. None stands for a setting that it chooses from the data."""
    signature = inspect.signature(PolytopicAutoencoder.from_snapshots).parameters
    settings = {name: signature[name].default for name in MODEL_SETTINGS} | {"depth": depth}
    settings |= {name: getattr(recipe, name) for name in RECIPE_SETTINGS}
    return settings | {"ridge": recipe.ridge or RIDGE_RANGE[0]}


def model_settings(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: values[name] for name in MODEL_SETTINGS if name in values}


def recipe_settings(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: values[name] for name in RECIPE_SETTINGS if name in values}


def build_space(
    changes: Space, defaults: Mapping[str, Any], max_vertices: int, n_snapshots: int
) -> list[HyperParameter]:
    """The ranges about the defaults, with the user's entries in place of them."""
    given = {name: _parameter(name, entry, defaults) for name, entry in changes.items()}
    sizes = _size_ranges(given, max_vertices, n_snapshots)
    rate = defaults["fine_tune_learning_rate"]
    ranges = {name: defaults[name] for name in FIXED} | {
        "width": [factor * defaults["width"] for factor in WIDTH_FACTORS],
        "fine_tune_learning_rate": tuple(factor * rate for factor in RATE_FACTORS),
        "weight_decay": [*WEIGHT_DECAYS, defaults["weight_decay"]],
    }
    usual = {name: _parameter(name, entry, defaults) for name, entry in (sizes | ranges).items()}
    return list((usual | given).values())


def _size_ranges(given: Mapping[str, HyperParameter], max_vertices: int, n_snapshots: int) -> dict[str, Any]:
    """The ranges of r and k that the budget allows, beside those that the user gave."""
    dims = extremes(given["latent_dim"]) if "latent_dim" in given else [2]
    least_k = min(extremes(given["n_clusters"])) if "n_clusters" in given else 1
    if min(*dims, least_k) >= 1 and max(dims) * least_k > max_vertices:
        raise InputError(
            f"r = {max(dims)} with k = {least_k} needs {max(dims) * least_k} vertices, "
            f"but max_vertices (--max-vertices) is {max_vertices}"
        )
    most_r = min(MAX_LATENT_DIM, max_vertices // max(least_k, 2))  # leaves room for two clusters
    most_k = min(n_snapshots, max_vertices // max(min(dims), 2))
    return {"latent_dim": (2, max(2, most_r)), "n_clusters": (1, most_k)}


def keep_budget(hp: HyperParameters, max_vertices: int) -> None:
    """Lower k until k·r is within the budget. The trial then records the k that it trained."""
    most = max_vertices // hp["latent_dim"]
    if hp["n_clusters"] > most:
        clusters = next(parameter for parameter in hp.space if parameter.name == "n_clusters")
        allowed = range(clusters.min_value, most + 1) if isinstance(clusters, Int) else clusters.values
        fitting = [count for count in allowed if count <= most]
        if not fitting:
            raise InputError(
                f"r = {hp['latent_dim']} with k = {hp['n_clusters']} is over max_vertices = {max_vertices}"
            )
        hp.values["n_clusters"] = max(fitting)


def extremes(parameter: HyperParameter) -> list[Any]:
    """The values that, if they are valid, make all of a parameter's valid."""
    ranged = isinstance(parameter, Int | Float)
    return [parameter.min_value, parameter.max_value] if ranged else list(parameter.values)


def to_json(space: Space) -> dict[str, Any]:
    """JSON has no tuples, so a range becomes {"range": [low, high]}."""
    plain = {name: np.asarray(entry).tolist() for name, entry in space.items()}
    return {name: {"range": plain[name]} if isinstance(space[name], tuple) else plain[name] for name in space}


def from_json(space: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: tuple(entry["range"]) if isinstance(entry, dict) else entry for name, entry in space.items()
    }


def check_space(space: Any) -> dict[str, Any]:
    """`space` as a dict of known names and finite numbers."""
    if not isinstance(space, Mapping):
        raise InputError(f"space must be a dict by setting, but is of type {type(space).__name__}")
    for name, entry in space.items():
        if name not in (*MODEL_SETTINGS, *RECIPE_SETTINGS):
            known = ", ".join((*MODEL_SETTINGS, *RECIPE_SETTINGS))
            raise InputError(f"there is no setting {name!r} to search; the settings are {known}")
        values = _values(entry)
        kind, word = (Integral, "whole") if name in WHOLE else (Real, "finite")
        if not values or not all(isinstance(value, kind) and np.isfinite(float(value)) for value in values):
            raise InputError(
                f"{name} must be a {word} number, a list of them or a tuple (low, high), but is {entry!r}"
            )
        if isinstance(entry, tuple) and (len(entry) != 2 or entry[0] > entry[1]):
            raise InputError(f"a range of {name} must be (low, high), but is {entry!r}; a list gives choices")
    return dict(space)


def _parameter(name: str, entry: Any, defaults: Mapping[str, Any]) -> HyperParameter:
    """Its default is the allowed value that is nearest to the usual one."""
    kind = int if name in WHOLE else float
    values = sorted({kind(value) for value in _values(entry)})
    usual = values[0] if defaults[name] is None else defaults[name]
    if len(values) == 1:
        return Fixed(name, values[0])
    if not isinstance(entry, tuple):
        return Choice(name, values, default=min(values, key=lambda value: abs(value - usual)))
    low, high = values
    default = kind(min(max(usual, low), high))
    if kind is int:
        return Int(name, low, high, default=default)
    return Float(name, low, high, sampling="log" if 0 < LOG_FROM * low <= high else "linear", default=default)


def _values(entry: Any) -> list[Any]:
    return list(entry) if isinstance(entry, list | tuple | range) else [entry]
