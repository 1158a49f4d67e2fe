"""A reduced basis that holds what the inputs excite and what the outputs are sensitive to."""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from numpy.typing import ArrayLike

from keras_pae._support.checks import whole
from keras_pae.errors import InputError
from keras_pae.flows.saddle import SaddleSolver
from keras_pae.lpv.checks import Matrix, dense, sparse

MOMENTS = 2  # the response and its slope in the frequency, which costs one more substitution
NEGLIGIBLE = 1e-6  # of the leading direction; the Gram matrix holds its square, near round-off


def control_basis(
    matrices: Sequence[Matrix],
    size: int,
    *,
    frequencies: ArrayLike,
    inputs: Matrix,
    outputs: Matrix,
    mass: Matrix | None = None,
    constraint: Matrix | None = None,
    fixed: ArrayLike = (),
    deviations: ArrayLike | None = None,
) -> np.ndarray:
    """Up to `size` M-orthonormal rows for `PolytopicLPV.reduce`, for  M x' = A x + B u,  y = C x.

    They are the leading directions of the responses (iω M − A)⁻¹ B and of the adjoint responses
    (iω M − Aᵀ)⁻¹ Cᵀ. A feedback gain lies in the span of the latter, which snapshots do not show. The cost
    is one sparse factorisation for each matrix and frequency.

    Args:
        matrices: the A, (n, n) each, at a few operating points: the target, and the farthest states.
        frequencies: the ω, in radians per unit of time. Spread them over the band where the system responds.
        inputs: B, (n, m).
        outputs: C, (p, n).
        mass: M, (n, n). The identity without it.
        constraint: J, such as a flow's `divergence`. Every row has J x = 0, so the pressure drops out.
        fixed: indices at which every row is zero, such as a flow's `fixed`.
        deviations: (T, n), states less the target, which the basis should hold too.
    """
    size = whole("size", size, 1)
    if sp.issparse(matrices) or not len(matrices) or np.ndim(matrices[0]) != 2:
        raise InputError("matrices must be a list of (n, n) matrices; pass one as [A]")
    n = np.shape(matrices[0])[0]
    matrices = [sparse("each of matrices", matrix, (n, n)) for matrix in matrices]
    frequencies = np.atleast_1d(dense("frequencies", frequencies, (), ("F",)))
    inputs, outputs = dense("inputs", inputs, (n, "m")), dense("outputs", outputs, ("p", n))
    mass = sp.eye_array(n, format="csr") if mass is None else sparse("mass", mass, (n, n))
    constraint = sp.csr_array((0, n)) if constraint is None else sparse("constraint", constraint, ("P", n))
    fixed = _indices(fixed, n)

    blocks: list[np.ndarray] = []
    for matrix in matrices:
        for frequency in frequencies:
            try:
                solver = SaddleSolver(1j * frequency * mass - matrix, constraint, fixed, enclosed=False)
            except RuntimeError as error:  # how SuperLU reports a singular matrix
                raise InputError(
                    f"iω M − A is singular at the frequency {frequency:g}: move that off the system's "
                    "eigenvalue, and see that the rows of constraint are independent"
                ) from error
            blocks += _moments(solver, mass, inputs, adjoint=False)
            blocks += _moments(solver, mass, outputs.T, adjoint=True)
    if deviations is not None:
        # Together they count as much as one matrix's responses.
        rows = dense("deviations", deviations, ("T", n))
        blocks.append(_unit(rows, mass) * np.sqrt(len(blocks) / len(matrices)))
    return _leading_directions(np.vstack(blocks), mass, size)


def _moments(
    solver: SaddleSolver, mass: sp.csr_array, forces: np.ndarray, *, adjoint: bool
) -> Iterator[np.ndarray]:
    """The real and imaginary parts of each moment as rows, scaled so that all moments count alike."""
    for _ in range(MOMENTS):
        responses = solver.respond(forces, adjoint=adjoint)
        yield _unit(np.vstack([responses.real.T, responses.imag.T]), mass)
        forces = mass @ responses


def _unit(rows: np.ndarray, mass: sp.csr_array) -> np.ndarray:
    return rows / (np.sqrt(np.sum(rows.T * (mass @ rows.T))) or 1)


def _leading_directions(rows: np.ndarray, mass: sp.csr_array, size: int) -> np.ndarray:
    energies, mixtures = np.linalg.eigh(rows @ (mass @ rows.T))
    kept = np.flatnonzero(energies > NEGLIGIBLE**2 * energies[-1])[::-1][:size]
    if not len(kept):
        raise InputError("inputs and outputs are zero, or act only on fixed entries")
    basis = (mixtures[:, kept] / np.sqrt(energies[kept])).T @ rows
    # Once more, since the weak directions have lost digits.
    return scipy.linalg.solve_triangular(np.linalg.cholesky(basis @ (mass @ basis.T)), basis, lower=True)


def _indices(fixed: ArrayLike, n: int) -> np.ndarray:
    indices = np.asarray(fixed)
    if not indices.size:
        return np.empty(0, int)
    if indices.ndim != 1 or indices.dtype.kind not in "iu" or indices.min() < 0 or indices.max() >= n:
        raise InputError(f"fixed must list indices from 0 to {n - 1}, got {indices.dtype} {indices}")
    return indices
