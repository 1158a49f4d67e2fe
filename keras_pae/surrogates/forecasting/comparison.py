"""Forecasts and an observer's estimates of held-out snapshots, for the commands' tables and figures."""

from dataclasses import dataclass

import numpy as np

from keras_pae.data import Snapshots
from keras_pae.errors import InputError
from keras_pae.surrogates import comparison
from keras_pae.surrogates.forecasting.dmd import DMD, forcing_of
from keras_pae.surrogates.forecasting.forecaster import Forecaster
from keras_pae.surrogates.forecasting.observer import Observer
from keras_pae.surrogates.reduced import Reduced
from keras_pae.surrogates.timeline import SLACK, Timeline, run_orders, split_at_gaps

N_TRACES = 2  # values of the state that a figure follows through time


@dataclass(frozen=True)
class Traces:
    """A few values of the state at S snapshots, with their error bars.

    Attributes:
        pieces: The rows of the snapshots, in unbroken pieces. The arrays follow their order.
        places: Indices into a state.
        values: (S, places) as forecast or estimated.
        std: (S, places).
    """

    pieces: list[np.ndarray]
    places: np.ndarray
    values: np.ndarray
    std: np.ndarray


def can_judge(forecaster: Forecaster, test: Snapshots, count: int | None = None) -> bool:
    """Whether `compare_forecasts` would find a snapshot to judge."""
    return len(test) > 1 and bool(_judged_stretches(forecaster, test, count))


def compare_forecasts(
    forecaster: Forecaster, train: Snapshots, test: Snapshots, count: int | None = None
) -> tuple[comparison.Comparison, Traces]:
    """Forecast the first `count` snapshots of each unbroken stretch of `test`. Given ones are not judged."""
    stretches, times, forcing = _judged_stretches(forecaster, test, count), _times(test), forcing_of(test)
    if not stretches:
        raise InputError(
            f"nothing is left to judge: a forecast starts from {forecaster.start_size} snapshot(s), and no "
            "held-out stretch is longer; raise --steps, or hold out more"
        )
    pod = comparison.modes_like(forecaster.model, train)
    dmd, coefficients = DMD.best(comparison.project(pod, train)[0], train), comparison.project(pod, test)[0]
    pieces, forecasts, linear = [], [], []
    for rows, given in stretches:
        pieces.append(rows[given:])
        forecasts.append([part[given:] for part in _forecast(forecaster, test, rows, times[rows], given)])
        onward = rows[given - 1 :]
        linear.append(dmd.forecast(coefficients[onward[0]], times[onward], forcing[onward])[1:])
    values, leads = map(np.concatenate, zip(*forecasts, strict=True))
    (weights, moved), places = forecaster.lift.nearest(values), _places(forecaster, [])
    trust = forecaster.uncertainty.arrays().at(places)
    std = trust.deviations(values, moved, trust.grown(values, leads[:, None]))
    names = ("forecaster", f"DMD of rank {dmd.rank}")
    result = comparison.compare(names, forecaster.model, test, pieces, weights, pod, np.vstack(linear))
    return result, Traces(pieces, places, weights @ forecaster.model.vertices[:, places], std)


def track(observer: Observer, test: Snapshots, readings: np.ndarray) -> tuple[np.ndarray, Traces]:
    """The M-norm errors (T,) of the observer, which starts each unbroken stretch from no knowledge."""
    times, forecaster = _times(test), observer.forecaster
    pieces = [piece for rows in run_orders(test) for piece in split_at_gaps(times, rows)]
    estimates = [observer.track(readings[rows], *_forcing(test, rows)[::-1], times[rows]) for rows in pieces]
    values, covariances = map(np.concatenate, zip(*estimates, strict=True))
    (weights, moved), places = forecaster.lift.nearest(values), _places(forecaster, observer.sensors)
    std, rows = observer.deviations(values, moved, covariances, places), np.concatenate(pieces)
    errors = np.full(len(test), np.nan)
    errors[rows] = Reduced.of(observer.model, test)[rows].distances(weights)
    # A state that was written twice is in no piece, and has the error of its twin.
    for row in np.flatnonzero(np.isnan(errors)):
        twins = rows[times[rows] == times[row]]
        errors[row] = errors[twins[np.abs(twins - row).argmin()]]
    return errors, Traces(pieces, places, weights @ observer.model.vertices[:, places], std)


def continuation(
    forecaster: Forecaster, data: Snapshots, count: int | None, *, from_end: bool
) -> tuple[np.ndarray, np.ndarray, int]:
    """A forecast from the data's first snapshot or from its last, which goes on past the data if it must.

    Returns:
        `count` times, x at each, and how many of them the data has. Later inputs keep their last value.
    """
    timeline = Timeline.of(data, "a forecast")
    if from_end:
        rows = timeline.stretches[-1]
        given = _states_needed(forecaster, timeline.times[rows[::-1]])
        rows = rows[-given:]
        skipped = len(rows) - 1
    else:
        rows = timeline.stretches[0][:count]
        given, skipped = _states_needed(forecaster, timeline.times[rows]), 0
    beyond = 0 if count is None else skipped + count - len(rows)
    times = np.append(
        timeline.times[rows], timeline.times[rows[-1]] + timeline.step * np.arange(1, beyond + 1)
    )
    padded = np.pad(rows, (0, beyond), mode="edge")
    values, _ = _forecast(forecaster, data, padded, times, min(given, len(rows)))
    return times[skipped:], values[skipped:], len(rows) - skipped


def _times(data: Snapshots) -> np.ndarray:
    assert data.times is not None, "a forecaster was fitted to a part of these snapshots"
    return np.asarray(data.times, float)


def _judged_stretches(
    forecaster: Forecaster, test: Snapshots, count: int | None
) -> list[tuple[np.ndarray, int]]:
    """The rows of each stretch that outlasts a forecast's start, and how many of them make that start."""
    times = _times(test)
    stretches = [piece[:count] for rows in run_orders(test) for piece in split_at_gaps(times, rows)]
    starts = [_states_needed(forecaster, times[rows]) for rows in stretches]
    return [(rows, given) for rows, given in zip(stretches, starts, strict=True) if given < len(rows)]


def _forcing(data: Snapshots, rows: np.ndarray) -> tuple[np.ndarray | None, np.ndarray | None]:
    """The parameters and the inputs of one run's rows."""
    parameters = None if data.parameters is None else data.parameters[rows[0]]
    return parameters, None if data.inputs is None else data.inputs[rows]


def _forecast(
    forecaster: Forecaster, data: Snapshots, rows: np.ndarray, times: np.ndarray, given: int
) -> tuple[np.ndarray, np.ndarray]:
    """x and the lead at the times, from the first `given` of these rows, with their parameters and inputs."""
    states = np.asarray(data[rows[:given]].values[:])
    return forecaster.forecast_coordinates(states, times, *_forcing(data, rows))


def _states_needed(forecaster: Forecaster, times: np.ndarray) -> int:
    """How many states at these times, from the first on, start a forecast. It may be more than there are."""
    span = (forecaster.start_size - 1 - SLACK) * forecaster.step
    return int(np.searchsorted(np.abs(times - times[0]), span)) + 1


def _places(forecaster: Forecaster, sensors: np.ndarray | list[int]) -> np.ndarray:
    """Values that vary much, and unlike each other and the sensors."""
    signals = forecaster.uncertainty.arrays().known.std(axis=0)[:, None] * forecaster.lift.basis.numpy()
    places: list[int] = []
    for _ in range(N_TRACES):
        taken = signals[:, [*sensors, *places]]
        rest = signals - taken @ np.linalg.lstsq(taken, signals)[0] if taken.size else signals
        places.append(int(np.linalg.norm(rest, axis=0).argmax()))
    return np.unique(places)
