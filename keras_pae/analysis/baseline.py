"""What a model remembers of its training set, so that it can be judged later without it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import sparse

from keras_pae._support.memo import memo
from keras_pae.analysis.pod import POD
from keras_pae.analysis.span import span_of
from keras_pae.data import Snapshots


@dataclass(frozen=True, eq=False)
class Baseline:
    """Plain and centred POD at the model's r, and the distance of the farthest snapshot from the mean."""

    pod: POD
    centered_pod: POD
    radius: float

    @classmethod
    def of(cls, train: Snapshots, latent_dim: int) -> "Baseline":
        def fit() -> "Baseline":
            plain, centered = (POD.from_snapshots(train, latent_dim, centered) for centered in (False, True))
            return cls(plain, centered, float(span_of(train).distances.max()))

        return memo(train, ("baseline", latent_dim), fit)

    def save(self, path: Path) -> None:
        centered = self.centered_pod
        np.savez(
            path, modes=self.pod.modes, centered_modes=centered.modes, mean=centered.mean, radius=self.radius
        )

    @classmethod
    def load(cls, path: Path, mass: sparse.csr_matrix) -> "Baseline":
        with np.load(path, allow_pickle=False) as arrays:
            mean = arrays["mean"]
            plain = POD(arrays["modes"], np.zeros_like(mean), mass)
            return cls(plain, POD(arrays["centered_modes"], mean, mass), float(arrays["radius"]))
