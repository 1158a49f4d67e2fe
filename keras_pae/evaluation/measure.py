"""A model's errors on a set of snapshots, beside POD's."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol, TypeVar, overload, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from keras_pae.analysis import passes
from keras_pae.analysis.measures import ComponentErrors, PointwiseErrors, mean_error, pooled_error, relative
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
    view = View(lens, data.values)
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
        component_errors=_component_errors(data, data.domain, lambda rows, block: pod.predict(block)),
        **errors.summary(),
    )


def _evaluate_autoencoder(model: PolytopicAutoencoder, data: Snapshots) -> Evaluation:
    baseline, target, vertices = model.baseline, model.target, model.vertices
    origin = np.zeros(model.state_size) if target is None else target
    pods = [] if baseline is None else [baseline.pod, baseline.centered_pod]
    lens = Lens(norm_for(model, data), origin, pods, vertices)
    view = View(lens, data.values, baseline)

    latent = model.encode(data)
    memberships = model.cluster(latent)
    coefficients = _convex((memberships[:, :, None] * latent[:, None, :]).reshape(len(data), -1))
    own = _as_output(view.distances(coefficients @ lens.vertices), model, data, latent, lens)
    best = view.distances(nearest_coefficients(lens.vertices, view.points) @ lens.vertices)
    # Rounding or the solver's tolerance may leave the best point of the polytope behind the model's own.
    absolute = {"reconstruction_error": own, "polytope_error": np.minimum(best, own)}
    variations = spread = None
    if baseline is not None:
        absolute |= {"pod_error": view.pod_distances(0), "centered_pod_error": view.pod_distances(1)}
        variations = view.distances(lens.pods[1][0])
        reach = passes.squared_norms(vertices - baseline.centered_pod.mean, baseline.pod.mass).max()
        spread = float(np.sqrt(reach) / baseline.radius)
    norms = _norms(view)
    errors = _Errors(absolute, norms, variations if target is None else norms)

    encoder_weights, decoder_weights = model.count_weights()
    leaders = np.bincount(memberships.argmax(axis=1), minlength=model.n_clusters)
    return Evaluation(
        latent_dim=model.latent_dim,
        n_clusters=model.n_clusters,
        n_vertices=len(vertices),
        encoder_weights=encoder_weights,
        decoder_weights=decoder_weights,
        spread=spread,
        activation_rates=_convex(latent).mean(axis=0).tolist(),
        cluster_shares=(leaders / len(data)).tolist(),
        unused_clusters=np.flatnonzero(memberships.max(axis=0) < UNUSED_BELOW).tolist(),
        unused_vertices=np.flatnonzero(coefficients.max(axis=0) < UNUSED_BELOW).tolist(),
        has_target=target is not None,
        latent=latent,
        component_errors=_component_errors(
            data, _named_domain(model, data), lambda rows, block: model.decode(latent[rows])
        ),
        **errors.summary(),
        **_by_range(errors, view.novelty),
    )


def _named_domain(model: PolytopicAutoencoder, data: Snapshots) -> Domain:
    """The domain whose components are reported: the model's, if the snapshots come as bare vectors."""
    is_bare = data.domain.component_names == ("state",)
    return model.domain if is_bare and model.domain is not None else data.domain


def _component_errors(
    data: Snapshots, domain: Domain, approximate: Callable[[slice, np.ndarray], np.ndarray]
) -> ComponentErrors:
    errors = PointwiseErrors(domain.size)
    for start, block in lazy.blocks(data.values):
        errors.add(approximate(slice(start, start + len(block)), block) - block)
    return errors.by_component(domain, len(data))


def _convex(rows: np.ndarray) -> np.ndarray:
    """Rows that sum to one in float64 too."""
    return rows / rows.sum(axis=1, keepdims=True, dtype=float)


def _as_output(
    exact: np.ndarray, model: PolytopicAutoencoder, data: Snapshots, latent: np.ndarray, lens: Lens
) -> np.ndarray:
    """The errors of the model's float32 output, from those of an exact decoder.

    Only where an error is small enough for rounding to change it is the state decoded and compared.
    """
    largest_state = np.linalg.norm(lens.vertices, axis=1).max() + _origin_norm(lens)
    rows = np.flatnonzero(exact < ROUNDING_REACH * EPSILON * largest_state)
    errors = exact.copy()
    if len(rows):
        for start, block in lazy.blocks(data.values[rows[0] : rows[-1] + 1]):
            part = slice(rows[0] + start, rows[0] + start + len(block))
            errors[part] = np.sqrt(passes.squared_norms(model.decode(latent[part]) - block, lens.mass))
    return errors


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
