"""Coordinates in the affine span of the snapshots, where the M-norm is the Euclidean norm."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from keras_pae._support.memo import memo
from keras_pae.analysis import passes
from keras_pae.data import Snapshots
from keras_pae.data.lazy import Array
from keras_pae.errors import InputError

MAX_ANCHORS = 2048
RANK_TOLERANCE = 1e-13  # on eigenvalues of the Gram matrix, so about 3e-7 on singular values


@dataclass(frozen=True, eq=False)
class Span:
    """An M-orthonormal basis `weights @ (anchors - mean)`, in the order of the centred POD modes.

    The basis itself is never formed. The anchors are the snapshots or, past `MAX_ANCHORS`, a sample of them.

    Attributes:
        values: (T, n) the snapshots, as they were given.
        coordinates: (T, d) coordinates of the snapshots.
        outside: (T,) their distances to the span, which are zero unless it is truncated.
        norms: (T,) their M-norms.
        mean_coordinates: (d + 1,) the mean's coordinates as a vector, then the length that is left of it.
    """

    values: Array
    anchors: Array
    mass: sparse.csr_matrix
    mean: np.ndarray
    weights: np.ndarray
    coordinates: np.ndarray
    outside: np.ndarray
    norms: np.ndarray
    mean_coordinates: np.ndarray

    @property
    def rank(self) -> int:
        return len(self.weights)

    @property
    def truncated(self) -> bool:
        return self.anchors.shape[0] < len(self.coordinates)

    @property
    def distances(self) -> np.ndarray:
        """(T,) distances of the snapshots from their mean."""
        return np.hypot(np.linalg.norm(self.coordinates, axis=1), self.outside)

    def project(self, values: Array) -> tuple[np.ndarray, np.ndarray]:
        """Coordinates (T, d) of any states, and their distances (T,) to the span."""
        coordinates = passes.gram(values, self.anchors, self.mean, self.mass) @ self.weights.T
        squares = passes.map_blocks(_about_mean, values, self.mean, self.mass)[:, 0]
        return coordinates, _remainder(squares, coordinates)

    def project_once(self, data: Snapshots) -> tuple[np.ndarray, np.ndarray]:
        """`project`, computed once for each `Snapshots` object."""
        return memo(data, self, lambda: self.project(data.values))

    def directions(self, coordinates: np.ndarray) -> np.ndarray:
        """The vectors (m, n) with these coordinates. Adding `mean` makes them states."""
        return passes.combine(coordinates @ self.weights, self.anchors, self.mean)


def span_of(data: Snapshots) -> Span:
    """The span of the snapshots, computed once for each `Snapshots` object."""
    return memo(data, "span", lambda: _build(data.values, data.mass))


def _build(values: Array, mass: sparse.csr_matrix) -> Span:
    count = values.shape[0]
    if count == 0:
        raise InputError("there are no snapshots")
    first = np.asarray(values[:1], np.float64)[0]  # as the origin, it keeps constant entries exact
    mean = first + passes.combine(np.full((1, count), 1 / count), values, first)[0]
    picked, anchors = np.arange(count), values
    if count > MAX_ANCHORS:
        # One at random from each stretch: even strides could lock onto a period of the data.
        edges = np.linspace(0, count, MAX_ANCHORS + 1).astype(int)
        picked = np.random.default_rng(0).integers(edges[:-1], edges[1:])
        anchors = values[picked]
    squares, along_mean = passes.map_blocks(_about_mean, values, mean, mass).T
    products = passes.gram(values, anchors, mean, mass)
    if not np.isfinite(products).all():
        raise InputError("the snapshots are too large to square; rescale them")

    energies, vectors = linalg.eigh(products[picked], driver="evd")
    if energies[0] < -1e-8 * abs(energies[-1]):
        raise InputError("the mass matrix is not positive definite: it gives a state a negative squared norm")
    kept = np.flatnonzero(energies > RANK_TOLERANCE * energies[-1])[::-1]
    weights = (vectors[:, kept] / np.sqrt(energies[kept])).T
    coordinates = products @ weights.T
    outside = np.zeros(count)
    if count > MAX_ANCHORS and len(kept):
        rotation = linalg.eigh(coordinates.T @ coordinates, driver="evd")[1][:, ::-1]
        weights, coordinates = rotation.T @ weights, coordinates @ rotation
        outside = _remainder(squares, coordinates)

    mean_square = passes.squared_norms(mean[None], mass)
    inside = weights @ along_mean[picked]
    norms = passes.map_blocks(lambda block, m: np.sqrt(passes.squared_norms(block, m)), values, mass)
    mean_coordinates = np.append(inside, _remainder(mean_square, inside[None]))
    return Span(values, anchors, mass, mean, weights, coordinates, outside, norms, mean_coordinates)


def _about_mean(block: np.ndarray, mean: np.ndarray, mass: sparse.csr_matrix) -> np.ndarray:
    block -= mean
    return np.column_stack([passes.squared_norms(block, mass), block @ (mass @ mean)])


def _remainder(squares: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(squares - np.sum(coordinates**2, axis=1), 0))
