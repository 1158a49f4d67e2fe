"""The steps in which the encoder's body learns what the shortcut has left."""

from dataclasses import replace

import keras

from keras_pae.model import PolytopicAutoencoder, networks
from keras_pae.training.batches import Source
from keras_pae.training.phases import Phase
from keras_pae.training.routes import Route
from keras_pae.training.stage_model import StageModel

STEPS = 32
LEAST_GAIN = 0.01  # of the validation loss, for the body to be worth its cost in every later prediction
UNUSED = "the encoder's body has not lowered the validation error, so it is off and exports leave it out"


def train_body(stage: StageModel, source: Source) -> bool:
    """Take a few steps on the body alone, with all else fixed. Returns whether its output changed.

    A body that was not in use stays out of use unless it pays on the validation snapshots.
    """
    problem, encoder = stage.problem, stage.route.encoder
    variables, head = networks.body_of(encoder).trainable_weights, encoder.get_layer("head")
    if not variables:
        return False
    judged = problem.train if problem.validation is None else problem.validation
    was_used, old_head = networks.uses_body(encoder), head.get_weights()
    loss = stage.loss_on(stage.route.prepare(judged))

    route = Route(encoder, stage.route.clustering, STEPS)
    rate, vertices = problem.recipe.learning_rate, stage.points.numpy()
    body = StageModel(problem, route, vertices, variables, rate, anchored=stage.anchored)
    # The less is left to learn, the smaller the steps must be.
    peak = min(1.0, float(stage.errors(source.pool).mean()))
    if isinstance(stage.optimizer.learning_rate, keras.Variable):  # as a callback may have changed it
        peak *= float(stage.optimizer.learning_rate) / stage.first_learning_rate
    Phase(replace(source, route=route), 1, peak).run(body)

    if was_used or stage.loss_on(stage.route.prepare(judged)) < loss - LEAST_GAIN * abs(loss):
        return True
    head.set_weights(old_head)
    return False


def note_unused_body(model: PolytopicAutoencoder) -> None:
    if not networks.uses_body(model.encoder) and UNUSED not in model.notes:
        model.notes += (UNUSED,)
