"""Inputs and targets for a stage, and the batches and blends that are drawn from them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import tensorflow as tf

from keras_pae.training.recipe import FULL_TURN, Recipe

CHUNK = 512  # rows that pass through a network at once


@dataclass(frozen=True)
class Blend:
    """A share of the examples becomes `a cos θ + b sin θ`, for two snapshots and θ within ±`angle` degrees.

    Since cos² + sin² = 1, blends keep the covariance of the data, but cannot be memorised. Narrow ones fill
    the space around the snapshots, and wide ones leave little more than their covariance.
    """

    share: float = 0.0
    angle: float = 0.0

    @classmethod
    def of(cls, recipe: Recipe) -> "Blend":
        """The blend that a recipe asks for, which is none if it sets neither the share nor the angle."""
        if recipe.blend is None and recipe.blend_angle is None:
            return cls()
        share = 1.0 if recipe.blend is None else recipe.blend
        return cls(share, FULL_TURN if recipe.blend_angle is None else recipe.blend_angle)

    def __bool__(self) -> bool:
        return self.share > 0 and self.angle > 0

    @property
    def is_wide(self) -> bool:
        return bool(self) and self.angle > FULL_TURN / 2


@dataclass(frozen=True)
class Examples:
    """One row a snapshot.

    Attributes:
        inputs: What the encoder reads.
        targets: The states, in the coordinates of the problem's space.
        weights: The factor on each one's error.
        origin: The input whose target is zero: that of the training mean, or of the model's target state.
        labels: The pseudo-labels, with a row of zeros for none.
        sizes: If given, a blend's second snapshot is scaled to the size of its first.
    """

    inputs: np.ndarray
    targets: np.ndarray
    weights: np.ndarray
    origin: np.ndarray
    labels: np.ndarray | None = None
    sizes: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.inputs)

    def __getitem__(self, rows: np.ndarray | slice) -> "Examples":
        return replace(self, **{name: values[rows] for name, values in self._by_row().items()})

    @classmethod
    def join(cls, parts: list["Examples"]) -> "Examples":
        names = parts[0]._by_row()
        joined = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        return replace(parts[0], **joined)

    def map(self, network: Callable[[Any], Any]) -> np.ndarray:
        """A network's outputs for all the inputs."""
        chunks = (self.inputs[start : start + CHUNK] for start in range(0, len(self), CHUNK))
        return np.concatenate([network(tf.constant(chunk)) for chunk in chunks])

    def for_keras(self) -> tuple[np.ndarray, Any, np.ndarray]:
        """`(x, y, sample_weight)`. With labels, y has an entry for each of the two losses."""
        if self.labels is None:
            return self.inputs, self.targets, self.weights
        return self.inputs, {"reconstruction": self.targets, "clustering": self.labels}, self.weights

    def shuffled_batches(self, size: int, random: np.random.Generator) -> Iterator["Examples"]:
        """Endless batches, pass after pass. A set of up to `size` examples is one batch."""
        while len(self) <= size:
            yield self
        while True:
            shuffled = self[random.permutation(len(self))]
            for start in range(0, len(self) - size + 1, size):
                yield shuffled[start : start + size]

    def draw(self, size: int, blend: Blend, seed: tuple[int, ...], step: int) -> "Examples":
        """A batch, with one example from each stretch of rows. It depends on the seed and the step alone."""
        key = int(np.random.SeedSequence(seed).generate_state(1)[0])
        within, partner, chance, turn = tf.random.stateless_uniform((4, size), np.array([key, step])).numpy()
        batch = self[self._rows_at((np.arange(size) + within) / size)]
        if not blend:
            return batch
        angles = np.where(chance < blend.share, np.radians(blend.angle) * (2 * turn - 1), 0)
        return batch._blended_with(self[self._partners_at(partner)], angles.astype(np.float32))

    def _rows_at(self, positions: np.ndarray) -> np.ndarray:
        return np.minimum((positions * len(self)).astype(int), len(self) - 1)

    def _partners_at(self, positions: np.ndarray) -> np.ndarray:
        """A blend has the weight of its first snapshot, so the second counts by how often it is drawn."""
        if self.sizes is not None:
            return self._rows_at(positions)
        edges = np.cumsum(self.weights, dtype=float)
        return np.searchsorted(edges, positions * edges[-1])

    def _blended_with(self, others: "Examples", angles: np.ndarray) -> "Examples":
        cos, sin = np.cos(angles), np.sin(angles)
        if self.sizes is not None and others.sizes is not None:
            sin = sin * self.sizes / others.sizes

        def mix(first: np.ndarray, second: np.ndarray) -> np.ndarray:
            return (cos * first.T + sin * second.T).T

        return replace(
            self,
            inputs=self.origin + mix(self.inputs - self.origin, others.inputs - self.origin),
            targets=mix(self.targets, others.targets),
            labels=None if self.labels is None else self.labels * (angles == 0)[:, None],
        )

    def _by_row(self) -> dict[str, np.ndarray]:
        return {
            name: values for name, values in vars(self).items() if name != "origin" and values is not None
        }
