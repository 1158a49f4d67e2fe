"""The fast recipe's optimizers. They treat all weights as one tensor, to keep a step's operations few."""

import math
from collections.abc import Sequence
from typing import Any

import keras
import numpy as np
import tensorflow as tf

MOMENTUM = 0.95
MEMORY = 0.99
EPSILON = 1e-12
WARM_UP = 0.04


def schedule(steps: int) -> np.ndarray:
    """The factor on the learning rate at each step: a short warm-up, then a cosine down to zero."""
    done = np.arange(steps) / max(steps, 1)
    warm = np.minimum((np.arange(steps) + 1) / max(WARM_UP * steps, 1), 1)
    return (warm * (1 + np.cos(np.pi * done)) / 2).astype(np.float32)


class FlatAdam(keras.optimizers.Optimizer):
    """Adam. `step` takes a factor on `learning_rate`, which so stays a number that callbacks can change.

    Args:
        learning_rate: The peak rate.
        weights: The variables to train.
        decay: Decoupled decay of the kernels.
    """

    def __init__(self, learning_rate: float, weights: Sequence[Any], decay: float) -> None:
        super().__init__(learning_rate)
        self.trained, self.kernel_decay = tuple(weights), decay
        self.sizes = tuple(math.prod(weight.shape) for weight in weights)
        self.momentum = self.add_variable(self.moment_shape(), dtype="float32")
        self.squares = self.add_variable(self.moment_shape(), dtype="float32")
        self.built = True

    def moment_shape(self) -> tuple[int, ...]:
        return (sum(self.sizes),)

    def direction(self, gradient: Any) -> Any:
        """The flat step for a flat gradient, before the learning rate and the correction of the bias."""
        squares = _average(self.squares, tf.square(gradient), MEMORY)
        return _average(self.momentum, gradient, MOMENTUM) * tf.math.rsqrt(squares + EPSILON**2)

    def step(self, tape: tf.GradientTape, objective: Any, factor: Any) -> None:
        variables = [weight.value for weight in self.trained]
        if not variables:
            return
        gradients = tape.gradient(objective, variables, unconnected_gradients="zero")
        self.iterations.assign_add(1)
        count = tf.cast(self.iterations, tf.float32)
        rate = tf.cast(self.learning_rate, tf.float32) * factor
        change = self.direction(_flat(gradients)) * (
            rate * tf.sqrt(1 - MEMORY**count) / (1 - MOMENTUM**count)
        )
        if self.kernel_decay:
            is_kernel = np.repeat([weight.name.endswith("kernel") for weight in self.trained], self.sizes)
            change += rate * self.kernel_decay * is_kernel.astype(np.float32) * _flat(variables)
        for variable, part in zip(variables, tf.split(change, self.sizes), strict=True):
            variable.assign_sub(tf.reshape(part, variable.shape), read_value=False)


class Soap(FlatAdam):
    """SOAP (Vyas et al., arXiv:2409.11321): Adam in the eigenbases of each matrix's gradient statistics.

    A kernel and its bias count as one matrix. The matrices are padded with zeros, and stacked.
    The bases are the identity until `refresh` is called.
    """

    def __init__(self, learning_rate: float, weights: Sequence[Any], decay: float) -> None:
        super().__init__(learning_rate, weights, decay)
        count, *sides = self.moment_shape()
        self.statistics = [self.add_variable((count, side, side), dtype="float32") for side in sides]
        self.bases = [self.add_variable((count, side, side), dtype="float32") for side in sides]
        for basis, side in zip(self.bases, sides, strict=True):
            basis.assign(np.tile(np.eye(side), (count, 1, 1)))

    def moment_shape(self) -> tuple[int, ...]:
        return _stack_mask(self.trained).shape

    def direction(self, gradient: Any) -> Any:
        mask = _stack_mask(self.trained)
        places = np.where(mask, np.cumsum(mask).reshape(mask.shape), 0)
        gradient = tf.gather(tf.pad(gradient, [(1, 0)]), places)
        _average(self.statistics[0], tf.matmul(gradient, gradient, transpose_b=True), MEMORY)
        _average(self.statistics[1], tf.matmul(gradient, gradient, transpose_a=True), MEMORY)
        left, right = (tf.convert_to_tensor(basis.value) for basis in self.bases)

        def rotated(matrices: Any) -> Any:
            return tf.matmul(left, matrices, transpose_a=True) @ right

        squares = _average(self.squares, tf.square(rotated(gradient)), MEMORY)
        steps = rotated(_average(self.momentum, gradient, MOMENTUM)) * tf.math.rsqrt(squares + EPSILON**2)
        return tf.gather(
            tf.reshape(tf.matmul(left @ steps, right, transpose_b=True), [-1]), np.flatnonzero(mask)
        )

    def refresh(self) -> None:
        """Take the eigenbases of the statistics, and carry the second moments over to them."""
        mask, overlaps = _stack_mask(self.trained), []
        paddings = (~mask.any(axis=2), ~mask.any(axis=1))
        for statistic, basis, padding in zip(self.statistics, self.bases, paddings, strict=True):
            # A diverged run is reported by its loss, and not by the eigensolver.
            finite = tf.where(tf.math.is_finite(statistic.value), statistic.value, 0)
            scaled = tf.math.divide_no_nan(finite, tf.reduce_max(finite, axis=(1, 2), keepdims=True))
            # The padding gets the eigenvalue -1, so that no eigenvector mixes it with real weights.
            vectors = tf.linalg.eigh(scaled - tf.linalg.diag(padding.astype(np.float32)))[1]
            overlaps.append(tf.square(tf.matmul(vectors, basis.value, transpose_a=True)))
            basis.assign(vectors)
        self.squares.assign(tf.matmul(overlaps[0] @ self.squares.value, overlaps[1], transpose_b=True))


def _average(variable: Any, value: Any, memory: float) -> Any:
    """Update a running mean, and return it."""
    mean = memory * variable.value + (1 - memory) * value
    variable.assign(mean)
    return mean


def _flat(tensors: Sequence[Any]) -> Any:
    return tf.concat([tf.reshape(tensor, [-1]) for tensor in tensors], axis=0)


def _stack_mask(weights: Sequence[Any]) -> np.ndarray:
    """True where the stack of matrices holds a weight. A bias is one more row of the kernel before it."""
    shapes: list[list[int]] = []
    for weight in weights:
        if weight.ndim == 1 and shapes and shapes[-1][1] == weight.shape[0]:
            shapes[-1][0] += 1
        else:
            shapes.append([math.prod(weight.shape[:-1]), weight.shape[-1]])
    mask = np.zeros((len(shapes), *np.max([[1, 1], *shapes], axis=0)), bool)
    for matrix, (rows, columns) in zip(mask, shapes, strict=True):
        matrix[:rows, :columns] = True
    return mask
