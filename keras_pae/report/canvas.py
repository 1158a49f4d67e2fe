"""Where the values at the nodes go in a picture. Drawing costs the same for any number of nodes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import sparse, spatial

from keras_pae.data import Domain
from keras_pae.data.geometry.grid import grid_matrix
from keras_pae.errors import InputError
from keras_pae.report.section import cut

PIXELS = 120_000
MAX_ASPECT = 8.0  # a more slender domain is stretched
MAX_DOTS = 4000
MAX_SCATTERED = 60_000  # triangulating more points is slow, and shows no more at this resolution
MAX_CURVE = 2000
MAX_MARKED = 30  # a curve of up to this many points marks each
SCATTERED_FROM = 20  # points are no grid if the least grid that holds them has this many times more
LINE_NODES, VOLUME_NODES = 2, (4, 8, 10)  # of one cell
CLOUD_NEIGHBOURS = 14  # about one shell of neighbours in 3-D, whose radius is the local spacing
CLOUD_REACH = 0.9  # in spacings: just over half a cube's diagonal, so that only holes stay blank
LEAST_COVER = 0.02  # points that fill less of their bounding box are drawn as dots


@dataclass(frozen=True)
class Curve:
    """1-D data along its coordinate, or data without coordinates along its index."""

    x: np.ndarray
    order: np.ndarray
    gaps: np.ndarray
    label: str

    def draw(self, ax: Axes, values: np.ndarray, **style: Any) -> None:
        x = np.insert(self.x, self.gaps, self.x[self.gaps])
        y = np.insert(values[self.order], self.gaps, np.nan)
        if len(x) > MAX_CURVE:  # the least and the greatest value of each stretch keep every spike
            starts = np.linspace(0, len(x), MAX_CURVE // 2, endpoint=False).astype(int)
            y = np.column_stack([np.fmin.reduceat(y, starts), np.fmax.reduceat(y, starts)]).ravel()
            x = np.repeat(x[starts], 2)
        ax.plot(x, y, marker="." if len(x) <= MAX_MARKED else "", **style)


@dataclass(frozen=True)
class Picture:
    """A plane view: a raster of the given shape or, if there are `dots`, single nodes.

    Attributes:
        matrix: Takes the values at the nodes to those shown. A pixel with an empty row stays blank.
        extent: Left, right, bottom, top.
        view: What is shown, in words, unless it is simply the whole domain.
    """

    matrix: sparse.csr_matrix
    extent: tuple[float, float, float, float]
    shape: tuple[int, ...]
    dots: np.ndarray | None = None
    view: str = ""

    @property
    def aspect(self) -> float:
        return _aspect(self.extent)

    @property
    def filled(self) -> np.ndarray:
        """Which of the pixels show something."""
        return np.diff(self.matrix.indptr) > 0

    def sample(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.filled, self.matrix @ values, np.nan).reshape(self.shape)

    def draw(self, ax: Axes, sampled: np.ndarray, **colors: Any) -> Any:
        if self.dots is None:
            return ax.imshow(
                sampled, extent=self.extent, origin="lower", aspect="auto", interpolation="nearest", **colors
            )
        area = ax.bbox.width * ax.bbox.height * (72 / ax.figure.dpi) ** 2
        ax.margins(0.03)
        size = np.clip(2 * area / len(sampled), 1, 30)
        return ax.scatter(self.dots[:, 0], self.dots[:, 1], s=size, c=sampled, linewidths=0, **colors)


Canvas = Curve | Picture


def canvas_of(domain: Domain) -> Canvas:
    """The best view of a domain. It is costly for a large mesh, so pass it on."""
    nodes = domain.nodes
    if nodes is None or nodes.shape[1] == 1:
        return _curve(domain)
    dimension, corners = nodes.shape[1], 0 if domain.cells is None else domain.cells.shape[1]
    picture = None
    if dimension == 2 and corners != LINE_NODES:
        picture = _interpolated(domain, nodes)
    elif dimension == 3 and corners in VOLUME_NODES:
        picture = _mesh_section(domain, nodes)
    elif dimension == 3 and not corners:
        picture = _cloud_section(nodes)
    if picture is None or picture.filled.mean() < LEAST_COVER:
        return _dots(nodes)
    return picture


def _curve(domain: Domain) -> Curve:
    if domain.nodes is None:
        places = np.arange(domain.size // domain.n_components)
        x = places if domain.mask is None else np.flatnonzero(~domain.mask)
        return Curve(x, places, np.flatnonzero(np.diff(x) > 1) + 1, "index")
    order = np.argsort(domain.nodes[:, 0], kind="stable")
    x = domain.nodes[order, 0]
    masked = np.empty(0) if domain.masked_nodes is None else domain.masked_nodes[:, 0]
    gaps = np.unique(np.searchsorted(x, masked))
    return Curve(x, order, gaps[gaps < len(x)], "x")


def _interpolated(domain: Domain, nodes: np.ndarray) -> Picture | None:
    extent, y, x = _raster(nodes, PIXELS)
    scalar = replace(domain, mass=sparse.identity(len(nodes), format="csr"), component_names=("",))
    chosen = scalar.mass
    many_points = domain.cells is None and len(nodes) > MAX_SCATTERED
    if many_points and _lattice_size(nodes) > SCATTERED_FROM * len(nodes):
        rows = np.random.default_rng(0).permutation(len(nodes))[:MAX_SCATTERED]
        scalar, chosen = Domain(sparse.identity(len(rows)), nodes=nodes[rows]), chosen[rows]
    try:
        matrix = grid_matrix(scalar, (y, x)) @ chosen
    except InputError:  # the nodes lie on a line
        return None
    width, height = np.ptp(nodes, axis=0)
    to_scale = 1 / MAX_ASPECT <= width / (height or 1) <= MAX_ASPECT
    return Picture(matrix, extent, (len(y), len(x)), view="" if to_scale else "not to scale")


def _lattice_size(nodes: np.ndarray) -> float:
    """The points of the least regular grid that holds the nodes; huge if they are scattered."""
    return float(np.prod([float(len(np.unique(along))) for along in nodes.T]))


def _mesh_section(domain: Domain, nodes: np.ndarray) -> Picture | None:
    """The middle plane across the shortest side."""
    assert domain.cells is not None
    plane, normal = facing(nodes)
    level = (nodes[:, normal].min() + nodes[:, normal].max()) / 2
    corners = cut(domain.cells, nodes[:, normal] - level)
    count = corners.shape[0]
    if not count:
        return None
    points = corners @ nodes[:, plane]
    triangles = Domain(sparse.identity(count), nodes=points, cells=np.arange(count).reshape(-1, 3))
    flat = _interpolated(triangles, points)
    return flat and replace(flat, matrix=flat.matrix @ corners, view=_section_name(normal, level))


def _section_name(normal: int, level: float) -> str:
    return f"section at {'xyz'[normal]} = {level:.3g}"


def _cloud_section(nodes: np.ndarray) -> Picture:
    """The same for points without cells. A pixel shows its nearest node, if that is near enough."""
    plane, normal = facing(nodes)
    level = np.sort(nodes[:, normal])[len(nodes) // 2]
    extent, y, x = _raster(nodes[:, plane], PIXELS // 4)
    points = np.insert(np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2), normal, level, axis=1)
    tree = spatial.KDTree(nodes)
    distance, nearest = tree.query(points)
    used, back = np.unique(nearest, return_inverse=True)
    spacing = tree.query(nodes[used], k=[min(CLOUD_NEIGHBOURS, len(nodes))])[0][back, 0]
    # On a stretched grid the near neighbours all lie along one axis, and say nothing of the widest step.
    lines = [np.unique(along) for along in nodes.T]
    steps = [np.median(np.diff(along)) for along in lines if len(along) > 1]
    shown = np.flatnonzero(distance <= CLOUD_REACH * np.maximum(spacing, max(steps, default=0)))
    matrix = sparse.csr_matrix((np.ones(len(shown)), (shown, nearest[shown])), (len(points), len(nodes)))
    return Picture(matrix, extent, (len(y), len(x)), view=_section_name(normal, level))


def _dots(nodes: np.ndarray) -> Picture:
    shown, plane, view = np.random.default_rng(0).permutation(len(nodes))[:MAX_DOTS], [0, 1], ""
    if nodes.shape[1] == 3:
        plane, normal = facing(nodes)
        shown, view = shown[np.argsort(nodes[shown, normal])], f"seen along {'xyz'[normal]}"
    matrix = sparse.identity(len(nodes), format="csr")[shown]
    return Picture(matrix, _raster(nodes[:, plane], 1)[0], shown.shape, nodes[shown][:, plane], view)


def facing(nodes: np.ndarray) -> tuple[list[int], int]:
    """The two longer axes of a 3-D domain, and the shortest (z, if it is a cube)."""
    normal = 2 - int(np.argmin(np.ptp(nodes, axis=0)[::-1]))
    return [axis for axis in range(3) if axis != normal], normal


def _raster(points: np.ndarray, pixels: int) -> tuple[Any, np.ndarray, np.ndarray]:
    """The extent of plane points, and the y and x of the centres of square pixels over it."""
    low, size = points.min(axis=0), np.ptp(points, axis=0)
    size = np.where(size > 0, size, size.max() or 1)
    extent = (low[0], low[0] + size[0], low[1], low[1] + size[1])
    columns, rows = np.ceil(np.sqrt([pixels * _aspect(extent), pixels / _aspect(extent)]))
    y, x = ((np.arange(count) + 0.5) / count for count in (rows, columns))
    return extent, low[1] + size[1] * y, low[0] + size[0] * x


def _aspect(extent: tuple[float, float, float, float]) -> float:
    left, right, bottom, top = extent
    return float(np.clip((right - left) / (top - bottom), 1 / MAX_ASPECT, MAX_ASPECT))
