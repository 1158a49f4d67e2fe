"""The fixed map from a state vector to an image."""

from collections.abc import Sequence
from typing import Any

import keras
import numpy as np
import tensorflow as tf
from scipy import sparse

from keras_pae._support.checks import whole
from keras_pae._support.frameworks import check_backend
from keras_pae._support.sparse_config import pack, unpack
from keras_pae.errors import InputError

LARGEST = 1e37  # inputs are cut off here, so that their weighted sum cannot overflow float32


@keras.saving.register_keras_serializable("keras_pae")
class SparseInterpolation(keras.layers.Layer):
    """Multiplies states (batch, n) by a fixed sparse matrix, and returns images (batch, H, W, C).

    It gathers the few entries that each row reads. Unlike a sparse product, that converts to TFLite
    builtins, and its cost does not depend on n.

    Args:
        matrix: (C·H·W, n), as from `keras_pae.data.grid_matrix`.
        grid_shape: (H, W). Without it the output is flat, (batch, C·H·W).

    Example:
        >>> SparseInterpolation([[0.5, 0.5, 0], [0, 0, 1]])(np.array([[1.0, 3.0, 7.0]])).numpy()
        array([[2., 7.]], dtype=float32)
    """

    def __init__(self, matrix: Any, grid_shape: Sequence[int] | None = None, **kwargs: Any) -> None:
        check_backend()
        super().__init__(**kwargs)
        self.matrix = sparse.csr_matrix(matrix)
        if np.iscomplexobj(self.matrix) or not np.isfinite(self.matrix.data).all():
            raise InputError("matrix must be real and finite")
        count, size = self.matrix.shape
        self.grid_shape = None if grid_shape is None else tuple(whole("grid_shape", s, 1) for s in grid_shape)
        order = np.arange(count)
        if self.grid_shape is not None:
            if count % np.prod(self.grid_shape):
                raise InputError(
                    f"matrix has {count} rows, which is no multiple of the grid {self.grid_shape}"
                )
            order = np.moveaxis(order.reshape(-1, *self.grid_shape), 0, -1)
        self.sample_shape = order.shape
        self.rows = self.matrix[order.ravel()]  # in the order of the flattened output
        lengths = np.diff(self.rows.indptr)
        filled = np.arange(max(1, lengths.max())) < lengths[:, None]
        self._columns, self._factors = np.zeros(filled.shape, np.int32), np.zeros(filled.shape)
        self._columns[filled], self._factors[filled] = self.rows.indices, self.rows.data
        self.input_spec = keras.InputSpec(ndim=2, axes={-1: size})

    def call(self, inputs: Any) -> Any:
        # Slots come first, so the sum adds a few long rows rather than many short ones.
        entries = tf.clip_by_value(tf.gather(inputs, self._columns.T, axis=1), -LARGEST, LARGEST)
        sums = tf.reduce_sum(entries * tf.constant(self._factors.T, self.compute_dtype), axis=1)
        return tf.reshape(sums, (-1, *self.sample_shape))

    def compute_output_shape(self, input_shape: Any) -> Any:
        return (input_shape[0], *self.sample_shape)

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"matrix": pack(self.matrix), "grid_shape": self.grid_shape}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "SparseInterpolation":
        return cls(**config | {"matrix": unpack(config["matrix"])})
