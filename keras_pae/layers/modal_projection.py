"""The fixed map from a state vector to its leading POD coordinates."""

from collections.abc import Callable
from typing import Any

import keras
import numpy as np
from keras import ops

from keras_pae.layers.sparse_interpolation import LARGEST

COLUMNS_AT_ONCE = 8192


@keras.saving.register_keras_serializable("keras_pae")
class ModalProjection(keras.layers.Layer):
    """Multiplies states (batch, n) by a dense matrix that is set from data and never trained.

    Attributes:
        on_load: If set, it is called with `rows` once, when they have been read from a file.
    """

    on_load: Callable[[np.ndarray], None] | None = None

    def __init__(self, state_size: int, n_modes: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.sample_shape = (n_modes,)
        self.kernel = self.add_weight(
            shape=(state_size, n_modes), initializer="zeros", trainable=False, name="kernel"
        )
        self.input_spec = keras.InputSpec(ndim=2, axes={-1: state_size})

    @property
    def rows(self) -> np.ndarray:
        return np.asarray(memoryview(self.kernel.value.read_value())).T  # read-only, and not a copy

    def set_rows(self, rows: np.ndarray) -> float:
        """Take the (n_modes, n) matrix, and return what it was divided by so that no product can overflow.

        It is divided in place, and copied only once if it is in Fortran order, since it may take gigabytes.
        """
        starts = range(0, rows.shape[1], COLUMNS_AT_ONCE)
        sums = [np.abs(rows[:, start : start + COLUMNS_AT_ONCE]).sum(axis=1, dtype=float) for start in starts]
        largest = rows.dtype.type(np.sum(sums, axis=0).max())
        rows /= largest
        self.kernel.assign(rows.T)
        return float(largest)

    def load_own_variables(self, store: Any) -> None:
        super().load_own_variables(store)
        if self.on_load is not None:
            self.on_load(self.rows)
            self.on_load = None

    def call(self, inputs: Any) -> Any:
        return ops.matmul(ops.clip(inputs, -LARGEST, LARGEST), self.kernel)

    def compute_output_shape(self, input_shape: Any) -> Any:
        return (input_shape[0], *self.sample_shape)

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"state_size": self.kernel.shape[0], "n_modes": self.kernel.shape[1]}
