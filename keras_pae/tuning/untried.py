"""Keeps a search from training a setting twice.

An oracle knows nothing of the budget of vertices, so many of its proposals come to the same setting once k is
lowered. The Bayesian oracle also repeats itself outright. Such a proposal gives way to an untried setting.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import keras_tuner as kt
from keras_tuner.engine.hyperparameters import HyperParameter
from keras_tuner.engine.trial import Trial

Values = Mapping[str, Any]
ALL_TRIALS = 2**31 - 1  # the most that a worker can ask its chief for


@dataclass(frozen=True)
class Untried:
    """The settings of a space that are within the budget and that none of `trials` has."""

    space: Sequence[HyperParameter]
    trials: Sequence[Trial]
    max_vertices: int

    def near(self, proposal: Values) -> Iterator[Values]:
        """The proposal if it is one of them, and then those that change its last entries the least."""
        return self._among([_nearest_first(parameter, proposal) for parameter in self.space])

    def in_grid_order(self) -> Iterator[Values]:
        return self._among([_default_first(parameter) for parameter in self.space])

    def _among(self, choices: Sequence[Iterable[Any]]) -> Iterator[Values]:
        tried = {self._key(trial.hyperparameters.values) for trial in self.trials}
        return (values for values in self._extend({}, choices) if self._key(values) not in tried)

    def _extend(self, values: Values, choices: Sequence[Iterable[Any]], index: int = 0) -> Iterator[Values]:
        """The completions of `values` within the budget. The last hyperparameter varies the fastest."""
        if values.get("latent_dim", 1) * values.get("n_clusters", 1) > self.max_vertices:
            return
        if index == len(self.space):
            yield values
            return
        parameter = self.space[index]
        if not all(condition.is_active(values) for condition in parameter.conditions):
            yield from self._extend(values, choices, index + 1)
            return
        for value in choices[index]:
            yield from self._extend({**values, parameter.name: value}, choices, index + 1)

    def _key(self, values: Values) -> tuple[Any, ...]:
        return tuple(values.get(parameter.name, parameter.default) for parameter in self.space)


def avoid_repeat(tuner: kt.Tuner, trial: Trial, max_vertices: int) -> bool:
    """Give a running trial of any tuner an untried setting, and say whether that changed it.

    The trial that takes the last setting also ends the search, but for Hyperband's, which goes on to promote.
    """
    oracle, hp = tuner.oracle, trial.hyperparameters
    if "tuner/trial_id" in hp.values:  # Hyperband continues that trial
        return False
    others = [other for other in oracle.get_best_trials(ALL_TRIALS) if other.trial_id != trial.trial_id]
    space = oracle.get_space().space
    untried = Untried(space, others, max_vertices)
    # A grid goes on from the setting that a trial ends with, so it must get the next in its own order.
    is_grid = isinstance(tuner, kt.GridSearch) or isinstance(oracle, kt.oracles.GridSearchOracle)
    found = list(islice(untried.in_grid_order() if is_grid else untried.near(hp.values), 2))
    is_finite = is_grid or all(getattr(parameter, "step", 1) is not None for parameter in space)
    if len(found) < 2 and is_finite and "tuner/epochs" not in hp.values:
        oracle.max_trials = len(others) + 1
    if not found and is_grid:  # a chief does not hear of `max_trials`, but stops at the grid's last corner
        hp.values |= {parameter.name: _default_first(parameter)[-1] for parameter in space}
        raise kt.errors.FailedTrialError("the rest of the grid is over the budget of vertices")
    if not found or found[0].items() <= hp.values.items():
        return False
    hp.values |= {parameter.name: parameter.default for parameter in hp.space} | dict(found[0])
    hp.ensure_active_values()
    return True


def _default_first(parameter: HyperParameter) -> list[Any]:
    return list(dict.fromkeys([parameter.default, *parameter.values]))


def _nearest_first(parameter: HyperParameter, proposal: Values) -> list[Any]:
    proposed = proposal.get(parameter.name, parameter.default)
    place = parameter.value_to_prob(proposed)
    others = sorted(parameter.values, key=lambda value: abs(parameter.value_to_prob(value) - place))
    return list(dict.fromkeys([proposed, *others]))
