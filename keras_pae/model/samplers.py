"""The fixed linear map in front of an encoder: choosing it for a data set, and applying it to one."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from keras_pae.analysis import passes
from keras_pae.analysis.span import Span
from keras_pae.data import Domain
from keras_pae.data.columns import columns_of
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
    axes = graded_axes(domain, span.variance) if grid_shape is None else grid_axes(domain, grid_shape)
    matrix = grid_matrix(domain, axes)
    if not span.variance[matrix.indices].any():
        raise InputError('the grid misses every point at which the snapshots vary; use encoder="modal"')
    return SparseInterpolation(matrix, [len(axis) for axis in axes], dtype=DTYPE)


def modal_sampler(span: Span, latent_dim: int) -> ModalProjection:
    """A projection of the right size for these snapshots. `set_modes` fills it."""
    return ModalProjection(len(span.mean), min(max(N_MODES, 2 * latent_dim), span.rank), dtype=DTYPE)


def set_modes(sampler: ModalProjection, span: Span) -> np.ndarray:
    """Project onto the leading centred POD modes. Returns the snapshots' samples, which need no pass."""
    rows = span.directions(np.eye(*sampler.sample_shape, span.rank), np.float32)
    for index in range(len(rows)):
        rows[index] = span.mass @ rows[index]
    rows = np.asfortranarray(rows)
    divisor = sampler.set_rows(rows)
    of_mean = passes.sum_by_row(passes.along, span.mean[None], sampler.rows, title="Encoding")
    return of_mean + span.coordinates[:, : len(rows)] / divisor


def sample(sampler: Sampler, values: Array) -> np.ndarray:
    """What the layer makes of states (T, n), from one pass. A grid reads only the entries that it needs."""
    if values.shape[0] == 0:
        return np.empty((0, *sampler.sample_shape), np.float32)
    rows: Any = sampler.rows
    if sparse.issparse(rows):
        read = np.unique(rows.indices)
        samples = passes.map_blocks(_interpolate, columns_of(values, read), rows[:, read])
    else:
        samples = _clipped(passes.sum_by_row(passes.along, values, rows, title="Encoding"))
    return samples.reshape(-1, *sampler.sample_shape)


def _interpolate(entries: np.ndarray, rows: sparse.csr_matrix) -> np.ndarray:
    return _clipped((rows @ entries.T).T)


def _clipped(samples: np.ndarray) -> np.ndarray:
    return np.clip(samples, -LARGEST, LARGEST).astype(np.float32, order="C")
