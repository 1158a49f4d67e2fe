"""An estimator's errors on snapshots, and how well its error bars cover them."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from keras_pae.analysis import measures, passes
from keras_pae.analysis.polytope import nearest_coefficients
from keras_pae.data import Snapshots, lazy
from keras_pae.errors import InputError
from keras_pae.surrogates.reduced import Reduced

MOSTLY = 0.5  # if the polytope's own error is this share of the estimator's, a larger model is what helps


@dataclass(frozen=True)
class EstimatorEvaluation:
    """The result of `evaluate` for an estimator. Errors are fractions, defined as for an autoencoder.

    Attributes:
        reconstruction_error: The mean relative M-norm error of the estimates.
        pooled_error: The root of their summed squared errors, over the summed squared distances of the
            snapshots from the training mean.
        polytope_error: The mean relative error of the best points of the polytope. No estimator does better.
        autoencoder_error: That of the autoencoder, which is given the full state.
        coverage: The share of all values whose error is within two standard deviations, or None.
        component_errors: For each component's name, its "rms" and "largest" error in the user's units.
        range_note: The warnings that the readings or parameters got, or "".
        per_snapshot: The (T,) relative errors behind each mean above, by the attribute's name.
        coefficients: (T, k·r) the estimates, as weights of the vertices.
    """

    n_snapshots: int
    reconstruction_error: float
    pooled_error: float | None
    polytope_error: float
    autoencoder_error: float
    coverage: float | None
    component_errors: measures.ComponentErrors
    range_note: str
    per_snapshot: dict[str, np.ndarray] = field(repr=False, compare=False)
    coefficients: np.ndarray = field(repr=False, compare=False)

    @property
    def verdict(self) -> str:
        """What limits the accuracy, in words."""
        own, best = _percent(self.reconstruction_error), _percent(self.polytope_error)
        if self.polytope_error > MOSTLY * self.reconstruction_error:
            advice = "so a larger model would help most (train --error)"
        else:
            advice = "so more snapshots or sensors would help more than a larger model"
        return f"The estimator errs by {own}. The polytope allows {best}, {advice}."

    def rows(self) -> dict[str, str]:
        """The figures as text, by label."""
        rows = {
            "snapshots": str(self.n_snapshots),
            "estimator's error": _percent(self.reconstruction_error),
            "pooled error": _percent(self.pooled_error),
            **measures.component_rows(self.component_errors),
            "within two deviations": _percent(self.coverage),
            "polytope error": _percent(self.polytope_error),
            "autoencoder's error": _percent(self.autoencoder_error),
        }
        return {label: text for label, text in rows.items() if text}

    def to_dict(self) -> dict[str, Any]:
        """Everything but the arrays, ready for JSON."""
        return {f.name: getattr(self, f.name) for f in fields(self) if f.compare} | {"verdict": self.verdict}

    def __str__(self) -> str:
        lines = [f"{label:<29} {value}" for label, value in self.rows().items()]
        return "\n".join([*lines, self.verdict, self.range_note]).strip()


def measure(
    reduced: Reduced,
    data: Snapshots,
    weights: np.ndarray,
    answers: Callable[[slice], tuple[np.ndarray, np.ndarray | None]],
    range_note: str,
) -> EstimatorEvaluation:
    """`answers` gives the states of some of the estimates `weights`, and their deviations or None."""
    model, norms = reduced.model, reduced.norms
    if not norms.any():
        raise InputError("every snapshot is zero or at the target, so there is no relative error")
    pointwise, own, covered = measures.PointwiseErrors(data.domain.size), np.empty(len(data)), []
    for start, block in lazy.blocks(data.values):
        rows = slice(start, start + len(block))
        states, std = answers(rows)
        differences = states - np.asarray(block, float)
        pointwise.add(differences)
        own[rows] = np.sqrt(passes.squared_norms(differences, data.mass))
        if std is not None:
            covered.append(np.count_nonzero(np.abs(differences) <= 2 * std))
    best = reduced.distances(nearest_coefficients(reduced.frame.coordinates, reduced.coordinates))
    absolute = {
        "reconstruction_error": own,
        "polytope_error": np.minimum(best, own),
        "autoencoder_error": reduced.reconstruction_errors,
    }
    relative = {name: measures.relative(errors, norms) for name, errors in absolute.items()}
    variations = norms
    if model.target is None and model.baseline is not None:
        variations = np.sqrt(
            passes.squared_distances(data.values, model.baseline.centered_pod.mean, data.mass)
        )
    return EstimatorEvaluation(
        n_snapshots=len(data),
        pooled_error=measures.pooled_error(own, variations),
        coverage=sum(covered) / (len(data) * data.domain.size) if covered else None,
        component_errors=pointwise.by_component(data.domain, len(data)),
        range_note=range_note,
        per_snapshot=relative,
        coefficients=weights,
        **{name: measures.mean_error(errors) for name, errors in relative.items()},
    )


def _percent(fraction: float | None) -> str:
    return "" if fraction is None else f"{100 * fraction:.3g} %"
