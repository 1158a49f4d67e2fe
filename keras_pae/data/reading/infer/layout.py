"""The order of components in a flat state. The right order is the one that makes the field smooth."""

from typing import Any

import numpy as np
from scipy import sparse

from keras_pae.data.domain import LAYOUTS, by_point
from keras_pae.data.lazy import Array

_CLEAR = 1.5  # how many times rougher the other reading must be
_NOISE = 0.6  # roughness is 1 for white noise


def sample(values: Array) -> np.ndarray:
    """A few snapshots from all over the series, flat and scaled to at most 1."""
    rows = np.unique(np.linspace(0, len(values) - 1, 5).astype(int))
    states = np.asarray(values[rows]).real.astype(np.float64).reshape(len(rows), -1)
    states[~np.isfinite(states)] = np.nan
    return states / max(np.abs(np.nan_to_num(states)).max(), np.finfo(float).tiny)


def neighbours(nodes: np.ndarray) -> np.ndarray:
    """(2, pairs): some points, each with its nearest few."""
    from scipy.spatial import KDTree

    some = np.unique(np.random.default_rng(0).integers(len(nodes), size=4000))
    scaled = nodes / np.maximum(np.ptp(nodes, axis=0), 1e-3 * np.ptp(nodes, axis=0).max() or 1)
    count = min(len(nodes), 2 * nodes.shape[1] + 1)
    near = KDTree(scaled, balanced_tree=False).query(scaled[some], range(2, max(count, 2) + 1))[1]
    return np.stack([np.repeat(some, near.shape[1]), near.ravel() % len(nodes)])


def roughness(states: np.ndarray, pairs: np.ndarray, n_components: int, layout: str) -> float:
    """The mean squared jump between neighbours, over that between any two values of the states."""
    fields = by_point(states, n_components, layout)
    jumps = (fields[:, pairs[0]] - fields[:, pairs[1]]) ** 2
    jumps, finite = jumps[np.isfinite(jumps)], states[np.isfinite(states)]
    return float(jumps.mean() / (2 * finite.var())) if jumps.size and finite.var() > 0 else 1.0


def grid_roughness(states: np.ndarray, grid: tuple[int, ...], order: Any) -> float:
    """The roughness of flat states whose points are numbered over a grid in this order, "C" or "F"."""
    number = np.arange(np.prod(grid)).reshape(grid, order=order)
    pairs = np.hstack(
        [[np.delete(number, end, axis).ravel() for end in (0, -1)] for axis in range(len(grid))]
    )
    return min(roughness(states, pairs, states.shape[1] // number.size, layout) for layout in LAYOUTS)


def clear_winner(scores: list[float]) -> int | None:
    best, second = np.argsort(scores)[:2]
    return int(best) if scores[best] < _NOISE and scores[second] > _CLEAR * scores[best] else None


def layout_of_mass(mass: sparse.csr_matrix, n_components: int) -> str | None:
    """A mass matrix couples no two components, and has the same diagonal for each."""
    rows, columns = mass.nonzero()
    fitting = []
    for layout in LAYOUTS:
        component = np.empty(mass.shape[0], np.int8)
        by_point(component, n_components, layout)[:] = np.arange(n_components)
        if (component[rows] == component[columns]).all():
            fitting.append(layout)
    if len(fitting) == 2:
        diagonals = {layout: by_point(mass.diagonal(), n_components, layout) for layout in fitting}
        fitting = [layout for layout, d in diagonals.items() if np.allclose(d, d[:, :1], rtol=1e-9, atol=0)]
    return fitting[0] if len(fitting) == 1 else None


def infer_layout(
    values: Array, n_components: int, nodes: np.ndarray | None, mass: sparse.csr_matrix | None
) -> tuple[str, str] | None:
    """The layout and the reason for it, or None if neither the mass matrix nor the values tell."""
    size = values.shape[1]
    points = size // n_components
    pairs = None
    if mass is not None and mass.shape[0] == size and (found := layout_of_mass(mass, n_components)):
        return found, "from the pattern of the mass matrix"
    if mass is not None and mass.shape[0] == points and mass.nnz > points:
        pairs = np.stack(sparse.triu(mass, 1).nonzero())[:, :: 1 + mass.nnz // 40_000]
    if nodes is not None and len(nodes) == points:
        pairs = neighbours(nodes)
    if pairs is None or points < 12:
        return None
    states = sample(values)
    winner = clear_winner([roughness(states, pairs, n_components, layout) for layout in LAYOUTS])
    return None if winner is None else (LAYOUTS[winner], "the only order in which the field is smooth")


def repeated_nodes(nodes: np.ndarray) -> tuple[np.ndarray, str] | None:
    """Coordinates listed once for each unknown, as FEniCS tabulates them, show the layout too."""
    for count in (4, 3, 2):
        for layout in LAYOUTS if len(nodes) % count == 0 and len(nodes) > count else ():
            copies = by_point(nodes.T, count, layout)
            if np.abs(copies - copies[..., :1]).max() <= 1e-12 * np.abs(nodes).max():
                return copies[..., 0].T, layout
    return None
