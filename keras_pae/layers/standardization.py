"""Moves between the user's units and numbers of order one."""

from typing import Any

import keras
from keras import ops

REACH = 1e4


@keras.saving.register_keras_serializable("keras_pae")
class Standardization(keras.layers.Layer):
    """Computes `(x - mean) / scale`, or its inverse, with weights that are set from data and never trained.

    Standardized values are cut off at ±1e4, so that any finite input keeps the later layers finite.
    """

    def __init__(self, invert: bool = False, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.invert = invert

    def build(self, input_shape: Any) -> None:
        self.mean = self.add_weight(shape=input_shape[1:], initializer="zeros", trainable=False, name="mean")
        scale_shape = () if self.invert else input_shape[-1:]
        self.scale = self.add_weight(shape=scale_shape, initializer="ones", trainable=False, name="scale")

    def call(self, inputs: Any) -> Any:
        if self.invert:
            return inputs * self.scale + self.mean
        reach = REACH * self.scale
        return ops.maximum(ops.minimum(inputs - self.mean, reach), -reach) / self.scale

    def compute_output_shape(self, input_shape: Any) -> Any:
        return input_shape

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"invert": self.invert}
