"""The paper's two losses."""

from typing import Any

import keras
import tensorflow as tf
from keras import ops

from keras_pae._support.frameworks import check_backend, inside_xla
from keras_pae._support.sparse_config import pack, unpack
from keras_pae.data.geometry.mass import as_matrix, check_mass
from keras_pae.errors import InputError

__all__ = ["ClusteringLoss", "MNormLoss"]

LEAST_MEMBERSHIP = 1e-7


@keras.saving.register_keras_serializable("keras_pae")
class MNormLoss(keras.losses.Loss):
    """The mean over a batch of `‖y_pred - y_true‖_M`: of the norms, not of their squares.

    The norm has no gradient at zero. There this loss has gradient zero.

    Args:
        mass: The (n, n) inner product, sparse or dense, or a vector of weights. None is the identity.

    Example:
        >>> float(MNormLoss([9.0, 16.0])(ops.zeros((1, 2)), ops.ones((1, 2))))
        5.0
    """

    def __init__(self, mass: Any = None, name: str = "m_norm", **kwargs: Any) -> None:
        check_backend()
        super().__init__(name=name, **kwargs)
        self.mass = None if mass is None else check_mass(as_matrix(mass))
        self._unit = 1.0
        if self.mass is not None:
            self._unit = float(self.mass.diagonal().max())
            entries = (self.mass / self._unit).tocoo()
            with tf.init_scope():
                indices = tf.cast(tf.stack([entries.row, entries.col], axis=1), "int64")
                self._matrix = tf.SparseTensor(indices, tf.constant(entries.data, self.dtype), entries.shape)

    def call(self, y_true: Any, y_pred: Any) -> Any:
        size = y_pred.shape[-1]
        if self.mass is not None and size not in (None, self.mass.shape[0]):
            raise InputError(f"mass has {self.mass.shape[0]} rows but a state has {size} values")
        error = y_pred - y_true
        fixed = tf.stop_gradient(error)
        # Dividing by the largest entry keeps the squares inside float32 in any units.
        direction = tf.math.divide_no_nan(fixed, tf.reduce_max(tf.abs(fixed), axis=-1, keepdims=True))
        weighted = self._weigh(direction)
        length = tf.sqrt(tf.maximum(tf.reduce_sum(direction * weighted, axis=-1, keepdims=True), 0))
        # A norm is its gradient times its argument, so one product with M gives both.
        gradient = weighted * tf.math.divide_no_nan(tf.constant(self._unit**0.5, length.dtype), length)
        return tf.reduce_sum(gradient * error, axis=-1)

    def _weigh(self, errors: Any) -> Any:
        """The errors times the mass matrix."""
        if self.mass is None:
            return errors
        size = self.mass.shape[0]
        columns = tf.transpose(tf.reshape(errors, (-1, size)))
        if inside_xla():  # it has no sparse product
            rows, partners = tf.unstack(self._matrix.indices, axis=1)
            terms = tf.gather(columns, partners) * self._matrix.values[:, None]
            products = tf.math.unsorted_segment_sum(terms, rows, size)
        else:
            products = tf.sparse.sparse_dense_matmul(self._matrix, columns)
        return tf.reshape(tf.transpose(products), tf.shape(errors))

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {
            "mass": None if self.mass is None else pack(self.mass),
            "dtype": self.dtype,
        }

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "MNormLoss":
        return cls(**config | {"mass": config["mass"] and unpack(config["mass"])})


@keras.saving.register_keras_serializable("keras_pae")
class ClusteringLoss(keras.losses.Loss):
    """The cross entropy of memberships (batch, k), averaged over the labelled snapshots only.

    A label is a unit vector of length k, and a row of zeros marks a snapshot without one. A batch without
    labels has loss zero. Memberships count as at least 1e-7, since they can be exactly zero.

    Example:
        >>> round(float(ClusteringLoss()(ops.array([[1.0, 0.0], [0.0, 0.0]]), ops.full((2, 2), 0.5))), 4)
        0.6931
    """

    def __init__(self, name: str = "clustering", **kwargs: Any) -> None:
        super().__init__(name=name, **kwargs)

    def call(self, y_true: Any, y_pred: Any) -> Any:
        entropy = -ops.sum(y_true * ops.log(ops.maximum(y_pred, LEAST_MEMBERSHIP)), axis=-1)
        return ops.divide_no_nan(entropy, ops.mean(ops.sum(y_true, axis=-1)))
