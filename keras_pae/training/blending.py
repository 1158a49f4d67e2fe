"""Chooses by validation how widely to blend the snapshots."""

import numpy as np

from keras_pae.model import networks
from keras_pae.training import labels, warm_start
from keras_pae.training.descent import BUNDLE, Descent
from keras_pae.training.examples import Blend, Examples
from keras_pae.training.optimizers import schedule
from keras_pae.training.recipe import FULL_TURN
from keras_pae.training.vertices import LEAST_ERROR

ANGLES = (0.0, 6.0, 24.0, FULL_TURN)
HANDICAP = 1.25  # on the loss without blends, whose overfitting has only begun when a pilot ends
PREFERENCE = 1.01  # a wider angle wins unless it is worse by this factor
PILOT_SHARE = 1 / 6  # of the stage's light steps, for each angle


def choose_blend(stage: Descent) -> Blend:
    """The recipe's blend, or else the best in a short pilot run at each angle. The stage stays as it was."""
    problem = stage.problem
    recipe, validation = problem.recipe, problem.validation
    steps = BUNDLE * round(PILOT_SHARE * stage.light_factors.size / BUNDLE)
    if recipe.blend is not None or recipe.blend_angle is not None or validation is None or not steps:
        return Blend.of(recipe)

    before = _values(stage)
    if not stage.networks.is_linear():
        _forget(stage)
    start, best, best_loss = _values(stage), Blend(), np.inf
    for angle in ANGLES:
        blend = Blend(1.0, angle)
        _restore(stage, start)
        training_loss, loss = _pilot(stage, blend, validation, steps)
        loss *= 1 if blend else HANDICAP
        if loss < PREFERENCE * best_loss:
            best, best_loss = blend, loss
        if not training_loss < PREFERENCE * best_loss:  # wider blends fit the snapshots still less closely
            break
    _restore(stage, before)
    return best


def _pilot(stage: Descent, blend: Blend, validation: Examples, steps: int) -> tuple[float, float]:
    """The typical training loss and validation loss after a short run."""
    train = stage.problem.train
    stage.blend = blend
    stage.descend(stage.pool(train, blend), schedule(steps), key=0)
    return _typical(stage.losses_on(train)), _typical(stage.losses_on(validation))


def _typical(losses: np.ndarray) -> float:
    """The geometric mean, which one hard block of snapshots cannot dominate."""
    return float(np.exp(np.log(losses + LEAST_ERROR).mean()))


def _forget(stage: Descent) -> None:
    """Start as a new model would, since a trained one has seen the validation snapshots."""
    problem, model = stage.problem, stage.problem.model
    shortcut = model.encoder.get_layer("shortcut")
    if not (stage.moves_vertices and shortcut.trainable and model.clustering.trainable_weights):
        return
    shortcut.restart(problem.seed)
    warm_start.aim_encoder(problem)
    seeds = np.random.default_rng(problem.seed)
    for layer in networks.drawn_layers(model.clustering):
        warm_start.redraw(layer, seeds)
    latent = problem.train.map(model.encoder)
    centroids = labels.find_centroids(latent, np.ones(len(latent)), model.n_clusters, problem.seed)
    warm_start.standardize_latent(model.clustering, latent)
    warm_start.aim_clustering(model.clustering, latent, centroids)


def _values(stage: Descent) -> list[np.ndarray]:
    return [variable.numpy() for variable in stage.state()]


def _restore(stage: Descent, values: list[np.ndarray]) -> None:
    for variable, value in zip(stage.state(), values, strict=True):
        variable.assign(value)
