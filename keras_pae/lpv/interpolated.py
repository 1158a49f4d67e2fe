"""Exact Riccati gains at a few points of the polytope, and interpolation between them."""

import numpy as np
from numpy.typing import ArrayLike

from keras_pae._support.checks import whole
from keras_pae.lpv.checks import convex_weights, dense
from keras_pae.lpv.gains import BlendedGains
from keras_pae.lpv.riccati import Regulator
from keras_pae.lpv.system import VertexSystems, check_systems

# An anchor counts by its distance to the minus this. Gains differ thirtyfold across a wake's polytope, so
# with the usual square the far anchors would outweigh the near ones.
POWER = 6
SAME_POINT = 1e-6  # of the vertices' extent: float32 weights cannot tell closer points apart


class InterpolatedFeedback(BlendedGains):
    """The law  u = −Σ wⱼ(ζ) Kⱼ x,  called as `feedback(deviations, weights)`. It carries no certificate.

    The wⱼ are convex, and fall with the distance of A(ζ) from anchor j's matrix (Shepard's method).

    Attributes:
        anchors: (J, R), the weights ζ at which the gain is exact. The first is the target's.
        gains: the Kⱼ, (J, m, s).
        projection: (s, n), with x = projection @ deviation.
    """

    def __init__(
        self, gains: np.ndarray, projection: np.ndarray, anchors: np.ndarray, places: np.ndarray
    ) -> None:
        super().__init__(gains, projection)
        self.anchors, self._places = anchors, places

    def _blend(self, weights: ArrayLike, rows: tuple[int, ...]) -> np.ndarray:
        weights = dense("weights", weights, (*rows, len(self._places)))
        distances = np.linalg.norm((weights[..., None, :] - self.anchors) @ self._places, axis=-1)
        distances = np.maximum(distances, np.finfo(np.float64).eps)
        closeness = (distances.min(axis=-1, keepdims=True) / distances) ** POWER
        return closeness / closeness.sum(axis=-1, keepdims=True)


def interpolated_feedback(
    systems: VertexSystems,
    weights: ArrayLike,
    *,
    n_anchors: int = 10,
    state_weight: ArrayLike | None = None,
    input_weight: ArrayLike = 1.0,
) -> InterpolatedFeedback:
    """Solve the Riccati equation of A(ζ) = Σ ζᵢ Aᵢ at the target and at anchors spread over `weights`.

    It reaches states at which the series of `sdre_feedback` has long failed, for one Riccati equation an
    anchor. Only the stability of each anchor's own closed loop is checked.

    Args:
        weights: (T, R), the ζ of states that the closed loop may visit, such as the training snapshots.
        n_anchors: at most this many, the target included.
        state_weight: W in the cost ∫ xᵀ W x + uᵀ R u, a number or an (s, s) matrix. Without it, Cᵀ C.
        input_weight: R, a positive number or a positive definite (m, m) matrix.

    Raises:
        InfeasibleError: if no gain stabilises an anchor.
    """
    check_systems(systems)
    regulator = Regulator(systems, state_weight, input_weight)
    weights = convex_weights("weights", weights, ("T", len(systems.A)))
    candidates = np.vstack([systems.target_weights, weights])
    places = _vertex_places(systems.A)
    chosen = _farthest_points(candidates @ places, whole("n_anchors", n_anchors, 1))

    gains = []
    for row in chosen:
        place = f"at row {row - 1} of weights" if row else "at the target"
        gains.append(regulator.gain(regulator.solve(np.tensordot(candidates[row], systems.A, 1), place)))
    return InterpolatedFeedback(np.stack(gains), systems.projection, candidates[chosen], places)


def _vertex_places(matrices: np.ndarray) -> np.ndarray:
    """A point for each vertex, as far from the others as its matrix is, scaled into the unit ball."""
    offsets = (matrices - matrices.mean(axis=0)).reshape(len(matrices), -1)
    places = np.linalg.qr(offsets.T).R.T
    return places / (np.linalg.norm(places, axis=1).max() or 1)


def _farthest_points(points: np.ndarray, count: int) -> list[int]:
    """Row 0, and then each time the row that is farthest from those chosen."""
    chosen, distances = [0], np.linalg.norm(points - points[0], axis=1)
    while len(chosen) < count and distances.max() > SAME_POINT:
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, np.linalg.norm(points - points[chosen[-1]], axis=1))
    return chosen
