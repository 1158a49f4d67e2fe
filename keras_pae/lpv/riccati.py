"""The quadratic cost ∫ xᵀ W x + uᵀ R u, and its Riccati equation."""

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from keras_pae.errors import InputError
from keras_pae.lpv.checks import dense
from keras_pae.lpv.system import VertexSystems

ASYMMETRY = 1e-8  # of a weight's largest entry; a product such as Cᵀ C rounds to far less


class InfeasibleError(InputError):
    """No feedback of the kind asked for was found."""


class Regulator:
    """The linear-quadratic problem of `systems`, for any A in place of theirs. W is Cᵀ C by default."""

    def __init__(
        self, systems: VertexSystems, state_weight: ArrayLike | None, input_weight: ArrayLike
    ) -> None:
        s, m = systems.B.shape
        self._inputs = systems.B
        self._input_weight = weight_matrix("input_weight", input_weight, m)
        if state_weight is None:
            self._state_weight = systems.C.T @ systems.C
        else:
            self._state_weight = weight_matrix("state_weight", state_weight, s, definite=False)

    def gain(self, riccati: np.ndarray) -> np.ndarray:
        """K = R⁻¹ Bᵀ P, for one P (s, s) or a stack of them."""
        return np.linalg.solve(self._input_weight, self._inputs.T @ riccati)

    def solve(self, matrix: np.ndarray, place: str) -> np.ndarray:
        """The P with  Aᵀ P + P A − P B R⁻¹ Bᵀ P + W = 0  for which A − B K has stable eigenvalues."""
        failure = InfeasibleError(
            f"the Riccati equation {place} has no stabilising solution: the inputs cannot reach an unstable "
            "mode, or the cost does not see an undamped one. Add inputs or outputs, or improve the basis"
        )
        try:
            riccati = scipy.linalg.solve_continuous_are(
                matrix, self._inputs, self._state_weight, self._input_weight
            )
        except ValueError as error:  # LinAlgError is one
            raise failure from error
        if np.linalg.eigvals(matrix - self._inputs @ self.gain(riccati)).real.max() >= 0:
            raise failure
        return riccati


def weight_matrix(name: str, value: ArrayLike, size: int, *, definite: bool = True) -> np.ndarray:
    """A number or a matrix as a symmetric (size, size) matrix that is positive definite, or semidefinite."""
    weight = dense(name, value, (), (size, size))
    weight = weight if weight.ndim else weight * np.eye(size)
    slack = ASYMMETRY * np.abs(weight).max()
    least = np.linalg.eigvalsh(weight)[0]
    is_positive = least > 0 if definite else least >= -slack
    if np.abs(weight - weight.T).max() > slack or not is_positive:
        kind = "definite" if definite else "semidefinite"
        raise InputError(f"{name} must be a positive number or a symmetric positive {kind} matrix")
    return (weight + weight.T) / 2
