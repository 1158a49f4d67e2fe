"""keras-tuner's oracles and tuner, made to try the defaults first and to survive a kill at any moment."""

import json
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import keras_tuner as kt
from keras_tuner.engine.trial import Trial
from sklearn.exceptions import ConvergenceWarning

from keras_pae._support.files import atomic
from keras_pae.errors import InputError
from keras_pae.tuning.hypermodel import PolytopicHyperModel, write_record

RANDOM_TRIALS = 6  # before the Bayesian oracle trusts its model of the error


class DurableOracle(kt.Oracle):
    """Writes its files whole. On reloading, the trials' own files say which have to run again."""

    on_end: Callable[[Trial], None] | None = None

    def populate_space(self, trial_id: str) -> dict[str, Any]:
        if self.trials:
            return super().populate_space(trial_id)
        return {"status": "RUNNING", "values": {hp.name: hp.default for hp in self.hyperparameters.space}}

    def end_trial(self, trial: Trial) -> None:
        super().end_trial(trial)
        if self.on_end is not None:
            self.on_end(self.trials[trial.trial_id])

    def save(self) -> None:
        _write(Path(self._get_oracle_fname()), self.get_state())

    def reload(self) -> None:
        state = Path(self._get_oracle_fname())
        if not state.exists():
            return
        try:
            for path in sorted(state.parent.glob("trial_*/trial.json")):
                trial = Trial.from_state(json.loads(path.read_text()))
                if trial.status == "RUNNING":
                    trial = Trial(trial.hyperparameters, trial.trial_id)
                self.trials[trial.trial_id] = trial
            self.set_state(json.loads(state.read_text()) | {"ongoing_trials": {}})
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"the search in {state.parent} is damaged ({error}); pass --overwrite to start again"
            ) from error
        self.start_order = sorted(self.trials, key=int)
        self.end_order = [name for name in self.start_order if self.trials[name].status != "RUNNING"]
        self._retry_queue = [name for name in reversed(self.start_order) if name not in self.end_order]
        for trial in self.trials.values():
            self._record_values(trial)

    def _save_trial(self, trial: Trial) -> None:
        _write(Path(self._get_trial_dir(trial.trial_id)) / "trial.json", trial.get_state())


class RandomOracle(DurableOracle, kt.oracles.RandomSearchOracle):
    pass


class BayesianOracle(DurableOracle, kt.oracles.BayesianOptimizationOracle):
    def __init__(self, **options: Any) -> None:
        super().__init__(num_initial_points=RANDOM_TRIALS, **options)

    def populate_space(self, trial_id: str) -> dict[str, Any]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # a few trials seldom fix a length scale
            return super().populate_space(trial_id)


ORACLES = {"bayesian": BayesianOracle, "random": RandomOracle}


class Tuner(kt.Tuner):
    """Notes a failed trial without a traceback. Any other error, such as a full disk, stops the search."""

    def __init__(
        self, hypermodel: PolytopicHyperModel, project: Path, algorithm: str, max_trials: int, seed: int
    ) -> None:
        oracle = ORACLES[algorithm](
            objective=hypermodel.objective,
            max_trials=max_trials,
            seed=seed + 1,  # keras-tuner takes 0 for no seed
            max_consecutive_failed_trials=sys.maxsize,
        )
        oracle.verbose = 0
        super().__init__(oracle, hypermodel, directory=project.parent, project_name=project.name)

    def save(self) -> None:
        """The oracle has saved all there is, and `reload` is left to whoever owns it."""

    def _try_run_and_update_trial(self, trial: Trial, *args: Any, **kwargs: Any) -> None:
        try:
            self._run_and_update_trial(trial, *args, **kwargs)
            trial.status = "COMPLETED"
        except kt.errors.FailedTrialError as error:
            trial.status = "FAILED"
            write_record(Path(self.get_trial_dir(trial.trial_id)), failure=str(error))


def _write(path: Path, state: dict[str, Any]) -> None:
    with atomic(path) as scratch:
        scratch.write_text(json.dumps(state))
