"""keras-tuner's oracles and tuner, made to try the defaults first and to survive a kill at any moment."""

import json
import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import keras_tuner as kt
from keras_tuner.engine.trial import Trial
from sklearn.exceptions import ConvergenceWarning

from keras_pae.errors import InputError
from keras_pae.tuning.hypermodel import PolytopicHyperModel
from keras_pae.tuning.internals import WholeFilesOracle
from keras_pae.tuning.record import write_record
from keras_pae.tuning.untried import Untried, Values

OPENING_TRIALS = 6  # before the Bayesian oracle trusts its model of the error


class DurableOracle(WholeFilesOracle):
    """Proposes only untried settings. On reloading, the trials' own files say which have to run again."""

    on_end: Callable[[Trial], None] | None = None

    def __init__(self, project: Path, max_vertices: int, **options: Any) -> None:
        super().__init__(**{"max_consecutive_failed_trials": sys.maxsize} | options)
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
    """Tries each r with the most clusters that the budget allows, since that matters far more than the rest.

    keras-tuner's Gaussian process then proposes the other settings, for the best r and k. It knows nothing of
    the budget, so left to itself it would keep proposing sizes beyond that, where no trial ever lands.
    """

    def __init__(self, project: Path, max_vertices: int, **options: Any) -> None:
        super().__init__(project, max_vertices, num_initial_points=OPENING_TRIALS, **options)

    def propose(self, trial_id: str) -> Values | None:
        tried = [_size_of(trial) for trial in self.trials.values()]
        untried = [size for size in self._largest_sizes() if size not in tried]
        if untried:
            return max(
                untried, key=lambda size: (size["latent_dim"] * size["n_clusters"], size["latent_dim"])
            )
        with warnings.catch_warnings():
            warnings.simplefilter(
                "ignore", ConvergenceWarning
            )  # a dozen trials do not fix the kernel's length
            proposal = super().propose(trial_id) or {}
        best = [trial for trial in self.get_best_trials() if trial.status == "COMPLETED"]
        return {**proposal, **_size_of(best[0])} if best else proposal

    def _largest_sizes(self) -> Iterator[Values]:
        choices = {parameter.name: parameter.values for parameter in self.hyperparameters.space}
        counts = list(choices["n_clusters"])
        for r in choices["latent_dim"]:
            yield {"latent_dim": r, "n_clusters": max(k for k in counts if k * r <= self.max_vertices)}


def _size_of(trial: Trial) -> Values:
    return {name: trial.hyperparameters[name] for name in ("latent_dim", "n_clusters")}


ORACLES = {"bayesian": BayesianOracle, "random": RandomOracle}


class Tuner(kt.Tuner):
    """Notes a failed trial without a traceback. Any other error, such as a full disk, stops the search."""

    def __init__(self, hypermodel: PolytopicHyperModel, oracle: DurableOracle) -> None:
        super().__init__(
            oracle, hypermodel, directory=oracle.project.parent, project_name=oracle.project.name
        )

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
