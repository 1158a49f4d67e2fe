"""The Newton systems of cvxopt's interior-point method, for inequalities that each hold few of the unknowns.

cvxopt's own solver treats every unknown in every inequality, which is many times slower on vertex LMIs.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp


def blockwise_solver(terms: list[sp.csr_array]) -> Callable[[dict[str, Any]], Callable[..., None]]:
    """cvxopt's `kktsolver` for the constraints Gᵦ x ⪯ hᵦ, where each term Gᵦ yields a whole symmetric matrix.

    With the scaling Sᵦ(Z) = Rᵦᵀ Z Rᵦ it solves  Σ (Sᵦ Gᵦ)ᵀ (Sᵦ Gᵦ) x = a + Σ (Sᵦ Gᵦ)ᵀ Sᵦ(bᵦ),  and overwrites
    the right sides a and bᵦ by x and Sᵦ(Gᵦ x − bᵦ).
    """
    sizes = [math.isqrt(term.shape[0]) for term in terms]
    starts = np.cumsum([term.shape[0] for term in terms])[:-1]
    used = [np.unique(term.indices) for term in terms]
    compact = [term[:, columns].T.tocsr() for term, columns in zip(terms, used, strict=True)]
    whole = sp.vstack(terms, format="csr")

    def matrices(entries: np.ndarray) -> list[np.ndarray]:
        """cvxopt fills only one triangle of each."""
        parts = (
            part.reshape(size, size) for part, size in zip(np.split(entries, starts), sizes, strict=True)
        )
        return [np.triu(part) + np.triu(part, 1).T for part in parts]

    def factorise(scaling: dict[str, Any]) -> Callable[..., None]:
        roots = [np.array(root) for root in scaling["rti"]]
        squares = [root @ root.T for root in roots]
        normal = np.zeros((whole.shape[1], whole.shape[1]))
        for term, columns, square in zip(compact, used, squares, strict=True):
            scaled = square @ term.toarray().reshape(-1, *square.shape) @ square
            normal[np.ix_(columns, columns)] += term @ scaled.reshape(len(columns), -1).T
        try:
            factor = scipy.linalg.cho_factor(normal, overwrite_a=True)
        except ValueError as error:
            raise ArithmeticError from error  # on which cvxopt stops, and returns its last point

        def solve(x: Any, y: Any, z: Any) -> None:
            unknowns, slacks = np.asarray(x)[:, 0], np.asarray(z)[:, 0]  # views of cvxopt's vectors
            pulled = [square @ part @ square for square, part in zip(squares, matrices(slacks), strict=True)]
            right_side = unknowns + whole.T @ np.concatenate(pulled, axis=None)
            unknowns[:] = scipy.linalg.cho_solve(factor, right_side, check_finite=False)
            residuals = zip(roots, matrices(whole @ unknowns - slacks), strict=True)
            slacks[:] = np.concatenate([root.T @ part @ root for root, part in residuals], axis=None)

        return solve

    return factorise
