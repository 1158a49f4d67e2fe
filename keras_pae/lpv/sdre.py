"""The first-order series of the state-dependent Riccati equation (SDRE)."""

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from keras_pae.lpv.checks import convex_weights
from keras_pae.lpv.gains import BlendedGains
from keras_pae.lpv.riccati import Regulator
from keras_pae.lpv.system import VertexSystems, check_systems


class SDREFeedback(BlendedGains):
    """The law  u = −Σ ζᵢ Kᵢ x,  called as `feedback(deviations, weights)`. It carries no certificate.

    Attributes:
        gains: the Kᵢ, (R, m, s).
        projection: (s, n), with x = projection @ deviation.
        target_weights: the ζ (R,) at which the law is LQR.
    """

    def __init__(self, gains: np.ndarray, projection: np.ndarray, target_weights: np.ndarray) -> None:
        super().__init__(gains, projection)
        self.target_weights = target_weights


def sdre_feedback(
    systems: VertexSystems,
    *,
    state_weight: ArrayLike | None = None,
    input_weight: ArrayLike = 1.0,
    target_weights: ArrayLike | None = None,
) -> SDREFeedback:
    """Expand the Riccati solution P(ζ) of A(ζ) = Σ ζᵢ Aᵢ to first order about the target's weights.

    With the solution P₀ for the target's matrix A₀, and F = A₀ − B R⁻¹ Bᵀ P₀, each vertex gets

        Fᵀ Lᵢ + Lᵢ F = −(Aᵢ − A₀)ᵀ P₀ − P₀ (Aᵢ − A₀),    Kᵢ = R⁻¹ Bᵀ (P₀ + Lᵢ).

    The gain is LQR's at the target, and differs from the exact state-dependent one by the square of the
    distance. Only the stability of F is checked.

    Args:
        state_weight: W in the cost ∫ xᵀ W x + uᵀ R u, a number or an (s, s) matrix. Without it, Cᵀ C.
        input_weight: R, a positive number or a positive definite (m, m) matrix.
        target_weights: (R,), in place of `systems.target_weights`.

    Raises:
        InfeasibleError: if no gain stabilises A₀.
    """
    check_systems(systems)
    regulator = Regulator(systems, state_weight, input_weight)
    if target_weights is None:
        target_weights = systems.target_weights
    target_weights = convex_weights("target_weights", target_weights, (len(systems.A),))

    linearisation = np.tensordot(target_weights, systems.A, 1)
    riccati = regulator.solve(linearisation, "at the target")
    closed_loop = linearisation - systems.B @ regulator.gain(riccati)
    gains = []
    for matrix in systems.A:
        change = riccati @ (matrix - linearisation)
        slope = scipy.linalg.solve_continuous_lyapunov(closed_loop.T, -(change + change.T))
        gains.append(regulator.gain(riccati + slope))
    return SDREFeedback(np.stack(gains), systems.projection, target_weights)
