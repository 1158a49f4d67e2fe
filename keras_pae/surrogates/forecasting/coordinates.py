"""The coordinates x of a state in the affine span of a model's vertices, and the way back."""

from dataclasses import dataclass
from typing import Any

import keras
import numpy as np
from keras import ops

from keras_pae.analysis.polytope import nearest_coefficients
from keras_pae.model import PolytopicAutoencoder
from keras_pae.surrogates.projection import PolytopeProjection
from keras_pae.surrogates.reduced import Reduced
from keras_pae.surrogates.sampling import CONSTANT

FAINT = 1e-4  # of the largest singular value: a step would only amplify the rounding of fainter directions
BATCH_SIZE = 4096  # rows that are brought into the polytope at once


@dataclass(frozen=True)
class Coordinates:
    """Principal coordinates of the training states, whose root mean square length is 1.

    They are orthogonal in the M-norm. Their origin is the model's target, or else the training mean.

    Attributes:
        origin: (n,).
        basis: (width, n). A state is about `origin + x @ basis`.
        projection: (n, width). A state has the coordinates `(state - origin) @ projection`.
        vertices: (k·r, d). The first `width` columns are their x. In the others the training states rest.
        unit: The M-norm of each row of `basis`.
        values: (T, width) of the training states.
        outside: (T,) how far those are from `origin + x @ basis`, in that unit.
    """

    origin: np.ndarray
    basis: np.ndarray
    projection: np.ndarray
    vertices: np.ndarray
    unit: float
    values: np.ndarray
    outside: np.ndarray

    @classmethod
    def of(cls, reduced: Reduced) -> "Coordinates":
        frame, target = reduced.frame, reduced.model.target
        corner, rounding = frame.coordinates[0], CONSTANT * np.linalg.norm(frame.coordinates, axis=1).max()
        _, sizes, edges = np.linalg.svd(frame.coordinates - corner, full_matrices=False)
        edges = edges[: max(np.sum(sizes > rounding), 1)]
        centre = corner + (reduced.coordinates.mean(axis=0) - corner) @ edges.T @ edges
        origin = np.asarray(centre @ frame.basis if target is None else target, np.float32)
        centre = frame.project(origin[None])[0][0]

        moves = (reduced.coordinates - centre) @ edges.T
        energies, rotation = (part[..., ::-1] for part in np.linalg.eigh(moves.T @ moves / len(moves)))
        width = max(np.sum(energies > max(FAINT**2 * energies[0], rounding**2)), 1)
        unit = max(np.sqrt(energies.sum()), rounding) or 1.0
        directions = rotation.T @ edges
        modes, values = directions[:width] @ frame.basis, moves @ rotation[:, :width]
        rest = np.linalg.norm(reduced.coordinates - centre - values @ directions[:width], axis=1)
        return cls(
            origin,
            unit * modes,
            frame.mass @ modes.T / unit,
            (frame.coordinates - centre) @ directions.T / unit,
            float(unit),
            values / unit,
            np.hypot(rest, reduced.outside) / unit,
        )

    def nearest(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The convex weights (T, k·r) of the nearest points of the polytope, and how those differ from x."""
        points = np.pad(values, [(0, 0), (0, self.vertices.shape[1] - values.shape[1])])
        weights = nearest_coefficients(self.vertices, points)
        return weights, weights @ self.vertices - points


class Lift(keras.layers.Layer):
    """Holds `Coordinates` as weights. Called on x, it gives what `Coordinates.nearest` does."""

    def __init__(self, size: int, width: int, n_vertices: int, dimension: int, **kwargs: Any) -> None:
        super().__init__(**kwargs | {"dtype": "float32", "trainable": False})
        fixed = {"initializer": "zeros", "trainable": False}
        self.origin = self.add_weight(shape=(size,), name="origin", **fixed)
        self.basis = self.add_weight(shape=(width, size), name="basis", **fixed)
        self.projection = self.add_weight(shape=(size, width), name="projection", **fixed)
        self.vertices = self.add_weight(shape=(n_vertices, dimension), name="vertices", **fixed)
        self.polytope = PolytopeProjection(n_vertices, dimension)
        self.padding = np.eye(width, dimension, dtype="float32")
        self.built = True

    def assign(self, coordinates: Coordinates) -> None:
        for name in ("origin", "basis", "projection", "vertices"):
            getattr(self, name).assign(getattr(coordinates, name))
        (at_origin,), _ = coordinates.nearest(0 * coordinates.values[:1])
        self.polytope.set_weights(PolytopeProjection.of(coordinates.vertices, at_origin).get_weights())

    def call(self, values: Any) -> tuple[Any, Any]:
        points = ops.matmul(values, self.padding)
        weights = self.polytope(points)
        return weights, ops.matmul(weights, self.vertices) - points

    def nearest(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same for an array."""
        points = values @ self.padding
        batches = np.split(points, range(BATCH_SIZE, len(points), BATCH_SIZE))
        weights = np.vstack([self.polytope.nearest(batch) for batch in batches])
        return weights, weights @ self.vertices.numpy() - points

    def reduce(self, states: Any) -> Any:
        """States (T, n) to x, for an array or a tensor."""
        if not isinstance(states, np.ndarray):
            return ops.matmul(states - self.origin, self.projection)
        moves = states - self.origin.numpy()
        # What float32 cannot tell from the origin is the origin, so that a target rests exactly.
        moves[np.abs(moves) <= np.spacing(np.abs(self.origin.numpy())) / 2] = 0
        return moves @ self.projection.numpy()


def mixture(model: PolytopicAutoencoder, weights: Any) -> Any:
    """Convex weights (T, k·r) of the vertices to states (T, n), for an array or a tensor."""
    states = model.restore_units(ops.matmul(ops.cast(weights, "float32"), model.decoder.vertices))
    return states.numpy() if isinstance(weights, np.ndarray) else states
