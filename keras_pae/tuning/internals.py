"""All of keras-tuner's private names that the search cannot do without."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import grpc
import keras
import keras_tuner as kt
from keras_tuner.engine.trial import Trial
from keras_tuner.src import protos
from keras_tuner.src.distribute.oracle_chief import OracleServicer
from keras_tuner.src.engine.tuner_utils import SaveBestEpoch, TunerCallback

from keras_pae._support.files import atomic

HOOKS = ("on_epoch_begin", "on_epoch_end", "on_batch_begin", "on_batch_end")


class Execution:
    """One of a tuner's calls to `HyperModel.fit`, as told by the two callbacks that the tuner adds.

    Attributes:
        tuner: The caller.
        trial: What it is running.
        number: How many executions of this trial came before.
        checkpoint: The file for the trial's weights.
        callbacks: Those for training. The one that saves is left out, since it would save at every epoch.
            So is the one that calls the tuner's hooks, unless it has any: a callback slows training down.
    """

    def __init__(self, reporter: TunerCallback, saver: SaveBestEpoch, callbacks: Sequence[Any]) -> None:
        self.tuner: kt.Tuner = reporter.tuner
        self.trial: Trial = reporter.trial
        self.checkpoint = Path(saver.filepath)
        has_hooks = any(getattr(type(self.tuner), hook) is not getattr(kt.Tuner, hook) for hook in HOOKS)
        left_out = [saver] if has_hooks else [saver, reporter]
        self.callbacks = [callback for callback in callbacks if callback not in left_out]
        self._saver = saver
        self.number = getattr(saver, "executions", 0)  # a trial's executions share nothing but their saver
        saver.executions = self.number + 1

    @classmethod
    def of(cls, callbacks: Sequence[Any]) -> "Execution | None":
        """None if no tuner made the call."""
        reporters = [callback for callback in callbacks if isinstance(callback, TunerCallback)]
        savers = [callback for callback in callbacks if isinstance(callback, SaveBestEpoch)]
        return cls(reporters[0], savers[0], callbacks) if reporters and savers else None

    def save_if_best(self, model: keras.Model, metrics: dict[str, float]) -> bool:
        """Save the weights unless an earlier execution did better, and say whether it did."""
        best = self._saver.best_value
        self._saver.set_model(model)
        self._saver.on_epoch_end(0, metrics)
        return self._saver.best_value != best


class WholeFilesOracle(kt.Oracle):
    """Writes keras-tuner's files into `project`, each whole or not at all."""

    project: Path

    def save(self) -> None:
        _write(self.project / "oracle.json", self.get_state())

    def _save_trial(self, trial: Trial) -> None:
        _write(self.project / f"trial_{trial.trial_id}" / "trial.json", trial.get_state())


class OracleService:
    """keras-tuner's protocol for an oracle, added to a gRPC server."""

    def __init__(self, oracle: kt.Oracle, server: grpc.Server) -> None:
        self._servicer = OracleServicer(oracle)
        protos.get_service_grpc().add_OracleServicer_to_server(self._servicer, server)

    def is_over(self) -> bool:
        """Whether the oracle has run out of trials, and all that it gave out have ended."""
        return self._servicer.stop_triggered and not self._servicer.oracle.ongoing_trials


def _write(path: Path, state: dict[str, Any]) -> None:
    with atomic(path) as scratch:
        scratch.write_text(json.dumps(state))
