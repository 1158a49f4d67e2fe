"""Coordinates in the affine span of the snapshots, where the M-norm is the Euclidean norm."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from keras_pae.analysis import passes
from keras_pae.data import Snapshots
from keras_pae.data.lazy import Array
from keras_pae.errors import InputError

MAX_ANCHORS = 2048
RANK_TOLERANCE = 1e-13  # on eigenvalues of the Gram matrix, so about 3e-7 on singular values
INDEFINITE = 1e-8  # a negative eigenvalue of this share of the largest is no round-off
CANCELLED = 1e-4  # a squared norm below this share of the mean's is not taken from the Gram matrix


@dataclass(frozen=True, eq=False)
class Span:
    """An M-orthonormal basis `weights @ (anchors - mean)`, in the order of the centred POD modes.

    The basis itself is never formed. The anchors are the snapshots, or fewer states that stand for them.

    Attributes:
        values: (T, n) the snapshots, as they were given.
        coordinates: (T, d) coordinates of the snapshots.
        outside: (T,) their distances to the span, which are zero unless it is truncated.
        norms: (T,) their M-norms.
        mean_coordinates: (d + 1,) the mean's coordinates as a vector, then the length that is left of it.
        truncated: Whether the anchors are only a sample of the snapshots.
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
    truncated: bool

    @property
    def rank(self) -> int:
        return len(self.weights)

    @property
    def distances(self) -> np.ndarray:
        """(T,) distances of the snapshots from their mean."""
        return np.hypot(np.linalg.norm(self.coordinates, axis=1), self.outside)

    def project(self, values: Array) -> tuple[np.ndarray, np.ndarray]:
        """Coordinates (T, d) of any states, and their distances (T,) to the span."""
        coordinates = passes.gram(values, self.anchors, self.mean, self.mass) @ self.weights.T
        squares = passes.squared_distances(values, self.mean, self.mass)
        return coordinates, _remainder(squares, coordinates)

    def directions(self, coordinates: np.ndarray) -> np.ndarray:
        """The vectors (m, n) with these coordinates. Adding `mean` makes them states."""
        return passes.combine(coordinates @ self.weights, self.anchors, self.mean)


def span_of(data: Snapshots) -> Span:
    """The span of the snapshots. It takes a few passes over them, so compute it once and pass it on."""
    values, mass = data.values, data.mass
    count, size = values.shape
    if count == 0:
        raise InputError("there are no snapshots")
    first = np.asarray(values[:1], np.float64)[0]  # as the origin, it keeps constant entries exact
    mean = first + passes.combine(np.full((1, count), 1 / count), values, first)[0]

    tall = size < min(count, MAX_ANCHORS)
    truncated = not tall and count > MAX_ANCHORS
    anchors = _summary(values, mean) if tall else _sample(values) if truncated else values
    gram = passes.gram(anchors, anchors, mean, mass)
    weights = _orthonormalising(gram)
    products = gram if anchors is values else passes.gram(values, anchors, mean, mass)
    coordinates = products @ weights.T
    squares, outside = np.sum(coordinates**2, axis=1), np.zeros(count)
    if truncated and len(weights):
        rotation = linalg.eigh(coordinates.T @ coordinates, driver="evd")[1][:, ::-1]
        weights, coordinates = rotation.T @ weights, coordinates @ rotation
        squares = passes.squared_distances(values, mean, mass)
        outside = _remainder(squares, coordinates)

    mean_square = passes.squared_norms(mean[None], mass)
    along_mean = passes.map_blocks(_along, values, mean, mass @ mean)
    anchors_along = along_mean if anchors is values else passes.map_blocks(_along, anchors, mean, mass @ mean)
    inside = weights @ anchors_along
    mean_coordinates = np.append(inside, _remainder(mean_square, inside[None]))

    squared_norms = squares + 2 * along_mean + mean_square
    small = np.flatnonzero(squared_norms < CANCELLED * (mean_square + squares.max()))
    if len(small):
        squared_norms[small] = passes.map_blocks(passes.squared_norms, values[small], mass)
    norms = np.sqrt(squared_norms)
    return Span(
        values, anchors, mass, mean, weights, coordinates, outside, norms, mean_coordinates, truncated
    )


def _sample(values: Array) -> Array:
    """One snapshot at random from each stretch. Even strides could lock onto a period of the data."""
    edges = np.linspace(0, values.shape[0], MAX_ANCHORS + 1).astype(int)
    return values[np.random.default_rng(0).integers(edges[:-1], edges[1:])]


def _summary(values: Array, mean: np.ndarray) -> np.ndarray:
    """n states whose deviations from the mean have the scatter matrix of the T > n snapshots, over T."""
    scatter = _finite(passes.scatter(values, mean)) / values.shape[0]
    deviations = np.sqrt(np.diag(scatter))
    scales = np.where(deviations > 0, deviations, 1)  # so that entries in small units keep their digits
    energies, vectors = linalg.eigh(scatter / np.outer(scales, scales), driver="evd")
    energies[energies < RANK_TOLERANCE * energies[-1]] = 0
    return mean + (vectors * np.sqrt(energies)).T * deviations


def _orthonormalising(gram: np.ndarray) -> np.ndarray:
    """The (d, m) weights that turn m vectors with this Gram matrix into their POD modes."""
    energies, vectors = linalg.eigh(_finite(gram), driver="evd")
    if energies[0] < -INDEFINITE * abs(energies[-1]):
        raise InputError("the mass matrix is not positive definite: it gives a state a negative squared norm")
    kept = np.flatnonzero(energies > RANK_TOLERANCE * energies[-1])[::-1]
    return (vectors[:, kept] / np.sqrt(energies[kept])).T


def _finite(products: np.ndarray) -> np.ndarray:
    if not np.isfinite(products).all():
        raise InputError("the snapshots are too large to square; rescale them")
    return products


def _along(block: np.ndarray, mean: np.ndarray, direction: np.ndarray) -> np.ndarray:
    block -= mean
    return block @ direction


def _remainder(squares: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(squares - np.sum(coordinates**2, axis=1), 0))
