"""A short way from an encoder's input to its logits."""

import math
from typing import Any

import keras
import numpy as np
import tensorflow as tf
from keras import ops


@keras.saving.register_keras_serializable("keras_pae")
class Shortcut(keras.layers.Layer):
    """Projects its input to a few modes z, and returns `z @ linear + perceptron(z)`.

    Training sets the fixed `projection` from data, which opens the shortcut. Until then z is zero, so are the
    output and the gradients of all kernels, and an encoder with this layer is the paper's.

    Args:
        n_modes: The length of z.
        units: The width of the perceptron's two hidden layers.
        outputs: The number of logits.
    """

    def __init__(self, n_modes: int, units: int, outputs: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.n_modes, self.units, self.outputs = n_modes, units, outputs

    def build(self, input_shape: Any) -> None:
        def weight(name: str, *shape: int, trainable: bool = True) -> Any:
            return self.add_weight(shape=shape, initializer="zeros", trainable=trainable, name=name)

        self.projection = weight("projection", math.prod(input_shape[1:]), self.n_modes, trainable=False)
        self.linear = weight("linear", self.n_modes, self.outputs)
        self.first_kernel = weight("first_kernel", self.n_modes, self.units)
        self.first_bias = weight("first_bias", self.units)
        self.second_kernel = weight("second_kernel", self.units, self.units)
        self.second_bias = weight("second_bias", self.units)
        self.last_kernel = weight("last_kernel", self.units, self.outputs)
        self.last_bias = weight("last_bias", self.outputs)

    @property
    def is_open(self) -> bool:
        return bool(self.projection.numpy().any())

    def restart(self, seed: int) -> None:
        """Draw the hidden layers, and make the output zero."""
        random = np.random.default_rng(seed)
        for kernel in (self.first_kernel, self.second_kernel):
            kernel.assign(random.normal(0, kernel.shape[0] ** -0.5, kernel.shape))
        for weight in (self.linear, self.first_bias, self.second_bias, self.last_kernel, self.last_bias):
            weight.assign(np.zeros(weight.shape))

    def call(self, inputs: Any) -> Any:
        return self.logits(self.modes(inputs))

    def modes(self, inputs: Any) -> Any:
        return ops.matmul(ops.reshape(inputs, (-1, self.projection.shape[0])), self.projection)

    def logits(self, modes: Any) -> Any:
        hidden = ops.elu(_dense(modes, self.first_kernel, self.first_bias))
        hidden = ops.elu(_dense(hidden, self.second_kernel, self.second_bias))
        return ops.matmul(modes, self.linear) + _dense(hidden, self.last_kernel, self.last_bias)

    def compute_output_shape(self, input_shape: Any) -> Any:
        return (input_shape[0], self.outputs)

    def load_own_variables(self, store: Any) -> None:
        """A file of format version 1 has no weights for this layer, and leaves it closed."""
        if len(store.keys()):
            super().load_own_variables(store)
            return
        for weight in self.weights:
            weight.assign(np.zeros(weight.shape))

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"n_modes": self.n_modes, "units": self.units, "outputs": self.outputs}


def _dense(inputs: Any, kernel: Any, bias: Any) -> Any:
    return tf.nn.bias_add(ops.matmul(inputs, kernel), bias)
