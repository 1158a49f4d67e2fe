"""Snapshots, PODs and vertices in one small orthonormal frame, from a single pass over the data."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from keras_pae.analysis.baseline import Baseline, measure_range
from keras_pae.analysis.frame import Frame, enclosing, located, measure_rest
from keras_pae.analysis.measures import PointwiseErrors
from keras_pae.analysis.pod import POD
from keras_pae.analysis.tiles import Tile, over_tiles
from keras_pae.data.lazy import Array

SAME_NORM = 1e-12  # mass matrices that differ by less than this share are equal but for round-off


class Lens:
    """An M-orthonormal frame about the state `origin` that holds some PODs and vertices.

    Attributes:
        pods: For each POD, the coordinates of its mean (d,) and of its modes (r, d).
        vertices: (m, d) their coordinates.
    """

    def __init__(
        self, mass: sparse.csr_matrix, origin: np.ndarray, pods: Sequence[POD], vertices: np.ndarray
    ) -> None:
        groups = [*(group for pod in pods for group in (pod.mean[None], pod.modes)), vertices]
        cuts = np.cumsum([len(group) for group in groups])[:-1]
        vectors = np.concatenate(groups, out=np.empty((cuts[-1] + len(vertices), len(origin)), order="F"))
        for states in np.split(vectors, cuts)[::2] if origin.any() else ():  # the modes are directions
            states -= origin
        self.mass, self.origin, self.frame = mass, origin, Frame(vectors, mass, overwrite=True)
        *of_pods, self.vertices = np.split(self.frame.coordinates, cuts)
        self.pods = [(mean[0], modes) for mean, modes in zip(of_pods[::2], of_pods[1::2], strict=True)]


class View:
    """Snapshots seen through a lens, beside a model's `approximations` (T, d) of them.

    With a baseline, the lens's last POD must be its centred one.

    Attributes:
        points: (T, d) their coordinates.
        outside: (T,) their distances from the frame.
        pointwise: The errors of the approximations at each unknown.
        novelty: (T,) as the baseline judges it, or None without one.
    """

    def __init__(
        self, lens: Lens, values: Array, approximations: np.ndarray, baseline: Baseline | None = None
    ) -> None:
        self.lens, self.pointwise = lens, PointwiseErrors(values.shape[1])
        judged = baseline is not None and _equal(lens.mass, baseline.pod.mass)
        by_column = [lens.origin, lens.frame.basis, *(baseline.by_column() if baseline and judged else ())]
        tiles = over_tiles(
            _measure, values, *by_column, by_row=[approximations], mass=lens.mass, title="Evaluating"
        )
        sums = np.empty(0)
        for rows, columns, (part, errors) in tiles:
            sums = sums if sums.size else np.zeros((values.shape[0], part.shape[1]))
            sums[rows] += part
            self.pointwise.merge(errors, columns)
        of_frame, of_range = np.hsplit(sums, [approximations.shape[1] + 1])

        self.points, self.outside, doubtful = located(of_frame, approximations)
        if doubtful.any():
            rows = enclosing(doubtful)
            self.points[rows], self.outside[rows] = lens.frame.project(values[rows], lens.origin)
        self.novelty = None
        if baseline is not None:
            from_mean = self.distances(lens.pods[-1][0])
            self.novelty = baseline.novelty_from(of_range, from_mean) if judged else baseline.novelty(values)

    def distances(self, approximations: np.ndarray | float) -> np.ndarray:
        """(T,) the M-distance of each snapshot from a point of the frame: its own, or one for all."""
        return np.hypot(np.linalg.norm(self.points - approximations, axis=1), self.outside)

    def pod_distances(self, index: int) -> np.ndarray:
        mean, modes = self.lens.pods[index]
        return self.distances(mean + (self.points - mean) @ np.linalg.pinv(modes) @ modes)


def _measure(
    tile: Tile, origin: np.ndarray, basis: np.ndarray, *others: np.ndarray
) -> tuple[np.ndarray, PointwiseErrors]:
    *of_baseline, approximations = others
    of_range = [measure_range(tile, *of_baseline)] if of_baseline else []
    of_frame = measure_rest(tile, origin, basis, approximations)
    errors = PointwiseErrors(tile.mass.width)
    errors.add(tile.own(tile.values))
    return np.hstack([of_frame, *of_range]), errors


def _equal(first: sparse.csr_matrix, second: sparse.csr_matrix) -> bool:
    return first is second or abs(first - second).max() <= SAME_NORM * first.diagonal().min()
