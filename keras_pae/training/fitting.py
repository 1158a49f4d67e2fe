"""The `fit` call of a stage, with its progress bar, its checkpoint and the user's callbacks."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import keras
import numpy as np

from keras_pae._support.files import PathLike
from keras_pae._support.progress import progress_bar
from keras_pae.training.callbacks import KeepModelCurrent, Progress, Record
from keras_pae.training.checkpoint import StageCheckpoint
from keras_pae.training.live_model import LiveModel
from keras_pae.training.phases import Phase, RunPhases
from keras_pae.training.problem import Problem
from keras_pae.training.recipe import STAGES
from keras_pae.training.routes import Route
from keras_pae.training.vertices import VertexSolver

TITLES = ("stage 1, CAE", "stage 2, clusters", "stage 3, fine-tuning")
FEW_STEPS = 32  # run sooner than they are traced


def new_stage(problem: Problem, route: Route, variables: Sequence[Any], rate: float, count: int) -> LiveModel:
    """Stage 1 or 3, with the model's first `count` vertices: solved in the default recipe, unless frozen."""
    model, fast = problem.model, problem.recipe.fast
    learns = bool(model.decoder.trainable_weights)
    if not (fast and learns):
        vertices = problem.space.vertices[:count]
        return LiveModel(problem, route, vertices, variables, rate, descends_vertices=learns)
    # Stage 1 solves them anew, which saves projecting the model's own.
    vertices = problem.space.vertices if route.clustering else np.zeros((count, problem.space.size))
    solver, anchored = VertexSolver(problem, count), model.target is not None
    return LiveModel(problem, route, vertices, variables, rate, solver=solver, anchored=anchored)


@dataclass(frozen=True)
class Fitting:
    """How the user wants stage 0, 1 or 2 to be run. Afterwards, `record` has its history."""

    index: int
    epochs: int
    callbacks: Sequence[keras.callbacks.Callback]
    verbose: bool
    checkpoint: PathLike | None = None
    record: Record = field(default_factory=Record)

    @property
    def monitors_validation(self) -> bool:
        """Whether a callback such as `EarlyStopping` needs held-out snapshots in every epoch."""
        # A `ModelCheckpoint` names a quantity even if it saves every epoch.
        deciding = (callback for callback in self.callbacks if getattr(callback, "save_best_only", True))
        return any(str(getattr(callback, "monitor", "")).startswith("val_") for callback in deciding)

    def run(self, stage: LiveModel, phases: Sequence[Phase]) -> None:
        """Fit the stage, from where the checkpoint has left it."""
        plan = RunPhases(phases)
        own: list[keras.callbacks.Callback] = [plan, self.record]
        if self.checkpoint is not None:
            saver = StageCheckpoint(self.checkpoint, STAGES[self.index], self.record)
            saver.restore(stage)
            own.append(saver)
        if self.callbacks:
            own.append(KeepModelCurrent(self.index + 1))
        if self.epochs * stage.feed.steps <= FEW_STEPS:
            stage.run_eagerly = True
        if self.record.epochs_done < self.epochs:
            with progress_bar(f"{TITLES[self.index]:<20}", self.epochs, enabled=self.verbose) as update:
                stage.fit(
                    stage.placeholder,
                    initial_epoch=self.record.epochs_done,
                    epochs=self.epochs,
                    steps_per_epoch=stage.feed.steps,
                    validation_data=None if stage.problem.validation is None else stage.placeholder,
                    validation_freq=plan.validated_epochs,
                    callbacks=[*own, Progress(update, stage.problem.percent), *self.callbacks],
                    shuffle=False,
                    verbose=0,
                )
        stage.hand_over()
