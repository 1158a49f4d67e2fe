"""The linear saddle-point problem under every steady solve and time step."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

PIVOT_THRESHOLD = 1e-3  # a diagonal pivot is kept down to this share of its column's largest entry


class SaddleSolver:
    """Factorise once, then solve  K v − Jᵀ p = f  on the free rows,  J v = 0,  v = g  on the fixed ones.

    In an `enclosed` domain the pressure is known up to a constant, so its first value is set to zero.
    """

    def __init__(self, matrix: sp.sparray, divergence: sp.sparray, fixed: np.ndarray, enclosed: bool) -> None:
        self._size, self._fixed = matrix.shape[0], fixed
        # With both blocks of one magnitude the diagonal pivots hold, which keeps the factors thin.
        row_sizes = abs(divergence).max(axis=1).toarray().ravel()
        self._scale = np.abs(matrix.diagonal()).mean() / row_sizes
        constraint = sp.diags_array(self._scale) @ divergence
        whole = sp.block_array([[matrix, -constraint.T], [constraint, None]], format="csr")
        known = np.append(fixed, self._size) if enclosed else fixed
        self._unknown = np.setdiff1d(np.arange(whole.shape[0]), known)
        rows = whole[self._unknown]
        self._lifting = rows[:, fixed].tocsc()
        self._factors = splu(
            rows[:, self._unknown].T,  # SuperLU substitutes faster with transposed factors
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=PIVOT_THRESHOLD,
            options={"SymmetricMode": True},
        )

    def solve(self, force: np.ndarray, boundary_values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The velocity (n,) and the pressure (P,)."""
        solution = np.zeros(self._size + len(self._scale))
        solution[: self._size] = force
        right_side = solution[self._unknown] - self._lifting @ boundary_values
        solution[self._unknown] = self._factors.solve(right_side, trans="T")
        solution[self._fixed] = boundary_values
        return solution[: self._size], self._scale * solution[self._size :]

    def respond(self, forces: np.ndarray, *, adjoint: bool = False) -> np.ndarray:
        """The velocities (n, m) for the columns of `forces`, with g = 0, and Kᵀ for K if `adjoint`."""
        padded = np.vstack([forces, np.zeros((len(self._scale), forces.shape[1]))])
        unknowns = self._factors.solve(padded[self._unknown], trans="N" if adjoint else "T")
        solutions = np.zeros(padded.shape, unknowns.dtype)
        solutions[self._unknown] = unknowns
        return solutions[: self._size]
