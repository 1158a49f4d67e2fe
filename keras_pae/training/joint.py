"""Stage 3: the encoder, the clustering network and all vertices together, under both losses."""

from dataclasses import replace

import numpy as np

from keras_pae.model import networks
from keras_pae.training import labels, warm_start
from keras_pae.training.batches import Source
from keras_pae.training.body import note_unused_body, train_body
from keras_pae.training.examples import Examples, Mixup
from keras_pae.training.fitting import Fitting, new_stage
from keras_pae.training.live_model import LiveModel
from keras_pae.training.phases import Phase
from keras_pae.training.problem import Problem
from keras_pae.training.routes import choose_route
from keras_pae.training.teacher import train_teacher
from keras_pae.training.trials import choose_mixup

# The last epochs are a second, gentler cycle of the learning rate, on the whole training set.
REFIT_SHARE = 1 / 3
REFIT_RATE = 0.5


def train_jointly(problem: Problem, fitting: Fitting) -> None:
    model, recipe = problem.model, problem.recipe
    problem = _labelled(problem)
    if recipe.fast:
        warm_start.open_shortcut(model.encoder, problem)
    route, variables = choose_route(model.encoder, model.clustering, recipe.fast)
    count = model.n_clusters * model.latent_dim
    rate = recipe.learning_rate if recipe.fast and route.runs_body else recipe.fine_tune_learning_rate
    stage = new_stage(problem, route, variables, rate, count)
    if recipe.fast:
        fitting.run(stage, _default_phases(stage, fitting))
        note_unused_body(model)
    else:
        source = Source(problem.train, Mixup.of(recipe), route, problem.seed)
        fitting.run(stage, [Phase(source, fitting.epochs)])


def _default_phases(stage: LiveModel, fitting: Fitting) -> list[Phase]:
    """Train on what is not held out, let the encoder's body try to improve on that, and refit on all."""
    problem, route = stage.problem, stage.route
    refit_epochs = round(REFIT_SHARE * fitting.epochs)
    mixup = choose_mixup(stage, fitting.epochs - refit_epochs)
    if mixup:
        note = f"training on blends of the snapshots (mixup), at angles up to {mixup.angle:g}°"
        problem.model.notes = (f"{note}, against overfitting", *problem.model.notes)

    if route.runs_body and fitting.epochs and problem.model.stage == 2:  # not yet fine-tuned
        stage.teacher = train_teacher(stage, mixup, fitting.epochs - refit_epochs)

    on_all = bool(problem.held.any()) and not fitting.monitors_validation
    main = Phase(Source(problem.train, mixup, route, problem.seed), fitting.epochs - refit_epochs)
    source = Source(problem.everything if on_all else problem.train, mixup.gentler(), route, problem.seed)
    refit = Phase(source, refit_epochs, REFIT_RATE, includes_validation=on_all)
    last = refit if refit_epochs else main

    # A finished model is held to its loss on the snapshots themselves, which wide mixup could spoil.
    judged = replace(last.source, mixup=Mixup()) if problem.model.stage == 3 else last.source
    stage.solve_vertices(judged)
    start, start_loss = stage.get_state(), stage.loss_on(judged.pool)

    def never_end_worse() -> None:
        """A short run may be too short to regain what an already trained model had."""
        pool = last.source.pool if judged.mixup else route.prepare(judged.examples)
        if not stage.loss_on(pool) <= start_loss:
            stage.set_state(start)
            problem.model.notes += ("fine-tuning did not lower the loss, so the networks are as before",)
        note_unused_body(problem.model)

    def finish_main() -> None:
        if not route.runs_body and train_body(stage, main.source):
            main.source, refit.source = replace(main.source), replace(refit.source)  # forget the old logits
        if last is main:
            never_end_worse()

    main.finish, refit.finish = finish_main, never_end_worse
    return [main, refit]


def _labelled(problem: Problem) -> Problem:
    model = problem.model
    encoder = networks.without_unused_body(model.encoder)
    if not model.centroids.numpy().any():  # Keras's own `fit` has trained it
        model.centroids.assign(warm_start.find_clusters(problem, problem.train.map(encoder)))

    def label(examples: Examples) -> Examples:
        chosen = labels.pseudo_labels(examples.map(encoder), model.centroids.numpy())
        return replace(examples, labels=chosen.astype(np.float32))

    validation = None if problem.validation is None else label(problem.validation)
    return replace(problem, everything=label(problem.everything), validation=validation)
