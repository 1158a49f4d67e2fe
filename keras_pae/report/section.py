"""A plane through a volume mesh, as a mesh of triangles."""

import numpy as np
from scipy import sparse

from keras_pae.data.geometry.mesh import CELL_TYPES, split_cells

# With a tetrahedron's corners sorted by height: by how many lie below, the edges that span each triangle.
CUT_EDGES = {
    1: [[(0, 1), (0, 2), (0, 3)]],
    2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
    3: [[(0, 3), (1, 3), (2, 3)]],
}


def cut(cells: np.ndarray, height: np.ndarray) -> sparse.csr_matrix:
    """The matrix from values at the nodes to those at the triangles' corners, three rows a triangle.

    `height` is that of each node above the plane.
    """
    below = height <= 0
    crossing = cells[below[cells].any(axis=1) & ~below[cells].all(axis=1)]
    tetrahedra = split_cells(CELL_TYPES[3, cells.shape[1]], crossing)
    tetrahedra = np.take_along_axis(tetrahedra, height[tetrahedra].argsort(axis=1), axis=1)
    counts = below[tetrahedra].sum(axis=1)
    ends = np.concatenate(
        [tetrahedra[counts == n][:, edges].reshape(-1, 2) for n, edges in CUT_EDGES.items()]
    )
    low, high = height[ends].T
    weights = np.column_stack([high, -low]) / (high - low)[:, None]
    return sparse.csr_matrix(
        (weights.ravel(), ends.ravel(), 2 * np.arange(len(ends) + 1)), (len(ends), len(height))
    )
