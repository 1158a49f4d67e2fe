"""What a model remembers of its training set, so that it can be judged later without it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from keras_pae.analysis import novelty, passes
from keras_pae.analysis.novelty import Envelope, TrainingRange
from keras_pae.analysis.pod import POD, modes_from, padded, scores_of
from keras_pae.analysis.precision import EPSILON
from keras_pae.analysis.slabs import diagonal_of
from keras_pae.analysis.span import Span
from keras_pae.analysis.tiles import Tile, over_tiles
from keras_pae.data.lazy import Array

RADIUS_MARGIN = 1.2  # fresh samples of a noisy or chaotic process may pass the farthest one so far
ROUNDINGS = 8  # of float32, by which two ways to compute a probe may differ
SAME_STATE = 1e-5  # of the radius; the training range holds its coordinates in float32


@dataclass(frozen=True, eq=False)
class Baseline:
    """Two PODs at the model's r, and the range of the training set.

    Attributes:
        pod: Plain POD or, for a model with a target, POD of the deviations from that.
        centered_pod: POD of the deviations from the training mean.
        radius: The distance of the farthest snapshot from the mean.
        training_range: None in a model of format version 1.
    """

    pod: POD
    centered_pod: POD
    radius: float
    training_range: TrainingRange | None = None

    @classmethod
    def of(cls, span: Span, latent_dim: int, target: np.ndarray | None = None) -> "Baseline":
        """The baseline of the snapshots of `span`, from one pass over them."""
        plain_scores = scores_of(span, latent_dim, target)
        scores = scores_of(span, max(latent_dim, novelty.N_MODES), span.mean)
        combinations, envelope = _survey(span, np.hstack([plain_scores, scores]))
        of_plain, of_centered = np.split(combinations, [plain_scores.shape[1]])
        modes = modes_from(span, scores, of_centered, scores.shape[1], span.mean)
        probes = probes_of(modes[: novelty.N_MODES], span.mass)
        if span.truncated:
            coordinates = passes.sum_by_row(_along, span.values, span.mean, probes, title="Training range")
        else:  # a mode's coordinates are its scores times its singular value
            coordinates = (scores * np.linalg.norm(scores.T @ span.coordinates, axis=1))[:, : len(probes)]
        origin = np.zeros(len(span.mean)) if target is None else np.asarray(target, float)
        return cls(
            pod=POD(modes_from(span, plain_scores, of_plain, latent_dim, origin), origin, span.mass),
            centered_pod=POD(padded(modes, latent_dim), span.mean, span.mass),
            radius=float(span.distances.max()),
            training_range=TrainingRange.of(span, envelope, probes, coordinates),
        )

    def novelty(self, values: Array) -> np.ndarray:
        """(T,) for states (T, n): above 1, a state is beyond the training set.

        Without a `training_range`, only a state that is too far from the training mean can be told.
        """
        if values.shape[0] == 0:
            return np.empty(0)
        return self.novelty_from(*self._measured(values))

    @property
    def n_snapshots(self) -> int | None:
        """The size of the training set, if it is known."""
        return None if self.training_range is None else len(self.training_range.path)

    def has_seen(self, values: Array) -> np.ndarray | None:
        """(T,) True for each state that is a training snapshot, but for rounding. None if that is unknown."""
        if self.training_range is None:
            return None
        if values.shape[0] == 0:
            return np.empty(0, bool)
        mean_norm = np.sqrt(passes.squared_norms(self.centered_pod.mean[None], self.centered_pod.mass)[0])
        tolerance = SAME_STATE * self.radius + EPSILON * mean_norm
        return self.training_range.distances_to_snapshots(*self._measured(values)) <= tolerance

    def _measured(self, values: Array) -> tuple[np.ndarray, np.ndarray]:
        mass = self.centered_pod.mass
        sums = passes.sum_by_row(_measure, values, *self.by_column(), mass=mass, title="Novelty")
        return sums[:, 1:], np.sqrt(passes.non_negative(sums[:, 0]))

    def by_column(self) -> list[np.ndarray]:
        """The full-size arguments of `measure_range`."""
        mean, known = self.centered_pod.mean, self.training_range
        if known is None:
            return [mean]
        return [mean, known.lower, known.upper, known.probes, self.centered_pod.mass.diagonal()]

    def novelty_from(self, measures: np.ndarray, distances: np.ndarray) -> np.ndarray:
        """`novelty`, from the sums of `measure_range` and the distances (T,) from the training mean."""
        scores = distances / (RADIUS_MARGIN * self.radius)
        if self.training_range is None:
            return scores
        return np.maximum(scores, self.training_range.novelty(measures, distances))

    def save(self, path: Path, sampler_rows: np.ndarray | None = None) -> None:
        """Write an `.npz`, without the full-size vectors that `from_arrays` can rebuild.

        Args:
            sampler_rows: Those of a modal encoder's projection, which the model stores anyway. The training
                range's probes are multiples of the first of them, unless the model was sized on other data.
        """
        pod, centered, known = self.pod, self.centered_pod, self.training_range
        arrays: dict[str, Any] = {"modes": pod.modes, "mean": centered.mean, "radius": self.radius}
        if pod.centered:
            arrays["origin"] = pod.mean
        if known is None or len(known.probes) < pod.latent_dim or diagonal_of(pod.mass) is None:
            arrays["centered_modes"] = centered.modes
        if known is not None:
            arrays |= known.to_arrays()
            if sampler_rows is not None and (factors := _factors(known.probes, sampler_rows)) is not None:
                arrays["probe_factors"] = factors
                del arrays["range_probes"]
        np.savez(path, **arrays)

    @classmethod
    def from_arrays(
        cls, arrays: Mapping[str, Any], mass: sparse.csr_matrix, sampler_rows: np.ndarray | None = None
    ) -> "Baseline":
        """The baseline that `save` wrote, in this or any earlier release."""
        arrays = dict(arrays)
        mean, modes = arrays["mean"], arrays["modes"]
        if "probe_factors" in arrays:
            assert sampler_rows is not None
            factors = arrays["probe_factors"]
            arrays["range_probes"] = factors[:, None] * sampler_rows[: len(factors)]
        if "centered_modes" not in arrays:
            arrays["centered_modes"] = arrays["range_probes"][: len(modes)] / mass.diagonal()
        return cls(
            pod=POD(modes, arrays.get("origin", np.zeros_like(mean)), mass),
            centered_pod=POD(arrays["centered_modes"], mean, mass),
            radius=float(arrays["radius"]),
            training_range=TrainingRange.from_arrays(arrays),
        )


def _factors(probes: np.ndarray, rows: np.ndarray) -> np.ndarray | None:
    """The factors that turn the first rows into the probes, but for rounding; None if there are none."""
    if len(rows) < len(probes):
        return None
    factors = np.empty(len(probes), np.float32)
    for index, probe in enumerate(probes):
        row = rows[index].astype(float)
        factors[index] = row @ probe / (row @ row or 1)
        if not np.abs(factors[index] * row - probe).max() <= ROUNDINGS * EPSILON * np.abs(probe).max():
            return None
    return factors


def probes_of(modes: np.ndarray, mass: sparse.csr_matrix) -> np.ndarray:
    """The modes times M, in float32."""
    probes = np.empty(modes.shape, np.float32)
    for probe, mode in zip(probes, modes, strict=True):
        probe[:] = mass @ mode
    return probes


def measure_range(tile: Tile, mean: np.ndarray, *of_range: np.ndarray) -> np.ndarray:
    """A slab's part of what the training range needs to know of some states. The tile stays as it is."""
    if not of_range:
        return np.empty((len(tile.values), 0))
    return novelty.measure(tile.own(tile.values) - tile.own(mean), *map(tile.own, of_range))


def _measure(tile: Tile, mean: np.ndarray, *of_range: np.ndarray) -> np.ndarray:
    measures = measure_range(tile, mean, *of_range)
    return np.column_stack([tile.mass.squares(tile.less(mean)), measures])


def _along(tile: Tile, mean: np.ndarray, probes: np.ndarray) -> np.ndarray:
    return tile.less(mean) @ probes.T


def _survey(span: Span, scores: np.ndarray) -> tuple[np.ndarray, Envelope]:
    """`scores.T @ (snapshots - mean)`, and the envelope of the snapshots."""
    combinations, envelope = np.empty((scores.shape[1], len(span.mean))), Envelope(span)
    by_row = [scores, envelope.labels]
    tiles = over_tiles(_survey_tile, span.values, span.mean, by_row=by_row, title="POD and training range")
    for columns, bands in groupby(tiles, key=lambda result: result[1]):
        terms, reaches = zip(*(result for _, _, result in bands), strict=True)
        combinations[:, columns] = sum(terms)
        envelope.enter(columns, reduce(np.maximum, reaches))
    return combinations, envelope


def _survey_tile(
    tile: Tile, mean: np.ndarray, scores: np.ndarray, labels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    deviations = tile.less(mean)
    return scores.T @ deviations, novelty.block_reaches(deviations, labels)
