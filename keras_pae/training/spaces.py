"""The coordinates in which targets and vertices are trained.

Each space is centred on the training mean, or on the model's target state, and scaled so that the training
snapshots lie at a root mean square distance of one from their mean. In the two small spaces, a target's last
entry is its distance to the space. Every vertex is zero there, so the Euclidean distance is the M-norm error.
"""

import numpy as np
from scipy import linalg

from keras_pae.analysis import passes
from keras_pae.analysis.frame import Frame
from keras_pae.analysis.span import Span
from keras_pae.data.lazy import Array
from keras_pae.losses import MNormLoss
from keras_pae.model import PolytopicAutoencoder

LEAST_MODES = 64
MODES_PER_VERTEX = 3
INSIDE_BELOW = 1e-6  # a target state this close to the span, in the space's unit, lies in it


class Space:
    """What the spaces share.

    Attributes:
        origin: The state (n,) whose coordinates are zero.
        unit: The M-norm of a vector of length one.
        loss: The M-norm of a difference of targets, over `unit`.
        training_targets: Those of the snapshots of the span.
    """

    training_targets: np.ndarray

    def __init__(self, model: PolytopicAutoencoder, span: Span) -> None:
        self.model, self.span = model, span
        self.origin = span.mean if model.target is None else model.target
        self.unit = float(np.sqrt(np.mean(span.distances**2)))
        self.loss = MNormLoss(dtype="float32")

    def targets(self, values: Array) -> np.ndarray:
        """States (T, n) in this space."""
        raise NotImplementedError

    def read_vertices(self) -> np.ndarray:
        """The points of this space that are nearest to the model's vertices."""
        vertices = self.targets(self.model.vertices)
        vertices[:, -1] = 0
        return vertices

    def write_vertices(self, vertices: np.ndarray) -> None:
        raise NotImplementedError

    def _scaled(self, coordinates: np.ndarray, outside: np.ndarray) -> np.ndarray:
        return (np.column_stack([coordinates, outside]) / self.unit).astype(np.float32)


class SpanSpace(Space):
    """The leading modes of the weighted snapshots. The best vertices lie in their span."""

    def __init__(self, model: PolytopicAutoencoder, span: Span, weights: np.ndarray) -> None:
        super().__init__(model, span)
        self._shift = np.zeros(span.rank)
        self._extra = np.zeros((0, len(span.mean)))  # the unit vector from the span to a target outside it
        if model.target is not None:
            self._shift = span.project(model.target[None])[0][0]
            rest = model.target - span.mean - span.directions(self._shift[None])
            length = np.sqrt(passes.squared_norms(rest, span.mass))
            if length > INSIDE_BELOW * self.unit:
                self._shift, self._extra = np.append(self._shift, length), rest / length

        points, outside = self._about_origin(span.values, span.coordinates, span.outside)
        count = max(LEAST_MODES, MODES_PER_VERTEX * model.n_clusters * model.latent_dim)
        self._modes = leading_modes(points * weights[:, None], count)
        self.training_targets = self._in_modes(points, outside)

    def targets(self, values: Array) -> np.ndarray:
        return self._in_modes(*self._about_origin(values, *self.span.project(values)))

    def write_vertices(self, vertices: np.ndarray) -> None:
        centre, scale = self.model.restore_units.get_weights()
        in_span, along_extra = np.hsplit(self.unit * vertices[:, :-1] @ self._modes, [self.span.rank])
        states = self.span.directions(in_span)
        if len(self._extra):
            states += along_extra @ self._extra
        states += self.origin - centre
        states /= scale
        self.model.decoder.vertices.assign(states)

    def _about_origin(
        self, values: Array, coordinates: np.ndarray, outside: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        if len(self._extra):
            along = passes.gram(values, self.span.mean + self._extra, self.span.mean, self.span.mass)
            coordinates = np.hstack([coordinates, along])
            outside = np.sqrt(np.maximum(outside**2 - along[:, 0] ** 2, 0))
        return coordinates - self._shift, outside

    def _in_modes(self, points: np.ndarray, outside: np.ndarray) -> np.ndarray:
        coordinates = points @ self._modes.T
        dropped = np.linalg.norm(points - coordinates @ self._modes, axis=1)
        return self._scaled(coordinates, np.hypot(outside, dropped))


class FrozenSpace(Space):
    """The span of the vertices of a frozen decoder, which need not be that of the snapshots."""

    def __init__(self, model: PolytopicAutoencoder, span: Span) -> None:
        super().__init__(model, span)
        self._frame = Frame(np.vstack([self.origin, model.vertices]), span.mass)
        self.training_targets = self.targets(span.values)

    def targets(self, values: Array) -> np.ndarray:
        coordinates, outside = self._frame.project(values)
        return self._scaled(coordinates - self._frame.coordinates[0], outside)


class FullSpace(Space):
    """The paper's way: every step touches all n unknowns and the mass matrix."""

    def __init__(self, model: PolytopicAutoencoder, span: Span) -> None:
        super().__init__(model, span)
        self.origin, self._scale = model.restore_units.get_weights()
        self.loss = MNormLoss(span.mass * (float(self._scale) / self.unit) ** 2, dtype="float32")
        self.training_targets = self.targets(span.values)

    def targets(self, values: Array) -> np.ndarray:
        return ((np.asarray(values) - self.origin) / self._scale).astype(np.float32)

    def read_vertices(self) -> np.ndarray:
        return self.model.decoder.vertices.numpy()

    def write_vertices(self, vertices: np.ndarray) -> None:
        self.model.decoder.vertices.assign(vertices)


def leading_modes(points: np.ndarray, count: int) -> np.ndarray:
    """Up to `count` orthonormal rows: the directions in which the points reach farthest from zero."""
    vectors = linalg.eigh(points.T @ points, driver="evd")[1]
    return vectors[:, ::-1][:, :count].T
