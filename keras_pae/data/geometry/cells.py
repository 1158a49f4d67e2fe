"""Meshes as files hold them: in pieces, with several kinds of cells, and with boundary cells mixed in."""

import math
from collections.abc import Sequence

import numpy as np

from keras_pae.data.geometry.mesh import CELL_TYPES, SIMPLICES, split_cells, varying_axes

Block = tuple[str, np.ndarray]  # meshio's name of the cell type, and (cells, m) node numbers

_LAGRANGE = {
    "VTK_LAGRANGE_CURVE": {2: "line", 3: "line3"},
    "VTK_LAGRANGE_TRIANGLE": {3: "triangle", 6: "triangle6"},
    "VTK_LAGRANGE_QUADRILATERAL": {4: "quad", 9: "quad9"},
    "VTK_LAGRANGE_TETRAHEDRON": {4: "tetra", 10: "tetra10"},
    "VTK_LAGRANGE_HEXAHEDRON": {8: "hexahedron"},
}
_DIMENSIONS = {"vertex": 0, "line": 1, "curve": 1, "triangle": 2, "quad": 2, "polygon": 2, "pixel": 2}


def dimension(kind: str) -> int:
    return next((d for word, d in _DIMENSIONS.items() if word in kind.lower()), 3)


def is_known(kind: str, width: int) -> bool:
    """Whether cells of this type, with this many nodes, can give a mass matrix."""
    return _simplices(*_plain(kind, np.zeros((1, width), int))) is not None


def interior(blocks: Sequence[Block]) -> list[int]:
    """The blocks that fill the domain, as opposed to its boundary."""
    top = max((dimension(kind) for kind, _ in blocks), default=0)
    return [i for i, (kind, _) in enumerate(blocks) if dimension(kind) == top]


def join_blocks(points: np.ndarray, blocks: Sequence[Block], notes: list[str]) -> np.ndarray | None:
    """One array of cells. Mixed kinds, and kinds that `Domain` does not hold, are split into simplices."""
    plain = [_plain(*blocks[i]) for i in interior(blocks) if dimension(blocks[i][0])]
    kinds = sorted({kind for kind, _ in plain})
    if not plain:
        return None
    if (
        len(kinds) == 1
        and CELL_TYPES.get((int(varying_axes(points).sum()), plain[0][1].shape[1])) == kinds[0]
    ):
        return np.vstack([cells for _, cells in plain])
    simplices = [_simplices(kind, cells) for kind, cells in plain]
    if any(part is None for part in simplices):
        notes.append(f"cells of type {', '.join(kinds)} are not used: only their points are")
        return None
    notes.append(f"cells of type {', '.join(kinds)} are split into simplices")
    return np.vstack(simplices)  # type: ignore[arg-type]


def cell_centres(points: np.ndarray, blocks: Sequence[Block]) -> tuple[np.ndarray, np.ndarray | None]:
    """The centre of each cell, and its length, area or volume if that is known for all."""
    centres, sizes = [], []
    for kind, cells in (_plain(*block) for block in blocks):
        if kind.startswith("polyhedron"):
            centres.append([points[np.unique(np.concatenate(faces))].mean(axis=0) for faces in cells])
        else:
            centres.append(points[cells].mean(axis=1, dtype=np.float64))
        simplices = _simplices(kind, cells)
        if simplices is not None:
            edges = points[simplices[:, 1:]].astype(np.float64) - points[simplices[:, :1]]
            size = np.sqrt(np.abs(np.linalg.det(edges @ edges.swapaxes(1, 2)))) / math.factorial(
                edges.shape[1]
            )
            sizes.append(size.reshape(len(cells), -1).sum(axis=1))
    return np.vstack(centres), np.concatenate(sizes) if len(sizes) == len(blocks) else None


def merge_points(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first of each distinct row, and each row's new number."""
    _, first, inverse = np.unique(points + 0.0, axis=0, return_index=True, return_inverse=True)
    return np.sort(first), np.argsort(np.argsort(first))[inverse.ravel()]


def _plain(kind: str, cells: np.ndarray) -> Block:
    if kind == "pixel":
        return "quad", cells[:, [0, 1, 3, 2]]
    if kind == "voxel":
        return "hexahedron", cells[:, [0, 1, 3, 2, 4, 5, 7, 6]]
    return _LAGRANGE[kind].get(cells.shape[1], kind) if kind in _LAGRANGE else kind, cells


def _simplices(kind: str, cells: np.ndarray) -> np.ndarray | None:
    if kind.startswith("polygon"):
        return cells[:, [[0, i, i + 1] for i in range(1, cells.shape[1] - 1)]].reshape(-1, 3)
    return split_cells(kind, cells) if kind in SIMPLICES else None
