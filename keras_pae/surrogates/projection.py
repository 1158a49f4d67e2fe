"""The nearest point of a polytope, in a fixed number of plain steps, so that TFLite can compute it too."""

from typing import Any, Self

import keras
import numpy as np
from scipy import linalg

# ADMM's penalty at each step, for a polytope whose longest axis has length 1. A penalty settles the axes
# whose squared length is near it, so one rising sweep serves polytopes that are 1e5 times longer than thin.
PENALTIES = 1e-10 ** np.linspace(1, 0, 50) ** 1.5
RELAXATION = 1.6  # the usual over-relaxation of ADMM
REACH = 1e6  # in lengths of the polytope: farther points are brought in, so that nothing overflows
TINY = 1e-30


class PolytopeProjection(keras.layers.Layer):
    """Takes points (T, d) to the convex weights (T, R) of the nearest point of a polytope with R vertices.

    It minimises `‖weights @ vertices − point‖` by the alternating direction method of multipliers (ADMM).
    Each step solves a least-squares problem for weights that sum to one, and then clips them at zero. The
    weights are convex for any input. A point inside the polytope is reproduced, and one outside it gets
    a distance within a few percent of the least. Build the layer with `of`.

    Attributes:
        reference: (R,) convex weights. They are the answer at their own point, and decide between the many
            answers that dependent vertices allow.
        origin: (d,) that point.
        axes: (d, R − 1) the principal axes of the vertices, each divided by the length of the longest.
        lengths: (R − 1,) their lengths, as shares of the longest.
        directions: (R − 1, R) the orthonormal changes of the weights that move a point along each axis.
    """

    def __init__(self, n_vertices: int, dimension: int, **kwargs: Any) -> None:
        super().__init__(**kwargs | {"dtype": "float32", "trainable": False})
        fixed, free = {"initializer": "zeros", "trainable": False}, n_vertices - 1
        self.reference = self.add_weight(shape=(n_vertices,), name="reference", **fixed)
        self.origin = self.add_weight(shape=(dimension,), name="origin", **fixed)
        self.axes = self.add_weight(shape=(dimension, free), name="axes", **fixed)
        self.lengths = self.add_weight(shape=(free,), name="lengths", **fixed)
        self.directions = self.add_weight(shape=(free, n_vertices), name="directions", **fixed)
        self.built = True

    @classmethod
    def of(cls, vertices: np.ndarray, reference: np.ndarray) -> Self:
        """For vertices (R, d) in orthonormal coordinates, and typical convex weights (R,) of them."""
        layer, reference = cls(*vertices.shape), reference / reference.sum(dtype=float)
        directions, lengths, axes = principal_axes(vertices)
        longest = lengths[0] or 1.0
        layer.set_weights([reference, reference @ vertices, axes.T / longest, lengths / longest, directions])
        return layer

    def call(self, points: Any) -> Any:
        return self.nearest(points, keras.ops)

    def compute_output_shape(self, input_shape: Any) -> Any:
        return (input_shape[0], self.reference.shape[0])

    def nearest(self, points: Any, xp: Any = np) -> Any:
        """The convex weights. `xp` is NumPy for an array, which stays in float64, or else `keras.ops`."""
        if isinstance(points, keras.KerasTensor):  # a symbolic tensor enters a loop only through a layer
            return self(points)
        reference, *_, lengths, directions = parts = self._parts(xp)
        pull, squares, back = _pull(points, parts, xp), lengths * lengths, xp.transpose(directions)
        penalties = PENALTIES if xp is np else keras.ops.convert_to_tensor(PENALTIES, "float32")

        def step(number: Any, total: Any) -> Any:
            """The positive part of `total` is ADMM's feasible iterate, and the rest its scaled dual."""
            previous, penalty = penalties[number - 1], penalties[number]
            weights = xp.maximum(total, 0.0)
            dual = (total - weights) * (previous / penalty)
            wanted = xp.matmul(weights - dual - reference, back)
            solved = reference + xp.matmul((pull + penalty * wanted) / (squares + penalty), directions)
            return weights + RELAXATION * (solved - weights) + dual

        total = self.unconstrained(points, xp)
        if xp is np:
            for number in range(1, len(PENALTIES)):
                total = step(number, total)
        else:  # unrolled, the steps would take most of an export's time
            total = keras.ops.fori_loop(1, len(PENALTIES), step, total)
        weights = xp.maximum(total, TINY)
        return weights / xp.sum(weights, axis=-1, keepdims=True)

    def unconstrained(self, points: Any, xp: Any = np) -> Any:
        """The weights of the points themselves, which sum to one but may be negative."""
        reference, *_, lengths, directions = parts = self._parts(xp)
        along = _pull(points, parts, xp) / (lengths * lengths + float(PENALTIES[0]))
        return xp.matmul(along, directions) + reference

    def _parts(self, xp: Any) -> list[Any]:
        return [value_of(part, xp) for part in self.weights]


def value_of(weight: Any, xp: Any) -> Any:
    """A layer's weight as a float64 array if `xp` is NumPy, and otherwise as a tensor."""
    return np.asarray(weight.numpy(), float) if xp is np else keras.ops.convert_to_tensor(weight)


def principal_axes(vertices: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The singular value decomposition of the vertices (R, d) about their mean, with R − 1 terms.

    Returns:
        Directions (R − 1, R) that each sum to zero, lengths (R − 1,), and axes (R − 1, d).
    """
    summing_to_zero = linalg.helmert(len(vertices))
    padded = np.pad(summing_to_zero @ vertices, [(0, 0), (0, max(0, len(vertices) - vertices.shape[1]))])
    left, lengths, axes = np.linalg.svd(padded, full_matrices=False)
    return left.T @ summing_to_zero, lengths, axes[:, : vertices.shape[1]]


def _pull(points: Any, parts: list[Any], xp: Any) -> Any:
    """The right side of the least-squares problem, along each axis."""
    _, origin, axes, lengths, _ = parts
    return xp.maximum(xp.minimum(xp.matmul(points - origin, axes), REACH), -REACH) * lengths
