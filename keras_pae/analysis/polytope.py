"""The best approximation of a state in a polytope: a quadratic programme over the simplex."""

import cvxopt
import numpy as np
from numpy.typing import ArrayLike

from keras_pae._support.checks import finite_rows
from keras_pae.analysis.frame import Frame
from keras_pae.data import Snapshots

_OPTIONS = {"show_progress": False, "abstol": 1e-14, "reltol": 1e-10, "feastol": 1e-10, "maxiters": 60}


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
    return coefficients, np.hypot(np.linalg.norm(coefficients @ frame.coordinates - points, axis=1), outside)


def nearest_coefficients(vertices: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The same in Euclidean coordinates: vertices (m, d) and points (T, d) to coefficients (T, m)."""
    count = len(vertices)
    zeros = cvxopt.matrix(np.zeros(count))
    simplex = (cvxopt.matrix(-np.eye(count)), zeros, cvxopt.matrix(np.ones((1, count))), cvxopt.matrix(1.0))
    coefficients = np.empty((len(points), count))
    for row, point in zip(coefficients, points, strict=True):
        # Seen from the point, the objective is the squared distance itself, so nothing cancels in it.
        offsets = vertices - point
        offsets /= np.abs(offsets).max(initial=0) or 1.0
        solution = cvxopt.solvers.qp(cvxopt.matrix(offsets @ offsets.T), zeros, *simplex, options=_OPTIONS)
        row[:] = np.maximum(np.ravel(solution["x"]), 0)
    return coefficients / coefficients.sum(axis=1, keepdims=True)
