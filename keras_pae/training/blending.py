"""Chooses by validation how widely to blend the snapshots."""

from dataclasses import replace

import numpy as np

from keras_pae.training import warm_start
from keras_pae.training.descent import Descent
from keras_pae.training.examples import Blend, Examples
from keras_pae.training.mirror import mirror_images
from keras_pae.training.optimizers import schedule
from keras_pae.training.problem import Problem, encoder_inputs
from keras_pae.training.recipe import FULL_TURN

# The angles, each with a factor on its pilot's loss. Overfitting has only begun when a pilot ends: it will
# grow most without blends, and not at all with the widest.
HANDICAPS = {0.0: 1.6, 3.0: 1.08, 24.0: 1.08, 60.0: 1.08, FULL_TURN: 1.0}
GIVE_UP = 1.1  # if an angle is worse than the best by this factor, no wider one is tried
PILOT_SHARE = 1 / 6  # of the stage's light steps, for each angle


def choose_blend(stage: Descent) -> Blend:
    """The recipe's blend, or else the best in a short pilot run at each angle. The stage stays as it was."""
    problem = stage.problem
    recipe, validation = problem.recipe, problem.validation
    steps = round(PILOT_SHARE * stage.light_factors.size)
    if recipe.blend is not None or recipe.blend_angle is not None or validation is None or not steps:
        return Blend.of(recipe)

    before = stage.get_state()
    if not stage.reducer.is_linear() and warm_start.nothing_is_frozen(problem.model):
        warm_start.start_afresh(problem)  # a trained model has seen the validation snapshots
    start, best, best_loss = stage.get_state(), Blend(), np.inf
    doubt = 1 + 1 / len(validation)  # the wider angle wins a near tie, and few snapshots make more of them
    for angle, handicap in HANDICAPS.items():
        blend = Blend(1.0, angle)
        stage.set_state(start)
        training_loss, loss = _pilot(stage, blend, validation, steps)
        if handicap * loss < doubt * best_loss:
            best, best_loss = blend, handicap * loss
        # Wider blends would fit even the training snapshots less closely.
        if not (handicap * loss < GIVE_UP * doubt * best_loss and training_loss < best_loss):
            break
    stage.set_state(before)
    return best


def _pilot(stage: Descent, blend: Blend, validation: Examples, steps: int) -> tuple[float, float]:
    """The typical training loss and validation loss after a short run."""
    train = stage.problem.train
    stage.blend = blend
    stage.descend(stage.pool(train, blend), schedule(steps), key=0)
    return _typical(stage.losses_on(train)), _typical(stage.losses_on(validation))


def _typical(losses: np.ndarray) -> float:
    """The squared mean root: one hard block of snapshots cannot dominate it, and weights still count."""
    return float(np.sqrt(losses).mean() ** 2)


def with_mirror_images(problem: Problem) -> Problem:
    """The problem with twice the examples if the flow is symmetric, and else as it is."""
    model, examples = problem.model, problem.everything
    may_mirror = problem.recipe.mirror and model.target is None
    images = mirror_images(problem.snapshots.domain, problem.space.span) if may_mirror else None
    if images is None:
        return problem
    model.notes += ("the flow is mirror-symmetric on average: training on mirror images too",)
    mirrored = replace(examples, inputs=encoder_inputs(model, images), targets=problem.space.targets(images))
    if examples.labels is not None:  # an image need not lie in the cluster of its snapshot
        mirrored = replace(mirrored, labels=np.zeros_like(examples.labels))
    return replace(problem, everything=Examples.join([examples, mirrored]), held=np.tile(problem.held, 2))
