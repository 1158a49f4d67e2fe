"""The `fit` call of a stage, with its progress bar, its checkpoint and the user's callbacks."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import keras
import tensorflow as tf

from keras_pae._support.files import PathLike
from keras_pae._support.progress import progress_bar
from keras_pae.training.callbacks import Progress, Watch
from keras_pae.training.checkpoint import StageCheckpoint
from keras_pae.training.examples import Examples
from keras_pae.training.recipe import STAGES
from keras_pae.training.stage_model import StageModel

TITLES = ("stage 1, CAE", "stage 2, clusters", "stage 3, fine-tuning")


@dataclass(frozen=True)
class Fitting:
    """How the user wants stage 0, 1 or 2 to be run. Afterwards, `watch` knows how it went."""

    index: int
    epochs: int
    callbacks: Sequence[keras.callbacks.Callback]
    verbose: bool
    checkpoint: PathLike | None = None
    watch: Watch = field(default_factory=Watch)

    def run(self, stage: StageModel, train: Examples, validation: Examples | None) -> None:
        """Fit a prepared model, from where the checkpoint has left it."""
        arguments = stage.fit_arguments(train, validation, self.index)
        own: list[keras.callbacks.Callback] = [self.watch]
        if self.checkpoint is not None:
            saver = StageCheckpoint(self.checkpoint, STAGES[self.index], self.watch)
            saver.restore(stage)
            own.append(saver)
        done = self.watch.epochs_done
        if done >= self.epochs:
            return
        batches = stage.batches(done * arguments["steps_per_epoch"])
        with progress_bar(f"{TITLES[self.index]:<20}", self.epochs, enabled=self.verbose) as update:
            stage.fit(
                _untuned(batches),
                initial_epoch=done,
                epochs=self.epochs,
                callbacks=[Progress(update, stage.problem.percent), *own, *self.callbacks],
                shuffle=False,
                verbose=0,
                steps_per_epoch=arguments["steps_per_epoch"],
                validation_data=_untuned(arguments["validation_data"]),
            )


def _untuned(data: Any) -> Any:
    """Without the tuning thread of `tf.data`, for whose sleep the end of a `fit` would wait, for seconds."""
    if not isinstance(data, tf.data.Dataset):
        return data
    options = tf.data.Options()
    options.autotune.enabled = False
    return data.with_options(options)
