"""Inputs and targets for a stage, and their augmentation by mixup."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import tensorflow as tf

from keras_pae.training.recipe import FULL_TURN, Recipe

CHUNK = 512  # rows that pass through a network at once
BY_ROW = ("inputs", "targets", "weights", "labels", "sources", "shares")


@dataclass(frozen=True)
class Mixup:
    """A share of the examples becomes `a cos θ + b sin θ`, for two snapshots and θ within ±`angle` degrees.

    This is mixup on a circle instead of a line. Since cos² + sin² = 1, the mixed examples keep the covariance
    of the data, but cannot be memorised. Small angles fill the space around the snapshots, and wide ones
    leave little more than their covariance.
    """

    share: float = 0.0
    angle: float = 0.0

    @classmethod
    def of(cls, recipe: Recipe) -> "Mixup":
        """The mixup that a recipe asks for, which is none if it sets neither the share nor the angle."""
        if recipe.blend is None and recipe.blend_angle is None:
            return cls()
        share = 1.0 if recipe.blend is None else recipe.blend
        return cls(share, FULL_TURN if recipe.blend_angle is None else recipe.blend_angle)

    def __bool__(self) -> bool:
        return self.share > 0 and self.angle > 0

    @property
    def is_wide(self) -> bool:
        return bool(self) and self.angle > FULL_TURN / 2

    def gentler(self) -> "Mixup":
        """Half as much, for the last epochs, since mixup pulls the vertices off the snapshots.

        Wide mixup stays: it is chosen for data that does not recur, where only the covariance carries over.
        """
        if self.is_wide:
            return self
        return replace(self, share=self.share / 2) if self.share < 1 else replace(self, angle=self.angle / 2)


@dataclass(frozen=True)
class Examples:
    """One row an example, which is a snapshot or a mix of two.

    Attributes:
        inputs: What the networks read.
        targets: The states, in the coordinates of the problem's space.
        weights: The factor on each one's error.
        labels: The pseudo-labels, with a row of zeros for none.
        sources: (N, 2) the rows of `snapshots` that each example is mixed from.
        shares: (N, 2) the factors on those two.
        snapshots: The states at full size, if a loss or metric of the user's own needs them.
        origin: The input whose target is zero: that of the training mean, or of the model's target state.
        keeps_sizes: Whether mixup scales the second snapshot to the size of the first, which is inverse to
            its weight. Near a target state, a far snapshot would otherwise swamp a near one.
    """

    inputs: np.ndarray
    targets: np.ndarray
    weights: np.ndarray
    labels: np.ndarray
    sources: np.ndarray
    shares: np.ndarray
    snapshots: tf.Tensor | None
    origin: np.ndarray
    keeps_sizes: bool = False

    @classmethod
    def of(
        cls,
        snapshots: tf.Tensor | None,
        inputs: np.ndarray,
        targets: np.ndarray,
        weights: np.ndarray,
        **rest: Any,
    ) -> "Examples":
        """One unlabelled example for each snapshot."""
        count = len(inputs)
        labels, sources = np.zeros((count, 1), np.float32), np.tile(np.arange(count), (2, 1)).T
        shares = np.tile(np.array([1, 0], np.float32), (count, 1))
        return cls(inputs, targets, weights.astype(np.float32), labels, sources, shares, snapshots, **rest)

    def __len__(self) -> int:
        return len(self.inputs)

    def __getitem__(self, rows: np.ndarray | slice) -> "Examples":
        return replace(self, **{name: getattr(self, name)[rows] for name in BY_ROW})

    def map(self, network: Callable[[Any], Any]) -> np.ndarray:
        """A network's outputs for all the inputs."""
        chunks = (self.inputs[start : start + CHUNK] for start in range(0, len(self), CHUNK))
        return np.concatenate([network(tf.constant(chunk)) for chunk in chunks])

    def mixed(self, count: int, mixup: Mixup, random: np.random.Generator) -> "Examples":
        """`count` mixed examples in random order, whose first snapshots cover the set evenly."""
        evenly = (np.arange(count) + random.random(count)) * len(self) / count
        first = self[random.permutation(evenly.astype(int))]
        # A mix has the weight of its first snapshot, so the second counts by how often it is drawn.
        chances = np.ones(len(self)) if self.keeps_sizes else self.weights.astype(float)
        second = self[random.choice(len(self), count, p=chances / chances.sum())]
        angles = np.radians(random.uniform(-mixup.angle, mixup.angle, count)).astype(np.float32)
        angles *= random.random(count) < mixup.share
        cos, sin = np.cos(angles), np.sin(angles)
        if self.keeps_sizes:
            sin *= second.weights / first.weights

        def mix(a: np.ndarray, b: np.ndarray) -> np.ndarray:
            return (cos * a.T + sin * b.T).T

        return replace(
            first,
            inputs=self.origin + mix(first.inputs - self.origin, second.inputs - self.origin),
            targets=mix(first.targets, second.targets),
            labels=first.labels * (angles == 0)[:, None],
            sources=np.column_stack([first.sources[:, 0], second.sources[:, 0]]),
            shares=np.column_stack([cos, sin]),
        )
