"""An estimator or a forecaster on held-out snapshots, beside the linear method and the model's own error."""

from dataclasses import dataclass

import numpy as np

from keras_pae.analysis import passes
from keras_pae.analysis.pod import POD
from keras_pae.data import Snapshots
from keras_pae.errors import InputError
from keras_pae.model import PolytopicAutoencoder
from keras_pae.surrogates.estimating import rivals
from keras_pae.surrogates.estimator import Estimator
from keras_pae.surrogates.forecaster import Forecaster
from keras_pae.surrogates.linear import DMD, forcing_of
from keras_pae.surrogates.reduced import Reduced
from keras_pae.surrogates.timeline import SLACK, Timeline


@dataclass(frozen=True)
class Comparison:
    """Two methods on the same S snapshots.

    Attributes:
        names: Of the surrogate and of the linear method.
        pieces: The rows of the test set that were judged, in unbroken pieces. The arrays follow their order.
        latent: (S, r) the surrogate's ρ, if its answers are made from that.
        coefficients: (S, k·r) its answers, as weights of the vertices.
        true_latent: (S, r) the encoder's.
        pod: The linear method's modes.
        linear_latent: (S, modes) its coefficients.
        errors: The M-norm errors (S,) of both, and then of the model's reconstruction, by name.
        norms: (S,) the snapshots' M-norms.
        variations: (S,) their distances from the training mean, or from the model's target.
    """

    names: tuple[str, str]
    pieces: list[np.ndarray]
    latent: np.ndarray | None
    coefficients: np.ndarray
    true_latent: np.ndarray
    pod: POD
    linear_latent: np.ndarray
    errors: dict[str, np.ndarray]
    norms: np.ndarray
    variations: np.ndarray

    @property
    def rows(self) -> np.ndarray:
        return np.concatenate(self.pieces)


def compare_estimates(
    estimator: Estimator,
    train: Snapshots,
    test: Snapshots,
    weights: np.ndarray,
    allowed: np.ndarray | None = None,
) -> Comparison:
    """An estimator's answers `weights` for `test`, beside POD with RBF or gappy POD.

    Gappy POD reads the same sensors or, given the mask `allowed`, places as many of its own within that.
    """
    pod = _modes(estimator.model, train)
    latent, own = _project(pod, train)[0], estimator.sensors
    if own is None:
        name, linear = rivals.pod_with_rbf(latent, estimator.inputs_of(train), estimator.inputs_of(test))
    elif estimator.delays:
        name, linear = rivals.gappy_pod_with_past(latent, estimator, train, test)
    else:
        sensors = own if allowed is None else rivals.pivots(pod, len(own), allowed)
        name, linear = rivals.gappy_pod(pod, latent, sensors, estimator.noise, train, test)
    return _compare(
        ("estimator", name), estimator.model, test, [np.arange(len(test))], None, pod, linear, weights
    )


def compare_forecasts(
    forecaster: Forecaster, train: Snapshots, test: Snapshots, count: int | None = None
) -> Comparison:
    """Forecast the first `count` snapshots of each unbroken stretch of `test`. Given ones are not judged."""
    timeline, forcing = Timeline.of(test, "judging a forecast"), forcing_of(test)
    pod = _modes(forecaster.model, train)
    dmd, coefficients = DMD.best(_project(pod, train)[0], train), _project(pod, test)[0]
    pieces, latent, linear = [], [], []
    for stretch in timeline.stretches:
        rows = stretch[:count]
        given = _states_needed(forecaster, timeline.times[rows])
        if given >= len(rows):
            continue
        pieces.append(rows[given:])
        latent.append(_forecast(forecaster, test, rows, timeline.times[rows], given)[given:])
        onward = rows[given - 1 :]
        linear.append(dmd.forecast(coefficients[onward[0]], timeline.times[onward], forcing[onward])[1:])
    if not pieces:
        raise InputError(
            f"nothing is left to judge: a forecast starts from {forecaster.start_size} snapshot(s), and no "
            "held-out stretch is longer; raise --steps, or hold out more"
        )
    names = ("forecaster", f"DMD of rank {dmd.rank}")
    return _compare(names, forecaster.model, test, pieces, np.vstack(latent), pod, np.vstack(linear))


def continuation(
    forecaster: Forecaster, data: Snapshots, count: int | None, *, from_end: bool
) -> tuple[np.ndarray, np.ndarray, int]:
    """A forecast from the data's first snapshot or from its last, which goes on past the data if it must.

    Returns:
        `count` times, ρ at each, and how many of them the data has. Later inputs keep their last value.
    """
    timeline = Timeline.of(data, "a forecast")
    if from_end:
        rows = timeline.stretches[-1]
        given = _states_needed(forecaster, timeline.times[rows[::-1]])
        rows, skipped = rows[-given:], given - 1
    else:
        rows = timeline.stretches[0][:count]
        given, skipped = _states_needed(forecaster, timeline.times[rows]), 0
    beyond = 0 if count is None else skipped + count - len(rows)
    times = np.append(
        timeline.times[rows], timeline.times[rows[-1]] + timeline.step * np.arange(1, beyond + 1)
    )
    latent = _forecast(forecaster, data, np.pad(rows, (0, beyond), mode="edge"), times, min(given, len(rows)))
    return times[skipped:], latent[skipped:], len(rows) - skipped


def _forecast(
    forecaster: Forecaster, data: Snapshots, rows: np.ndarray, times: np.ndarray, given: int
) -> np.ndarray:
    """ρ at the times, from the first `given` of these rows, with their parameters and inputs."""
    parameters = None if data.parameters is None else data.parameters[rows[0]]
    inputs = None if data.inputs is None else data.inputs[rows]
    return forecaster.encode(np.asarray(data[rows[:given]].values[:]), times, parameters, inputs)


def _states_needed(forecaster: Forecaster, times: np.ndarray) -> int:
    """How many states at these times, from the first on, start a forecast. It may be more than there are."""
    span = (forecaster.start_size - 1 - SLACK) * forecaster.step
    return int(np.searchsorted(np.abs(times - times[0]), span)) + 1


def _modes(model: PolytopicAutoencoder, train: Snapshots) -> POD:
    """As many as the model has vertices."""
    return POD.from_snapshots(train, model.n_clusters * model.latent_dim, centered=True)


def _project(pod: POD, data: Snapshots) -> tuple[np.ndarray, np.ndarray]:
    """The snapshots' coefficients, and their distances from the modes."""
    both = passes.map_blocks(_project_block, data.values, pod)
    return both[:, :-1], both[:, -1]


def _project_block(block: np.ndarray, pod: POD) -> np.ndarray:
    latent = pod.encode(block)
    return np.column_stack([latent, np.sqrt(passes.squared_norms(block - pod.decode(latent), pod.mass))])


def _compare(
    names: tuple[str, str],
    model: PolytopicAutoencoder,
    test: Snapshots,
    pieces: list[np.ndarray],
    latent: np.ndarray | None,
    pod: POD,
    linear_latent: np.ndarray,
    coefficients: np.ndarray | None = None,
) -> Comparison:
    rows = np.concatenate(pieces)
    reduced = Reduced.of(model, test)[rows]
    inside, outside = (part[rows] for part in _project(pod, test))
    if coefficients is None:
        assert latent is not None
        coefficients = np.einsum("ti,tj->tij", model.cluster(latent), latent).reshape(len(rows), -1)
    errors = {
        names[0]: reduced.distances(coefficients),
        names[1]: np.hypot(np.linalg.norm(linear_latent - inside, axis=1), outside),
        "autoencoder, given the full state": reduced.reconstruction_errors,
    }
    variations = np.hypot(np.linalg.norm(inside, axis=1), outside) if model.target is None else reduced.norms
    return Comparison(
        names,
        pieces,
        latent,
        coefficients,
        reduced.latent,
        pod,
        linear_latent,
        errors,
        reduced.norms,
        variations,
    )
