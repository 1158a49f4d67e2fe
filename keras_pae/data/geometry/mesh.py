"""Checks on nodes and cells, which bring them to the one form that `Domain` describes."""

from typing import Any

import numpy as np

from keras_pae.errors import InputError

# (dimension of the space, nodes a cell) -> meshio's name
CELL_TYPES = {
    (1, 2): "line",
    (1, 3): "line3",
    (2, 2): "line",
    (2, 3): "triangle",
    (2, 4): "quad",
    (2, 6): "triangle6",
    (2, 8): "quad8",
    (2, 9): "quad9",
    (3, 2): "line",
    (3, 3): "triangle",
    (3, 4): "tetra",
    (3, 6): "triangle6",
    (3, 8): "hexahedron",
    (3, 10): "tetra10",
}
# Simplices that fill each kind of cell, by its local node numbers.
SIMPLICES = {
    "line": [[0, 1]],
    "line3": [[0, 2], [2, 1]],
    "triangle": [[0, 1, 2]],
    "triangle6": [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]],
    "quad": [[0, 1, 2], [0, 2, 3]],
    "quad8": [[0, 4, 7], [4, 1, 5], [5, 2, 6], [6, 3, 7], [4, 5, 6], [4, 6, 7]],
    "quad9": [[0, 4, 7], [4, 1, 5], [5, 2, 6], [6, 3, 7], [4, 5, 8], [5, 6, 8], [6, 7, 8], [7, 4, 8]],
    "tetra": [[0, 1, 2, 3]],
    "tetra10": [
        *[[0, 4, 6, 7], [4, 1, 5, 8], [6, 5, 2, 9], [7, 8, 9, 3]],
        *[[4, 6, 7, 8], [4, 5, 6, 8], [6, 7, 8, 9], [5, 6, 8, 9]],
    ],
    "pyramid": [[0, 1, 2, 4], [0, 2, 3, 4]],
    "wedge": [[0, 1, 2, 3], [1, 2, 3, 4], [2, 3, 4, 5]],
    "hexahedron": [[0, 1, 2, 6], [0, 2, 3, 6], [0, 3, 7, 6], [0, 7, 4, 6], [0, 4, 5, 6], [0, 5, 1, 6]],
}
_EDGES = {"triangle6": [[0, 1], [1, 2], [2, 0]], "tetra10": [[0, 1], [1, 2], [2, 0], [0, 3], [1, 3], [2, 3]]}


def real_array(name: str, array: Any) -> np.ndarray:
    """A float64 copy of an array of finite real numbers."""
    try:
        raw = np.asanyarray(array)
    except ValueError as error:
        raise InputError(f"{name} must be a rectangular array of numbers") from error
    if raw.dtype.kind not in "fiub":
        kind = "complex" if raw.dtype.kind == "c" else f"of type {raw.dtype}"
        raise InputError(f"{name} must hold real numbers, but is {kind}")
    result = np.asarray(np.ma.filled(raw.astype(np.float64), np.nan))
    if not np.isfinite(result).all():
        place = np.argwhere(~np.isfinite(np.atleast_1d(result)))[0].tolist()
        raise InputError(f"{name} has a NaN, masked or infinite value at {place}")
    return result


def check_nodes(nodes: Any) -> np.ndarray:
    """(N, d) coordinates, from (N,), (N, d) or (d, N)."""
    points = real_array("nodes", nodes)
    if points.ndim == 1:
        points = points[:, None]
    if points.ndim == 2 and points.shape[0] <= 3 < points.shape[1]:
        points = points.T
    if points.ndim != 2 or not 1 <= points.shape[1] <= 3 or not len(points):
        raise InputError(f"nodes must have one row a point and 1 to 3 columns, but has shape {points.shape}")
    return np.ascontiguousarray(points)


def varying_axes(nodes: np.ndarray) -> np.ndarray:
    """True for each coordinate that is more than padding or rounding noise."""
    extent = np.ptp(nodes, axis=0)
    return extent > 1e-10 * extent.max() if extent.max() > 0 else np.arange(len(extent)) == 0


def grid_nodes(shape: tuple[int, ...]) -> np.ndarray:
    """Index coordinates of a row-major grid, with x along its last axis."""
    return np.ascontiguousarray(np.indices(shape, dtype=np.float64).reshape(len(shape), -1)[::-1].T)


def match_points(target: np.ndarray, points: np.ndarray) -> np.ndarray | None:
    """The order in which `points` equals `target` up to rounding, or None if they are other points."""
    from scipy.spatial import KDTree

    if target.shape != points.shape:
        return None
    if np.abs(target - points).max() <= 1e-7 * np.ptp(target, axis=0).max():
        return np.arange(len(points))
    distance, nearest = KDTree(points).query(target, 2)
    one_to_one = len(np.unique(nearest[:, 0])) == len(points)
    return nearest[:, 0] if one_to_one and (distance[:, 0] <= 0.1 * distance[:, 1]).all() else None


def check_cells(cells: Any, nodes: np.ndarray, notes: list[str]) -> np.ndarray:
    """Zero-based cells in VTK's node order, from either base and either orientation of the array."""
    numbers = real_array("cells", cells)
    dimension = nodes.shape[1]
    if numbers.ndim == 2 and (dimension, numbers.shape[1]) not in CELL_TYPES and len(numbers) <= 10:
        numbers = numbers.T if (dimension, len(numbers)) in CELL_TYPES else numbers
    if numbers.ndim != 2 or not numbers.size or (dimension, numbers.shape[1]) not in CELL_TYPES:
        widths = ", ".join(str(m) for d, m in CELL_TYPES if d == dimension)
        raise InputError(
            f"cells must have one row a cell and, in {dimension}-D, one of {widths} columns, "
            f"but has shape {numbers.shape}"
        )
    if numbers.min() >= 1 and numbers.max() == len(nodes):
        numbers -= 1
        notes.append("cells count from 1")
    wrong = (numbers != np.round(numbers)) | (numbers < 0) | (numbers >= len(nodes))
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        raise InputError(
            f"cells refers to node {numbers[row, column]:g} in row {row}, but there are {len(nodes)} nodes"
        )
    result = numbers.astype(np.int64, order="C")
    kind = CELL_TYPES[dimension, result.shape[1]]
    if kind in _EDGES:
        return _order_midpoints(result, nodes, _EDGES[kind])
    if kind in ("quad", "hexahedron"):
        return _untwist(result, nodes)
    return split_cells(kind, result) if kind in ("quad8", "quad9") else result


def split_cells(kind: str, cells: np.ndarray) -> np.ndarray:
    """Simplices that fill the cells, those of each cell in consecutive rows."""
    pattern = np.array(SIMPLICES[kind])
    return cells[:, pattern].reshape(-1, pattern.shape[1])


def _order_midpoints(cells: np.ndarray, nodes: np.ndarray, edges: list[list[int]]) -> np.ndarray:
    """Codes number the midpoints of a quadratic cell differently; the coordinates tell which is which."""
    corners = cells.shape[1] - len(edges)
    sample = nodes[cells[:: max(1, len(cells) // 500)]]
    distance = np.linalg.norm(sample[:, edges].mean(2)[:, :, None] - sample[:, None], axis=-1)
    order = np.median(distance, axis=0).argmin(axis=1)
    if sorted(order) != list(range(corners, cells.shape[1])):
        raise InputError(
            f"cells with {cells.shape[1]} nodes must list {corners} corners and then the edge midpoints, "
            "but the coordinates of these do not fit that"
        )
    return cells[:, [*range(corners), *order]]


def _untwist(cells: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Turn tensor-product order (as in FEniCS) into order around the cell."""
    a, b, c, d = (nodes[cells[:, corner]] for corner in range(4))
    twisted = ((b - a) * (c - d)).sum(axis=1) < 0
    if twisted.mean() > 0.5:
        return cells[:, [0, 1, 3, 2, 4, 5, 7, 6][: cells.shape[1]]]
    return cells
