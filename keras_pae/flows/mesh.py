"""Graded triangle meshes of a rectangle with circular holes."""

from collections.abc import Callable, Sequence
from itertools import combinations, pairwise

import numpy as np
from scipy.spatial import Delaunay, KDTree

from keras_pae.errors import InputError

Box = tuple[float, float, float, float]
Cylinder = tuple[float, float, float]
Size = Callable[[np.ndarray], np.ndarray]

EDGES = [[0, 1], [1, 2], [2, 0]]
MAX_CANDIDATES = 20_000_000  # trial points, which then take about a gigabyte
CANDIDATES_PER_EDGE = 4  # trial points lie this much closer than the nodes will
CURVE_SAMPLES = 1001  # along a side or a half circle, to measure its length in edges
LEAST_HALF_CIRCLE = 4  # edges, so that a hole is at least an octagon
ON_CIRCLE = 1 + 1e-9  # in radii, with room for rounding
DISC_RADIUS = 0.74  # in edge lengths: random discs of this size pack as densely as equilateral triangles
FIRST_CLEARANCE = 0.7  # in disc radii, from the boundary to a new point
LEAST_CLEARANCE = 0.4  # in edge lengths: a point that moved closer to the boundary would make a sliver
RELAXATIONS = 40  # steps of the springs
COMPRESSION, SPRING_STEP = 1.2, 0.2  # Persson and Strang's rest length over the mean, and their step
QUADRANTS = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])


def channel_mesh(box: Box, cylinders: Sequence[Cylinder], size: Size) -> tuple[np.ndarray, np.ndarray]:
    """Mesh a rectangle with holes by straight-sided P2 triangles. The same call gives the same mesh.

    Args:
        box: (left, right, bottom, top).
        cylinders: (x, y, radius) of each hole.
        size: maps points (N, 2) to the edge length wanted there (N,). It should vary slowly.

    Returns:
        nodes (N, 2), and cells (E, 6): three corners, then the midpoints of edges 01, 12 and 20.
    """
    _check_geometry(box, cylinders)

    def length(points: np.ndarray) -> np.ndarray:
        wanted = np.broadcast_to(size(points), len(points))
        if not np.all(np.isfinite(wanted) & (wanted > 0)):
            raise InputError(f"size must return positive finite edge lengths, got {wanted.min()}")
        return wanted

    rim = _boundary_points(box, cylinders, length)
    points = np.vstack([rim, _interior_points(box, cylinders, length, rim)])
    for _ in range(RELAXATIONS):
        moved = points + _spring_step(points, _triangulate(points, cylinders), length)
        inside = _clearance(moved, box, cylinders) > LEAST_CLEARANCE * length(points)
        inside[: len(rim)] = False
        points[inside] = moved[inside]
    triangles = _triangulate(points, cylinders)
    edges, edge_of = _edges(triangles)
    return np.vstack([points, points[edges].mean(axis=1)]), np.hstack([triangles, len(points) + edge_of])


def _check_geometry(box: Box, cylinders: Sequence[Cylinder]) -> None:
    if np.shape(box) != (4,) or not (np.isfinite(box).all() and box[0] < box[1] and box[2] < box[3]):
        raise InputError(
            f"box must be (left, right, bottom, top) with left < right and bottom < top, got {box}"
        )
    for hole in cylinders:
        if np.shape(hole) != (3,) or not 0 < hole[2] < _clearance(np.array([hole[:2]]), box, [])[0]:
            raise InputError(f"a cylinder must be (x, y, radius) and lie inside the box {box}, got {hole}")
    for one, other in combinations(cylinders, 2):
        if np.hypot(one[0] - other[0], one[1] - other[1]) <= one[2] + other[2]:
            raise InputError(f"the cylinders {one} and {other} overlap")


def _clearance(points: np.ndarray, box: Box, cylinders: Sequence[Cylinder]) -> np.ndarray:
    """Distance to the boundary, negative outside the domain."""
    x, y = points.T
    walls = [x - box[0], box[1] - x, y - box[2], box[3] - y]
    return np.min(walls + [np.hypot(x - a, y - b) - radius for a, b, radius in cylinders], axis=0)


def _boundary_points(box: Box, cylinders: Sequence[Cylinder], size: Size) -> np.ndarray:
    left, right, bottom, top = box
    corners = np.array([(left, bottom), (right, bottom), (right, top), (left, top), (left, bottom)], float)
    parts = []
    for start, end in pairwise(corners):
        along = _spaced(np.linspace(start, end, CURVE_SAMPLES), size)
        parts.append(start + along[:, None] * (end - start))
    for x, y, radius in cylinders:
        for half in (0, 1):  # by halves, so that both stagnation points are nodes
            angles = np.pi * (half + np.linspace(0, 1, CURVE_SAMPLES))
            arc = np.column_stack([x + radius * np.cos(angles), y + radius * np.sin(angles)])
            angles = np.pi * (half + _spaced(arc, size, at_least=LEAST_HALF_CIRCLE))
            parts.append(np.column_stack([x + radius * np.cos(angles), y + radius * np.sin(angles)]))
    return np.vstack(parts)


def _spaced(curve: np.ndarray, size: Size, at_least: int = 1) -> np.ndarray:
    """Parameters in [0, 1) of points one edge length apart on a finely sampled curve."""
    steps = np.linalg.norm(np.diff(curve, axis=0), axis=1) / size((curve[1:] + curve[:-1]) / 2)
    count = np.concatenate([[0], np.cumsum(steps)])
    _check_count(count[-1] ** 2)
    marks = np.linspace(0, count[-1], max(round(count[-1]), at_least), endpoint=False)
    return np.interp(marks, count, np.linspace(0, 1, len(curve)))


def _check_count(count: float) -> None:
    if count > MAX_CANDIDATES:
        raise InputError("size asks for millions of nodes; return longer edge lengths")


def _interior_points(box: Box, cylinders: Sequence[Cylinder], size: Size, rim: np.ndarray) -> np.ndarray:
    """Poisson-disc sampling: visit the leaves of a fine quadtree at random, and keep those with room."""
    side = max(box[1] - box[0], box[3] - box[2])
    centres, leaves = np.array([[box[0] + side / 2, box[2] + side / 2]]), []
    while len(centres):
        _check_count(len(centres))
        centres = centres[_clearance(centres, box, cylinders) > -side]
        wanted = size(np.clip(centres, box[::2], box[1::2]))
        fine = side < wanted / CANDIDATES_PER_EDGE
        leaves.append(centres[fine])
        side /= 2
        centres = (centres[~fine, None] + side / 2 * QUADRANTS).reshape(-1, 2)
    candidates = np.random.default_rng(0).permutation(np.vstack(leaves))
    candidates = candidates[_clearance(candidates, box, cylinders) > 0]
    tree, radii = KDTree(candidates), DISC_RADIUS * size(candidates)
    free = _clearance(candidates, box, cylinders) > FIRST_CLEARANCE * radii
    for near in tree.query_ball_point(rim, DISC_RADIUS * size(rim)):
        free[near] = False
    kept = []
    for index in range(len(candidates)):
        if free[index]:
            kept.append(index)
            free[tree.query_ball_point(candidates[index], radii[index])] = False
    return candidates[kept]


def _triangulate(points: np.ndarray, cylinders: Sequence[Cylinder]) -> np.ndarray:
    triangles = Delaunay(points).simplices.astype(np.int64)
    for x, y, radius in cylinders:
        on_hole = np.hypot(*(points - (x, y)).T) < radius * ON_CIRCLE
        triangles = triangles[~on_hole[triangles].all(axis=1)]
    return triangles


def _edges(triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct edges, and the numbers of each triangle's three."""
    ends, count = np.sort(triangles[:, EDGES], axis=2), triangles.max() + 1
    keys, edge_of = np.unique(ends[..., 0] * count + ends[..., 1], return_inverse=True)
    return np.column_stack(np.divmod(keys, count)), edge_of.reshape(-1, 3)


def _spring_step(points: np.ndarray, triangles: np.ndarray, size: Size) -> np.ndarray:
    """One step of Persson and Strang's relaxation, in which each edge is a compressed spring."""
    edges, _ = _edges(triangles)
    bars = points[edges[:, 0]] - points[edges[:, 1]]
    lengths, wanted = np.linalg.norm(bars, axis=1), size(points[edges].mean(axis=1))
    rest = COMPRESSION * wanted * np.sqrt(np.mean((lengths / wanted) ** 2))
    push = np.maximum(rest / lengths - 1, 0)[:, None] * bars
    step = np.zeros_like(points)
    np.add.at(step, edges[:, 0], push)
    np.add.at(step, edges[:, 1], -push)
    return SPRING_STEP * step
