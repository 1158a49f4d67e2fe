"""The rows that a forecaster's regression reads, and the recurrence on them.

Its memory is the values of its track at `delays + 1` successive steps, oldest first, and then the inputs at
those steps. A step reads the memory, the inputs at the end of the step, and the parameters.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from keras_pae.surrogates.kernel import KernelMap, onto_simplex

BOUND = 2.0  # on linear coordinates, whose largest in training is 1


@dataclass(frozen=True)
class Layout:
    """The columns of a step's row. The track has `width` values, which are ρ if `is_latent`."""

    width: int
    is_latent: bool
    n_parameters: int
    n_inputs: int
    delays: int

    @property
    def frames(self) -> int:
        return self.delays + 1

    @property
    def newest(self) -> slice:
        """The present values."""
        return slice(self.delays * self.width, self.frames * self.width)

    @property
    def memory_size(self) -> int:
        return self.frames * (self.width + self.n_inputs)

    def confine(self, values: Any, xp: Any = np) -> Any:
        """Values (..., width) on the simplex or in a box, so that no recurrence can blow up."""
        return onto_simplex(values, xp) if self.is_latent else xp.maximum(xp.minimum(values, BOUND), -BOUND)

    def advance(self, step: KernelMap, rows: Any, xp: Any = np) -> Any:
        """The memory after a step from these rows."""
        present = self.confine(step.unconstrained(rows, xp), xp)
        older = rows[..., self.width : self.newest.stop]
        inputs = rows[..., self.newest.stop + self.n_inputs : self.memory_size + self.n_inputs]
        parts = [part for part in (older, present, inputs) if part.shape[-1]]  # TFLite has no empty tensors
        return xp.concatenate(parts, axis=-1) if len(parts) > 1 else present


def roll_out(
    step: KernelMap, layout: Layout, first: np.ndarray, parameters: np.ndarray, inputs: np.ndarray
) -> np.ndarray:
    """The values (..., B, steps, width) of B forecasts, by each of the maps in `step`.

    Args:
        first: (B, frames, width) the values at the first steps.
        parameters: (B, p).
        inputs: (B, steps, m) at every step, which says how many there are.
    """
    count, steps = inputs.shape[:2]
    shape = (*step.weights.shape[:-2], count)
    values = np.empty((*shape, steps, layout.width), step.weights.dtype)
    values[..., : layout.frames, :] = first
    rows = np.empty((*shape, step.centres.shape[1]), values.dtype)
    memory = np.hstack([first.reshape(count, -1), inputs[:, : layout.frames].reshape(count, -1)])
    next_inputs = slice(layout.memory_size, layout.memory_size + layout.n_inputs)
    rows[..., : layout.memory_size] = memory
    rows[..., next_inputs.stop :] = parameters
    for index in range(layout.frames, steps):
        rows[..., next_inputs] = inputs[:, index]
        rows[..., : layout.memory_size] = layout.advance(step, rows)
        values[..., index, :] = rows[..., layout.newest]
    return values
