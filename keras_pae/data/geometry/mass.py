"""The inner product of states: checked, assembled from cells, expanded to all components and weighted."""

from typing import Any

import numpy as np
from scipy import sparse

from keras_pae.data.domain import expand as expand
from keras_pae.data.geometry.mesh import CELL_TYPES, real_array
from keras_pae.errors import InputError

_ELEMENTS = {
    "line": "ElementLineP1",
    "line3": "ElementLineP2",
    "triangle": "ElementTriP1",
    "triangle6": "ElementTriP2",
    "quad": "ElementQuad1",
    "tetra": "ElementTetP1",
    "tetra10": "ElementTetP2",
    "hexahedron": "ElementHex1",
}
_HEXAHEDRON = [[x, y, z] for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]
_CELLS_AT_ONCE = 20_000
_PARTS_AT_ONCE = 8  # summed among themselves first, since each addition copies the whole matrix


def as_matrix(mass: Any) -> sparse.csr_matrix:
    """A square float64 CSR copy of a matrix, or the diagonal matrix of a vector of weights."""
    if not sparse.issparse(mass):
        mass = real_array("mass", mass)
    elif mass.dtype.kind == "c":
        raise InputError("mass must hold real numbers, but is complex")
    if mass.ndim == 1 or (mass.ndim == 2 and 1 in mass.shape):
        weights = mass.toarray() if sparse.issparse(mass) else mass
        return sparse.diags(weights.ravel().astype(np.float64), format="csr")
    if mass.ndim != 2 or mass.shape[0] != mass.shape[1]:
        raise InputError(f"mass must be a square matrix or a vector of weights, but has shape {mass.shape}")
    matrix = sparse.csr_matrix(mass, dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    return matrix


def check_mass(mass: sparse.csr_matrix) -> sparse.csr_matrix:
    """Refuse what cannot be an inner product, and remove asymmetry at the level of rounding."""
    if not np.isfinite(mass.data).all():
        entries = mass.tocoo()
        k = np.argmin(np.isfinite(entries.data))
        raise InputError(f"mass has a NaN or infinite value at row {entries.row[k]}, column {entries.col[k]}")
    diagonal = mass.diagonal()
    if (diagonal <= 0).any():
        row = np.argmax(diagonal <= 0)
        raise InputError(f"mass must have a positive diagonal, but has {diagonal[row]:g} at row {row}")
    if mass.nnz == len(diagonal):
        return mass
    root = np.sqrt(diagonal)
    skew = mass - mass.T
    i, j, ratio = _largest(skew, root)
    if ratio > 1e-5:
        raise InputError(
            f"mass is not symmetric: row {i}, column {j} holds {mass[i, j]:g}, "
            f"but row {j}, column {i} holds {mass[j, i]:g}"
        )
    i, j, ratio = _largest(mass, root)
    if ratio > 1 + 1e-6:
        raise InputError(
            f"mass is not positive definite: {mass[i, j]:g} at row {i}, column {j} outweighs the diagonal"
        )
    return ((mass + mass.T) / 2).tocsr() if skew.nnz else mass


def assemble(nodes: np.ndarray, cells: np.ndarray, notes: list[str]) -> sparse.csr_matrix:
    """The (N, N) mass matrix of one component, for isoparametric Lagrange elements in any embedding."""
    values, gradients, weights = _reference_cell(CELL_TYPES[nodes.shape[1], cells.shape[1]])
    products = np.einsum("iq,jq->qij", values, values).reshape(len(weights), -1)
    if (gradients == gradients[..., :1]).all():  # a linear simplex has one Jacobian throughout
        gradients = gradients[..., :1]
    width, shape = cells.shape[1], (len(nodes), len(nodes))
    parts = []
    for start in range(0, len(cells), _CELLS_AT_ONCE):
        some = cells[start : start + _CELLS_AT_ONCE]
        points = nodes[some]
        jacobian = np.einsum("cix,irq->cqrx", points - points[:, :1], gradients, optimize=True)
        if jacobian.shape[-1] == jacobian.shape[-2]:
            volume = np.abs(np.linalg.det(jacobian))
        else:
            volume = np.sqrt(np.abs(np.linalg.det(jacobian @ jacobian.swapaxes(-1, -2))))
        local = (volume * weights) @ products
        places = (np.repeat(some, width, axis=1).ravel(), np.tile(some, width).ravel())
        parts.append(sparse.csr_matrix((local.ravel(), places), shape=shape))
        if len(parts) > _PARTS_AT_ONCE:
            parts = [sum(parts[1:]) + parts[0]]
    mass = sparse.csr_matrix(sum(parts[1:], parts[0]))
    diagonal = mass.diagonal()
    loose = diagonal <= 0
    if loose.all():
        raise InputError("every cell has zero size: cells does not fit nodes")
    if loose.any():
        notes.append(f"{loose.sum()} points lie in no cell: they get the smallest weight of any other")
        mass = (mass + sparse.diags(loose * diagonal[~loose].min())).tocsr()
    return mass


def scale(mass: sparse.csr_matrix, factors: np.ndarray) -> sparse.csr_matrix:
    """The matrix whose norm of v is the given matrix's norm of `factors * v`."""
    diagonal = sparse.diags(factors)
    return (diagonal @ mass @ diagonal).tocsr()


def _largest(matrix: sparse.csr_matrix, root: np.ndarray) -> tuple[int, int, float]:
    """The place and size of the largest entry relative to the roots of its two diagonal entries."""
    entries = matrix.tocoo()
    if not entries.nnz:
        return 0, 0, 0.0
    ratios = np.abs(entries.data) / root[entries.row] / root[entries.col]
    k = ratios.argmax()
    return entries.row[k], entries.col[k], ratios[k]


def _reference_cell(kind: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Basis values (m, q), gradients (m, r, q) and weights (q,) at quadrature points, in VTK's order."""
    import skfem

    element = getattr(skfem, _ELEMENTS[kind])()
    points, weights = skfem.quadrature.get_quadrature(element.refdom, min(2 * element.maxdeg + 1, 5))
    places = element.doflocs.tolist()
    order = [places.index(corner) for corner in _HEXAHEDRON] if kind == "hexahedron" else range(len(places))
    values, gradients = zip(*(element.lbasis(points, i) for i in order), strict=True)
    return np.array(values), np.array(gradients), weights
