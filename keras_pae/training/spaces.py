"""The coordinates in which targets and vertices are trained: those of the span, or all n.

Both are centred, and scaled so that the training snapshots have a root mean square norm of one.
"""

import numpy as np

from keras_pae.analysis.span import span_of
from keras_pae.data import Snapshots
from keras_pae.losses import MNormLoss
from keras_pae.model import PolytopicAutoencoder


class SpanSpace:
    """A target has one more entry than the span has dimensions: its distance to the span.

    Every vertex is zero there, so the Euclidean distance is the M-norm error, for unseen snapshots too.
    """

    def __init__(self, model: PolytopicAutoencoder, train: Snapshots) -> None:
        self.model, self.span = model, span_of(train)
        self.unit = float(np.sqrt(np.mean(self.span.distances**2)))
        self.loss = MNormLoss()
        self.training_targets = self._join(self.span.coordinates, self.span.outside)

    def targets(self, data: Snapshots) -> np.ndarray:
        return self._join(*self.span.project_once(data))

    def read_vertices(self) -> np.ndarray:
        return self._join(*self.span.project(self.model.vertices)) * (
            np.arange(self.span.rank + 1) < self.span.rank
        )

    def write_vertices(self, vertices: np.ndarray) -> None:
        mean, scale = self.model.restore_units.get_weights()
        lifted = self.span.directions(vertices[:, :-1] * self.unit)
        lifted += self.span.mean - mean
        lifted /= scale
        self.model.decoder.vertices.assign(lifted)

    def _join(self, coordinates: np.ndarray, outside: np.ndarray) -> np.ndarray:
        return (np.column_stack([coordinates, outside]) / self.unit).astype(np.float32)


class FullSpace:
    """The paper's way: every step touches all n unknowns and the mass matrix."""

    def __init__(self, model: PolytopicAutoencoder, train: Snapshots) -> None:
        self.model = model
        self.unit = float(np.sqrt(np.mean(span_of(train).distances ** 2)))
        self.mean, self.scale = model.restore_units.get_weights()
        self.loss = MNormLoss(train.mass * (float(self.scale) / self.unit) ** 2)
        self.training_targets = self.targets(train)

    def targets(self, data: Snapshots) -> np.ndarray:
        return ((np.asarray(data.values) - self.mean) / self.scale).astype(np.float32)

    def read_vertices(self) -> np.ndarray:
        return self.model.decoder.vertices.numpy()

    def write_vertices(self, vertices: np.ndarray) -> None:
        self.model.decoder.vertices.assign(vertices)
