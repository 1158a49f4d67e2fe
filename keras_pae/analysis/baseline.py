"""What a model remembers of its training set, so that it can be judged later without it."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from keras_pae.analysis import novelty, passes
from keras_pae.analysis.novelty import TrainingRange
from keras_pae.analysis.pod import POD
from keras_pae.analysis.span import Span
from keras_pae.data.lazy import Array

RADIUS_MARGIN = 1.2  # fresh samples of a noisy or chaotic process may pass the farthest one so far


@dataclass(frozen=True, eq=False)
class Baseline:
    """Two PODs at the model's r, and the range of the training set.

    Attributes:
        pod: Plain POD or, for a model with a target, POD of the deviations from that.
        centered_pod: POD of the deviations from the training mean.
        radius: The distance of the farthest snapshot from the mean.
        training_range: None in a model of format version 1.
    """

    pod: POD
    centered_pod: POD
    radius: float
    training_range: TrainingRange | None = None

    @classmethod
    def of(cls, span: Span, latent_dim: int, target: np.ndarray | None = None) -> "Baseline":
        """The baseline of the snapshots of `span`."""
        centered = POD.from_span(span, max(latent_dim, novelty.N_MODES), span.mean)
        return cls(
            pod=POD.from_span(span, latent_dim, target),
            centered_pod=replace(centered, modes=centered.modes[:latent_dim].copy()),
            radius=float(span.distances.max()),
            training_range=TrainingRange.of(span, centered.modes),
        )

    def novelty(self, values: Array) -> np.ndarray:
        """(T,) for states (T, n): above 1, a state is beyond the training set.

        Without a `training_range`, only a state that is too far from the training mean can be told.
        """
        if values.shape[0] == 0:
            return np.empty(0)
        return passes.map_blocks(self.novelty_of_block, values)

    def novelty_of_block(self, block: np.ndarray, distances: np.ndarray | None = None) -> np.ndarray:
        """`novelty` of states in memory, whose distances from the training mean may be known already."""
        deviations, mass = block - self.centered_pod.mean, self.centered_pod.mass
        if distances is None:
            distances = np.sqrt(passes.squared_norms(deviations, mass))
        scores = distances / (RADIUS_MARGIN * self.radius)
        if self.training_range is None:
            return scores
        return np.maximum(scores, self.training_range.novelty(deviations, distances, mass.diagonal()))

    def save(self, path: Path) -> None:
        arrays: dict[str, Any] = {
            "modes": self.pod.modes,
            "centered_modes": self.centered_pod.modes,
            "mean": self.centered_pod.mean,
            "radius": self.radius,
        }
        if self.pod.centered:
            arrays["origin"] = self.pod.mean
        if self.training_range is not None:
            arrays |= self.training_range.to_arrays()
        np.savez(path, **arrays)

    @classmethod
    def load(cls, path: Path, mass: sparse.csr_matrix) -> "Baseline":
        with np.load(path, allow_pickle=False) as arrays:
            mean = arrays["mean"]
            return cls(
                pod=POD(arrays["modes"], arrays.get("origin", np.zeros_like(mean)), mass),
                centered_pod=POD(arrays["centered_modes"], mean, mass),
                radius=float(arrays["radius"]),
                training_range=TrainingRange.from_arrays(arrays),
            )
