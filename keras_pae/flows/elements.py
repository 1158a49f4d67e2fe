"""Taylor-Hood shape functions at the quadrature points, as sparse matrices in the caller's node order."""

import numpy as np
import scipy.sparse as sp
import skfem
from numpy.typing import ArrayLike

from keras_pae.errors import InputError
from keras_pae.flows.mesh import EDGES

QUADRATURE_ORDER = 5  # exact for the convection term on straight-sided cells
STRIP = 100  # points located at a time, each among all cells of their strip in x
FLAT = 1e-12  # twice a cell's area over its longest side squared, below which it has none


class TaylorHood:
    """Each form is a product of these matrices: ∫ φᵢ ∂ₓφⱼ is `weighted @ dx`.

    Attributes:
        value, dx, dy: (Q, N), a quadratic field and its derivatives at the Q quadrature points.
        pressure: (Q, P), a linear field there, from its values at the P `corners`.
        weights: (Q,).
        weighted: (N, Q), the integral against each quadratic shape function.
        boundary_edges: (B, 3), the two ends and the midpoint of each.
    """

    def __init__(self, nodes: ArrayLike, cells: ArrayLike) -> None:
        self.nodes, self.cells = _checked(np.asarray(nodes, dtype=np.float64), np.asarray(cells))
        self.corners, corner_of = np.unique(self.cells[:, :3], return_inverse=True)
        mesh = skfem.MeshTri2(np.ascontiguousarray(self.nodes.T), np.ascontiguousarray(self.cells.T))
        quadratic = skfem.Basis(mesh, skfem.ElementTriP2(), intorder=QUADRATURE_ORDER)
        linear = quadratic.with_element(skfem.ElementTriP1())
        shapes = [shape for (shape,) in quadratic.basis]

        self.value = _scatter([np.asarray(shape) for shape in shapes], self.cells)
        self.dx = _scatter([shape.grad[0] for shape in shapes], self.cells)
        self.dy = _scatter([shape.grad[1] for shape in shapes], self.cells)
        self.pressure = _scatter([np.asarray(shape) for (shape,) in linear.basis], corner_of.reshape(-1, 3))
        self.weights = quadratic.dx.ravel()
        self.weighted = (self.value.T * self.weights).tocsr()

        midpoints = self.cells[:, 3:].ravel()
        edges = np.column_stack([self.cells[:, EDGES].reshape(-1, 2), midpoints])
        self.boundary_edges = edges[np.bincount(midpoints)[midpoints] == 1]

    def values_at(self, points: np.ndarray) -> tuple[sp.csr_array, float]:
        """(K, N), a quadratic field at K `points`, and how far outside the mesh the worst one lies, in cells.

        Edges count as straight. A point outside takes its value from the cell that it misses least.
        """
        owners, barycentric = np.empty(len(points), int), np.empty((len(points), 3))
        corners = self.nodes[self.cells[:, :3]]
        inverses = np.linalg.inv(np.dstack([corners, np.ones((len(corners), 3))]))
        left, right = corners[..., 0].min(axis=1), corners[..., 0].max(axis=1)
        for strip in np.array_split(np.argsort(points[:, 0]), 1 + len(points) // STRIP):
            x = np.clip(points[strip, 0], left.min(), right.max())
            nearby = np.flatnonzero((right >= x.min()) & (left <= x.max()))
            in_each = np.column_stack([points[strip], np.ones(len(strip))]) @ inverses[nearby]
            best = in_each.min(axis=2).argmax(axis=0)
            owners[strip], barycentric[strip] = nearby[best], in_each[best, np.arange(len(strip))]
        at_corners = barycentric * (2 * barycentric - 1)
        at_midpoints = 4 * barycentric[:, EDGES].prod(axis=2)
        shapes = np.hstack([at_corners, at_midpoints])
        places = np.repeat(np.arange(len(points)), 6), self.cells[owners].ravel()
        matrix = sp.csr_array((shapes.ravel(), places), shape=(len(points), len(self.nodes)))
        return matrix, max(-barycentric.min(), 0)


def _scatter(shapes: list[np.ndarray], unknowns: np.ndarray) -> sp.csr_array:
    """From each local shape function's values (E, q) to the global (E·q, unknowns) matrix."""
    values = np.stack(shapes, axis=-1)
    columns = np.broadcast_to(unknowns[:, None, :], values.shape).astype(np.int32)
    starts = np.arange(0, values.size + 1, len(shapes), dtype=np.int32)
    return sp.csr_array((values.ravel(), columns.ravel(), starts))


def _checked(nodes: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if nodes.ndim != 2 or nodes.shape[1] != 2 or not np.isfinite(nodes).all():
        raise InputError(f"nodes must be finite coordinates of shape (N, 2), got shape {nodes.shape}")
    if cells.ndim != 2 or cells.shape[1] != 6 or cells.dtype.kind not in "iu" or not cells.size:
        raise InputError(
            f"cells must be six-node triangles, integers (E, 6), got {cells.dtype} {cells.shape}"
        )
    if not np.array_equal(np.unique(cells), np.arange(len(nodes))):
        raise InputError(
            f"cells must use each of the nodes 0 to {len(nodes) - 1}, "
            f"but uses {len(np.unique(cells))} from {cells.min()} to {cells.max()}"
        )
    ends = nodes[cells[:, EDGES]]
    sides = ends[:, :, 1] - ends[:, :, 0]
    lengths = np.linalg.norm(sides, axis=2)
    areas = np.abs(sides[:, 0, 0] * sides[:, 1, 1] - sides[:, 0, 1] * sides[:, 1, 0])
    flat = areas <= FLAT * lengths.max(axis=1) ** 2
    if flat.any():
        raise InputError(f"cell {flat.argmax()} has no area")
    if (np.linalg.norm(nodes[cells[:, 3:]] - ends.mean(axis=2), axis=2) > lengths / 4).any():
        raise InputError("each cell must list its three corners, then the midpoints of edges 01, 12 and 20")
    return nodes, cells.astype(np.int64)
