"""Fitting a forecaster: ρ alone where that will do, then more of the state, and only then a past."""

from dataclasses import dataclass

import numpy as np

from keras_pae.errors import InputError
from keras_pae.surrogates.kernel import KernelMap
from keras_pae.surrogates.tracks import LatentTrack, LinearTrack, Track
from keras_pae.surrogates.trajectories import Trajectories
from keras_pae.surrogates.validation import Option, Validation

DELAYS = (1, 3, 8, 20)  # from a velocity to a good part of a period
DELAY_SHARE = 1 / 3  # of a validation forecast: longer delays would leave too little of it to judge
WORTH_WIDTH = np.log(1.05)  # advancing more than ρ must lower the error by this factor,
WORTH_DELAYS = np.log(1.15)  # more delays by this one,
WORTH_A_PAST = np.log(2.0)  # and asking the user for several states at all by this one
PATIENCE = 2  # the search ends after this many numbers of delays in a row that were not worth it


@dataclass(frozen=True)
class Dynamics:
    """A fitted forecaster.

    Attributes:
        step: From a step's row to the track's next values.
        held: The steps for which half of the validation forecasts held.
        tested: The steps that half of them had.
    """

    track: Track
    delays: int
    step: KernelMap
    validation_error: float
    held: int
    tested: int


def fit_dynamics(data: Trajectories, delays: int | None) -> Dynamics:
    """With the given delays, or with those that validation chooses."""
    least = delays or 0
    if not data.can_validate(least):
        raise InputError(
            f"the unbroken stretches of time are too short to validate a forecast with {least} delays"
        )
    validation = Validation(data, least)
    best = _better_track(validation, least)
    counts = _possible_delays(data) if delays is None else []
    if counts and best.trial.score > validation.perfect_score() + WORTH_A_PAST:
        later = Validation(data, counts[-1])
        alone = later.rescored(best)
        with_past = _best_past(later, counts, alone)
        if with_past.trial.score < alone.trial.score - WORTH_A_PAST:
            validation, best = later, with_past
    return Dynamics(best.track, best.delays, validation.fitted(best), *validation.outcome(best))


def _possible_delays(data: Trajectories) -> list[int]:
    longest = DELAY_SHARE * np.median(data.forecasts()[1])
    return [count for count in DELAYS if count <= longest and data.can_validate(count)]


def _better_track(validation: Validation, delays: int) -> Option:
    reduced = validation.data.reduced
    narrow = validation.search(LatentTrack(reduced), delays)
    to_beat = narrow.trial.score - WORTH_WIDTH
    at_rest = np.ptp(reduced.coordinates, axis=0).max() <= reduced.resolution
    if at_rest or to_beat < validation.perfect_score():
        return narrow
    wide = validation.search(LinearTrack(reduced), delays)
    return wide if wide.trial.score < to_beat else narrow


def _best_past(validation: Validation, counts: list[int], best: Option) -> Option:
    """Try the numbers of delays in turn against the best so far. Each search begins where the last ended."""
    last, failures = best, 0
    for delays in counts:
        last = validation.search(last.track, delays, last.trial.powers)
        failures += 1
        if last.trial.score < best.trial.score - WORTH_DELAYS:
            best, failures = last, 0
        if failures == PATIENCE or best.trial.score - WORTH_DELAYS < validation.perfect_score():
            break
    return best
