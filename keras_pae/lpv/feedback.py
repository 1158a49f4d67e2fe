"""Gain-scheduled state feedback with a common quadratic Lyapunov function."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from keras_pae.errors import InputError
from keras_pae.lpv.checks import dense
from keras_pae.lpv.lmi import solve_vertex_lmis
from keras_pae.lpv.riccati import InfeasibleError, weight_matrix
from keras_pae.lpv.system import VertexSystems, check_systems

MAX_UNKNOWNS = 8000  # the solver's dense Newton matrix then takes 0.5 GB
ROUND_OFF = 100 * np.finfo(np.float64).eps  # what a few dense factorisations may lose


@dataclass(frozen=True, eq=False)
class ScheduledFeedback:
    """The law  u = −Σ ζᵢ Kᵢ x,  with x = projection @ v.

    Attributes:
        gains: the Kᵢ, (R, m, s).
        lyapunov: P, (s, s), positive definite.
        decay_rate: in the closed loop of the vertex systems, √(xᵀ P x) falls at least like
            exp(−decay_rate · t), however the convex weights ζ move. Computed from eigenvalues.
        projection: (s, n).
    """

    gains: np.ndarray
    lyapunov: np.ndarray
    decay_rate: float
    projection: np.ndarray

    def __call__(self, states: ArrayLike, weights: ArrayLike) -> np.ndarray:
        """The inputs (T, m) or (m,), from full states (T, n) or (n,) and their scheduled weights."""
        n = self.projection.shape[1]
        reduced = dense("states", states, ("T", n), (n,)) @ self.projection.T
        weights = dense("weights", weights, (*reduced.shape[:-1], len(self.gains)))
        return -np.einsum("...i,ims,...s->...m", weights, self.gains, reduced)


def scheduled_feedback(
    systems: VertexSystems,
    *,
    decay_rate: float = 0.0,
    state_weight: ArrayLike = 1.0,
    input_weight: ArrayLike = 1.0,
) -> ScheduledFeedback:
    """Find gains Kᵢ and one P for which xᵀ P x falls along every Aᵢ − B Kᵢ, and verify them by eigenvalues.

    Among such gains these minimise the mean over the vertices of a bound on the cost ∫ xᵀ W x + uᵀ R u.
    With one vertex and no `decay_rate` the result is LQR. The certificate is about `systems`, not about
    the model that they approximate.

    Args:
        decay_rate: the least exponential rate to certify.
        state_weight: W, a positive number or a positive definite (s, s) matrix.
        input_weight: R, a positive number or a positive definite (m, m) matrix.

    Raises:
        InfeasibleError: if there is no such P, or the solver's answer fails the verification.
    """
    check_systems(systems)
    count, (s, m) = len(systems.A), systems.B.shape
    if not 0 <= decay_rate < np.inf:
        raise InputError(f"decay_rate must be finite and not negative, got {decay_rate}")
    unknowns = s * s / 2 + count * m * (s + m / 2)
    if unknowns > MAX_UNKNOWNS:
        raise InputError(
            f"{count} vertices, {s} states and {m} inputs are too many for the LMIs; "
            "use fewer states, or sdre_feedback"
        )
    states = weight_matrix("state_weight", state_weight, s)
    inputs = weight_matrix("input_weight", input_weight, m)

    # Rescale time, the input and the cost, so that the user's units do not reach the solver's tolerances.
    shifted = systems.A + decay_rate * np.eye(s)
    rate = np.linalg.norm(shifted, 2, axis=(1, 2)).max() or 1.0
    reach = np.linalg.norm(systems.B, 2) or 1.0
    inputs = inputs * (rate / reach) ** 2
    cost = max(np.linalg.norm(states, 2), np.linalg.norm(inputs, 2))
    status, inverse, products = solve_vertex_lmis(
        shifted / rate, systems.B / reach, states / cost, inputs / cost
    )

    if _is_positive_definite(inverse):
        lyapunov = np.linalg.inv(inverse)
        lyapunov = (lyapunov + lyapunov.T) / 2
        gains = products @ lyapunov * rate / reach
        certified = _certified_rate(systems.A - systems.B @ gains, lyapunov)
        if certified > decay_rate:
            return ScheduledFeedback(gains, lyapunov, certified, systems.projection)
    finding = (
        "the vertex LMIs are infeasible"
        if status == "primal infeasible"
        else f"the vertex LMIs are infeasible or too ill-conditioned to verify (solver status: {status})"
    )
    raise InfeasibleError(
        f"{finding}: no common quadratic Lyapunov function with decay rate {decay_rate:g} was found for the "
        f"{count} vertices. Lower decay_rate, add inputs, or train on a smaller range of states"
    )


def _is_positive_definite(matrix: np.ndarray) -> bool:
    if not np.isfinite(matrix).all():
        return False
    return np.linalg.eigvalsh(matrix)[0] > ROUND_OFF * np.linalg.norm(matrix, 2)


def _certified_rate(closed_loops: np.ndarray, lyapunov: np.ndarray) -> float:
    """The largest γ with  Aᵀ P + P A + 2 γ P ⪯ 0  for each A, less the round-off of computing it."""
    root = scipy.linalg.cholesky(lyapunov)
    similar = root @ closed_loops @ np.linalg.inv(root)
    eigenvalues = np.linalg.eigvalsh(similar + similar.swapaxes(1, 2)) / 2
    round_off = ROUND_OFF * np.linalg.cond(root) * np.abs(similar).max()
    return float(-eigenvalues.max() - round_off)
