"""Choosing an estimator's sensors and how many past readings it uses."""

from dataclasses import dataclass

import numpy as np

from keras_pae.data import Snapshots
from keras_pae.data.holdout import FOLDS, Folds
from keras_pae.data.splits import run_rows
from keras_pae.errors import InputError
from keras_pae.surrogates import placement
from keras_pae.surrogates.estimating.fitting import MOST_EXAMPLES, Examples, Fit, Polytope, fit_readings
from keras_pae.surrogates.sampling import deviations, thin
from keras_pae.surrogates.timeline import SLACK, Timeline, interpolated, run_orders, split_at_gaps

DELAYS = (2, 6, 16, 40)  # from a slope to about a period, at the usual rates of writing
WORTH_A_PAST = np.log(1.5)  # past readings must lower the error by this factor, as they burden the user
WORTH_MORE = np.log(1.2)  # and a longer past by this one
PURPOSE = "using past readings"
LEAST_COVER = 0.5  # the share of the snapshots that must have a past of the length tried


@dataclass(frozen=True)
class Sensing:
    """Sensors, a number of past readings at a time interval, and the best regression found for them."""

    sensors: np.ndarray
    delays: int
    interval: float | None
    fit: Fit


def choose(
    train: Snapshots, polytope: Polytope, proposals: list[np.ndarray], noise: float, delays: int | None
) -> list[Sensing]:
    """The best proposal with no past, and then with ever longer ones up to the chosen.

    The shorter ones serve the first readings of a run. `delays=None` is as many as are worth it.
    """
    counts = _possible_delays(train) if delays is None else _needed_delays(train, delays)
    ladders = [[_fitted(train, polytope, sensors, noise, 0)] for sensors in proposals]
    alone = min(ladders, key=lambda ladder: ladder[0].fit.score)[:1]
    for count in counts:
        for ladder in ladders:
            ladder.append(_fitted(train, polytope, ladder[0].sensors, noise, count))
        ladders = [min(ladders, key=lambda ladder: ladder[-1].fit.score)]
    if delays:
        return ladders[0]

    chosen, to_beat = alone, alone[0].fit.score - WORTH_A_PAST
    for place, rung in enumerate(ladders[0]):
        if rung.fit.score < to_beat:
            chosen, to_beat = ladders[0][: place + 1], rung.fit.score - WORTH_MORE
    return chosen


def pasts(delays: int) -> list[int]:
    """The numbers of past readings that an estimator with so many delays has a regression for."""
    return [*(count for count in DELAYS if count < delays), delays] if delays else []


def noisy_readings(data: Snapshots, sensors: np.ndarray, sizes: np.ndarray, seed: int) -> np.ndarray:
    """The readings (T, sensors) with normal noise of the given deviations."""
    clean = placement.read(data, sensors)
    return clean + sizes * np.random.default_rng(seed).standard_normal(clean.shape)


def stretches_of(data: Snapshots, interval: float) -> tuple[np.ndarray, list[np.ndarray]]:
    """The times, and the rows of each unbroken stretch. Without times, the rows are `interval` apart."""
    if data.times is None:
        return interval * np.arange(len(data)), run_rows(data)
    times = np.asarray(data.times, float)
    return times, [stretch for rows in run_orders(data) for stretch in split_at_gaps(times, rows)]


def windows(
    readings: np.ndarray, times: np.ndarray, stretches: list[np.ndarray], delays: int, interval: float
) -> tuple[np.ndarray, np.ndarray]:
    """The rows that have so long a past in their stretch, and for each its past readings and then its own.

    Straight lines fill in between readings, so that no later reading has a say.
    """
    if not delays:
        return np.arange(len(readings)), readings
    ready = [_with_past(times, rows, delays, interval) for rows in stretches]
    lags = interval * np.arange(delays, -1, -1)
    parts = [
        interpolated(times[rows], readings[rows], times[own, None] - lags, smooth=False)
        for rows, own in zip(stretches, ready, strict=True)
    ]
    return np.concatenate(ready), np.concatenate(parts).reshape(-1, (delays + 1) * readings.shape[1])


def _with_past(times: np.ndarray, rows: np.ndarray, delays: int, interval: float) -> np.ndarray:
    return rows[times[rows] - times[rows[0]] >= (delays - SLACK) * interval]


def _fitted(train: Snapshots, polytope: Polytope, sensors: np.ndarray, noise: float, delays: int) -> Sensing:
    readings, target = placement.read(train, sensors), polytope.reduced.model.target
    if not deviations(readings).any():
        raise InputError(f"the values at the sensors {sensors.tolist()} never change in the training set")
    snapshots, rows, interval = _in_order(train), readings, None
    if delays:
        timeline = Timeline.of(train, PURPOSE)
        interval = timeline.step
        snapshots, rows = windows(readings, timeline.times, timeline.stretches, delays, interval)
    else:
        rows = readings[snapshots]
    chosen = thin(len(rows), MOST_EXAMPLES)
    runs = None if train.runs is None else train.runs[snapshots[chosen]]
    folds = Folds.of(len(chosen), runs=runs, parameters=_settings(train, snapshots[chosen]), n_folds=FOLDS)
    examples = Examples(
        rows[chosen],
        snapshots[chosen],
        folds.numbers,
        np.ones(len(chosen), bool),
        np.zeros(rows.shape[1], bool),
    )
    at_target = None if target is None else np.tile(target[sensors], delays + 1).astype(float)
    sizes = np.tile(noise * deviations(readings), delays + 1)
    return Sensing(sensors, delays, interval, fit_readings(polytope, examples, sizes, at_target))


def _in_order(train: Snapshots) -> np.ndarray:
    """The rows run by run and in the order of time, so that a block of them is a block of time."""
    if train.times is None:
        return np.arange(len(train))
    return np.concatenate([rows[np.argsort(train.times[rows], kind="stable")] for rows in run_rows(train)])


def _settings(train: Snapshots, rows: np.ndarray) -> np.ndarray | None:
    """The parameters, if their settings are enough to be held out in turn."""
    if train.parameters is None or len(np.unique(train.parameters[rows], axis=0)) < FOLDS:
        return None
    return train.parameters[rows] if train.times is None or train.runs is not None else None


def _count_with_past(timeline: Timeline, delays: int) -> int:
    interval = timeline.step
    return sum(len(_with_past(timeline.times, rows, delays, interval)) for rows in timeline.stretches)


def _possible_delays(train: Snapshots) -> list[int]:
    try:
        timeline = Timeline.of(train, PURPOSE)
    except InputError:  # the snapshots are no time series, which is no fault unless delays were asked for
        return []
    least = max(LEAST_COVER * len(train), FOLDS)
    return [count for count in DELAYS if _count_with_past(timeline, count) >= least]


def _needed_delays(train: Snapshots, delays: int) -> list[int]:
    if not delays:
        return []
    covered = _count_with_past(Timeline.of(train, PURPOSE), delays)
    if covered < FOLDS:
        raise InputError(
            f"delays is {delays}, but only {covered} training snapshots have so long an unbroken past"
        )
    return pasts(delays)
