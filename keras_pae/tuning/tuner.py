"""keras-tuner's oracles and tuner, made to try the defaults first and to survive a kill at any moment."""

import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import keras_tuner as kt
from keras_tuner.engine.trial import Trial

from keras_pae.errors import InputError
from keras_pae.tuning.hypermodel import PolytopicHyperModel
from keras_pae.tuning.internals import WholeFilesOracle
from keras_pae.tuning.proposal import at_the_budget, most_promising
from keras_pae.tuning.record import write_record
from keras_pae.tuning.untried import Untried, Values

OPENING_TRIALS = 6  # before the Bayesian oracle trusts its model of the error


class DurableOracle(WholeFilesOracle):
    """Proposes only untried settings. On reloading, the trials' own files say which have to run again."""

    on_end: Callable[[Trial], None] | None = None

    def __init__(self, project: Path, max_vertices: int, **options: Any) -> None:
        super().__init__(**options)
        self.project, self.max_vertices, self.verbose = project, max_vertices, 0

    def populate_space(self, trial_id: str) -> dict[str, Any]:
        # Without a proposal, as for the first trial, the search starts from the defaults.
        proposal = self.propose(trial_id) if self.trials else None
        untried = Untried(self.hyperparameters.space, list(self.trials.values()), self.max_vertices)
        values = next(untried.near(proposal or {}), None)
        return {"status": "RUNNING" if values else "STOPPED", "values": values}

    def propose(self, trial_id: str) -> Values | None:
        return super().populate_space(trial_id)["values"]

    def end_trial(self, trial: Trial) -> None:
        super().end_trial(trial)
        if self.on_end is not None:
            self.on_end(self.trials[trial.trial_id])

    def reload(self) -> None:
        if not (self.project / "oracle.json").exists():
            return
        try:
            for path in sorted(self.project.glob("trial_*/trial.json")):
                trial = Trial.from_state(json.loads(path.read_text()))
                if trial.status == "RUNNING":
                    trial = Trial(trial.hyperparameters, trial.trial_id)
                self.trials[trial.trial_id] = trial
            self.set_state(json.loads((self.project / "oracle.json").read_text()) | self._orders())
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"the search in {self.project} is damaged ({error}); pass --overwrite to start again"
            ) from error

    def _orders(self) -> dict[str, Any]:
        started = sorted(self.trials, key=int)
        ended = [name for name in started if self.trials[name].status != "RUNNING"]
        again = [name for name in reversed(started) if name not in ended]
        return {"start_order": started, "end_order": ended, "retry_queue": again, "ongoing_trials": {}}


class RandomOracle(DurableOracle, kt.oracles.RandomSearchOracle):
    pass


class BayesianOracle(DurableOracle, kt.oracles.BayesianOptimizationOracle):
    def __init__(self, project: Path, max_vertices: int, **options: Any) -> None:
        super().__init__(project, max_vertices, num_initial_points=OPENING_TRIALS, **options)

    def propose(self, trial_id: str) -> Values | None:
        space, trials = self.hyperparameters.space, list(self.trials.values())
        if sum(trial.status == "COMPLETED" for trial in trials) < self.num_initial_points:
            return at_the_budget(space, trials, self.max_vertices) or super().propose(trial_id)
        return most_promising(space, trials, self.max_vertices, (self.seed, len(trials)))


ORACLES = {"bayesian": BayesianOracle, "random": RandomOracle}


class Tuner(kt.Tuner):
    """Notes a failed trial without a traceback. Any other error, such as a full disk, stops the search."""

    def __init__(
        self, hypermodel: PolytopicHyperModel, project: Path, algorithm: str, max_trials: int, seed: int
    ) -> None:
        oracle = ORACLES[algorithm](
            project,
            hypermodel.max_vertices,
            objective=hypermodel.objective,
            max_trials=max_trials,
            seed=seed + 1,  # keras-tuner takes 0 for no seed
            max_consecutive_failed_trials=sys.maxsize,
        )
        super().__init__(oracle, hypermodel, directory=project.parent, project_name=project.name)

    def search(self) -> None:
        """The oracle saves all there is, and its `reload` is left to whoever owns it."""
        while (trial := self.oracle.create_trial(self.tuner_id)).status != "STOPPED":
            try:
                (metrics,) = self.run_trial(trial)
            except kt.errors.FailedTrialError as error:
                trial.status = "FAILED"
                write_record(Path(self.get_trial_dir(trial.trial_id)), failure=str(error))
            else:
                self.oracle.update_trial(trial.trial_id, metrics)
                trial.status = "COMPLETED"
            self.oracle.end_trial(trial)
