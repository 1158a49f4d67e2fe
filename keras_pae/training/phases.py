"""What the epochs of a stage train on, and what happens between their steps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import keras
import numpy as np

from keras_pae.training.batches import Source, schedule
from keras_pae.training.live_model import LiveModel
from keras_pae.training.stage_model import StageModel


@dataclass
class Phase:
    """Epochs on one source of batches, with one cycle of the learning rate.

    Attributes:
        peak: The factor on the learning rate at the cycle's top.
        includes_validation: Whether the source holds the validation snapshots too.
        finish: What the last epoch does after its steps.
    """

    source: Source
    epochs: int
    peak: float = 1.0
    includes_validation: bool = False
    finish: Callable[[], None] = lambda: None

    def start_epoch(self, stage: StageModel, epoch: int, key: int) -> None:
        """Line up the batches of this phase's epoch number `epoch`. `key` seeds them."""
        steps = stage.feed.steps
        rates = np.ones(steps, np.float32)
        if stage.problem.recipe.fast:
            rates = self.peak * schedule(self.epochs * steps)[epoch * steps : (epoch + 1) * steps]
        stage.feed.start_epoch(self.source, rates, key)

    def run(self, stage: StageModel) -> None:
        for epoch in range(self.epochs):
            self.start_epoch(stage, epoch, epoch)
            stage.run_epoch()


class RunPhases(keras.callbacks.Callback):
    """The first callback of a stage's `fit`, so that validation and all others see each epoch complete.

    An epoch is one execution of Keras's training function, and so ends with its only `on_train_batch_end`.
    """

    model: LiveModel

    def __init__(self, phases: Sequence[Phase]) -> None:
        super().__init__()
        self.plan = [(phase, epoch) for phase in phases for epoch in range(phase.epochs)]
        self.restores = 0

    @property
    def validated_epochs(self) -> list[int]:
        """For `fit`'s `validation_freq`, which counts from one."""
        return [count for count, (phase, _) in enumerate(self.plan, 1) if not phase.includes_validation]

    def on_epoch_begin(self, epoch: int, logs: Any = None) -> None:
        self.phase, self.within = self.plan[epoch]
        if self.restores != self.model.restores:  # the cached outputs of the encoder's body may be stale
            self.restores, self.phase.source = self.model.restores, replace(self.phase.source)
        self.phase.start_epoch(self.model, self.within, epoch)

    def on_train_batch_end(self, batch: int, logs: Any = None) -> None:
        stage, phase = self.model, self.phase
        if not np.isfinite(logs["loss"]):
            return
        if self.within == phase.epochs - 1:
            if stage.solves_vertices:
                stage.solve_vertices(phase.source)
            phase.finish()
        else:
            stage.keep_cap(phase.source.examples)
        if stage.problem.compiled.metrics:
            stage.measure_metrics(phase.source.examples)

    def on_epoch_end(self, epoch: int, logs: Any = None) -> None:
        if self.phase.includes_validation:  # a callback may read these names in every epoch
            logs.update({f"val_{name}": float("nan") for name in list(logs)})
