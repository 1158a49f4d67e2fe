"""Argument checks that the flow modules share."""

import math
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from keras_pae.errors import InputError


def positive(name: str, value: float) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a positive finite number, got {value!r}")
    return float(value)


def state(name: str, value: ArrayLike, size: int) -> np.ndarray:
    vector = np.asarray(value, dtype=np.float64)
    if vector.shape != (size,):
        raise InputError(f"{name} must be one velocity of shape ({size},), got shape {vector.shape}")
    return vector
