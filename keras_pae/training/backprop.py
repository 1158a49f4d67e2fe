"""The layers of the small networks in NumPy, with their gradients.

For networks of a few thousand weights, TensorFlow spends most of a step on dispatching operations.
Here every array has one example a column, which keeps sums over a few coordinates fast.
`forward` remembers what `backward` needs, and `backward` turns the slopes of a loss with respect to the
outputs into those with respect to the inputs.
"""

from typing import Any, Protocol

import numpy as np

from keras_pae.layers.modified_softmax import FLOOR


class Layer(Protocol):
    def forward(self, inputs: np.ndarray) -> np.ndarray: ...

    def backward(self, slopes: np.ndarray) -> np.ndarray: ...


class Weight:
    """A copy of a Keras variable, and the gradient that the last `backward` left for it."""

    def __init__(self, variable: Any) -> None:
        self.variable = variable
        self.value = np.array(variable.numpy())
        self.gradient = np.zeros_like(self.value)


class Dense:
    def __init__(self, kernel: Weight, bias: Weight | None = None) -> None:
        self.kernel, self.bias = kernel, bias

    def forward(self, inputs: np.ndarray) -> np.ndarray:
        self.inputs = inputs
        outputs = self.kernel.value.T @ inputs
        if self.bias is not None:
            outputs += self.bias.value[:, None]
        return outputs

    def backward(self, slopes: np.ndarray) -> np.ndarray:
        self.kernel.gradient = self.inputs @ slopes.T
        if self.bias is not None:
            self.bias.gradient = slopes @ np.ones(slopes.shape[1], slopes.dtype)  # faster than `sum`
        return self.kernel.value @ slopes


class Elu:
    def forward(self, inputs: np.ndarray) -> np.ndarray:
        self.derivative = np.exp(np.minimum(inputs, 0))
        return np.maximum(inputs, self.derivative - 1)

    def backward(self, slopes: np.ndarray) -> np.ndarray:
        return slopes * self.derivative


class Tanh:
    def forward(self, inputs: np.ndarray) -> np.ndarray:
        self.outputs = np.tanh(inputs)
        return self.outputs

    def backward(self, slopes: np.ndarray) -> np.ndarray:
        return slopes * (1 - self.outputs**2)


class Standardization:
    def __init__(self, mean: np.ndarray, scale: np.ndarray) -> None:
        self.mean, self.scale = mean.reshape(-1, 1), scale.reshape(-1, 1)

    def forward(self, inputs: np.ndarray) -> np.ndarray:
        return (inputs - self.mean) / self.scale

    def backward(self, slopes: np.ndarray) -> np.ndarray:
        return slopes / self.scale


class ModifiedSoftmax:
    """The Keras layer of this name, without its guard against huge inputs."""

    def __init__(self, sharpness: float) -> None:
        self.sharpness = sharpness

    def forward(self, inputs: np.ndarray) -> np.ndarray:
        self.sharpened = self.sharpness * inputs
        self.signs = np.tanh(self.sharpened)
        terms = inputs * self.signs + FLOOR
        self.total = terms.sum(axis=0)
        self.outputs = terms / self.total
        return self.outputs

    def backward(self, slopes: np.ndarray) -> np.ndarray:
        of_terms = (slopes - (slopes * self.outputs).sum(axis=0)) / self.total
        return of_terms * (self.signs + self.sharpened * (1 - self.signs**2))


class Chain:
    def __init__(self, *layers: Layer) -> None:
        self.layers = layers

    def forward(self, inputs: np.ndarray) -> np.ndarray:
        for layer in self.layers:
            inputs = layer.forward(inputs)
        return inputs

    def backward(self, slopes: np.ndarray) -> np.ndarray:
        for layer in reversed(self.layers):
            slopes = layer.backward(slopes)
        return slopes
