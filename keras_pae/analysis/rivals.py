"""Nonlinear manifolds to compare a model with. They give no polytope.

Both encode a state by some of its centred POD coordinates, and regress the other coordinates on those.
A model's r convex coordinates sum to one, so its peers here have r - 1.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from keras_pae._support.checks import finite_rows, whole
from keras_pae.analysis.span import Span
from keras_pae.data.holdout import Folds

RIDGES = np.logspace(-14, 0, 15)  # as shares of the largest eigenvalue: from round-off to heavy smoothing
LENGTHS = np.geomspace(1 / 16, 64, 6)  # of the kernel, in root mean squares of the free coordinates
CANDIDATE_MODES = 50  # the greedy search looks no further, since later modes hold too little
MAX_POINTS = 1024  # more snapshots are sampled, since a kernel costs their cube
BLOCKS = 25  # neighbours in time are nearly copies, so they are held out together


@dataclass(frozen=True)
class Products:
    """The features zᵢ zⱼ, i ≤ j, of z in units of `length`."""

    length: float

    def __call__(self, free: np.ndarray) -> np.ndarray:
        first, second = np.triu_indices(free.shape[1])
        return free[:, first] * free[:, second] / self.length**2


@dataclass(frozen=True, eq=False)
class Matern:
    """The Matérn 3/2 kernel between points and `centres`."""

    centres: np.ndarray
    length: float

    def __call__(self, free: np.ndarray) -> np.ndarray:
        distances = np.sqrt(3) * cdist(free, self.centres) / self.length
        return (1 + distances) * np.exp(-distances)


@dataclass(frozen=True, eq=False)
class Manifold:
    """Keeps the span's coordinates `modes`, and sets the others to `features(kept) @ weights`."""

    span: Span
    modes: list[int]
    features: Products | Matern
    weights: np.ndarray

    def predict(self, snapshots: np.ndarray) -> np.ndarray:
        """The reconstructions (T, n) of states (T, n)."""
        states = finite_rows("snapshots", snapshots, len(self.span.mean))
        free = self.span.project(states)[0][:, self.modes]
        coordinates = self.features(free) @ self.weights
        coordinates[:, self.modes] = free
        return self.span.mean + self.span.directions(coordinates)


def quadratic_manifold(span: Span, n_free: int) -> Manifold:
    """The greedy quadratic manifold of Schwerdtner and Peherstorfer, with its ridge chosen by validation.

    Each step adds the POD mode that leaves the least error after the quadratic correction.
    """
    points = _sample(span.coordinates)
    count = min(whole("n_free", n_free, 0), span.rank)
    features = Products(_size(points))
    choices = [(_greedy_modes(points, count, features, ridge), ridge) for ridge in RIDGES]
    errors = [_quadratic_error(points, modes, features, ridge) for modes, ridge in choices]
    modes, ridge = choices[np.argmin(errors)]
    return Manifold(
        span, modes, features, _ridge_fit(features(points[:, modes]), _others(points, modes), ridge)
    )


def kernel_manifold(span: Span, n_free: int) -> Manifold:
    """Kernel ridge regression on the leading coordinates, with its length and ridge chosen by validation."""
    points = _sample(span.coordinates)
    modes = list(range(min(whole("n_free", n_free, 0), span.rank)))
    free, others = points[:, modes], _others(points, modes)
    kernels = [Matern(free, length * _size(free)) for length in LENGTHS]
    errors = [_kernel_errors(kernel(free), others) for kernel in kernels]
    kernel, ridge = list(product(kernels, RIDGES))[np.argmin(errors)]
    energies, vectors = _spectrum(kernel(free))
    weights = (vectors / (energies + ridge * energies[-1])) @ (vectors.T @ others)
    return Manifold(span, modes, kernel, weights)


def _greedy_modes(points: np.ndarray, count: int, features: Products, ridge: float) -> list[int]:
    modes: list[int] = []
    candidates = range(min(max(CANDIDATE_MODES, count), points.shape[1]))
    for _ in range(count):
        trials = [[*modes, mode] for mode in candidates if mode not in modes]
        modes = max(trials, key=lambda trial: _explained(points, trial, features, ridge))
    return modes


def _explained(points: np.ndarray, modes: list[int], features: Products, ridge: float) -> float:
    """The points' energy, less the penalised squared error of the manifold on these modes."""
    free = points[:, modes]
    left, singular, _ = linalg.svd(features(free), full_matrices=False)
    gains = singular * _damped_inverse(singular, ridge)
    return np.sum(free**2) + gains @ np.sum(_others(left.T @ points, modes) ** 2, axis=1)


def _quadratic_error(points: np.ndarray, modes: list[int], features: Products, ridge: float) -> float:
    """The summed distance of held-out points from their reconstructions."""
    inputs, others = features(points[:, modes]), _others(points, modes)
    error = 0.0
    for kept, held in Folds.of(len(points), n_blocks=BLOCKS):
        weights = _ridge_fit(inputs[kept], others[kept], ridge)
        error += np.linalg.norm(inputs[held] @ weights - others[held], axis=1).sum()
    return error


def _kernel_errors(gram: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The summed distance of held-out points from their reconstructions, for each of the `RIDGES`."""
    errors = np.zeros(len(RIDGES))
    for kept, held in Folds.of(len(gram), n_blocks=BLOCKS):
        energies, vectors = _spectrum(gram[np.ix_(kept, kept)])
        inputs, targets = gram[np.ix_(held, kept)] @ vectors, vectors.T @ others[kept]
        for index, ridge in enumerate(RIDGES):
            predicted = (inputs / (energies + ridge * energies[-1])) @ targets
            errors[index] += np.linalg.norm(predicted - others[held], axis=1).sum()
    return errors


def _ridge_fit(inputs: np.ndarray, targets: np.ndarray, ridge: float) -> np.ndarray:
    left, singular, right = np.linalg.svd(inputs, full_matrices=False)
    return (right.T * _damped_inverse(singular, ridge)) @ (left.T @ targets)


def _damped_inverse(singular: np.ndarray, ridge: float) -> np.ndarray:
    damped = singular**2 + ridge * singular.max(initial=0) ** 2
    return np.divide(singular, damped, out=np.zeros_like(singular), where=damped > 0)


def _spectrum(gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rising eigenvalues, which round-off may not make negative, and their vectors."""
    energies, vectors = linalg.eigh(gram, driver="evd")
    return np.maximum(energies, 0), vectors


def _others(points: np.ndarray, modes: list[int]) -> np.ndarray:
    """The points with their free coordinates set to zero."""
    others = points.copy()
    others[:, modes] = 0
    return others


def _size(points: np.ndarray) -> float:
    """The root mean square length, or 1 where there is none."""
    return float(np.linalg.norm(points) / np.sqrt(len(points))) or 1.0


def _sample(points: np.ndarray) -> np.ndarray:
    rows = np.random.default_rng(0).permutation(len(points))[:MAX_POINTS]
    return points[np.sort(rows)]
