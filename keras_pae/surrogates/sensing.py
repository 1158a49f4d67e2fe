"""Choosing an estimator's sensors and how many past readings it uses."""

from dataclasses import dataclass

import numpy as np

from keras_pae.data import Snapshots
from keras_pae.errors import InputError
from keras_pae.surrogates import placement
from keras_pae.surrogates.estimation import FOLDS, Examples
from keras_pae.surrogates.kernel import KernelMap
from keras_pae.surrogates.reduced import Reduced
from keras_pae.surrogates.regression import MAX_EXAMPLES, thin
from keras_pae.surrogates.search import Trial, deviations
from keras_pae.surrogates.timeline import SLACK, Timeline, interpolated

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
    examples: Examples
    trial: Trial

    def fitted(self) -> KernelMap:
        """The regression. It is exact at the model's target, so that a feedback law rests there."""
        model = self.examples.reduced.model
        if model.target is None:
            return self.examples.fitted(self.trial)
        readings = np.tile(model.target[self.sensors], self.delays + 1)
        return self.examples.fitted(self.trial, exact=(readings, model.encode(model.target)))


def choose(
    train: Snapshots, reduced: Reduced, proposals: list[np.ndarray], noise: float, delays: int | None
) -> list[Sensing]:
    """The best proposal with no past, and then with ever longer ones up to the chosen.

    The shorter ones serve the first readings of a run. `delays=None` is as many as are worth it.
    """
    counts = _possible_delays(train) if delays is None else _needed_delays(train, delays)
    ladders = [[_without_past(train, reduced, sensors, noise)] for sensors in proposals]
    alone = min(ladders, key=lambda ladder: ladder[0].trial.score)[:1]
    for count in counts:
        for ladder in ladders:
            ladder.append(_with_past(train, reduced, ladder[0].sensors, noise, count))
        ladders = [min(ladders, key=lambda ladder: ladder[-1].trial.score)]
    if delays:
        return ladders[0]

    chosen, to_beat = alone, alone[0].trial.score - WORTH_A_PAST
    for place, rung in enumerate(ladders[0]):
        if rung.trial.score < to_beat:
            chosen, to_beat = ladders[0][: place + 1], rung.trial.score - WORTH_MORE
    return chosen


def has_past(times: np.ndarray, delays: int, interval: float) -> np.ndarray:
    return times - times[0] >= (delays - SLACK) * interval


def windows(
    times: np.ndarray, readings: np.ndarray, wanted: np.ndarray, delays: int, interval: float
) -> np.ndarray:
    """For each row in the mask `wanted`, its past readings and then its own, side by side.

    Straight lines fill in between readings, so that no later reading has a say.
    """
    moments = times[wanted, None] - interval * np.arange(delays, -1, -1)
    past = interpolated(times, readings, moments, smooth=False)
    return past.reshape(len(moments), (delays + 1) * readings.shape[1])


def _without_past(train: Snapshots, reduced: Reduced, sensors: np.ndarray, noise: float) -> Sensing:
    readings = placement.read(train, sensors)
    if not deviations(readings).any():
        raise InputError(f"the values at the sensors {sensors.tolist()} never change in the training set")
    rows = thin(len(train), MAX_EXAMPLES)
    examples = Examples.of_readings(readings[rows], reduced[rows], noise * deviations(readings))
    return Sensing(sensors, 0, None, examples, examples.search())


def _with_past(train: Snapshots, reduced: Reduced, sensors: np.ndarray, noise: float, delays: int) -> Sensing:
    timeline, readings = Timeline.of(train, PURPOSE), placement.read(train, sensors)
    covered, interval = _covered(timeline, delays), timeline.step
    chosen = covered[thin(len(covered), MAX_EXAMPLES)]
    parts = [
        windows(timeline.times[rows], readings[rows], np.isin(rows, chosen), delays, interval)
        for rows in timeline.stretches
    ]
    sizes = np.tile(noise * deviations(readings), delays + 1)
    examples = Examples.of_readings(np.concatenate(parts), reduced[chosen], sizes)
    return Sensing(sensors, delays, interval, examples, examples.search())


def _covered(timeline: Timeline, delays: int) -> np.ndarray:
    """The rows that have so long a past."""
    interval = timeline.step
    return np.concatenate(
        [rows[has_past(timeline.times[rows], delays, interval)] for rows in timeline.stretches]
    )


def _possible_delays(train: Snapshots) -> list[int]:
    try:
        timeline = Timeline.of(train, PURPOSE)
    except InputError:  # the snapshots are no time series, which is no fault unless delays were asked for
        return []
    least = max(LEAST_COVER * len(train), FOLDS)
    return [count for count in DELAYS if len(_covered(timeline, count)) >= least]


def _needed_delays(train: Snapshots, delays: int) -> list[int]:
    if not delays:
        return []
    covered = len(_covered(Timeline.of(train, PURPOSE), delays))
    if covered < FOLDS:
        raise InputError(
            f"delays is {delays}, but only {covered} training snapshots have so long an unbroken past"
        )
    return [*(count for count in DELAYS if count < delays), delays]
