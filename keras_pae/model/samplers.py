"""The fixed linear map in front of an encoder: choosing it for a data set, and applying it to one."""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from keras_pae._support.memo import memo
from keras_pae.analysis import passes
from keras_pae.analysis.span import span_of
from keras_pae.data import Snapshots
from keras_pae.data.geometry.grid import graded_axes, grid_axes, grid_matrix
from keras_pae.errors import InputError
from keras_pae.layers import SparseInterpolation
from keras_pae.layers.modal_projection import ModalProjection

Sampler = SparseInterpolation | ModalProjection
N_MODES = 32


def grid_sampler(train: Snapshots, grid_shape: Sequence[int] | None) -> SparseInterpolation:
    """Sampling on an even grid of the given shape, or on a small one that follows the data's variance."""

    def build() -> tuple[sparse.csr_matrix, list[int]]:
        if grid_shape is None:
            variance = passes.combine(np.ones((1, len(train))), train.values, span_of(train).mean, power=2)[0]
            axes = graded_axes(train.domain, variance)
        else:
            axes = grid_axes(train.domain, grid_shape)
        return grid_matrix(train.domain, axes), [len(axis) for axis in axes]

    sampler = SparseInterpolation(*memo(train, ("grid", grid_shape and tuple(grid_shape)), build))
    if not np.ptp(sample(sampler, train), axis=0).any():
        raise InputError('the grid misses every point at which the snapshots vary; use encoder="modal"')
    return sampler


def modal_sampler(train: Snapshots, latent_dim: int) -> ModalProjection:
    """Projection onto the leading centred POD modes."""
    span = span_of(train)
    count = min(max(N_MODES, 2 * latent_dim), span.rank)

    def build() -> np.ndarray:
        return (span.mass @ span.directions(np.eye(count, span.rank)).T).T

    sampler = ModalProjection(train.domain.size, count)
    sampler.set_rows(memo(train, ("modes", count), build))
    return sampler


def sample(sampler: Sampler, data: Snapshots) -> np.ndarray:
    """What the layer makes of the snapshots, from a pass in blocks that runs once for each of them."""
    rows: Any = sampler.rows
    digest = hashlib.sha256()
    for part in (rows.data, rows.indices, rows.indptr) if sparse.issparse(rows) else (rows,):
        digest.update(part.tobytes())
    flat = memo(data, ("sample", digest.digest()), lambda: passes.map_blocks(_apply, data.values, rows))
    return flat.reshape(-1, *sampler.sample_shape)


def _apply(block: np.ndarray, rows: Any) -> np.ndarray:
    if sparse.issparse(rows):
        read = np.unique(rows.indices)
        rows, block = rows[:, read], block[:, read]
    return np.clip(rows @ block.T, -1e37, 1e37).T.astype(np.float32, order="C")
