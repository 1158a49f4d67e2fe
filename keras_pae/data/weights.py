"""Factors that put components of different units on one scale inside the norm."""

from collections.abc import Mapping, Sequence

import numpy as np

from keras_pae.data.domain import by_point
from keras_pae.data.geometry.mesh import real_array
from keras_pae.data.lazy import Array, blocks
from keras_pae.errors import InputError

Weights = Sequence[float] | Mapping[str, float] | np.ndarray | str


def resolve_weights(
    weights: Weights, names: tuple[str, ...], values: Array, layout: str
) -> tuple[float, ...]:
    """One factor a component: from a list, from names (1 for the others), or "auto"."""
    if isinstance(weights, str):
        if weights != "auto":
            raise InputError(f'weights must be numbers, a dict by component or "auto", but is {weights!r}')
        return _equalising(values, len(names), layout)
    if isinstance(weights, Mapping):
        for key in weights:
            if not any(key in (name, name.rpartition("_")[0]) for name in names):
                raise InputError(f"weights names {key!r}, but the components are {', '.join(names)}")
        weights = [weights.get(name, weights.get(name.rpartition("_")[0], 1.0)) for name in names]
    factors = real_array("weights", weights)
    if factors.shape != (len(names),) or (factors <= 0).any():
        raise InputError(
            f"weights must be one positive number for each component ({', '.join(names)}), "
            f"but is {np.array2string(factors, threshold=8)}"
        )
    return tuple(factors.tolist())


def _equalising(values: Array, n_components: int, layout: str) -> tuple[float, ...]:
    """One over the root mean square of each component's change about its mean snapshot."""
    first = np.asarray(values[:1], np.float64)
    total, squares = np.zeros(values.shape[1]), np.zeros(values.shape[1])
    for _, block in blocks(values):
        change = block - first
        total += change.sum(axis=0)
        squares += np.einsum("ti,ti->i", change, change)
    variance = np.maximum(squares / len(values) - (total / len(values)) ** 2, 0)
    deviation = np.sqrt(by_point(variance, n_components, layout).mean(axis=0))
    return tuple(1 / value if value > 0 else 1.0 for value in deviation.tolist())
