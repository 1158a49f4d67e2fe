"""The vertex inequalities as a semidefinite program for cvxopt."""

import cvxopt
import cvxopt.solvers
import numpy as np
import scipy.sparse as sp

from keras_pae.lpv.newton import blockwise_solver

# Loose, since eigenvalues verify the answer afterwards, and only its cost suffers.
OPTIONS = {"show_progress": False, "abstol": 1e-7, "reltol": 1e-5, "maxiters": 60}


def solve_vertex_lmis(
    matrices: np.ndarray, inputs: np.ndarray, state_weight: np.ndarray, input_weight: np.ndarray
) -> tuple[str, np.ndarray, np.ndarray]:
    """Minimise  tr(W X) + meanᵢ tr(R Zᵢ)  over X = Xᵀ (s, s), Yᵢ (m, s) and Zᵢ = Zᵢᵀ (m, m), subject to

        Aᵢ X + X Aᵢᵀ − B Yᵢ − Yᵢᵀ Bᵀ + I ⪯ 0   and   [[X, Yᵢᵀ], [Yᵢ, Zᵢ]] ⪰ 0   at each vertex.

    Returns cvxopt's status, X and the Yᵢ (R, m, s). Both are NaN if the solver gave no point.
    """
    count, (s, m) = len(matrices), inputs.shape
    # Each term is the sparse matrix that takes the unknowns to the term's entries, row by row.
    shared, own = s * (s + 1) // 2, m * s + m * (m + 1) // 2
    unknowns = sp.eye_array(shared + count * own, format="csr")
    x = _symmetric(s) @ unknowns[:shared]
    top, bottom = np.split(np.eye(s + m), [s], axis=1)
    cost, ys, terms, bounds = state_weight.ravel() @ x, [], [], []
    for index, matrix in enumerate(matrices):
        first = shared + index * own
        y = unknowns[first : first + m * s]
        z = _symmetric(m) @ unknowns[first + m * s : first + own]
        drift = _product(matrix, x, np.eye(s)) - _product(inputs, y, np.eye(s))
        half = _product(top, x, top) / 2 + _product(bottom, y, top) + _product(bottom, z, bottom) / 2
        terms += [_plus_transpose(drift, s), -_plus_transpose(half, s + m)]
        bounds += [-np.eye(s), np.zeros((s + m, s + m))]
        cost = cost + input_weight.ravel() @ z / count
        ys.append(y)
    try:
        result = cvxopt.solvers.sdp(
            cvxopt.matrix(cost),
            Gs=[_to_cvxopt(term) for term in terms],
            hs=[cvxopt.matrix(bound) for bound in bounds],
            kktsolver=blockwise_solver(terms),
            options=OPTIONS,
        )
    except (ArithmeticError, ValueError):  # how cvxopt reports a singular Newton system
        result = {"status": "numerical breakdown", "x": None}
    solution = np.full(len(cost), np.nan) if result["x"] is None else np.ravel(result["x"])
    return (
        result["status"],
        (x @ solution).reshape(s, s),
        np.stack([(y @ solution).reshape(m, s) for y in ys]),
    )


def _symmetric(size: int) -> sp.csr_array:
    """From a triangle's entries to those of the whole symmetric matrix."""
    rows, columns = np.triu_indices(size)
    source = np.empty((size, size), int)
    source[rows, columns] = source[columns, rows] = np.arange(len(rows))
    return sp.eye_array(len(rows), format="csr")[source.ravel()]


def _product(left: np.ndarray, term: sp.csr_array, right: np.ndarray) -> sp.csr_array:
    """left · term · rightᵀ."""
    return sp.kron(sp.csr_array(left), sp.csr_array(right), format="csr") @ term


def _plus_transpose(term: sp.csr_array, size: int) -> sp.csr_array:
    return term + term[np.arange(size * size).reshape(size, size).T.ravel()]


def _to_cvxopt(matrix: sp.csr_array) -> cvxopt.spmatrix:
    entries = matrix.tocoo()
    return cvxopt.spmatrix(entries.data.tolist(), entries.row.tolist(), entries.col.tolist(), entries.shape)
