"""What the fast recipe descends on, in NumPy, for examples with reduced inputs."""

from typing import Any

import numpy as np

from keras_pae.losses import LEAST_MEMBERSHIP
from keras_pae.training.examples import Examples
from keras_pae.training.router import Router
from keras_pae.training.vertices import LEAST_ERROR, VertexSolver, influences, lengths, residuals


class Objective:
    """Works on copies of the small networks and of the vertices, until `write_back`.

    Args:
        router: Gives the coefficients.
        vertices: The variable that holds them, in the problem's space.
        solver: None if they are frozen.
        anchored: Whether the coefficients are differences from those of a target state, which is then exact.
        clustering_weight: The factor on the clustering loss.
    """

    def __init__(
        self,
        router: Router,
        vertices: Any,
        solver: VertexSolver | None,
        anchored: bool,
        clustering_weight: float,
    ) -> None:
        self.router, self.solver, self.anchored = router, solver, anchored
        self.variable, self.vertices = vertices, vertices.numpy()
        self.clustering_weight = clustering_weight

    def write_back(self) -> None:
        self.variable.assign(self.vertices)
        for weight in self.router.weights:
            weight.variable.assign(weight.value)

    def differentiate(self, batch: Examples, rate: float | None) -> tuple[np.ndarray, np.ndarray]:
        """Set the router's gradients. With a `rate`, the vertices are solved first.

        The gradient is that of the logarithm of the mean M-norm, so steps do not shrink as the error falls.
        It must share its factors with the vertices: only then is it that of the best vertices.

        Returns:
            The two losses, and the slopes of the logits: a column for each example, then one for a target.
        """
        coefficients, anchor, memberships = self._route(batch)
        misses = residuals(self.vertices, coefficients, batch.targets)
        factors, loss = influences(lengths(misses), batch.weights)
        if rate is not None and self.solver is not None:
            self.vertices = self.solver.update(coefficients, batch.targets, factors, loss, anchor, rate)
            misses = residuals(self.vertices, coefficients, batch.targets)
        of_coefficients = self.vertices @ misses.T
        of_coefficients *= factors / np.maximum(loss, LEAST_ERROR) ** 2
        entropy, of_memberships = _entropy(batch.labels, memberships)
        of_memberships *= self.clustering_weight
        if self.anchored:
            of_coefficients = np.column_stack([of_coefficients, -of_coefficients.sum(axis=1)])
            of_memberships = np.column_stack([of_memberships, np.zeros_like(memberships[:, 0])])
        return np.array([loss, entropy], np.float32), self.router.backward(of_coefficients, of_memberships)

    def settle(self, examples: Examples) -> None:
        """Give the vertices their best values for the networks as they are."""
        if self.solver is not None:
            coefficients, anchor, _ = self._route(examples)
            self.vertices = self.solver.solve(
                self.vertices, coefficients, examples.targets, examples.weights, anchor
            )

    def measure(self, examples: Examples) -> tuple[np.ndarray, float]:
        """The weighted error of each example, and the clustering loss."""
        coefficients, _, memberships = self._route(examples)
        errors = lengths(residuals(self.vertices, coefficients, examples.targets))
        return examples.weights * errors, _entropy(examples.labels, memberships)[0]

    def _route(self, examples: Examples) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
        """The coefficients, those of the target state or None, and the memberships."""
        if not self.anchored:
            coefficients, memberships = self.router.forward(examples.inputs.T)
            return coefficients, None, memberships
        coefficients, memberships = self.router.forward(np.vstack([examples.inputs, examples.origin]).T)
        return coefficients[:, :-1] - coefficients[:, -1:], coefficients[:, -1], memberships[:, :-1]


def _entropy(labels: np.ndarray | None, memberships: np.ndarray) -> tuple[float, np.ndarray]:
    """`ClusteringLoss`, and its slopes. A CAE has one cluster, and no such loss."""
    if labels is None or len(memberships) == 1 or not (count := labels.sum()):
        return 0.0, np.zeros_like(memberships)
    shares, floored = labels.T / -count, memberships + LEAST_MEMBERSHIP
    return float(np.vdot(shares, np.log(floored))), shares / floored
