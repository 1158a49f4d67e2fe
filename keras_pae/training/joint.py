"""Stage 3: the encoder, the clustering network and all vertices together, under both losses."""

from dataclasses import replace
from typing import Any

import numpy as np

from keras_pae.training import labels, warm_start
from keras_pae.training.blending import choose_blend
from keras_pae.training.callbacks import Watch
from keras_pae.training.clusters import find_clusters
from keras_pae.training.descent import BUNDLE, Descent
from keras_pae.training.examples import Blend, Examples
from keras_pae.training.fitting import Fitting
from keras_pae.training.mirror import mirror_images
from keras_pae.training.optimizers import schedule
from keras_pae.training.problem import Problem, encoder_inputs
from keras_pae.training.stage_model import StageModel

TOLERANCE = 0.01  # a validation loss must be this much better to be preferred to a later one
CLOSING_SHARE = 0.5  # the closing steps, over the light steps of `fit`
CLOSING_RATE = 0.5  # and their learning rate, over that of `fit`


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
    model, validation = problem.model, problem.validation
    warm_start.open_shortcut(problem)
    stage = Descent(problem, clustered=True)
    stage.prepare(problem.recipe.fine_tune_learning_rate, fitting.epochs)
    stage.blend = choose_blend(stage)
    everything, train = _with_mirror_images(problem, stage.blend)
    if stage.blend:
        model.notes = (_note_on(stage.blend), *model.notes)

    start_loss = stage.settle(stage.pool(everything, stage.blend))
    start = stage.get_weights()
    cae = Descent(problem, clustered=False)
    cae.settle(cae.pool(problem.train, Blend()))
    cae_loss = np.inf if validation is None or not stage.moves_vertices else cae.losses_on(validation).mean()

    fitting.run(stage, train, validation)
    if validation is not None and fitting.watch.best_weights:
        if not problem.held.any():  # otherwise the closing steps train on the validation snapshots
            _go_back_if_overfitted(stage, fitting.watch, validation)
        if stage.losses_on(validation).mean() > (1 + TOLERANCE) * cae_loss:
            stage.set_weights(start)
            cae.settle(cae.pool(problem.everything, Blend()))
            model.notes += ("fine-tuning overfitted: the model keeps its CAE, with one set of vertices",)
            return cae

    pool = stage.pool(everything, stage.blend)
    stopped_early = fitting.watch.epochs_done < fitting.epochs
    if fitting.epochs and (problem.held.any() or stopped_early):
        _close(stage, pool, None if problem.held.any() else validation)
    if not stage.settle(pool) <= start_loss:  # too few steps to regain what a trained model had
        stage.set_weights(start)
    return stage


def _labelled(problem: Problem) -> Problem:
    model = problem.model
    if not model.centroids.numpy().any():  # Keras's own `fit` has trained it
        find_clusters(problem, problem.train.map(model.encoder))

    def label(examples: Examples) -> Examples:
        latent = examples.map(model.encoder)
        return replace(examples, labels=labels.pseudo_labels(latent, model.centroids.numpy()))

    validation = None if problem.validation is None else label(problem.validation)
    return replace(problem, everything=label(problem.everything), validation=validation)


def _with_mirror_images(problem: Problem, blend: Blend) -> tuple[Examples, Examples]:
    """All the examples, and those that `fit` trains on. Wide blends draw on mirror images too."""
    model, examples, images = problem.model, problem.everything, None
    if blend.is_wide and problem.recipe.mirror and model.target is None:
        images = mirror_images(problem.snapshots.domain, problem.space.span)
    if images is None:
        return examples, problem.train
    model.notes += ("the flow is mirror-symmetric on average: training on mirror images too",)
    inputs, targets = encoder_inputs(model, images), problem.space.targets(images)
    assert examples.labels is not None
    mirrored = replace(examples, inputs=inputs, targets=targets, labels=0 * examples.labels)
    both = Examples.join([examples, mirrored])
    return both, both[~np.tile(problem.held, 2)]


def _note_on(blend: Blend) -> str:
    return f"training on blends of the snapshots, at angles up to {blend.angle:g}°, against overfitting"


def _go_back_if_overfitted(stage: Descent, watch: Watch, validation: Examples) -> None:
    """Restore the best epoch if it wins on most validation snapshots, and not just on a stray few."""
    losses, last = stage.losses_on(validation), stage.get_weights()
    if losses.mean() > (1 + TOLERANCE) * watch.best_loss:
        stage.set_weights(watch.best_weights)
        if np.median(stage.losses_on(validation) - losses) > 0:
            stage.set_weights(last)


def _close(stage: Descent, pool: Examples, validation: Examples | None) -> None:
    """A shorter schedule on the whole training set. It also cools down a `fit` that a callback has ended."""
    before = stage.get_weights()
    loss = None if validation is None else stage.losses_on(validation).mean()
    steps = BUNDLE * max(1, round(CLOSING_SHARE * stage.light_factors.size / BUNDLE))
    stage.descend(pool, CLOSING_RATE * schedule(steps), key=len(stage.light_factors))
    if validation is not None and not stage.losses_on(validation).mean() <= loss:
        stage.set_weights(before)
