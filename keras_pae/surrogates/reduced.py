"""Snapshots as a model sees them. After one pass over them, no error costs anything that depends on n."""

from dataclasses import dataclass

import numpy as np

from keras_pae.analysis import measures
from keras_pae.analysis.frame import Frame
from keras_pae.data import Snapshots
from keras_pae.model import PolytopicAutoencoder

RESOLUTION = 1e-6  # of float32, as a share of a state's size: smaller errors count as equal


@dataclass(frozen=True)
class Reduced:
    """Snapshots in an M-orthonormal frame of the model's vertices.

    Attributes:
        latent: (T, r) their ρ.
        coordinates: (T, d) their coordinates in the frame.
        outside: (T,) their distances to the frame.
    """

    model: PolytopicAutoencoder
    frame: Frame
    latent: np.ndarray
    coordinates: np.ndarray
    outside: np.ndarray

    @classmethod
    def of(cls, model: PolytopicAutoencoder, data: Snapshots) -> "Reduced":
        latent = model.encode(data).astype(float)
        frame = Frame(model.vertices, data.mass)
        return cls(model, frame, latent, *frame.project(data.values))

    def __len__(self) -> int:
        return len(self.latent)

    def __getitem__(self, rows: np.ndarray) -> "Reduced":
        parts = (self.latent, self.coordinates, self.outside)
        return Reduced(self.model, self.frame, *(part[rows] for part in parts))

    @property
    def coefficients(self) -> np.ndarray:
        """(T, k·r) the autoencoder's weights α ⊗ ρ."""
        return np.einsum("ti,tj->tij", self.model.cluster(self.latent), self.latent).reshape(len(self), -1)

    @property
    def norms(self) -> np.ndarray:
        """What relative errors divide by: the distances from zero or, if the model has one, its target.

        They are 0 where float32 cannot tell a snapshot from the target.
        """
        if self.model.target is None:
            return np.hypot(np.linalg.norm(self.coordinates, axis=-1), self.outside)
        origin = self.frame.project(self.model.target[None])[0][0]  # the target lies in the polytope
        norms = np.hypot(np.linalg.norm(self.coordinates - origin, axis=-1), self.outside)
        return np.where(norms > RESOLUTION * np.linalg.norm(origin), norms, 0.0)

    @property
    def reconstruction_errors(self) -> np.ndarray:
        return self.distances(self.coefficients)

    @property
    def resolution(self) -> float:
        """The least distance that means anything."""
        return RESOLUTION * np.linalg.norm(self.frame.coordinates, axis=1).max()

    def distances(self, weights: np.ndarray) -> np.ndarray:
        """The M-distances (T,) of the snapshots from the states with these vertex weights (T, k·r)."""
        centre = self.frame.coordinates.mean(axis=0)  # so that a rounded sum of the weights does no harm
        inside = weights @ (self.frame.coordinates - centre) - (self.coordinates - centre)
        return np.hypot(np.linalg.norm(inside, axis=-1), self.outside)

    def relative_error(self, errors: np.ndarray) -> float:
        """The mean relative error of states that are these M-distances (T,) from the snapshots."""
        return measures.mean_error(measures.relative(errors, self.norms))
