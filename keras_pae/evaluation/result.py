"""The figures of one model on one set of snapshots."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from keras_pae.analysis.measures import ComponentErrors, component_rows
from keras_pae.evaluation.verdict import WINS, Scores, percent, size_advice, verdict


@dataclass(frozen=True)
class Evaluation:
    """The result of `evaluate`. Errors are fractions: means of relative M-norm errors, or pooled ones.

    Attributes that a POD does not have are None for it.

    Attributes:
        zero_snapshots: How many snapshots are all zero, or at the target. They have no relative error, and
            are left out of its mean.
        n_vertices: k·r, or the 2^r corners of POD's bounding box.
        pod_error, centered_pod_error: The errors of POD at the same r, fitted on the model's training set.
        polytope_error: The error of the best approximations in the polytope.
        spread: The farthest vertex from the training mean, over the farthest training snapshot.
        activation_rates: (r,) the mean of each latent coordinate.
        cluster_shares: (k,) the share of snapshots whose largest membership is each cluster.
        unused_clusters, unused_vertices: Those whose weight never reaches 1 %, counted from 0.
        per_snapshot: The (T,) relative errors behind each error above, by the attribute's name.
        pooled_error, pooled_pod_error, pooled_centered_pod_error: The root of the summed squared errors over
            the summed squared distances from the training mean.
        has_target: Whether the model has a target. Both measures then divide by the distance from that,
            and POD is that of the deviations from it.
        novel_snapshots: How many snapshots lie beyond the training range.
        within_range: If some do, and enough do not: `n_snapshots` and the errors of the others, by name.
        range_note: If the set lies beyond the training range, what that means for its errors, in words.
        novelty: (T,) above 1 for a snapshot beyond the training range.
        latent: (T, r) the codes of the snapshots.
        component_errors: For each component's name, its "rms" and "largest" error in the user's units.
        n_parameters: How many of the snapshots' parameters vary.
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
    pooled_error: float | None = None
    pooled_pod_error: float | None = None
    pooled_centered_pod_error: float | None = None
    has_target: bool = False
    novel_snapshots: int | None = None
    within_range: dict[str, Any] | None = None
    range_note: str = ""
    novelty: np.ndarray | None = field(default=None, repr=False, compare=False)
    latent: np.ndarray | None = field(default=None, repr=False, compare=False)
    component_errors: ComponentErrors = field(default_factory=dict)
    n_parameters: int = 0

    @property
    def verdict(self) -> str:
        """The comparison with POD in words, with the pooled errors if they tell another story."""
        means, pooled = _means(self), _pooled(self)
        if means is None:
            return ""
        advice = size_advice(means, pooled, self.polytope_error, self.latent_dim, self.n_parameters)
        return f"{verdict(means, pooled, self.latent_dim, self.has_target)} {advice}".strip()

    def rows(self) -> dict[str, str]:
        """The figures as text, by label."""
        return {label: text for label, text in _rows(self).items() if text is not None}

    def to_dict(self) -> dict[str, Any]:
        """Everything but the arrays, ready for JSON."""
        return {f.name: getattr(self, f.name) for f in fields(self) if f.compare} | {"verdict": self.verdict}

    def __str__(self) -> str:
        lines = [f"{label:<29} {value}" for label, value in self.rows().items()]
        return "\n".join([*lines, self.verdict, self.range_note]).strip()


def table(evaluations: Mapping[str, Evaluation]) -> dict[str, list[str]]:
    """The rows that apply to any of one model's evaluations, with a cell for each."""
    columns = [_rows(result) for result in evaluations.values()]
    labels = dict.fromkeys(label for column in columns for label in column)
    cells = {label: [column.get(label) or "" for column in columns] for label in labels}
    return {label: row for label, row in cells.items() if any(row)}


def wins(result: Evaluation) -> bool:
    """Whether the model beats both PODs, by both measures."""
    return {scores.outcome for scores in (_means(result), _pooled(result)) if scores} == {WINS}


def _means(result: Evaluation) -> Scores | None:
    return Scores.of(result.reconstruction_error, result.pod_error, result.centered_pod_error)


def _pooled(result: Evaluation) -> Scores | None:
    return Scores.of(result.pooled_error, result.pooled_pod_error, result.pooled_centered_pod_error)


def _rows(result: Evaluation) -> dict[str, str | None]:
    """Every row of the table in its order. A row that does not apply is None."""
    within = result.within_range or {}
    left_out = "at the target, left out" if result.has_target else "all-zero snapshots, left out"
    return {
        "snapshots": str(result.n_snapshots),
        left_out: _count(result.zero_snapshots),
        "errors relative to": "distance from target" if result.has_target else None,
        "reconstruction error": _percent(result.reconstruction_error),
        "POD error": _percent(result.pod_error),
        "centred POD error": _percent(result.centered_pod_error),
        "pooled error": _percent(result.pooled_error),
        "pooled POD error": _percent(result.pooled_pod_error),
        "pooled centred POD error": _percent(result.pooled_centered_pod_error),
        **component_rows(result.component_errors),
        "beyond the training range": _count(result.novel_snapshots),
        "error within the range": _percent(within.get("reconstruction_error")),
        "POD error within the range": _percent(within.get("pod_error")),
        "polytope error": _percent(result.polytope_error),
        "spread": None if result.spread is None else f"{result.spread:.2f}",
        "vertices": str(result.n_vertices),
        "vertices of POD's box": None if result.n_clusters is None else str(2**result.latent_dim),
        "encoder weights": f"{result.encoder_weights:,}",
        "decoder weights": f"{result.decoder_weights:,}",
        "activation rates, %": _listed(result.activation_rates, 100),
        "cluster shares, %": _listed(result.cluster_shares, 100),
        "unused clusters": _listed(result.unused_clusters),
        "unused vertices": _listed(result.unused_vertices),
    }


def _percent(fraction: float | None) -> str | None:
    return None if fraction is None else percent(fraction)


def _count(number: int | None) -> str | None:
    return str(number) if number else None


def _listed(values: Sequence[float] | None, factor: int = 1) -> str | None:
    if values is None:
        return None
    return " ".join(f"{factor * value:.0f}" for value in values) or "none"
