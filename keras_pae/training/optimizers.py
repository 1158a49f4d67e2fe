"""The fast recipe's optimizers. They treat all weights as one array, to keep a step's operations few."""

import math
from collections.abc import Sequence
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from keras_pae.training.backprop import Weight

MOMENTUM = 0.95
MEMORY = 0.99
EPSILON = 1e-12
WARM_UP = 0.04
REFRESH_EVERY = 32  # steps between two updates of SOAP's bases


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
        self.momentum = self.add_variable((sum(self.sizes),), dtype="float32")
        self.squares = self.add_variable((sum(self.sizes),), dtype="float32")
        self.built = True

    def step(self, tape: tf.GradientTape, objective: Any, factor: Any) -> None:
        variables = [weight.value for weight in self.trained]
        gradient = _flat(tape.gradient(objective, variables, unconnected_gradients="zero"))
        self.iterations.assign_add(1)
        self.momentum.assign(MOMENTUM * self.momentum.value + (1 - MOMENTUM) * gradient)
        self.squares.assign(MEMORY * self.squares.value + (1 - MEMORY) * tf.square(gradient))
        change = self.momentum.value * tf.math.rsqrt(self.squares.value + EPSILON**2)
        change *= _bias_correction(tf.cast(self.iterations, tf.float32))
        if self.kernel_decay:
            decays = np.repeat(
                [self.kernel_decay * _is_kernel(weight) for weight in self.trained], self.sizes
            )
            change += decays.astype(np.float32) * _flat(variables)
        change *= tf.cast(self.learning_rate, tf.float32) * factor
        for variable, part in zip(variables, tf.split(change, self.sizes), strict=True):
            variable.assign_sub(tf.reshape(part, variable.shape), read_value=False)


class Soap:
    """SOAP (Vyas et al., arXiv:2409.11321): Adam in the eigenbases of each matrix's gradient statistics.

    A kernel and its bias count as one matrix. The matrices are padded with zeros, and stacked.

    Args:
        weights: Of the shapes that `step` will be given.
        decay: Decoupled decay of the kernels.
    """

    def __init__(self, weights: Sequence[Weight], decay: float) -> None:
        self.decay, self.mask = decay, _stack_mask([weight.value for weight in weights])
        count, *sides = self.mask.shape
        self.steps = np.zeros((), int)
        self.momentum, self.squares = np.zeros((2, *self.mask.shape), np.float32)  # in the eigenbases
        self.statistics = [np.zeros((count, side, side), np.float32) for side in sides]
        self.bases = [np.tile(np.eye(side, dtype=np.float32), (count, 1, 1)) for side in sides]

    def state(self) -> list[np.ndarray]:
        """The arrays that steps change in place."""
        return [self.steps, self.momentum, self.squares, *self.statistics, *self.bases]

    def step(self, weights: Sequence[Weight], rate: float) -> None:
        if not weights:
            return
        gradient = np.zeros(self.mask.shape, np.float32)
        gradient[self.mask] = np.concatenate([weight.gradient.ravel() for weight in weights])
        change = self._direction(gradient)[self.mask] * rate
        start = 0
        for weight in weights:
            if self.decay and _is_kernel(weight.variable):
                weight.value *= 1 - rate * self.decay
            weight.value -= change[start : start + weight.value.size].reshape(weight.value.shape)
            start += weight.value.size
        if self.steps % REFRESH_EVERY == 0:
            self._refresh()

    def _direction(self, gradient: np.ndarray) -> np.ndarray:
        (left, right), transposed = self.bases, gradient.mT.copy()
        self.steps += 1
        _average(self.statistics[0], gradient @ transposed, MEMORY)
        _average(self.statistics[1], transposed @ gradient, MEMORY)
        rotated = left.mT @ gradient @ right
        _average(self.momentum, rotated, MOMENTUM)
        _average(self.squares, rotated**2, MEMORY)
        direction = left @ (self.momentum / np.sqrt(self.squares + EPSILON**2)) @ right.mT
        return direction * _bias_correction(int(self.steps))

    def _refresh(self) -> None:
        """Take the eigenbases of the statistics, and carry the moments over to them."""
        sizes = (self.mask[:, :, 0].sum(axis=1), self.mask[:, 0].sum(axis=1))
        for side, (statistics, bases) in enumerate(zip(self.statistics, self.bases, strict=True)):
            if not np.isfinite(statistics).all():  # the loss reports a diverged run, and not the eigensolver
                return
            old = bases.copy()
            for statistic, basis, size in zip(statistics, bases, sizes[side], strict=True):
                basis[:size, :size] = np.linalg.eigh(statistic[:size, :size])[1]
            turn = bases.mT @ old
            momentum, squares = (np.moveaxis(moment, 1 + side, 1) for moment in (self.momentum, self.squares))
            momentum[...], squares[...] = turn @ momentum, turn**2 @ squares


def _bias_correction(steps: Any) -> Any:
    return (1 - MEMORY**steps) ** 0.5 / (1 - MOMENTUM**steps)


def _is_kernel(variable: Any) -> bool:
    return variable.name.endswith("kernel")


def _average(mean: np.ndarray, value: np.ndarray, memory: float) -> None:
    mean *= memory
    mean += (1 - memory) * value


def _flat(tensors: Sequence[Any]) -> Any:
    return tf.concat([tf.reshape(tensor, [-1]) for tensor in tensors], axis=0)


def _stack_mask(weights: Sequence[np.ndarray]) -> np.ndarray:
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
