"""Inputs and targets for a stage, and the batches that are drawn from them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import tensorflow as tf


@dataclass(frozen=True)
class Examples:
    """One row a snapshot: inputs, targets, how much it counts, and its pseudo-label (all zero for none)."""

    inputs: np.ndarray
    targets: np.ndarray
    weights: np.ndarray
    labels: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.inputs)

    def __getitem__(self, rows: np.ndarray) -> "Examples":
        labels = None if self.labels is None else self.labels[rows]
        return Examples(self.inputs[rows], self.targets[rows], self.weights[rows], labels)

    def __add__(self, other: "Examples") -> "Examples":
        """Both sets, without labels."""
        pairs = ((self.inputs, other.inputs), (self.targets, other.targets), (self.weights, other.weights))
        return Examples(*map(np.concatenate, pairs))

    def map(self, network: Callable[[Any], Any]) -> np.ndarray:
        """A network's outputs for all the inputs."""
        return np.concatenate(
            [network(tf.constant(self.inputs[i : i + 256])) for i in range(0, len(self), 256)]
        )

    def once(self) -> tf.data.Dataset:
        """Every example in order, with its weight: for validation."""
        weights = (self.weights / self.weights.mean()).astype(np.float32)
        whole = (self.inputs, _outputs(self.targets, self.labels), weights)
        return tf.data.Dataset.from_tensor_slices(whole).batch(256)

    def batches(self, size: int, blend: float, seed: tuple[int, int], first_step: int = 0) -> tf.data.Dataset:
        """Endless batches. Each depends only on the seed and its step, so a resumed run sees the same."""
        inputs, targets = tf.constant(self.inputs), tf.constant(self.targets)
        shares = tf.constant(np.cumsum(self.weights)[:-1] / self.weights.sum(), tf.float32)
        key = int(np.random.SeedSequence(seed).generate_state(1)[0])

        def draw(step: Any) -> Any:
            u = tf.random.stateless_uniform((4, size), tf.stack([tf.cast(key, tf.int64), step]))
            rows = tf.searchsorted(shares, (tf.range(size, dtype=tf.float32) + u[0]) / size)  # one a stratum
            x, y = tf.gather(inputs, rows), tf.gather(targets, rows)
            labels = None if self.labels is None else tf.gather(self.labels, rows)
            if blend:
                # cos² + sin² = 1, so a blend of two centred snapshots keeps the covariance of the data.
                others, angle = tf.searchsorted(shares, u[1]), tf.where(u[2] < blend, 2 * np.pi * u[3], 0.0)
                x, y = (
                    _rotate(x, tf.gather(inputs, others), angle),
                    _rotate(y, tf.gather(targets, others), angle),
                )
                labels = None if labels is None else tf.where(angle[:, None] == 0, labels, 0.0)
            return x, _outputs(y, labels)

        return tf.data.Dataset.counter(first_step).map(tf.autograph.experimental.do_not_convert(draw))

    def blended(self, blend: float, count: int, seed: tuple[int, int]) -> "Examples":
        """A sample of what `batches` draws."""
        inputs, targets = next(replace(self, labels=None).batches(count, blend, seed).as_numpy_iterator())
        return Examples(inputs, targets, np.ones(count))


def _outputs(targets: Any, labels: Any) -> Any:
    return targets if labels is None else {"reconstruction": targets, "clustering": labels}


def _rotate(a: Any, b: Any, angle: Any) -> Any:
    angle = tf.reshape(angle, (-1, *[1] * (len(a.shape) - 1)))
    return tf.cos(angle) * a + tf.sin(angle) * b
