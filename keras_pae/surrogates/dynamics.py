"""Fitting a forecaster: as few delays as are worth it, and a start from one state wherever that will do."""

from dataclasses import dataclass, replace

import numpy as np

from keras_pae.errors import InputError
from keras_pae.surrogates.kernel import KernelMap
from keras_pae.surrogates.starter import Starter
from keras_pae.surrogates.trajectories import Trajectories
from keras_pae.surrogates.validation import Option, Validation

DELAYS = (1, 3, 8, 20)  # from a velocity to a good part of a period
DELAY_SHARE = 1 / 3  # of a validation forecast: longer delays would leave too little of it to judge
WORTH_DELAYS = np.log(1.15)  # more delays must lower the error by this factor
WORTH_A_PAST = np.log(2.0)  # and asking the user for several states by this one
PATIENCE = 2  # the search ends after this many numbers of delays in a row that were not worth it


@dataclass(frozen=True)
class Dynamics:
    """A fitted forecaster.

    Attributes:
        step: From a step's row to the next ρ.
        starter: From one state to ρ at the next `delays` steps. None without delays, or if a past is needed.
        held: The steps for which half of the validation forecasts held.
        tested: The steps that half of them had.
    """

    delays: int
    step: KernelMap
    starter: KernelMap | None
    validation_error: float
    held: int
    tested: int


def fit_dynamics(data: Trajectories, delays: int | None) -> Dynamics:
    """With the given delays, or with those that validation chooses."""
    if not data.can_validate(delays or 0):
        raise InputError(
            f"the unbroken stretches of time are too short to validate a forecast with {delays or 0} delays"
        )
    longest = DELAY_SHARE * np.median(data.forecasts()[1])
    possible = [count for count in DELAYS if count <= longest and data.can_validate(count)]
    counts = [0, *possible] if delays is None else [delays]
    validation = Validation(data, counts[-1], past=False)
    best = _best_of(validation, counts)
    if counts[-1] and best.trial.score > validation.perfect_score() + WORTH_A_PAST:
        later = Validation(data, counts[-1], past=True)
        alone = replace(best, trial=replace(best.trial, score=later.score(best)))
        with_past = _best_of(later, [count for count in counts if count], alone)
        if with_past.trial.score < alone.trial.score - WORTH_A_PAST:
            validation, best = later, with_past
    starter = None if best.starter is None else best.starter.fitted()
    return Dynamics(best.delays, validation.fitted(best), starter, *validation.outcome(best))


def _best_of(validation: Validation, counts: list[int], best: Option | None = None) -> Option:
    """Try the numbers of delays in turn against the best so far. Each search begins where the last ended."""
    last, failures = best, 0
    for delays in counts:
        starter = None
        if delays and not validation.past:
            near = last.starter.trial.powers if last and last.starter else None
            starter = Starter(validation.data, delays, near)
        last = validation.search(delays, starter, last.trial.powers if last else None)
        failures += 1
        if best is None or last.trial.score < best.trial.score - WORTH_DELAYS:
            best, failures = last, 0
        if failures == PATIENCE or best.trial.score - WORTH_DELAYS < validation.perfect_score():
            break
    assert best is not None
    return best
