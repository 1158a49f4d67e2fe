"""Short trial runs, which choose the angle of mixup by validation."""

from dataclasses import replace

import numpy as np

from keras_pae.model import networks
from keras_pae.training import warm_start
from keras_pae.training.batches import Source
from keras_pae.training.compiling import Compiled
from keras_pae.training.examples import Mixup
from keras_pae.training.phases import Phase
from keras_pae.training.recipe import FULL_TURN
from keras_pae.training.routes import choose_route
from keras_pae.training.stage_model import StageModel
from keras_pae.training.vertices import VertexSolver

# From none to the widest. The lightest leaves most examples as they are, but its angle is wide enough to
# reach into the gaps between snapshots, where the networks would otherwise be free to spike.
CANDIDATES = (Mixup(), Mixup(0.25, 15.0), Mixup(1.0, 24.0), Mixup(1.0, 60.0), Mixup(1.0, FULL_TURN))
NO_MIXUP_PENALTY = 1.5  # on its validation error: without mixup, a full run overfits far more than a trial
GIVE_UP = 1.1  # if an angle is worse than the best by this factor, no wider one is tried
TRIAL_SHARE = 1 / 6  # of the epochs that follow, for each angle


def choose_mixup(stage: StageModel, epochs: int) -> Mixup:
    """The recipe's mixup, or else the best in a short run at each angle. The stage stays as it was."""
    problem = stage.problem
    recipe, validation = problem.recipe, problem.validation
    if recipe.blend is not None or recipe.blend_angle is not None or validation is None or not epochs:
        return Mixup.of(recipe)
    trial = stage if _is_new_and_usual(stage) else stand_in(stage)
    start, best, best_loss = trial.get_state(), Mixup(), np.inf
    tie = 1 + 1 / len(validation)  # errors within this factor are a tie, which the wider angle wins
    for mixup in CANDIDATES:
        training_loss, loss = _try(trial, mixup, max(1, round(TRIAL_SHARE * epochs)))
        trial.set_state(start)
        loss *= 1 if mixup else NO_MIXUP_PENALTY
        if loss < tie * best_loss:
            best, best_loss = mixup, loss
        # A wider angle would fit even the training snapshots less closely.
        if not (loss < GIVE_UP * tie * best_loss and training_loss < best_loss):
            break
    return best


def _try(trial: StageModel, mixup: Mixup, epochs: int) -> tuple[float, float]:
    """The typical training error and validation error after a short run."""
    problem, route = trial.problem, trial.route
    Phase(Source(problem.train, mixup, route, problem.seed), epochs).run(trial)
    assert problem.validation is not None
    errors = (trial.errors(route.prepare(part)) for part in (problem.train, problem.validation))
    # The squared mean root: one hard block of snapshots cannot dominate it, and weights still count.
    training, validation = (float(np.sqrt(values).mean() ** 2) for values in errors)
    return training, validation


def _is_new_and_usual(stage: StageModel) -> bool:
    """Whether the stage can run its own trials, and so be traced only once.

    A trained model has seen the validation snapshots, and other settings would make the trials slow.
    """
    model, shortcut = stage.problem.model, networks.shortcut_of(stage.route.encoder)
    is_new = shortcut and not (networks.uses_body(model.encoder) or shortcut.last_kernel.numpy().any())
    frozen = any(not layer.trainable for layer in networks.all_layers(model))
    return bool(is_new) and not (frozen or stage.needs_states or stage.route.runs_body)


def stand_in(stage: StageModel) -> StageModel:
    """The same stage on new networks of the default kind, as the first two stages would leave them."""
    problem, model = replace(stage.problem, compiled=Compiled()), stage.problem.model
    encoder = networks.encoder(model.sampler.sample_shape, [], model.latent_dim, model.width)
    clustering = networks.clustering_network(model.latent_dim, model.n_clusters)
    warm_start.start_networks(encoder, clustering, problem)
    route, variables = choose_route(encoder, clustering, fast=True)
    vertices, rate = np.zeros(stage.points.shape), problem.recipe.fine_tune_learning_rate
    solver, anchored = VertexSolver(problem, len(vertices)), model.target is not None
    return StageModel(problem, route, vertices, variables, rate, solver=solver, anchored=anchored)
