"""The rows that a forecaster's regressions read, and the recurrence on them.

Its memory is ρ at `delays + 1` successive steps, oldest first, and then the inputs at those steps.
A step reads the memory, the inputs at the end of the step, and the parameters.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from keras_pae.surrogates.kernel import KernelMap


@dataclass(frozen=True)
class Layout:
    """The columns of a step's row."""

    latent_dim: int
    n_parameters: int
    n_inputs: int
    delays: int

    @property
    def frames(self) -> int:
        return self.delays + 1

    @property
    def newest(self) -> slice:
        """The present ρ."""
        return slice(self.delays * self.latent_dim, self.frames * self.latent_dim)

    @property
    def memory_size(self) -> int:
        return self.frames * (self.latent_dim + self.n_inputs)

    def advance(self, rows: Any, latent: Any, xp: Any = np) -> Any:
        """The memory after the step from these rows to this ρ."""
        older = rows[..., self.latent_dim : self.newest.stop]
        inputs = rows[..., self.newest.stop + self.n_inputs : self.memory_size + self.n_inputs]
        parts = [part for part in (older, latent, inputs) if part.shape[-1]]  # TFLite has no empty tensors
        return xp.concatenate(parts, axis=-1) if len(parts) > 1 else latent


def roll_out(
    step: KernelMap, layout: Layout, first: np.ndarray, parameters: np.ndarray, inputs: np.ndarray
) -> np.ndarray:
    """ρ (..., B, steps, r) of B forecasts, by each of the maps in `step`.

    Args:
        first: (B, frames, r) ρ at the first steps.
        parameters: (B, p).
        inputs: (B, steps, m) at every step, which says how many there are.
    """
    count, steps = inputs.shape[:2]
    shape = (*step.weights.shape[:-2], count)
    latent = np.empty((*shape, steps, layout.latent_dim), step.weights.dtype)
    latent[..., : layout.frames, :] = first
    rows = np.empty((*shape, step.centres.shape[1]), latent.dtype)
    memory = np.hstack([first.reshape(count, -1), inputs[:, : layout.frames].reshape(count, -1)])
    next_inputs = slice(layout.memory_size, layout.memory_size + layout.n_inputs)
    rows[..., : layout.memory_size] = memory
    rows[..., next_inputs.stop :] = parameters
    for index in range(layout.frames, steps):
        rows[..., next_inputs] = inputs[:, index]
        latent[..., index, :] = present = step.latent(rows)
        rows[..., : layout.memory_size] = layout.advance(rows, present)
    return latent
