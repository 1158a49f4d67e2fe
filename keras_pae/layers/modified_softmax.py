"""The paper's softmax, which reaches exact zeros."""

from typing import Any

import keras
from keras import ops

from keras_pae._support.checks import within

FLOOR = 1e-14
CEILING = 1e15


@keras.saving.register_keras_serializable("keras_pae")
class ModifiedSoftmax(keras.layers.Layer):
    """Maps the last axis onto the simplex: `yᵢ = xᵢ tanh(s xᵢ) / Σⱼ xⱼ tanh(s xⱼ)`.

    The formula is 0/0 at the origin. There the output is uniform, and the gradient is finite.

    Args:
        sharpness: The factor s.

    Example:
        >>> ModifiedSoftmax()(ops.array([[3.0, -1.0, 0.0]])).numpy()
        array([[0.75, 0.25, 0.  ]], dtype=float32)
    """

    def __init__(self, sharpness: float = 10.0, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.sharpness = within("sharpness", sharpness, 0, open_low=True)

    def call(self, inputs: Any) -> Any:
        x = ops.cast(inputs, keras.backend.result_type(self.compute_dtype, "float32"))
        # Huge rows are shrunk as a whole, which keeps their ratios and lets the sum stay finite.
        x = x * ops.stop_gradient(CEILING / ops.maximum(ops.max(ops.abs(x), -1, keepdims=True), CEILING))
        terms = x * ops.tanh(self.sharpness * x)
        terms = terms + ops.stop_gradient(ops.relu(FLOOR - ops.sum(terms, -1, keepdims=True)))
        return ops.cast(terms / ops.sum(terms, -1, keepdims=True), self.compute_dtype)

    def compute_output_shape(self, input_shape: Any) -> Any:
        return input_shape

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"sharpness": self.sharpness}
