"""Affine state-dependent coefficients A(v), and their values at a polytope's vertices."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import norm

from keras_pae.errors import InputError
from keras_pae.lpv.checks import Matrix, dense, sparse

Coefficient = Callable[[np.ndarray], Matrix]

PROBES = 3  # random tests of affinity; one nearly always suffices
UNEVEN = np.array([0.3, 0.7])  # weights of two states; equal ones would pass an odd function of opposite ends
AFFINE_TOLERANCE = 1e-6  # of the part of A that varies, so that a large constant part hides nothing
ROUND_OFF = 16  # units in the last place of A itself


def quadratic_coefficient(
    tensor: Matrix, linear: Matrix | None = None, *, scheduled: str = "first"
) -> Coefficient:
    """The coefficient A(v) of  f(v) = L v + H (v ⊗ v) = A(v) v. The tensor is never densified.

    Args:
        tensor: H, of shape (n, n²) or (n, n, n), sparse or dense.
        linear: L, (n, n).
        scheduled: the factor that A depends on: A(v) w is L w + H (v ⊗ w) for "first", and L w + H (w ⊗ v)
            for "second". Both give the same f, but different LPV models.
    """
    if scheduled not in ("first", "second"):
        raise InputError(f'scheduled must be "first" or "second", got {scheduled!r}')
    shape = np.shape(tensor)
    n = shape[0] if shape else 0
    if shape not in ((n, n * n), (n, n, n)):
        raise InputError(f"a quadratic tensor must have shape (n, n²) or (n, n, n), got {shape}")
    entries = sp.coo_array(tensor if sp.issparse(tensor) else np.reshape(tensor, (n, n * n)))
    weights = dense("the quadratic tensor", entries.data, (entries.nnz,))
    rows, *others = (index.astype(np.int64) for index in entries.coords)
    factors = np.divmod(others[0], n) if len(others) == 1 else others
    sources, columns = factors if scheduled == "first" else factors[::-1]
    positions, slots = np.unique(rows * n + columns, return_inverse=True)
    pattern = np.divmod(positions, n)
    to_entries = sp.csr_array((weights, (slots, sources)), shape=(len(positions), n))
    constant = sp.csr_array((n, n)) if linear is None else sparse("linear", linear, (n, n))

    def coefficient(state: np.ndarray) -> sp.csr_array:
        values = to_entries @ dense(f"a state for a tensor of shape {shape}", state, (n,))
        return constant + sp.csr_array((values, pattern), shape=(n, n))

    return coefficient


def vertex_matrices(coefficient: Coefficient | Matrix, vertices: np.ndarray) -> tuple[sp.csr_array, ...]:
    """A(uᵢ) for each row of `vertices`, after testing that A is affine, inside the polytope and around it."""
    function = coefficient if callable(coefficient) else quadratic_coefficient(coefficient)
    n = vertices.shape[1]

    def at(state: np.ndarray) -> sp.csr_array:
        return sparse("the coefficient A(v), which must be affine in v,", function(state.copy()), (n, n))

    matrices = tuple(at(vertex) for vertex in vertices)
    single = getattr(function(vertices[0].copy()), "dtype", None) == np.float32
    precision = float(np.finfo(np.float32 if single else np.float64).eps)
    rng = np.random.default_rng(0)
    for _ in range(PROBES):
        weights = rng.dirichlet(np.ones(len(vertices)))
        _check_combination(at(weights @ vertices), weights, matrices, precision)
        ends = rng.normal(scale=np.abs(vertices).max() or 1, size=(2, n))
        _check_combination(at(UNEVEN @ ends), UNEVEN, (at(ends[0]), at(ends[1])), precision)
    return matrices


def combine(weights: np.ndarray, matrices: tuple[sp.csr_array, ...]) -> sp.csr_array:
    """Σ weightsᵢ matricesᵢ."""
    terms = (weight * matrix for weight, matrix in zip(weights, matrices, strict=True))
    return sum(terms, sp.csr_array(matrices[0].shape))


def _check_combination(
    actual: sp.csr_array, weights: np.ndarray, matrices: tuple[sp.csr_array, ...], precision: float
) -> None:
    expected = combine(weights, matrices)
    defect = norm(actual - expected)
    variation = max(norm(matrix - actual) for matrix in matrices)
    round_off = ROUND_OFF * precision * max(map(norm, matrices))
    if defect > AFFINE_TOLERANCE * variation + round_off:
        raise InputError(
            f"the coefficient is not affine in the state: A(Σ ζᵢ uᵢ) and Σ ζᵢ A(uᵢ) differ by "
            f"{defect / variation:.2g} of the change in A. Only dynamics that are at most quadratic have an "
            "affine A(v); add states for the other terms, such as w = v² for a cubic one"
        )
