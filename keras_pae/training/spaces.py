"""The coordinates in which targets and vertices are trained.

Each space is centred on the training mean, or on the model's target state, and scaled so that the training
snapshots lie at a root mean square distance of one from their mean. In the two small spaces, a target's last
entry is its distance to the space. Every vertex is zero there, so the Euclidean distance is the M-norm error.
"""

import zlib
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import tensorflow as tf
from scipy import linalg

from keras_pae.analysis import passes
from keras_pae.analysis.frame import Frame
from keras_pae.analysis.span import Span
from keras_pae.data.lazy import Array
from keras_pae.losses import MNormLoss
from keras_pae.model import PolytopicAutoencoder, sizing

LEAST_MODES = 64
MODES_PER_VERTEX = 3
STRETCH = 64.0  # the unit of `FullSpace` over the decoder's; a power of two, so converting is exact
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
        self._vertices: np.ndarray | None = None
        self._stale = self._rounded = False  # whether the model's vertices are older, or from the basis

    @property
    def size(self) -> int:
        return self.training_targets.shape[1]

    @cached_property
    def fingerprint(self) -> int:
        """Tells whether stored coordinates are those of this space."""
        return zlib.crc32(self.training_targets.tobytes())

    def targets(self, values: Array) -> np.ndarray:
        """States (T, n) in this space."""
        raise NotImplementedError

    def directions(self, vertices: Any) -> Any:
        """The vertices at full size, less the origin, as a differentiable tensor."""
        raise NotImplementedError

    def as_weight(self, vertices: Any) -> Any:
        """The same as the decoder holds them, in standardized units."""
        centre, scale = self.model.restore_units.mean.value, self.model.restore_units.scale.value
        return (self.directions(vertices) + (tf.constant(self.origin, tf.float32) - centre)) / scale

    @property
    def vertices(self) -> np.ndarray:
        """The latest vertices. The model gets them from `write_vertices`, which passes over the data."""
        return self.read_vertices() if self._vertices is None else self._vertices

    @vertices.setter
    def vertices(self, vertices: np.ndarray) -> None:
        if self._vertices is None or not np.array_equal(vertices, self._vertices):
            self._vertices, self._stale = vertices, True

    def read_vertices(self) -> np.ndarray:
        """Take the points of this space that are nearest to the model's vertices."""
        self._vertices, self._stale, self._rounded = self._model_vertices(), False, False
        return self._vertices

    def write_vertices(self, often: bool = False) -> None:
        """Bring the model up to date. If that is needed `often`, a float32 basis replaces the pass."""
        if self._stale or (self._rounded and not often):
            self.model.decoder.vertices.assign(self._decoder_weight(often))
            sizing.pin_target(self.model)
            self._stale, self._rounded = False, often

    def remember(self) -> Callable[[], None]:
        """A function that brings back the vertices of this moment, here and in the model."""
        state = self._vertices, self._stale, self._rounded
        weight = self.model.decoder.vertices.value.read_value()  # copied only if the weight is assigned to

        def restore() -> None:
            self._vertices, self._stale, self._rounded = state
            self.model.decoder.vertices.assign(weight)

        return restore

    def _model_vertices(self) -> np.ndarray:
        vertices = self.targets(self.model.vertices)
        vertices[:, -1] = 0
        return vertices

    def _decoder_weight(self, often: bool) -> Any:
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

    def directions(self, vertices: Any) -> Any:
        return vertices[:, :-1] @ self._basis

    @cached_property
    def _basis(self) -> Any:
        with tf.init_scope():
            return tf.Variable(self._lift(np.eye(self.size - 1)), trainable=False, dtype="float32")

    def _decoder_weight(self, often: bool) -> Any:
        if often:
            return self.as_weight(tf.constant(self.vertices))
        centre, scale = self.model.restore_units.get_weights()
        states = self._lift(self.vertices[:, :-1])
        states += (self.origin - centre).astype(np.float32)
        states /= scale
        return states

    def _lift(self, coordinates: np.ndarray) -> np.ndarray:
        in_span, along_extra = np.hsplit(self.unit * coordinates @ self._modes, [self.span.rank])
        states = self.span.directions(in_span, np.float32)
        if len(self._extra):
            states += along_extra @ self._extra
        return states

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

    def directions(self, vertices: Any) -> Any:
        with tf.init_scope():
            return tf.constant(self.model.vertices[: vertices.shape[0]] - self.origin, "float32")


class FullSpace(Space):
    """The paper's way: every step touches all n unknowns and the mass matrix.

    Adam moves a weight by about its learning rate a step, whatever the weight's size. In the decoder's
    standardized units a vertex has entries of 10 and more, which would take 10⁵ steps at the paper's rate.
    So the vertices are trained in larger units, in which they are about as small as the networks' weights.
    """

    fingerprint = 0  # its axes are the unknowns, on every machine

    def __init__(self, model: PolytopicAutoencoder, span: Span) -> None:
        super().__init__(model, span)
        self.origin, scale = model.restore_units.get_weights()
        self._scale = float(scale) * STRETCH
        self.loss = MNormLoss(span.mass * (self._scale / self.unit) ** 2, dtype="float32")
        self.training_targets = self.targets(span.values)

    def targets(self, values: Array) -> np.ndarray:
        return ((np.asarray(values) - self.origin) / self._scale).astype(np.float32)

    def directions(self, vertices: Any) -> Any:
        return vertices * self._scale

    def _model_vertices(self) -> np.ndarray:
        return self.model.decoder.vertices.numpy() / STRETCH

    def _decoder_weight(self, often: bool) -> Any:
        return self.vertices * STRETCH


def leading_modes(points: np.ndarray, count: int) -> np.ndarray:
    """Up to `count` orthonormal rows: the directions in which the points reach farthest from zero."""
    vectors = linalg.eigh(points.T @ points, driver="evd")[1]
    return vectors[:, ::-1][:, :count].T
