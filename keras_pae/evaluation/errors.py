"""A model's errors on a set of snapshots, in float64, beside POD's."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from keras_pae.analysis.frame import Frame
from keras_pae.analysis.measures import mean_error, relative
from keras_pae.analysis.pod import POD
from keras_pae.analysis.polytope import nearest_coefficients
from keras_pae.data import Snapshots
from keras_pae.errors import InputError

if TYPE_CHECKING:
    from keras_pae.model import PolytopicAutoencoder

UNUSED_BELOW = 0.01  # a cluster or a vertex is unused if its weight stays below this for every snapshot


@dataclass(frozen=True)
class Evaluation:
    """The result of `evaluate`. Errors are means of relative M-norm errors, as fractions.

    Attributes that a POD does not have are None for it.

    Attributes:
        zero_snapshots: How many snapshots are all zero. They have no relative error, and are left out.
        n_vertices: k·r, or the 2^r corners of POD's bounding box.
        pod_error, centered_pod_error: The errors of POD at the same r, fitted on the model's training set.
        polytope_error: The error of the best approximations in the polytope.
        spread: The farthest vertex from the training mean, over the farthest training snapshot.
        activation_rates: (r,) the mean of each latent coordinate.
        cluster_shares: (k,) the share of snapshots whose largest membership is each cluster.
        unused_clusters, unused_vertices: Those whose weight never reaches 1 %, counted from 0.
        per_snapshot: The (T,) relative errors behind each error above, by the attribute's name.
    """

    n_snapshots: int
    zero_snapshots: int
    latent_dim: int
    n_vertices: int
    encoder_weights: int
    decoder_weights: int
    reconstruction_error: float
    pod_error: float | None = None
    centered_pod_error: float | None = None
    polytope_error: float | None = None
    spread: float | None = None
    n_clusters: int | None = None
    activation_rates: list[float] | None = None
    cluster_shares: list[float] | None = None
    unused_clusters: list[int] | None = None
    unused_vertices: list[int] | None = None
    per_snapshot: dict[str, np.ndarray] = field(default_factory=dict, repr=False, compare=False)

    @property
    def verdict(self) -> str:
        """The comparison with POD in one sentence; empty for a POD."""
        if self.pod_error is None or self.centered_pod_error is None:
            return ""
        own, plain, centred = self.reconstruction_error, self.pod_error, self.centered_pod_error
        figures = f"at r = {self.latent_dim}: {_percent(own)} against {_percent(plain)}"
        if own >= plain:
            return f"The model loses to POD {figures} (centred POD: {_percent(centred)})."
        if own >= centred:
            return f"The model beats POD {figures}, but loses to centred POD ({_percent(centred)})."
        return f"The model beats POD {figures} (centred POD: {_percent(centred)})."

    def rows(self) -> dict[str, str]:
        """The figures as text, by label."""
        rows = {
            "snapshots": self.n_snapshots,
            "all-zero snapshots, left out": self.zero_snapshots or None,
            "reconstruction error": _percent(self.reconstruction_error),
            "POD error": _percent(self.pod_error),
            "centred POD error": _percent(self.centered_pod_error),
            "polytope error": _percent(self.polytope_error),
            "spread": None if self.spread is None else f"{self.spread:.2f}",
            "vertices": self.n_vertices,
            "vertices of POD's box": None if self.n_clusters is None else 2**self.latent_dim,
            "encoder weights": f"{self.encoder_weights:,}",
            "decoder weights": f"{self.decoder_weights:,}",
            "activation rates, %": _listed(self.activation_rates, 100),
            "cluster shares, %": _listed(self.cluster_shares, 100),
            "unused clusters": _listed(self.unused_clusters),
            "unused vertices": _listed(self.unused_vertices),
        }
        return {label: str(value) for label, value in rows.items() if value is not None}

    def to_dict(self) -> dict[str, Any]:
        """Everything but `per_snapshot`, ready for JSON."""
        return {f.name: getattr(self, f.name) for f in fields(self) if f.compare} | {"verdict": self.verdict}

    def __str__(self) -> str:
        return "\n".join(
            [*(f"{label:<30}{value}" for label, value in self.rows().items()), self.verdict]
        ).strip()


def evaluate(model: PolytopicAutoencoder | POD, snapshots: Snapshots | ArrayLike) -> Evaluation:
    """Measure an autoencoder or a POD on snapshots.

    The norm is that of the snapshots. If they come without a mass matrix, it is that of the model.
    """
    data = snapshots if isinstance(snapshots, Snapshots) else Snapshots(snapshots)
    size = len(model.mean) if isinstance(model, POD) else model.state_size
    if data.domain.size != size:
        raise InputError(f"the snapshots have {data.domain.size} values each, but the model takes {size}")
    if len(data) == 0:
        raise InputError("there are no snapshots to evaluate")
    has_norm = data.domain.mass_source != "identity" or data.domain.weights is not None
    if isinstance(model, POD):
        view = _View(data, data.mass if has_norm else model.mass, [model])
        weights = model.modes.size
        counts = (model.latent_dim, 2**model.latent_dim, weights, weights + model.centered * size)
        return view.summary(counts, {"reconstruction_error": view.pod_distances(0)})
    return _evaluate_autoencoder(
        model, data, data.mass if has_norm or model.domain is None else model.domain.mass
    )


def _evaluate_autoencoder(model: PolytopicAutoencoder, data: Snapshots, mass: Any) -> Evaluation:
    baseline = model.baseline
    view = _View(data, mass, [baseline.pod, baseline.centered_pod] if baseline else [], model.vertices)
    latent = model.encode(data)
    latent, memberships = (
        part.astype(float) / part.sum(axis=1, keepdims=True, dtype=float)
        for part in (latent, model.cluster(latent))
    )
    coefficients = (memberships[:, :, None] * latent[:, None, :]).reshape(len(data), -1)
    own = view.distances(coefficients @ view.vertices)
    best = view.distances(nearest_coefficients(view.vertices, view.points) @ view.vertices)
    # The reconstruction is a feasible point too, which matters when it is within the solver's tolerance.
    distances = {"reconstruction_error": own, "polytope_error": np.minimum(best, own)}
    spread = None
    if baseline:
        distances |= {"pod_error": view.pod_distances(0), "centered_pod_error": view.pod_distances(1)}
        training = Frame(model.vertices - baseline.centered_pod.mean, baseline.pod.mass)
        spread = float(np.linalg.norm(training.coordinates, axis=1).max() / baseline.radius)
    return view.summary(
        (model.latent_dim, len(view.vertices), *model.count_weights()),
        distances,
        spread=spread,
        n_clusters=model.n_clusters,
        activation_rates=latent.mean(axis=0).tolist(),
        cluster_shares=(
            np.bincount(memberships.argmax(axis=1), minlength=model.n_clusters) / len(data)
        ).tolist(),
        unused_clusters=np.flatnonzero(memberships.max(axis=0) < UNUSED_BELOW).tolist(),
        unused_vertices=np.flatnonzero(coefficients.max(axis=0) < UNUSED_BELOW).tolist(),
    )


class _View:
    """Snapshots, PODs and vertices in one orthonormal frame, from a single pass over the data."""

    def __init__(
        self, data: Snapshots, mass: Any, pods: list[POD], vertices: np.ndarray | None = None
    ) -> None:
        groups = [group for pod in pods for group in (pod.mean[None], pod.modes)]
        groups += [] if vertices is None else [vertices]
        frame = Frame(np.concatenate(groups), mass)
        self.groups = np.split(frame.coordinates, np.cumsum([len(group) for group in groups])[:-1])
        self.vertices = self.groups[-1]
        self.points, self.outside = frame.project(data.values)

    def distances(self, approximations: np.ndarray | float) -> np.ndarray:
        return np.hypot(np.linalg.norm(approximations - self.points, axis=1), self.outside)

    def pod_distances(self, index: int) -> np.ndarray:
        mean, modes = self.groups[2 * index : 2 * index + 2]
        return self.distances(mean + (self.points - mean) @ np.linalg.pinv(modes) @ modes)

    def summary(self, counts: tuple[int, ...], distances: dict[str, np.ndarray], **more: Any) -> Evaluation:
        norms = self.distances(0.0)
        if not norms.any():
            raise InputError("every snapshot is zero, so there is no relative error")
        errors = {name: relative(values, norms) for name, values in distances.items()}
        more |= {name: mean_error(values) for name, values in errors.items()}
        more |= zip(("latent_dim", "n_vertices", "encoder_weights", "decoder_weights"), counts, strict=True)
        return Evaluation(len(norms), int(np.sum(norms == 0)), per_snapshot=errors, **more)


def _percent(fraction: float | None) -> str | None:
    if fraction is None:
        return None
    return f"{100 * fraction:.2f} %" if fraction >= 1e-3 else f"{100 * fraction:.2g} %"


def _listed(values: list[float] | list[int] | None, factor: int = 1) -> str | None:
    return None if values is None else " ".join(f"{factor * value:.0f}" for value in values) or "none"
