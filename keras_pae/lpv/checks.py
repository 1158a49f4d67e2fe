"""Argument checks that the LPV modules share."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from keras_pae.errors import InputError

Matrix = Any  # a NumPy array, or any SciPy sparse array or matrix
Shape = tuple[int | str, ...]  # a name stands for any positive length

SIMPLEX_TOLERANCE = 1e-4  # far above float32 rounding, far below a wrong weight


def dense(name: str, value: Matrix, *shapes: Shape) -> np.ndarray:
    """`value` as a finite float64 array that has one of `shapes`."""
    array = value.toarray() if sp.issparse(value) else np.asarray(value)
    _check(name, array.shape, array, shapes)
    return array.astype(np.float64, copy=False)


def sparse(name: str, value: Matrix, shape: Shape) -> sp.csr_array:
    """`value` as a finite float64 sparse array of this shape."""
    if not sp.issparse(value):
        return sp.csr_array(dense(name, value, shape))
    matrix = sp.csr_array(value, copy=True)
    _check(name, matrix.shape, matrix.data, (shape,))
    return matrix.astype(np.float64, copy=False)


def convex_weights(name: str, value: Matrix, shape: Shape) -> np.ndarray:
    """`value` with rows that are not negative, and sum to one in float64."""
    weights = dense(name, value, shape)
    totals = weights.sum(axis=-1, keepdims=True)
    if weights.min() < -SIMPLEX_TOLERANCE or np.abs(totals - 1).max() > SIMPLEX_TOLERANCE:
        raise InputError(f"{name} must be weights that are not negative and sum to one")
    return weights / totals


def _check(name: str, shape: tuple[int, ...], entries: np.ndarray, allowed: tuple[Shape, ...]) -> None:
    def fits(wanted: Shape) -> bool:
        return len(shape) == len(wanted) and all(
            got > 0 if isinstance(length, str) else got == length
            for got, length in zip(shape, wanted, strict=True)
        )

    if not any(map(fits, allowed)):
        wanted = " or ".join(str(option).replace("'", "") for option in allowed)
        raise InputError(f"{name} must have shape {wanted}, got {shape}")
    if entries.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, got {entries.dtype}")
    if not np.isfinite(entries).all():
        raise InputError(f"{name} holds NaN or infinity")
