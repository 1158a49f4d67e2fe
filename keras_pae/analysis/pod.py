"""Proper orthogonal decomposition in the M-norm: the baseline."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse

from keras_pae._support.checks import finite_rows, whole
from keras_pae.analysis import passes
from keras_pae.analysis.frame import Frame
from keras_pae.analysis.measures import mean_error, relative
from keras_pae.analysis.span import Span, span_of
from keras_pae.data import Snapshots

NEGLIGIBLE = 1e-9  # a singular value below this share of the largest is round-off


@dataclass(frozen=True, eq=False, repr=False)
class POD:
    """The linear model `ṽ = mean + latent @ modes`, with the autoencoder's `encode`, `decode` and `predict`.

    Attributes:
        modes: (r, n), M-orthonormal. Modes past the rank of the data are zero.
        mean: (n,), zero unless the POD is centred.
        mass: The (n, n) inner product.

    Example:
        >>> data = Snapshots(np.outer([1.0, 2.0, 3.0], [3.0, 4.0]))
        >>> POD.from_snapshots(data, latent_dim=1).predict([6.0, 8.0]).round(6)
        array([6., 8.])
    """

    modes: np.ndarray
    mean: np.ndarray
    mass: sparse.csr_matrix

    @classmethod
    def from_snapshots(cls, snapshots: Snapshots, latent_dim: int, centered: bool = False) -> "POD":
        """Fit the leading modes. The paper's baseline is not centred."""
        span = span_of(snapshots)
        return cls.from_span(span, latent_dim, span.mean if centered else None)

    @classmethod
    def from_span(cls, span: Span, latent_dim: int, origin: np.ndarray | None = None) -> "POD":
        """Fit the leading modes of the snapshots' deviations from the state `origin`, or from zero."""
        latent_dim = whole("latent_dim", latent_dim, 1)
        scores = scores_of(span, latent_dim, origin)
        mean = np.zeros_like(span.mean) if origin is None else np.asarray(origin, float)
        combinations = passes.combine(scores.T, span.values, span.mean)
        return cls(modes_from(span, scores, combinations, latent_dim, mean), mean, span.mass)

    def __repr__(self) -> str:
        return f"POD(latent_dim={self.latent_dim}, centered={self.centered})"

    @property
    def latent_dim(self) -> int:
        return len(self.modes)

    @property
    def centered(self) -> bool:
        return bool(self.mean.any())

    def encode(self, snapshots: ArrayLike | Snapshots) -> np.ndarray:
        """States (T, n) to mode coefficients (T, r)."""
        values = snapshots.values if isinstance(snapshots, Snapshots) else snapshots
        return (finite_rows("snapshots", values, len(self.mean)) - self.mean) @ (self.mass @ self.modes.T)

    def decode(self, latent: ArrayLike) -> np.ndarray:
        """Mode coefficients (T, r) to states (T, n)."""
        return self.mean + finite_rows("latent", latent, self.latent_dim) @ self.modes

    def predict(self, snapshots: ArrayLike | Snapshots) -> np.ndarray:
        """The M-orthogonal projection (T, n) of states onto the modes."""
        return self.decode(self.encode(snapshots))


def pod_errors(snapshots: Snapshots, ranks: Iterable[int]) -> dict[int, tuple[float, float]]:
    """The mean relative error of plain and of centred POD on these snapshots, for each rank."""
    ranks = [whole("a rank", rank, 1) for rank in ranks]
    span = span_of(snapshots)
    errors: dict[int, list[float]] = {rank: [] for rank in ranks}
    for origin in (None, span.mean):
        points = _points(span, origin)
        scores = _scores(points, max(ranks, default=1))
        for rank, pair in errors.items():
            rest = points - scores[:, :rank] @ (scores[:, :rank].T @ points)
            distances = np.hypot(np.linalg.norm(rest, axis=1), span.outside)
            pair.append(mean_error(relative(distances, span.norms)))
    return {rank: (plain, centred) for rank, (plain, centred) in errors.items()}


def scores_of(span: Span, rank: int, origin: np.ndarray | None) -> np.ndarray:
    """(T, up to rank) orthonormal weights that combine the deviations from `origin` into their POD modes."""
    if origin is span.mean:  # the span's coordinates are in the order of these modes already
        return np.linalg.qr(span.coordinates[:, :rank])[0]
    return _scores(_points(span, origin), rank)


def modes_from(
    span: Span, scores: np.ndarray, combinations: np.ndarray, count: int, origin: np.ndarray
) -> np.ndarray:
    """`count` POD modes about `origin`, from `scores.T @ (snapshots - mean)`, which is overwritten."""
    for row, weight in zip(combinations, scores.sum(axis=0), strict=True):
        row += weight * (span.mean - origin)
    return padded(Frame(combinations, span.mass).basis, count)


def padded(modes: np.ndarray, count: int) -> np.ndarray:
    """A copy of the first `count` modes, with zeros for those past the rank of the data."""
    result = np.zeros((count, modes.shape[1]))
    result[: len(modes)] = modes[:count]
    return result


def _points(span: Span, origin: np.ndarray | None) -> np.ndarray:
    """The snapshots' deviations from `origin` in orthonormal coordinates, with one more for the origin."""
    points = np.pad(span.coordinates, [(0, 0), (0, 1)])
    if origin is None:
        return points + span.mean_coordinates
    if origin is span.mean:
        return points
    inside, outside = span.project(np.asarray(origin)[None])
    return points - np.append(inside, outside)


def _scores(points: np.ndarray, rank: int) -> np.ndarray:
    """Up to `rank` leading left singular vectors (T, rank) of the points."""
    size = points.shape[1]
    leading = linalg.eigh(points.T @ points, subset_by_index=[max(size - rank, 0), size - 1])[1]
    scores = points @ leading[:, ::-1]
    lengths = np.linalg.norm(scores, axis=0)
    return linalg.qr(scores[:, lengths > NEGLIGIBLE * lengths.max(initial=0)], mode="economic")[0]
