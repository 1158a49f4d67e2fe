"""Stage 3: the encoder, the clustering network and all vertices together, under both losses."""

from dataclasses import replace
from typing import Any

import numpy as np

from keras_pae.training import labels, warm_start
from keras_pae.training.blending import choose_blend, with_mirror_images
from keras_pae.training.callbacks import Watch
from keras_pae.training.descent import Descent
from keras_pae.training.examples import Blend, Examples
from keras_pae.training.fitting import Fitting
from keras_pae.training.optimizers import schedule
from keras_pae.training.problem import Problem
from keras_pae.training.stage_model import StageModel

TOLERANCE = 0.01  # a validation loss must be this much better to be preferred to a later one
STANDARD_ERRORS = 2
CLOSING_SHARE = 0.5  # the closing steps, over the light steps of `fit`
CLOSING_RATE = 0.5  # and their learning rate, over that of `fit`
CLOSING_ANGLE = 0.5  # and the angle of narrow blends, which pull the vertices off the snapshots


class PlainJoint(StageModel):
    """ṽ = U (α ⊗ ρ), and α for the clustering loss."""

    def __init__(self, problem: Problem, vertices: np.ndarray) -> None:
        super().__init__(problem, vertices)
        self.encoder, self.clustering = problem.model.encoder, problem.model.clustering

    def call(self, inputs: Any) -> Any:
        latent = self.encoder(inputs)
        memberships = self.clustering(latent)
        return {"reconstruction": self.decoder([memberships, latent]), "clustering": memberships}


def train_jointly(problem: Problem, fitting: Fitting) -> StageModel:
    problem = _labelled(problem)
    if problem.recipe.fast:
        return _train_fast(problem, fitting)
    stage = PlainJoint(problem, problem.space.read_vertices())
    stage.prepare(problem.recipe.fine_tune_learning_rate, fitting.epochs)
    fitting.run(stage, problem.train, problem.validation)
    return stage


def _train_fast(problem: Problem, fitting: Fitting) -> StageModel:
    model = problem.model
    warm_start.open_shortcut(problem)
    stage = Descent(problem, clustered=True)
    stage.prepare(problem.recipe.fine_tune_learning_rate, fitting.epochs)
    stage.blend = choose_blend(stage)
    if stage.blend:
        model.notes = (_note_on(stage.blend), *model.notes)
    if stage.blend.is_wide:
        problem = _mirrored(problem, stage)
    everything, train, validation = problem.everything, problem.train, problem.validation

    closing_blend = stage.blend
    if not closing_blend.is_wide:
        closing_blend = replace(closing_blend, angle=CLOSING_ANGLE * closing_blend.angle)
    start_loss = stage.settle(stage.pool(everything, closing_blend))
    start = stage.get_weights()
    cae = Descent(problem, clustered=False)
    cae.settle(cae.pool(problem.train, Blend()))
    cae_losses = cae.losses_on(validation) if validation is not None and stage.moves_vertices else None

    fitting.run(stage, train, validation)
    if validation is not None and fitting.watch.best_weights:
        if not problem.held.any():  # otherwise the closing steps train on the validation snapshots
            _go_back_if_overfitted(stage, fitting.watch, validation)
        if cae_losses is not None and _is_worse(stage.losses_on(validation), cae_losses):
            stage.set_weights(start)
            cae.settle(cae.pool(problem.everything, Blend()))
            model.notes += ("fine-tuning overfitted: the model keeps its CAE, with one set of vertices",)
            return cae

    pool = stage.pool(everything, closing_blend)
    stopped_early = fitting.watch.epochs_done < fitting.epochs
    if fitting.epochs and (problem.held.any() or stopped_early):
        _close(stage, pool, None if problem.held.any() else validation)
    if not stage.settle(pool) <= start_loss:  # too few steps to regain what a trained model had
        stage.set_weights(start)
    return stage


def _labelled(problem: Problem) -> Problem:
    model = problem.model
    if not model.centroids.numpy().any():  # Keras's own `fit` has trained it
        model.centroids.assign(warm_start.find_clusters(problem, problem.train.map(model.encoder)))

    def label(examples: Examples) -> Examples:
        latent = examples.map(model.encoder)
        return replace(examples, labels=labels.pseudo_labels(latent, model.centroids.numpy()))

    validation = None if problem.validation is None else label(problem.validation)
    return replace(problem, everything=label(problem.everything), validation=validation)


def _mirrored(problem: Problem, stage: Descent) -> Problem:
    """Mirror images change the leading modes, so an encoder that knows only those starts again."""
    model, doubled = problem.model, with_mirror_images(problem)
    only_modes = stage.reducer.is_linear() and warm_start.nothing_is_frozen(model)
    if doubled is problem or not (only_modes and stage.light_factors.size):
        return doubled
    model.centroids.assign(warm_start.start_afresh(doubled))
    return _labelled(doubled)


def _note_on(blend: Blend) -> str:
    return f"training on blends of the snapshots, at angles up to {blend.angle:g}°, against overfitting"


def _go_back_if_overfitted(stage: Descent, watch: Watch, validation: Examples) -> None:
    losses, last = stage.losses_on(validation), stage.get_weights()
    if losses.mean() > (1 + TOLERANCE) * watch.best_loss:
        stage.set_weights(watch.best_weights)
        if not _is_worse(losses, stage.losses_on(validation)):
            stage.set_weights(last)


def _is_worse(losses: np.ndarray, others: np.ndarray) -> bool:
    """Worse by more than chance would explain, and not just on a stray few of the validation snapshots."""
    excess = losses - others
    chance = STANDARD_ERRORS * excess.std() / np.sqrt(len(excess))
    return bool(excess.mean() > max(chance, TOLERANCE * others.mean()))


def _close(stage: Descent, pool: Examples, validation: Examples | None) -> None:
    """A shorter schedule on the whole training set. It also cools down a `fit` that a callback has ended."""
    before = stage.get_weights()
    loss = None if validation is None else stage.losses_on(validation).mean()
    steps = round(CLOSING_SHARE * stage.light_factors.size)
    stage.descend(pool, CLOSING_RATE * schedule(steps), key=len(stage.light_factors))
    if validation is not None and not stage.losses_on(validation).mean() <= loss:
        stage.set_weights(before)
