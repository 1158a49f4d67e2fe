"""Finite element functions as FEniCS's `write_checkpoint` stores them: a vector and each cell's unknowns."""

from collections.abc import Mapping

import numpy as np

from keras_pae.data.geometry.cells import Block
from keras_pae.data.reading.dataset import Mesh, Variable
from keras_pae.errors import InputError

# The quadratic cell of each simplex, and the edges in the order of FEniCS's unknowns.
_QUADRATIC = {
    "line": ("line3", [[0, 1]]),
    "triangle": ("triangle6", [[1, 2], [0, 2], [0, 1]]),
    "tetra": ("tetra10", [[2, 3], [1, 3], [1, 2], [0, 3], [0, 2], [0, 1]]),
}
_VTK_ORDER = {"line3": [0, 1, 2], "triangle6": [0, 1, 2, 5, 3, 4], "tetra10": [0, 1, 2, 3, 9, 6, 8, 7, 5, 4]}


def checkpoint_field(
    element: Mapping[str, str], unknowns: np.ndarray, vector: np.ndarray, points: np.ndarray, block: Block
) -> Variable:
    """Nodal values of a Lagrange function. A cell lists all unknowns of one component, then the next."""
    kind, cells = block
    family, degree = element.get("ElementFamily"), int(element.get("ElementDegree", 1))
    local = vector.ravel()[unknowns.reshape(len(cells), -1).astype(np.int64)]
    if degree == 0:
        return Variable.on(Mesh(points, [block], in_cells=True), local)
    if family not in ("CG", "DG") or degree > 2 or kind not in _QUADRATIC:
        raise InputError(
            f"{element.get('Name')} is a {family} function of degree {degree} on {kind} cells; "
            "use Lagrange elements of degree 1 or 2 on simplices, or save it with XDMFFile.write"
        )
    if family == "DG":
        points, cells = points[cells.ravel()], np.arange(cells.size).reshape(cells.shape)
    if degree == 2:
        kind, pairs = _QUADRATIC[kind]
        ends = np.sort(cells[:, pairs])
        codes, number = np.unique(ends[..., 0] * len(points) + ends[..., 1], return_inverse=True)
        cells = np.hstack([cells, len(points) + number.reshape(len(cells), -1)])
        points = np.vstack([points, (points[codes // len(points)] + points[codes % len(points)]) / 2])
    by_node = local.reshape(len(cells), -1, cells.shape[1]).swapaxes(1, 2)
    values = np.full((len(points), by_node.shape[2]), np.nan)
    values[cells] = by_node
    if not np.array_equal(values[cells], by_node, equal_nan=True):
        raise InputError(
            f"the unknowns of {element.get('Name')} do not fit its mesh: neighbouring cells disagree"
        )
    return Variable.on(Mesh(points, [(kind, cells[:, _VTK_ORDER[kind]] if degree == 2 else cells)]), values)
