"""The columns of the rows that a recurrence reads.

A step's row is the recurrence's state, then the inputs at the end of the step, then the parameters. That
state is the coordinates x at `delays + 1` successive steps, oldest first, and then the inputs at those steps.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Layout(NamedTuple):
    """The sizes of a step's row, in which x has `width` values."""

    width: int
    n_inputs: int
    n_parameters: int
    delays: int

    @property
    def frames(self) -> int:
        return self.delays + 1

    @property
    def newest(self) -> slice:
        """The present x."""
        return slice(self.delays * self.width, self.frames * self.width)

    @property
    def state_size(self) -> int:
        return self.frames * (self.width + self.n_inputs)

    @property
    def present_inputs(self) -> slice:
        return slice(self.state_size - self.n_inputs, self.state_size)

    @property
    def next_inputs(self) -> slice:
        return slice(self.state_size, self.state_size + self.n_inputs)

    @property
    def parameters(self) -> slice:
        return slice(self.next_inputs.stop, self.size)

    @property
    def size(self) -> int:
        return self.next_inputs.stop + self.n_parameters

    def shifted(self, rows: Any, following: Any, xp: Any = np) -> Any:
        """The state after a step from `rows` that led to the coordinates `following`."""
        older = rows[..., self.width : self.newest.stop]
        inputs = rows[..., self.newest.stop + self.n_inputs : self.next_inputs.stop]
        return joined([older, following, inputs], xp)

    def roll_out(
        self,
        step: Callable[[np.ndarray], np.ndarray],
        first: np.ndarray,
        parameters: np.ndarray,
        inputs: np.ndarray,
    ) -> np.ndarray:
        """The coordinates (B, steps, width) of B forecasts.

        Args:
            step: Takes rows (B, size) to the next coordinates (B, width).
            first: (B, frames, width) the coordinates at the first steps.
            parameters: (B, p).
            inputs: (B, steps, m) at every step, which says how many there are.
        """
        values = np.empty((*inputs.shape[:2], self.width))
        values[:, : self.frames] = first
        rows = np.hstack([flat(first), flat(inputs[:, : self.frames]), inputs[:, 0], parameters])
        state, next_inputs = slice(self.state_size), self.next_inputs
        for index in range(self.frames, values.shape[1]):
            rows[:, next_inputs] = inputs[:, index]
            values[:, index] = following = step(rows)
            rows[:, state] = self.shifted(rows, following)
        return values


def joined(parts: list[Any], xp: Any = np) -> Any:
    """Arrays or tensors side by side. Empty ones are left out, since TFLite has no empty tensors."""
    parts = [part for part in parts if part.shape[-1]]
    return xp.concatenate(parts, axis=-1) if len(parts) > 1 else parts[0]


def product(stack: Any, matrix: Any, xp: Any = np) -> Any:
    """(B, i, j) @ (j, k). TFLite cannot broadcast a constant over an unknown B, so B is folded into i."""
    rows = xp.matmul(xp.reshape(stack, (-1, stack.shape[2])), matrix)
    return xp.reshape(rows, (-1, stack.shape[1], matrix.shape[1]))


def zero_column(rows: Any, xp: Any = np) -> Any:
    """(B, 1) for finite rows. A product with zero would be folded to a constant, and lose B."""
    return xp.minimum(xp.abs(rows[:, :1]), 0.0)


def flat(windows: np.ndarray) -> np.ndarray:
    """(count, steps, width) to (count, steps·width)."""
    return windows.reshape(len(windows), windows.shape[1] * windows.shape[2])
