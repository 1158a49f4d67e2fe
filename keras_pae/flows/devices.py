"""Jets in a wall, probes in the flow, and the flow's mirror image, as matrices."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from keras_pae.errors import InputError
from keras_pae.flows.elements import TaylorHood
from keras_pae.flows.mesh import Box

Jet = Callable[[np.ndarray], ArrayLike]

EDGE_POINTS = 200  # a jet may begin and end anywhere on an edge, so a few Gauss points would miss it
PROBE_POINTS = 24  # along each side of a probe, which likewise cuts through cells
NEAR_MESH = 0.25  # in cells: a point of a curved wall may lie this far outside the straight edges


def jet_loads(space: TaylorHood, edges: np.ndarray, jets: Sequence[Jet]) -> tuple[np.ndarray, np.ndarray]:
    """∫ g·φᵢ for each jet's profile g, (n, m), and ∫ φᵢ, (N,), both along the boundary `edges` (B, 3)."""
    s = (np.arange(EDGE_POINTS) + 0.5) / EDGE_POINTS
    shapes = np.stack([(1 - s) * (1 - 2 * s), s * (2 * s - 1), 4 * s * (1 - s)])
    slopes = np.stack([4 * s - 3, 4 * s - 1, 4 - 8 * s])
    points = np.einsum("eid,iq->eqd", space.nodes[edges], shapes).reshape(-1, 2)
    lengths = np.linalg.norm(np.einsum("eid,iq->eqd", space.nodes[edges], slopes), axis=2) / EDGE_POINTS

    def integrals(values: np.ndarray) -> np.ndarray:
        on_edges = (values.reshape(lengths.shape) * lengths) @ shapes.T
        return np.bincount(edges.ravel(), on_edges.ravel(), len(space.nodes))

    loads = np.zeros((2 * len(space.nodes), len(jets)))
    for index, jet in enumerate(jets):
        profile = np.asarray(jet(points), dtype=np.float64)
        if profile.shape != points.shape or not np.isfinite(profile).all():
            raise InputError(
                f"jet {index} must return finite velocities of shape {points.shape}, got {profile.shape}"
            )
        if not profile.any():
            raise InputError(f"jet {index} is zero on every wall")
        loads[:, index] = np.concatenate([integrals(component) for component in profile.T])
    return loads, integrals(np.ones(len(points)))


def probe_matrix(space: TaylorHood, probes: Sequence[Box]) -> sp.csr_array:
    """C, (2 · probes, n): the mean x-velocity in each box, then the mean y-velocity in each."""
    along = (np.arange(PROBE_POINTS) + 0.5) / PROBE_POINTS
    means = np.zeros((len(probes), len(space.nodes)))
    for index, box in enumerate(probes):
        if np.shape(box) != (4,) or not (box[0] < box[1] and box[2] < box[3]):
            raise InputError(f"a probe must be a box (left, right, bottom, top), got {box}")
        left, right, bottom, top = box
        x, y = np.meshgrid(left + (right - left) * along, bottom + (top - bottom) * along)
        values, outside = space.values_at(np.column_stack([x.ravel(), y.ravel()]))
        if outside > NEAR_MESH:
            raise InputError(f"the probe {box} reaches outside the mesh")
        means[index] = values.mean(axis=0)
    return sp.block_diag([sp.csr_array(means)] * 2, format="csr")


def mirror_matrix(space: TaylorHood) -> sp.csr_array:
    """(n, n), from a velocity to its reflection in the horizontal centre line, interpolated at the nodes."""
    x, y = space.nodes.T
    centre = (y.min() + y.max()) / 2
    values, outside = space.values_at(np.column_stack([x, 2 * centre - y]))
    if outside > NEAR_MESH:
        raise InputError(
            f"the domain is not symmetric about the line y = {centre:g}, so it has no mirror image"
        )
    return sp.block_diag([values, -values], format="csr")
