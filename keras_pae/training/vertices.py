"""The best vertices for given coefficients, by reweighted least squares."""

import numpy as np
from scipy.linalg import lapack

from keras_pae.training.problem import Problem

LEAST_SPREAD_CAP = 4.8
SPREAD_PER_COORDINATE = 0.6  # a simplex around the same data grows with its dimension
MARGIN = 1.02  # the ridges aim this far inside the cap
TARGET_REACH = 1.5  # the cap is at least this many times the distance of a target state from the mean

SMOOTH_BELOW = 0.05  # of the mean error: below it, an error counts by its square
LEAST_ERROR = 1e-8
RIDGE_PER_SQUARED_ERROR = 1e-6  # so the ridge fades as the fit improves, and never limits it
RIDGE_RANGE = (1e-14, 1e3)
FIRST_RIDGE = 1e-4
RIDGE_GROWTH = 1.5
# A ridge is multiplied by a power of its vertex's spread over the cap. Noisy equations need a lower power.
LEAST_POWER, POWER_PER_RATE = 0.2, 0.3
LEAST_SWEEPS, MOST_SWEEPS = 12, 100


def residuals(vertices: np.ndarray, coefficients: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The coefficients have one example a column, and the targets and the result one a row."""
    misses = coefficients.T @ vertices
    misses -= targets
    return misses


def lengths(rows: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))


def influences(errors: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, float]:
    """The factors under which the sum of squared errors has the gradient of the loss, and the loss.

    The loss is the weighted mean of the errors. The factors are scaled so that the sum is about its square.
    """
    terms = weights * errors
    loss = terms.sum() / len(terms)
    level = np.maximum(loss, LEAST_ERROR)
    return weights**2 * (level / len(terms)) / np.maximum(terms, SMOOTH_BELOW * level), loss


class VertexSolver:
    """Keeps normal equations for the vertices in the problem's space, and solves them.

    Each vertex has its own ridge towards `prior`, which grows while the vertex lies beyond the cap on the
    spread. Where `anchor`, the coefficients of the model's target state, is given, the vertices obey
    `anchor @ vertices = 0`, and the coefficients are given as differences from it.
    """

    def __init__(
        self, problem: Problem, count: int, prior: np.ndarray | None = None, ridge: float = 0
    ) -> None:
        span, recipe = problem.space.span, problem.recipe
        self.centre = problem.everything.targets[:, :-1].mean(axis=0, dtype=float)
        cap = recipe.max_spread or max(LEAST_SPREAD_CAP, SPREAD_PER_COORDINATE * problem.model.latent_dim)
        radius = cap * span.distances.max() / problem.space.unit
        self.radius = float(max(radius, TARGET_REACH * np.linalg.norm(self.centre)))
        self.prior = np.tile(self.centre, (count, 1)) if prior is None else prior[:, :-1].astype(float)
        self.least_ridge = max(ridge, recipe.ridge or RIDGE_RANGE[0])
        self.normal, self.right = np.zeros((count, count)), np.zeros(self.prior.shape)
        self.ridges = np.full(count, max(FIRST_RIDGE, self.least_ridge))

    def state(self) -> list[np.ndarray]:
        """The arrays that updates change in place."""
        return [self.normal, self.right, self.ridges]

    def update(
        self,
        coefficients: np.ndarray,
        targets: np.ndarray,
        factors: np.ndarray,
        loss: float,
        anchor: np.ndarray | None,
        rate: float,
    ) -> np.ndarray:
        """Replace the share `rate` of the equations by those of a batch, and return their solution."""
        coefficients = coefficients.astype(float)
        weighted = coefficients * (rate * factors.astype(float))
        self.normal[...] = (1 - rate) * self.normal + weighted @ coefficients.T
        self.right[...] = (1 - rate) * self.right + (weighted @ targets.astype(float))[:, :-1]

        ridges = self.ridges
        vertices = _solve(self.normal + np.diag(ridges), self.right + ridges[:, None] * self.prior, anchor)
        ridges *= (MARGIN * self._spreads(vertices)) ** (LEAST_POWER + POWER_PER_RATE * rate)
        least = self.least_ridge + RIDGE_PER_SQUARED_ERROR * loss**2
        np.minimum(np.maximum(ridges, least), RIDGE_RANGE[1], out=ridges)
        return _in_space(vertices)

    def solve(
        self,
        start: np.ndarray,
        coefficients: np.ndarray,
        targets: np.ndarray,
        weights: np.ndarray,
        anchor: np.ndarray | None = None,
    ) -> np.ndarray:
        """Iterate the equations of a whole data set, and return the best vertices that keep the cap."""

        def measure(vertices: np.ndarray) -> tuple[np.ndarray, float]:
            return influences(lengths(residuals(vertices, coefficients, targets)), weights)

        vertices = start
        for sweep in range(1, MOST_SWEEPS + 1):
            vertices = self.update(coefficients, targets, *measure(vertices), anchor, 1.0)
            beyond = self._spreads(vertices[:, :-1]) > 1
            if sweep >= LEAST_SWEEPS and not beyond.any():
                break
            # Drawing a vertex in afterwards would cost far more than a larger ridge does.
            self.ridges[beyond] *= RIDGE_GROWTH
        candidates = [self._within_cap(vertices[:, :-1]), self._within_cap(start[:, :-1])]
        return min(candidates, key=lambda candidate: measure(candidate)[1])

    def _spreads(self, vertices: np.ndarray) -> np.ndarray:
        return lengths(vertices - self.centre) / self.radius

    def _within_cap(self, vertices: np.ndarray) -> np.ndarray:
        offsets = (vertices - self.centre) / np.maximum(self._spreads(vertices), 1)[:, None]
        return _in_space(self.centre + offsets)


def _in_space(vertices: np.ndarray) -> np.ndarray:
    """With the last entry of a target, its distance to the space."""
    padded = np.zeros((len(vertices), vertices.shape[1] + 1), np.float32)
    padded[:, :-1] = vertices
    return padded


def _solve(normal: np.ndarray, right: np.ndarray, anchor: np.ndarray | None) -> np.ndarray:
    """The minimum of the quadratic with these normal equations, subject to `anchor @ vertices = 0`."""
    if anchor is None:
        return lapack.dgesv(normal, right)[2]
    column = anchor.astype(float)[:, None]
    # The constraint makes this term vanish. It fixes the common shift, which differences cannot see.
    both = lapack.dgesv(normal + np.trace(normal) * column * column.T, np.hstack([right, column]))[2]
    free, response = both[:, :-1], both[:, -1:]
    return free - response * (column.T @ free) / (column.T @ response)
