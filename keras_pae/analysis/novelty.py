"""How far a state lies beyond a training set. Two tests look at it, and the stricter one counts.

- The *envelope* is the least and the greatest value that each unknown took. A state leaves it when it is
  larger than any before, or has a structure on new ground.
- The *path* joins the training snapshots, run by run and in time, in whitened POD coordinates. A state far
  from it is new even if each of its values is familiar. One in a gap of the training set lies near the chord.

Each test is scaled by what it finds in the training set itself, when a block of rows is left out and judged
by the others. So noise, chaos and sparse sampling widen the range by as much as they need.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import spatial

from keras_pae.analysis.span import Span
from keras_pae.data.lazy import as_slice

N_MODES = 8  # of the path; each adds n numbers to a model's file
N_BLOCKS = 16
N_NEIGHBOURS = 8  # a state is compared with the chords at its nearest points of the path
USUAL_SHARE = 0.9  # of the blocks set a test's scale; the rest may be one-offs, such as the start of a run
MARGIN = 1.5  # on the usual block's score, for the fresh states that are a little worse
CHORD_SLACK = 0.5  # the path may bend away from a chord by this share of the way to its nearer end
WHITENING_FLOOR = 0.01  # of the radius: a mode that is weaker than this is not magnified further
# The least scales, since snapshots that repeat exactly measure none.
LEAST_EXCESS = 0.05  # of the radius
LEAST_GAP = 0.35  # in standard deviations of the coordinates


@dataclass(frozen=True, eq=False)
class TrainingRange:
    """The envelope and the path of a training set. Both are about its mean, where float32 is fine enough.

    Attributes:
        lower, upper: (n,) the envelope.
        probes: (m, n) the leading centred POD modes times M, which give a state's coordinates.
        units: (m + 1,) the unit of each mode's coordinate, and of the distance from all the modes.
        path: (T, m + 1) the training snapshots in those units.
        allowed_excess: How far a familiar state may reach out of the envelope.
        allowed_gap: How far it may lie from the path.
    """

    lower: np.ndarray
    upper: np.ndarray
    probes: np.ndarray
    units: np.ndarray
    path: np.ndarray
    allowed_excess: float
    allowed_gap: float

    @classmethod
    def of(
        cls, span: Span, envelope: "Envelope", probes: np.ndarray, coordinates: np.ndarray
    ) -> "TrainingRange":
        """The range of the snapshots of `span`, whose coordinates (T, m) along the probes are given."""
        blocks = _blocks(len(coordinates))
        radius = span.distances.max()
        path = _with_remainder(coordinates, span.distances)[span.order]
        units = np.hypot(np.sqrt(np.mean(path**2, axis=0)), WHITENING_FLOOR * radius)
        path /= units
        excesses = np.sqrt(envelope.squared_leads)
        # The first and the last block are not judged, or the rest of a transient would look usual.
        inner = blocks[1:-1]
        gaps = [_gaps(path[rows], spatial.KDTree(np.delete(path, rows, axis=0))).max() for rows in inner]
        return cls(
            lower=-envelope.reach[1],
            upper=envelope.reach[0],
            probes=probes,
            units=units,
            path=path.astype(np.float32),
            allowed_excess=_allowance(excesses[1 : 1 + len(inner)], LEAST_EXCESS * radius),
            allowed_gap=_allowance(np.array(gaps), LEAST_GAP),
        )

    def novelty(self, measures: np.ndarray, distances: np.ndarray) -> np.ndarray:
        """(T,) the larger of the two tests' scores, each of which is 1 at the edge of the range.

        Args:
            measures: (T, m + 1) the sums of `measure` over the slabs.
            distances: (T,) the M-distances of the states from the training mean.
        """
        points = _with_remainder(measures[:, :-1], distances) / self.units
        excesses = np.sqrt(measures[:, -1])
        return np.maximum(excesses / self.allowed_excess, _gaps(points, self._tree) / self.allowed_gap)

    def distances_to_snapshots(self, measures: np.ndarray, distances: np.ndarray) -> np.ndarray:
        """(T,) how far each state is from the nearest training snapshot, as far as the path can tell."""
        path = self.path * self.units
        # The whole distance is compared, since the root that gives the remainder magnifies round-off.
        known = np.column_stack([path[:, :-1], np.linalg.norm(path, axis=1)])
        return spatial.KDTree(known).query(np.column_stack([measures[:, :-1], distances]))[0]

    @cached_property
    def _tree(self) -> spatial.KDTree:
        return spatial.KDTree(self.path)

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {f"range_{field.name}": np.asarray(getattr(self, field.name)) for field in fields(self)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> "TrainingRange | None":
        """The range that `to_arrays` put among `arrays`, or None."""
        if "range_path" not in arrays:
            return None
        return cls(*(arrays[f"range_{field.name}"][()] for field in fields(cls)))


class Envelope:
    """Builds the envelope a slab at a time, and finds what each block of snapshots adds to it.

    Attributes:
        labels: (T,) the block of each snapshot.
        reach: (2, n) how far each unknown rises above its mean, and how far it falls below.
        squared_leads: For each block, the squared norm of what it adds to the envelope of the others.
    """

    def __init__(self, span: Span) -> None:
        self.labels = np.empty(len(span.order), int)
        for label, rows in enumerate(_blocks(len(span.order))):
            self.labels[span.order[rows]] = label
        self.reach = np.empty((2, len(span.mean)), np.float32)
        self.squared_leads = np.zeros(N_BLOCKS)
        self._sizes = span.mass.diagonal()

    def enter(self, columns: Any, reaches: np.ndarray) -> None:
        """Take a slab's `block_reaches` over all the snapshots."""
        best, second = np.full((2, *reaches.shape[1:]), -np.inf)
        for reach in reaches:
            np.maximum(second, np.minimum(best, reach), out=second)
            np.maximum(best, reach, out=best)
        self.reach[:, columns] = best
        leads = self._sizes[columns] * (best - second) ** 2
        self.squared_leads += [np.vdot(reach == best, leads) for reach in reaches]


def block_reaches(deviations: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """(blocks, 2, w) how far each block's deviations (t, w) rise above zero, and how far they fall below."""
    reaches = np.full((N_BLOCKS, 2, deviations.shape[1]), -np.inf)
    for label in np.unique(labels):
        block = deviations[as_slice(np.flatnonzero(labels == label))]
        reaches[label] = block.max(axis=0), -block.min(axis=0)
    return reaches


def measure(
    deviations: np.ndarray, lower: np.ndarray, upper: np.ndarray, probes: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """(t, m + 1) a slab's part of the coordinates of some states, and of their squared excess.

    The states come as `deviations` from the training mean, which are overwritten. `sizes` is M's diagonal.
    """
    coordinates = deviations @ probes.T
    deviations -= deviations.clip(lower, upper)
    return np.column_stack([coordinates, np.square(deviations, out=deviations) @ sizes])


def _blocks(count: int) -> list[slice]:
    edges = np.linspace(0, count, min(N_BLOCKS, count) + 1).astype(int)
    return [slice(start, stop) for start, stop in pairwise(edges)]


def _with_remainder(coordinates: np.ndarray, distances: np.ndarray) -> np.ndarray:
    beyond_modes = np.maximum(distances**2 - np.sum(coordinates**2, axis=1), 0)
    return np.column_stack([coordinates, np.sqrt(beyond_modes)])


def _gaps(points: np.ndarray, tree: spatial.KDTree) -> np.ndarray:
    """How far each point lies from the chords of the path in `tree`, less their slack."""
    path = tree.data
    ranks = range(1, min(N_NEIGHBOURS, len(path)) + 1)
    nearest = tree.query(points, ranks)[1]
    gaps = np.full(len(points), np.inf)
    for starts in np.hstack([nearest - 1, nearest]).clip(0, len(path) - 2).T:
        chords, offsets = path[starts + 1] - path[starts], points - path[starts]
        lengths = np.linalg.norm(chords, axis=1)
        directions = chords / np.where(lengths > 0, lengths, 1)[:, None]
        along = np.clip(np.sum(offsets * directions, axis=1), 0, lengths)
        across = np.linalg.norm(offsets - along[:, None] * directions, axis=1)
        gaps = np.minimum(gaps, across - CHORD_SLACK * np.minimum(along, lengths - along))
    return np.maximum(gaps, 0)


def _allowance(scores: np.ndarray, least: float) -> float:
    usual = np.quantile(scores, USUAL_SHARE) if len(scores) else 0
    return float(max(MARGIN * usual, least))
