"""The fixed linear map in front of an encoder: choosing it for a data set, and applying it to one."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from keras_pae.analysis import passes
from keras_pae.analysis.span import Span
from keras_pae.data import Domain
from keras_pae.data.geometry.grid import graded_axes, grid_axes, grid_matrix
from keras_pae.data.lazy import Array
from keras_pae.errors import InputError
from keras_pae.layers import SparseInterpolation
from keras_pae.layers.modal_projection import ModalProjection
from keras_pae.layers.sparse_interpolation import LARGEST
from keras_pae.model.networks import DTYPE

Sampler = SparseInterpolation | ModalProjection
N_MODES = 32


def grid_sampler(domain: Domain, span: Span, grid_shape: Sequence[int] | None) -> SparseInterpolation:
    """Sampling on an even grid of the given shape, or on a small one that follows the data's variance."""
    variance = passes.combine(np.ones((1, len(span.norms))), span.values, span.mean, power=2)[0]
    axes = graded_axes(domain, variance) if grid_shape is None else grid_axes(domain, grid_shape)
    matrix = grid_matrix(domain, axes)
    if not variance[matrix.indices].any():
        raise InputError('the grid misses every point at which the snapshots vary; use encoder="modal"')
    return SparseInterpolation(matrix, [len(axis) for axis in axes], dtype=DTYPE)


def modal_sampler(span: Span, latent_dim: int) -> ModalProjection:
    """A projection of the right size for these snapshots. `set_modes` fills it."""
    return ModalProjection(len(span.mean), min(max(N_MODES, 2 * latent_dim), span.rank), dtype=DTYPE)


def set_modes(sampler: ModalProjection, span: Span) -> None:
    """Project onto the leading centred POD modes."""
    modes = span.directions(np.eye(*sampler.sample_shape, span.rank))
    sampler.set_rows((span.mass @ modes.T).T)


def sample(sampler: Sampler, values: Array) -> np.ndarray:
    """What the layer makes of states (T, n), from a pass in blocks."""
    rows: Any = sampler.rows
    read: Any = slice(None)
    if sparse.issparse(rows):
        read = np.unique(rows.indices)
        rows = rows[:, read]
    return passes.map_blocks(_apply, values, rows, read).reshape(-1, *sampler.sample_shape)


def _apply(block: np.ndarray, rows: Any, read: Any) -> np.ndarray:
    return np.clip(rows @ block[:, read].T, -LARGEST, LARGEST).T.astype(np.float32, order="C")
