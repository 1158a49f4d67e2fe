"""The sparse matrix that samples a state on a rectangular grid, for the convolutional encoder."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse, spatial

from keras_pae._support.checks import whole
from keras_pae.data.domain import Domain, all_nodes
from keras_pae.errors import InputError

TOLERANCE = 1e-9
MAX_PIXELS = 512
MAX_SIDE = 64  # the encoder's receptive field: past it, pooling would lose where a feature is
UNIFORM_SHARE = 0.25


def grid_matrix(domain: Domain, grid: Sequence[int] | Sequence[np.ndarray]) -> sparse.csr_matrix:
    """The (C·H·W) × n interpolation matrix: `(matrix @ v).reshape(C, H, W)` has y down the rows.

    Cells interpolate by their own shape functions. Points without cells are joined as a regular grid or,
    failing that, by a triangulation that spans no gaps. A pixel outside every cell gets an empty row.

    Args:
        domain: Nodes in one or two dimensions.
        grid: The shape (H, W) of an even grid over the bounding box, or its rising axes (y, x).
            In 1-D, H is 1.
    """
    nodes = _planar_nodes(domain)
    y, x = grid_axes(domain, grid)
    cells = _join(domain, nodes) if domain.cells is None else domain.cells
    axes = [x, y][: nodes.shape[1]]
    cell, pixel, points = _candidates(nodes[cells], axes)
    corners = nodes[cells[cell]]
    with np.errstate(all="ignore"):  # a flat cell gives NaN, and so holds no point
        weights, margin = (_quadrilateral if corners.shape[1:] == (4, 2) else _simplex)(corners, points)
    inside = np.flatnonzero(margin >= -TOLERANCE)
    inside = inside[np.unique(pixel[inside], return_index=True)[1]]
    weights = np.where(np.abs(weights[inside]) < TOLERANCE, 0, weights[inside])
    rows = np.repeat(pixel[inside], cells.shape[1])
    blocks = [
        sparse.csr_matrix(
            (weights.ravel(), (rows, columns[cells[cell[inside]]].ravel())), (len(y) * len(x), domain.size)
        )
        for columns in domain.index.T
    ]
    matrix = sparse.vstack(blocks, format="csr")
    matrix.eliminate_zeros()
    return matrix


def grid_axes(domain: Domain, grid: Sequence[int] | Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The axes (y, x) of a grid that is given by its shape or by its axes."""
    nodes = _planar_nodes(domain)
    if len(grid) != 2:
        raise InputError(f"the grid must be a pair (H, W), but is {grid!r}")
    if np.ndim(grid[0]):
        y, x = (np.asarray(axis, float) for axis in grid)
        if (np.diff(x) <= 0).any() or (np.diff(y) <= 0).any():
            raise InputError("the axes of the grid must rise")
    else:
        height, width = (whole("a side of the grid", side, 1) for side in grid)
        low, high = nodes.min(axis=0), nodes.max(axis=0)
        y, x = np.linspace(low[-1], high[-1], height), np.linspace(low[0], high[0], width)
    if nodes.shape[1] == 1 and len(y) != 1:
        raise InputError(f"the nodes are 1-D, so the grid must have one row, but has {len(y)}")
    return y, x


def graded_axes(domain: Domain, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Axes (y, x) of a small grid whose lines crowd where the (n,) variance of the snapshots lies."""
    nodes = _planar_nodes(domain)
    energy = domain.fields(variance * domain.mass.diagonal()).sum(axis=1)
    profiles = [_profile(along, energy) for along in nodes.T]
    sides = [MAX_SIDE]
    if len(profiles) == 2:
        dx, dy = (np.ptp(np.interp([0.2, 0.8], *profile)) for profile in profiles)
        width = np.clip(np.sqrt(MAX_PIXELS * dx / dy), MAX_PIXELS / MAX_SIDE, MAX_SIDE)
        sides = [round(width), round(MAX_PIXELS / width)]
    axes = []
    for along, profile, side in zip(nodes.T, profiles, sides, strict=True):
        lines = np.unique(along)
        axes.append(lines if len(lines) <= side else np.interp((np.arange(side) + 0.5) / side, *profile))
    return axes[1] if len(axes) == 2 else np.zeros(1), axes[0]


def _profile(along: np.ndarray, energy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cumulative density of grid lines along one axis, and the positions that it is given at."""
    sums, edges = np.histogram(along, bins=min(MAX_SIDE, max(1, len(np.unique(along)) // 2)), weights=energy)
    density = np.sqrt(sums)
    density = UNIFORM_SHARE / len(sums) + (1 - UNIFORM_SHARE) * density / (density.sum() or 1)
    return np.append(0, np.cumsum(density)) / density.sum(), edges


def _planar_nodes(domain: Domain) -> np.ndarray:
    if domain.nodes is None or domain.nodes.shape[1] > 2 or len(domain.nodes) < 2:
        found = "no coordinates" if domain.nodes is None else "{} nodes in {}-D".format(*domain.nodes.shape)
        raise InputError(f'a grid needs nodes in 1-D or 2-D, but the data has {found}; use encoder="modal"')
    return domain.nodes


def _join(domain: Domain, nodes: np.ndarray) -> np.ndarray:
    """Cells for points that come without: those of their regular grid, or else of their triangulation."""
    original = all_nodes(domain)
    assert original is not None
    lines = [np.unique(along) for along in original.T]
    if np.prod([float(len(line)) for line in lines]) <= 2 * len(original):
        table = np.full([len(line) for line in lines], -1)
        table[tuple(np.searchsorted(line, along) for line, along in zip(lines, nodes.T, strict=True))] = (
            range(len(nodes))
        )
        if table.ndim == 1:
            corners = [table[:-1], table[1:]]
        else:
            corners = [table[:-1, :-1], table[1:, :-1], table[1:, 1:], table[:-1, 1:]]
        cells = np.column_stack([corner.ravel() for corner in corners])
        return cells[(cells >= 0).all(axis=1)]
    try:
        cells = spatial.Delaunay(nodes).simplices
    except spatial.QhullError as error:
        raise InputError(
            'the nodes lie on a line, so they cannot be triangulated; use encoder="modal"'
        ) from error
    spacing = spatial.KDTree(nodes).query(nodes, k=[min(8, len(nodes))])[0][:, 0]
    longest = np.linalg.norm(nodes[cells] - nodes[np.roll(cells, 1, axis=1)], axis=2).max(axis=1)
    return cells[longest <= 2 * spacing[cells].max(axis=1)]


def _candidates(corners: np.ndarray, axes: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Every pair of a cell and a pixel in its bounding box: the cells, the pixel numbers and their points."""
    slack = TOLERANCE * np.ptp(corners, axis=1)
    low, high = corners.min(axis=1) - slack, corners.max(axis=1) + slack
    first = np.array([np.searchsorted(axis, edge) for axis, edge in zip(axes, low.T, strict=True)])
    counts = (
        np.array([np.searchsorted(axis, edge, "right") for axis, edge in zip(axes, high.T, strict=True)])
        - first
    )
    sizes = counts.prod(axis=0)
    cell = np.repeat(np.arange(len(corners)), sizes)
    row, column = np.divmod(np.arange(len(cell)) - (np.cumsum(sizes) - sizes)[cell], counts[0, cell])
    column += first[0, cell]
    if len(axes) == 1:
        return cell, column, axes[0][column, None]
    row += first[1, cell]
    return cell, row * len(axes[0]) + column, np.column_stack([axes[0][column], axes[1][row]])


def _simplex(corners: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """P1 or P2 shape functions of lines or triangles, and the least barycentric coordinate."""
    dimension = points.shape[1]
    edges, offset = corners[:, 1 : dimension + 1] - corners[:, :1], points - corners[:, 0]
    local = offset / edges[:, 0] if dimension == 1 else _solve(edges[:, 0], edges[:, 1], offset)
    linear = np.column_stack([1 - local.sum(axis=1), local])
    if corners.shape[1] == dimension + 1:
        return linear, linear.min(axis=1)
    midpoints = (4 * linear * np.roll(linear, -1, axis=1))[:, : corners.shape[1] - dimension - 1]
    return np.column_stack([linear * (2 * linear - 1), midpoints]), linear.min(axis=1)


def _quadrilateral(corners: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Bilinear shape functions by Newton's method, and the least of them."""
    origin, b, c, d = corners.transpose(1, 0, 2)
    along, across, twist = b - origin, d - origin, origin - b + c - d
    local = np.full(points.shape, 0.5)
    for _ in range(12):
        s, t = local[:, :1], local[:, 1:]
        step = _solve(
            along + t * twist, across + s * twist, points - origin - s * along - t * across - s * t * twist
        )
        local = local + step
    s, t = local.T
    weights = np.column_stack([(1 - s) * (1 - t), s * (1 - t), s * t, (1 - s) * t])
    return weights, np.where(np.abs(step).max(axis=1) < 1e-6, weights.min(axis=1), -1)


def _solve(a: np.ndarray, b: np.ndarray, target: np.ndarray) -> np.ndarray:
    """(s, t) with s·a + t·b = target, row by row."""

    def cross(u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return u[:, 0] * v[:, 1] - u[:, 1] * v[:, 0]

    return np.column_stack([cross(target, b), cross(a, target)]) / cross(a, b)[:, None]
