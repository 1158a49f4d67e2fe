"""Coordinates in the affine span of the snapshots, where the M-norm is the Euclidean norm."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from keras_pae.analysis import passes
from keras_pae.analysis.frame import eigenpairs
from keras_pae.analysis.passes import Products
from keras_pae.data import Snapshots
from keras_pae.data.columns import rows_of
from keras_pae.data.lazy import Array
from keras_pae.errors import InputError

MAX_ANCHORS = 2048
RANK_TOLERANCE = 1e-13  # on eigenvalues of the Gram matrix, so about 3e-7 on singular values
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
        variance: (n,) that of each unknown.
        order: (T,) the rows in the order in which they follow one another: run by run, and in time.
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
    variance: np.ndarray
    order: np.ndarray

    @property
    def rank(self) -> int:
        return len(self.weights)

    @property
    def distances(self) -> np.ndarray:
        """(T,) distances of the snapshots from their mean."""
        return np.hypot(np.linalg.norm(self.coordinates, axis=1), self.outside)

    def project(self, values: Array) -> tuple[np.ndarray, np.ndarray]:
        """Coordinates (T, d) of any states, and their distances (T,) to the span."""
        gram, squares, _ = passes.products(values, self.anchors, self.mean, self.mass)
        coordinates = gram @ self.weights.T
        return coordinates, _remainder(squares, coordinates)

    def directions(self, coordinates: np.ndarray, dtype: Any = float) -> np.ndarray:
        """The vectors (m, n) with these coordinates. Adding `mean` makes them states."""
        return passes.combine(coordinates @ self.weights, self.anchors, self.mean, dtype=dtype)


def span_of(data: Snapshots) -> Span:
    """The span of the snapshots. It is the costliest pass over them, so compute it once and pass it on."""
    values, mass = data.values, data.mass
    count, size = values.shape
    if count == 0:
        raise InputError("there are no snapshots")
    tall = size < min(count, MAX_ANCHORS)
    truncated = not tall and count > MAX_ANCHORS
    if tall or truncated:
        mean, variance = passes.moments(values)
        anchors, of_anchors, of_values = (_summarised if tall else _sampled)(values, mean, mass)
    else:
        of_values, mean, variance = passes.centred_products(values, mass)
        anchors, of_anchors = values, of_values

    weights = _orthonormalising(of_anchors.gram)
    coordinates = of_values.gram @ weights.T
    squares, outside = of_values.squares, np.zeros(count)
    if truncated and len(weights):
        rotation = linalg.eigh(coordinates.T @ coordinates, driver="evd")[1][:, ::-1]
        weights, coordinates = rotation.T @ weights, coordinates @ rotation
        outside = _remainder(squares, coordinates)

    mean_square = passes.squared_norms(mean[None], mass)
    inside = weights @ of_anchors.along
    squared_norms = squares + 2 * of_values.along + mean_square
    small = np.flatnonzero(squared_norms < CANCELLED * (mean_square + squares.max()))
    if len(small):
        squared_norms[small] = passes.squared_distances(rows_of(values, small), np.zeros(size), mass)
    return Span(
        values=values,
        anchors=anchors,
        mass=mass,
        mean=mean,
        weights=weights,
        coordinates=coordinates,
        outside=outside,
        norms=np.sqrt(squared_norms),
        mean_coordinates=np.append(inside, _remainder(mean_square, inside[None])),
        truncated=truncated,
        variance=variance,
        order=_sequence(data),
    )


def _sampled(values: Array, mean: np.ndarray, mass: sparse.csr_matrix) -> tuple[Array, Products, Products]:
    """One snapshot at random from each stretch as anchors, their products, and those of all snapshots.

    Even strides could lock onto a period of the data.
    """
    edges = np.linspace(0, values.shape[0], MAX_ANCHORS + 1).astype(int)
    drawn = np.random.default_rng(0).integers(edges[:-1], edges[1:])
    others = np.delete(np.arange(values.shape[0]), drawn)
    anchors = values[drawn]
    of_anchors = passes.products(anchors, anchors, mean, mass)
    of_others = passes.products(rows_of(values, others), anchors, mean, mass)
    places = np.argsort(np.concatenate([drawn, others]))
    joined = (np.concatenate(pair)[places] for pair in zip(of_anchors, of_others, strict=True))
    return anchors, of_anchors, Products(*joined)


def _summarised(values: Array, mean: np.ndarray, mass: sparse.csr_matrix) -> tuple[Array, Products, Products]:
    """The same for T > n snapshots, with n anchors whose deviations have their scatter matrix, over T."""
    scatter = passes.scatter(values, mean) / values.shape[0]
    deviations = np.sqrt(np.diag(scatter))
    scales = np.where(deviations > 0, deviations, 1)  # so that entries in small units keep their digits
    with np.errstate(invalid="ignore"):
        energies, vectors = eigenpairs(scatter / np.outer(scales, scales))
    energies[energies < RANK_TOLERANCE * energies[-1]] = 0
    anchors = mean + (vectors * np.sqrt(energies)).T * deviations
    return (
        anchors,
        passes.products(anchors, anchors, mean, mass),
        passes.products(values, anchors, mean, mass),
    )


def _orthonormalising(gram: np.ndarray) -> np.ndarray:
    """The (d, m) weights that turn m vectors with this Gram matrix into their POD modes."""
    energies, vectors = eigenpairs(gram)
    kept = np.flatnonzero(energies > RANK_TOLERANCE * energies[-1])[::-1]
    return (vectors[:, kept] / np.sqrt(energies[kept])).T


def _sequence(data: Snapshots) -> np.ndarray:
    """The rows by run, and within a run by whichever labels tell them apart; else as they were given."""
    runs = np.zeros(len(data)) if data.runs is None else np.unique(data.runs, return_inverse=True)[1]
    for labels in ([data.times], [data.parameters, data.times]):
        keys = np.column_stack([runs, *(label for label in labels if label is not None)])
        if len(np.unique(keys, axis=0)) == len(data):
            return np.lexsort(keys.T[::-1])
    return np.argsort(runs, kind="stable")


def _remainder(squares: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(squares - np.sum(coordinates**2, axis=1), 0))
