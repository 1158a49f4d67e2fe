"""From an array of snapshots of any shape to a matrix with one state a row."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from keras_pae.data import lazy, limits
from keras_pae.data.lazy import Array
from keras_pae.errors import InputError

_FEW = 4  # an axis this short counts components rather than grid points


@dataclass(frozen=True)
class Rows:
    """A (T, n) matrix, and what the shape it came from says about its columns."""

    values: Array
    layout: str
    n_components: int | None  # None if the array was flat
    grid_shape: tuple[int, ...] | None


def as_array(values: Any) -> Array:
    """An array of real numbers with snapshots along its first axis. Files and Dask arrays are not read."""
    if sparse.issparse(values):
        raise InputError("snapshots must be a dense array, not a sparse matrix")
    if hasattr(values, "to_numpy") and hasattr(values, "dims"):  # xarray
        values = values.data
    if not isinstance(getattr(values, "dtype", None), np.dtype) or not hasattr(values, "shape"):
        try:
            masked = isinstance(values, list | tuple) and any(map(np.ma.isMaskedArray, values))
            values = np.ma.stack(values) if masked else np.asarray(values)
        except ValueError as error:
            raise InputError(
                "snapshots must be a rectangular array, but its rows differ in length"
            ) from error
    if values.dtype.kind == "c":
        raise InputError("snapshots is complex; pass its real and imaginary parts as two components")
    if values.dtype.kind not in "fiub":
        raise InputError(f"snapshots must hold real numbers, but has type {values.dtype}")
    if any(math.isnan(length) for length in values.shape):
        raise InputError("the Dask array has chunks of unknown size; call its compute_chunk_sizes() first")
    if not 2 <= len(values.shape) <= 5 or 0 in values.shape:
        raise InputError(
            f"snapshots must have shape (T, n), (T, H, W) or (T, H, W, C) and not be empty, "
            f"but has shape {tuple(values.shape)}"
        )
    limits.check_size(values.shape[0], math.prod(values.shape[1:]), distributed=lazy.is_dask(values))
    if lazy.is_dask(values):
        return values.map_blocks(_unmasked, dtype=lazy.float_type(values.dtype))
    if lazy.in_memory(values):
        return _unmasked(values)
    return lazy.map_rows(lazy.transpose(values, range(len(values.shape))), _unmasked)


def flatten(array: Array, n_points: int | None, n_components: int | None, layout: str | None) -> Rows:
    """Flatten each snapshot: as `reshape` would, unless `layout` asks for the other order of components."""
    shape = tuple(array.shape[1:])
    if len(shape) == 1:
        return Rows(array, layout or "blocked", None, None)
    axis = component_axis(shape, n_points, n_components)
    space = [i for i in range(len(shape)) if i != axis]
    count = 1 if axis is None else shape[axis]
    layout = layout or ("interleaved" if count > 1 and axis else "blocked")
    order = space if axis is None else [axis, *space] if layout == "blocked" else [*space, axis]
    axes, size = [0, *(i + 1 for i in order)], math.prod(shape)
    values = lazy.map_rows(array, lambda block: block.transpose(axes).reshape(block.shape[0], size))
    grid_shape = tuple(shape[i] for i in space if shape[i] > 1)
    return Rows(values, layout, count, grid_shape if len(grid_shape) > 1 else None)


def component_axis(shape: tuple[int, ...], n_points: int | None, n_components: int | None) -> int | None:
    """Which axis of one snapshot counts the components: the last, the first, or none."""
    last = len(shape) - 1
    if n_components is None and n_points is not None:
        n_components, rest = divmod(math.prod(shape), n_points)
        if rest or n_components not in (1, shape[0], shape[last]):
            raise InputError(
                f"each snapshot has shape {shape}, which does not fit the {n_points} rows of nodes"
            )
    if n_components is not None:
        if n_components in (shape[last], shape[0]):
            return last if shape[last] == n_components else 0
        if n_components > 1 or len(shape) > 3:
            raise InputError(
                f"each snapshot has shape {shape}, with no end axis for {n_components} components"
            )
        return None
    if len(shape) == 2:
        shortest = last if shape[last] <= shape[0] else 0
        return shortest if shape[shortest] < _FEW else None
    if shape[0] <= _FEW < shape[last] or shape[0] < _FEW <= shape[last]:
        return 0
    return last if len(shape) == 4 or shape[last] <= _FEW or shape[last] < min(*shape[:last], 10) else None


def _unmasked(block: np.ndarray) -> np.ndarray:
    """A plain floating-point array, with NaN for masked entries."""
    return np.asarray(np.ma.filled(block.astype(lazy.float_type(block.dtype), copy=False), np.nan))
