"""The best approximation of a state in a polytope: a quadratic programme over the simplex."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from keras_pae._support.checks import finite_rows
from keras_pae.analysis.frame import Frame
from keras_pae.data import Snapshots

STEPS_PER_VERTEX = 30  # of the active-set method, which seldom needs more than 2


def best_approximation(vertices: ArrayLike, snapshots: Snapshots) -> tuple[np.ndarray, np.ndarray]:
    """Solve `min ‖coefficients @ vertices - v‖_M` over the simplex for each snapshot v.

    Args:
        vertices: (m, n). They may be dependent or repeated; the coefficients are then one of many optima.
        snapshots: The states and their mass matrix.

    Returns:
        The convex coefficients (T, m), and the distances (T,), which are the absolute polytope errors.
    """
    frame = Frame(np.atleast_2d(finite_rows("vertices", vertices, snapshots.domain.size)), snapshots.mass)
    points, outside = frame.project(snapshots.values)
    coefficients = nearest_coefficients(frame.coordinates, points)
    inside = np.linalg.norm(coefficients @ frame.coordinates - points, axis=1)
    return coefficients, np.hypot(inside, outside)


def nearest_coefficients(vertices: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The same in Euclidean coordinates: vertices (m, d) and points (T, d) to coefficients (T, m)."""
    coefficients = np.empty((len(points), len(vertices)))
    for row, point in zip(coefficients, points, strict=True):
        row[:] = _nearest_to_origin(vertices - point)
    return coefficients


def _nearest_to_origin(vertices: np.ndarray) -> np.ndarray:
    """The convex coefficients of the shortest vector in a polytope, by non-negative least squares.

    For x = s·c with c on the simplex, ‖x @ vertices‖² + (Σx − 1)² is s²‖c @ vertices‖² + (s − 1)². Whatever
    s is, the best c is the one that we look for, so the sum needs no constraint.
    """
    scale = np.abs(vertices).max(initial=0) or 1.0
    matrix = np.vstack([vertices.T / scale, np.ones(len(vertices))])
    wanted = np.append(np.zeros(vertices.shape[1]), 1)
    try:
        weights = optimize.nnls(matrix, wanted, maxiter=STEPS_PER_VERTEX * len(vertices))[0]
    except (RuntimeError, np.linalg.LinAlgError):  # before SciPy 1.15, on nearly dependent vertices
        weights = optimize.lsq_linear(matrix, wanted, (0, np.inf), method="bvls", tol=1e-14).x.clip(0)
    return weights / weights.sum()
