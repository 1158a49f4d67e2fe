"""The default optimizer of the stages."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import keras
import numpy as np
import tensorflow as tf

EPSILON = 1e-12
SIDE_STEP = 64  # matrices are stacked if their sides round up to the same multiples of this
LONGEST_ROTATED_SIDE = 128  # the eigenbasis of a longer side would cost more than the step that it improves


class Soap(keras.optimizers.Optimizer):
    """SOAP (Vyas et al., arXiv:2409.11321): Adam in the eigenbases of each matrix's gradient covariances.

    A kernel and its bias count as one matrix. With networks this small, a step costs by the number of its
    operations, so matrices of similar sizes are padded with zeros and updated as one stack.

    Args:
        learning_rate: A number or a schedule.
        beta_1: The decay of the momentum.
        beta_2: The decay of the squared gradients and of the covariances.
        refresh_every: Steps between two updates of the eigenbases.
        **kwargs: As for any Keras optimizer.
    """

    def __init__(
        self,
        learning_rate: Any = 1e-2,
        beta_1: float = 0.95,
        beta_2: float = 0.99,
        refresh_every: int = 32,
        **kwargs: Any,
    ) -> None:
        super().__init__(learning_rate, **kwargs)
        self.beta_1, self.beta_2, self.refresh_every = beta_1, beta_2, refresh_every

    def build(self, variables: Sequence[Any]) -> None:
        if self.built:
            return
        super().build(variables)
        groups = defaultdict(list)
        for matrix in _as_matrices([tuple(variable.shape) for variable in variables]):
            groups[tuple(math.ceil(side / SIDE_STEP) for side in matrix.shape)].append(matrix)
        self._stacks = [_Stack(self, matrices) for matrices in groups.values()]

    def _backend_update_step(self, grads: Any, trainable_variables: Any, learning_rate: Any) -> None:
        """Keras's hook for updating all variables at once, after it has clipped and decayed."""
        variables = self._trainable_variables
        given = dict(zip(map(self._get_variable_index, trainable_variables), grads, strict=True))
        flat = [
            tf.reshape(given[index], [-1]) if index in given else tf.zeros(math.prod(variable.shape))
            for index, variable in enumerate(variables)
        ]
        gradient = tf.concat([*flat, [0.0]], axis=0)  # the last entry pads the stacks
        step = tf.cast(self.iterations, tf.float32) + 1
        correction = tf.sqrt(1 - self.beta_2**step) / (1 - self.beta_1**step)
        directions = [stack.direction(gradient, self.beta_1, self.beta_2) for stack in self._stacks]

        places = np.concatenate([stack.places.ravel() for stack in self._stacks])
        order = np.argsort(places.astype(np.uint32))[: gradient.shape[0] - 1]  # padding, at -1, sorts last
        change = tf.gather(tf.concat(directions, axis=0), order)
        change *= correction * tf.cast(learning_rate, tf.float32)
        parts = tf.split(change, [part.shape[0] for part in flat])
        for index in given:
            variables[index].value.assign_sub(
                tf.reshape(parts[index], variables[index].shape), read_value=False
            )
        tf.cond(step % self.refresh_every == 0, self._refresh, lambda: None)

    def _refresh(self) -> None:
        for stack in self._stacks:
            stack.refresh()

    def get_config(self) -> dict[str, Any]:
        own = {"beta_1": self.beta_1, "beta_2": self.beta_2, "refresh_every": self.refresh_every}
        return super().get_config() | own


class _Stack:
    """The state of several matrices. Each is given by the places of its entries in the flat gradient."""

    def __init__(self, optimizer: Soap, matrices: Sequence[np.ndarray]) -> None:
        shape = (len(matrices), *np.max([matrix.shape for matrix in matrices], axis=0).tolist())
        self.places = np.full(shape, -1, np.int32)
        for padded, matrix in zip(self.places, matrices, strict=True):
            padded[: matrix.shape[0], : matrix.shape[1]] = matrix

        def variable(value: np.ndarray) -> tf.Variable:
            created = optimizer.add_variable(value.shape, lambda *_, **__: value, "float32")
            return created.value

        self.momentum, self.squares = (variable(np.zeros(shape, np.float32)) for _ in range(2))
        self.covariances, self.bases = {}, {}  # by axis: 1 for the rows, 2 for the columns
        for axis in (1, 2):
            if shape[axis] <= LONGEST_ROTATED_SIDE:
                identities = np.tile(np.eye(shape[axis], dtype=np.float32), (shape[0], 1, 1))
                self.covariances[axis], self.bases[axis] = variable(0 * identities), variable(identities)

    def direction(self, flat_gradient: Any, beta_1: float, beta_2: float) -> Any:
        """Adam's update, taken in the eigenbases and rotated back, as a flat vector."""
        gradient = rotated = tf.gather(flat_gradient, self.places % flat_gradient.shape[0])
        for axis, covariance in self.covariances.items():
            product = tf.matmul(gradient, gradient, transpose_a=axis == 2, transpose_b=axis == 1)
            _average(covariance, product, beta_2)
            rotated = _along(axis, self.bases[axis], rotated, transposed=True)
        momentum = _average(self.momentum, rotated, beta_1)
        update = momentum * tf.math.rsqrt(_average(self.squares, tf.square(rotated), beta_2) + EPSILON**2)
        for axis, basis in self.bases.items():
            update = _along(axis, basis, update)
        return tf.reshape(update, [-1])

    def refresh(self) -> None:
        """Take the eigenbases of the covariances, and carry the moments over to them."""
        for axis, covariance in self.covariances.items():
            scaled = covariance / tf.linalg.trace(covariance)[:, None, None]
            scaled = tf.where(tf.math.is_finite(scaled), scaled, 0.0)  # the loss reports a diverged run
            # Negative eigenvalues keep the padding from mixing with the null space of a matrix.
            padding = (self.places < 0).all(axis=3 - axis).astype(np.float32)
            basis = tf.linalg.eigh(scaled - tf.linalg.diag(padding))[1]
            turn = tf.matmul(basis, self.bases[axis], transpose_a=True)
            self.momentum.assign(_along(axis, turn, self.momentum))
            self.squares.assign(_along(axis, tf.square(turn), self.squares))
            self.bases[axis].assign(basis)


def _as_matrices(shapes: Sequence[tuple[int, ...]]) -> list[np.ndarray]:
    """The places of each matrix's entries in the flat gradient. A bias is one more row of its kernel."""
    matrices: list[np.ndarray] = []
    start = 0
    for shape in shapes:
        sides = [side for side in shape if side > 1] or [1]
        matrix = start + np.arange(math.prod(sides)).reshape(-1, sides[-1])
        start += matrix.size
        if len(shape) == 1 and matrices and matrices[-1].shape[1] == matrix.size:
            matrix = np.vstack([matrices.pop(), matrix])
        matrices.append(matrix)
    return matrices


def _along(axis: int, factors: Any, stack: Any, transposed: bool = False) -> Any:
    """Multiply each matrix of a stack by its factor, which acts on the rows (1) or the columns (2)."""
    if axis == 1:
        return tf.matmul(factors, stack, transpose_a=transposed)
    return tf.matmul(stack, factors, transpose_b=not transposed)


def _average(mean: tf.Variable, value: Any, decay: float) -> Any:
    updated = decay * mean + (1 - decay) * value
    mean.assign(updated, read_value=False)
    return updated
