"""Snapshots, PODs and vertices in one small orthonormal frame, from a single pass over the data."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from keras_pae.analysis import passes
from keras_pae.analysis.baseline import Baseline
from keras_pae.analysis.frame import Frame
from keras_pae.analysis.pod import POD
from keras_pae.data.lazy import Array

PIECE_BYTES = 6 * 2**20  # small temporary arrays stay in the cache, and need no fresh pages
LEAST_ROWS = 8  # with fewer, reading the frame costs more than reading the states


class Lens:
    """An M-orthonormal frame about the state `origin` that holds some PODs and vertices.

    Attributes:
        pods: For each POD, the coordinates of its mean (d,) and of its modes (r, d).
        vertices: (m, d) their coordinates.
    """

    def __init__(
        self, mass: sparse.csr_matrix, origin: np.ndarray, pods: Sequence[POD], vertices: np.ndarray
    ) -> None:
        groups = [group for pod in pods for group in (pod.mean[None] - origin, pod.modes)]
        groups.append(vertices - origin)
        frame = Frame(np.concatenate(groups), mass)
        ends = np.cumsum([len(group) for group in groups])
        *of_pods, self.vertices = np.split(frame.coordinates, ends[:-1])
        self.pods = [(mean[0], modes) for mean, modes in zip(of_pods[::2], of_pods[1::2], strict=True)]
        self.mass, self.origin = mass, origin
        self.basis, self.probes = frame.basis, frame.basis @ mass


class View:
    """Snapshots seen through a lens. With a baseline, the lens's last POD must be its centred one.

    Attributes:
        points: (T, d) their coordinates.
        outside: (T,) their distances from the frame.
        novelty: (T,) as the baseline judges it, or None without one.
    """

    def __init__(self, lens: Lens, values: Array, baseline: Baseline | None = None) -> None:
        same_norm = baseline is not None and _equal(lens.mass, baseline.pod.mass)
        measured = passes.map_blocks(_measure, values, lens, baseline, same_norm)
        self.lens = lens
        self.points, self.outside = measured[:, :-2], measured[:, -2]
        self.novelty = None if baseline is None else measured[:, -1]

    def distances(self, approximations: np.ndarray | float) -> np.ndarray:
        """(T,) the M-distance of each snapshot from a point of the frame: its own, or one for all."""
        return _distances(self.points - approximations, self.outside)

    def pod_distances(self, index: int) -> np.ndarray:
        mean, modes = self.lens.pods[index]
        return self.distances(mean + (self.points - mean) @ np.linalg.pinv(modes) @ modes)


def _measure(block: np.ndarray, lens: Lens, baseline: Baseline | None, same_norm: bool) -> np.ndarray:
    """For each state: its coordinates, its distance from the frame, and its novelty."""
    step = max(LEAST_ROWS, PIECE_BYTES // block[0].nbytes)
    pieces = (block[start : start + step] for start in range(0, len(block), step))
    return np.concatenate([_measure_piece(piece, lens, baseline, same_norm) for piece in pieces])


def _measure_piece(states: np.ndarray, lens: Lens, baseline: Baseline | None, same_norm: bool) -> np.ndarray:
    rest = states - lens.origin
    points = rest @ lens.probes.T
    rest -= points @ lens.basis
    outside = np.sqrt(passes.squared_norms(rest, lens.mass))
    novelty = np.zeros(len(states))
    if baseline is not None:
        training_mean = lens.pods[-1][0]
        from_mean = _distances(points - training_mean, outside) if same_norm else None
        novelty = baseline.novelty_of_block(states, from_mean)
    return np.column_stack([points, outside, novelty])


def _distances(inside: np.ndarray, outside: np.ndarray) -> np.ndarray:
    return np.hypot(np.linalg.norm(inside, axis=1), outside)


def _equal(first: sparse.csr_matrix, second: sparse.csr_matrix) -> bool:
    return first is second or (first != second).nnz == 0
