"""A model's errors on a set of snapshots, beside POD's."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol, TypeVar, overload, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from keras_pae.analysis import passes
from keras_pae.analysis.baseline import Baseline
from keras_pae.analysis.measures import PointwiseErrors, mean_error, pooled_error, relative
from keras_pae.analysis.pod import POD
from keras_pae.analysis.polytope import nearest_coefficients
from keras_pae.analysis.precision import EPSILON
from keras_pae.data import Domain, Snapshots, lazy
from keras_pae.errors import InputError
from keras_pae.evaluation.extrapolation import LEAST_WITHIN_RANGE, with_range_note
from keras_pae.evaluation.result import Evaluation
from keras_pae.evaluation.view import Lens, View

if TYPE_CHECKING:
    from keras_pae.model import PolytopicAutoencoder

UNUSED_BELOW = 0.01  # a cluster or a vertex is unused if its weight stays below this for every snapshot
ROUNDING_REACH = 1000  # an error of more than this many float32 roundings is not changed by one more
POOLED = {
    "reconstruction_error": "pooled_error",
    "pod_error": "pooled_pod_error",
    "centered_pod_error": "pooled_centered_pod_error",
}


class NoRelativeError(InputError):
    """Every snapshot is zero, or at the model's target."""


Result = TypeVar("Result", covariant=True)


@runtime_checkable
class SelfEvaluating(Protocol[Result]):
    """A model with measures of its own, such as an estimator."""

    def evaluation_on(self, snapshots: Snapshots) -> Result: ...


@overload
def evaluate(model: PolytopicAutoencoder | POD, snapshots: Snapshots | ArrayLike) -> Evaluation: ...
@overload
def evaluate(model: SelfEvaluating[Result], snapshots: Snapshots | ArrayLike) -> Result: ...
def evaluate(model: Any, snapshots: Snapshots | ArrayLike) -> Any:
    """Measure an autoencoder, a POD or an estimator on snapshots.

    The norm is that of the snapshots. If they come without a mass matrix, it is that of the model.
    """
    data = snapshots if isinstance(snapshots, Snapshots) else Snapshots(snapshots)
    if isinstance(model, SelfEvaluating):
        return model.evaluation_on(data)
    if not isinstance(model, POD) and not hasattr(model, "baseline"):
        raise InputError(f"model must be an autoencoder, a POD or an estimator, not a {type(model).__name__}")
    size = len(model.mean) if isinstance(model, POD) else model.state_size
    if data.domain.size != size:
        raise InputError(f"the snapshots have {data.domain.size} values each, but the model takes {size}")
    if len(data) == 0:
        raise InputError("there are no snapshots to evaluate")
    if isinstance(model, POD):
        return _evaluate_pod(model, data)
    return with_range_note(_evaluate_autoencoder(model, data))


def norm_for(model: PolytopicAutoencoder | POD, data: Snapshots) -> sparse.csr_matrix:
    """The mass matrix of the snapshots or, if they come without one, of the model."""
    if data.domain.mass_source != "identity" or data.domain.weights is not None:
        return data.mass
    return model.mass if isinstance(model, POD) else (model.domain or data.domain).mass


def _evaluate_pod(pod: POD, data: Snapshots) -> Evaluation:
    size = len(pod.mean)
    lens = Lens(norm_for(pod, data), np.zeros(size), [pod], np.empty((0, size)))
    mean, modes = lens.pods[0]
    view = View(lens, data.values, _pod_codes(pod, data, lens) @ modes + mean)
    errors = _Errors(
        absolute={"reconstruction_error": view.pod_distances(0)},
        norms=_norms(view),
        variations=view.distances(lens.pods[0][0]) if pod.centered else None,
    )
    return Evaluation(
        latent_dim=pod.latent_dim,
        n_vertices=2**pod.latent_dim,
        encoder_weights=pod.modes.size,
        decoder_weights=pod.modes.size + pod.centered * size,
        component_errors=view.pointwise.by_component(data.domain, len(data)),
        **errors.summary(),
    )


def _evaluate_autoencoder(model: PolytopicAutoencoder, data: Snapshots) -> Evaluation:
    baseline, target = model.baseline, model.target
    latent = model.encode(data)
    memberships = model.cluster(latent)
    coefficients = _convex((memberships[:, :, None] * latent[:, None, :]).reshape(len(data), -1))
    spread = None if baseline is None else _spread(model.vertices, baseline)

    origin = np.zeros(model.state_size) if target is None else target
    pods = [] if baseline is None else [baseline.pod, baseline.centered_pod]
    lens = Lens(norm_for(model, data), origin, pods, model.vertices)
    view = View(lens, data.values, coefficients @ lens.vertices, baseline)
    own, pointwise = view.distances(coefficients @ lens.vertices), view.pointwise
    if _feels_rounding(own, lens):
        own, pointwise = _errors_of_output(model, data, latent, lens.mass)
    best = view.distances(nearest_coefficients(lens.vertices, view.points) @ lens.vertices)
    # Rounding or the solver's tolerance may leave the best point of the polytope behind the model's own.
    absolute = {"reconstruction_error": own, "polytope_error": np.minimum(best, own)}
    variations = None
    if baseline is not None:
        absolute |= {"pod_error": view.pod_distances(0), "centered_pod_error": view.pod_distances(1)}
        variations = view.distances(lens.pods[1][0])
    norms = _norms(view)
    errors = _Errors(absolute, norms, variations if target is None else norms)

    encoder_weights, decoder_weights = model.count_weights()
    leaders = np.bincount(memberships.argmax(axis=1), minlength=model.n_clusters)
    return Evaluation(
        latent_dim=model.latent_dim,
        n_clusters=model.n_clusters,
        n_vertices=len(lens.vertices),
        encoder_weights=encoder_weights,
        decoder_weights=decoder_weights,
        spread=spread,
        activation_rates=_convex(latent).mean(axis=0).tolist(),
        cluster_shares=(leaders / len(data)).tolist(),
        unused_clusters=np.flatnonzero(memberships.max(axis=0) < UNUSED_BELOW).tolist(),
        unused_vertices=np.flatnonzero(coefficients.max(axis=0) < UNUSED_BELOW).tolist(),
        has_target=target is not None,
        latent=latent,
        n_parameters=0 if data.parameters is None else int(np.count_nonzero(np.ptp(data.parameters, axis=0))),
        component_errors=pointwise.by_component(_named_domain(model, data), len(data)),
        **errors.summary(),
        **_by_range(errors, view.novelty),
    )


def _named_domain(model: PolytopicAutoencoder, data: Snapshots) -> Domain:
    """The domain whose components are reported: the model's, if the snapshots come as bare vectors."""
    is_bare = data.domain.component_names == ("state",)
    return model.domain if is_bare and model.domain is not None else data.domain


def _pod_codes(pod: POD, data: Snapshots, lens: Lens) -> np.ndarray:
    """(T, r) the coefficients of the modes that come nearest to the snapshots, in the norm of the lens."""
    mean, modes = lens.pods[0]
    return (lens.frame.project(data.values)[0] - mean) @ np.linalg.pinv(modes)


def _spread(vertices: np.ndarray, baseline: Baseline) -> float:
    reach = passes.squared_distances(vertices, baseline.centered_pod.mean, baseline.pod.mass).max()
    return float(np.sqrt(reach) / baseline.radius)


def _convex(rows: np.ndarray) -> np.ndarray:
    """Rows that sum to one in float64 too."""
    return rows / rows.sum(axis=1, keepdims=True, dtype=float)


def _feels_rounding(errors: np.ndarray, lens: Lens) -> bool:
    """Whether any error of an exact decoder is so small that the model's float32 output has another."""
    largest_state = np.linalg.norm(lens.vertices, axis=1).max() + _origin_norm(lens)
    return bool(errors.min() < ROUNDING_REACH * EPSILON * largest_state)


def _errors_of_output(
    model: PolytopicAutoencoder, data: Snapshots, latent: np.ndarray, mass: sparse.csr_matrix
) -> tuple[np.ndarray, PointwiseErrors]:
    """The M-norm errors (T,) and the pointwise ones, from decoding every state."""
    squares, pointwise = [], PointwiseErrors(model.state_size)
    for start, block in lazy.blocks(data.values, "Decoding"):
        differences = model.decode(latent[start : start + len(block)]) - block
        squares.append(passes.squared_norms(differences, mass))
        pointwise.add(differences)
    return np.sqrt(np.concatenate(squares)), pointwise


def _origin_norm(lens: Lens) -> float:
    return float(np.sqrt(passes.squared_norms(lens.origin[None], lens.mass)[0]))


def _norms(view: View) -> np.ndarray:
    """The snapshots' distances from zero or from the target; 0 where float32 cannot tell them from it."""
    norms = view.distances(0.0)
    norms[norms <= EPSILON * _origin_norm(view.lens)] = 0
    if not norms.any():
        place = "at the target" if view.lens.origin.any() else "zero"
        raise NoRelativeError(f"every snapshot is {place}, so there is no relative error")
    return norms


@dataclass(frozen=True)
class _Errors:
    """The (T,) M-norm errors by name, with what the relative and the pooled errors divide them by."""

    absolute: dict[str, np.ndarray]
    norms: np.ndarray
    variations: np.ndarray | None

    def figures(self, rows: np.ndarray | slice) -> dict[str, Any]:
        """Both measures over some of the snapshots, under their names in `Evaluation`."""
        figures: dict[str, Any] = {"n_snapshots": len(self.norms[rows])}
        for name, errors in self.absolute.items():
            figures[name] = mean_error(relative(errors[rows], self.norms[rows]))
            if name in POOLED and self.variations is not None:
                figures[POOLED[name]] = pooled_error(errors[rows], self.variations[rows])
        return figures

    def summary(self) -> dict[str, Any]:
        return self.figures(slice(None)) | {
            "zero_snapshots": int(np.sum(self.norms == 0)),
            "per_snapshot": {name: relative(errors, self.norms) for name, errors in self.absolute.items()},
        }


def _by_range(errors: _Errors, novelty: np.ndarray | None) -> dict[str, Any]:
    if novelty is None:
        return {}
    within = novelty <= 1
    worth_giving = not within.all() and np.count_nonzero(errors.norms[within]) >= LEAST_WITHIN_RANGE
    return {
        "novelty": novelty,
        "novel_snapshots": int(np.sum(~within)),
        "within_range": errors.figures(within) if worth_giving else None,
    }
