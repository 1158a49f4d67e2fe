"""Stage 1: the convex autoencoder, which is the encoder with one set of r vertices."""

from typing import Any

import numpy as np
from keras import ops

from keras_pae.model import networks
from keras_pae.training import warm_start
from keras_pae.training.descent import Descent
from keras_pae.training.examples import Blend
from keras_pae.training.fitting import Fitting
from keras_pae.training.problem import Problem
from keras_pae.training.stage_model import StageModel


class PlainCae(StageModel):
    """ṽ = U ρ."""

    def __init__(self, problem: Problem, vertices: np.ndarray) -> None:
        super().__init__(problem, vertices)
        self.encoder = problem.model.encoder

    def call(self, inputs: Any) -> Any:
        latent = self.encoder(inputs)
        return self.decoder([ops.ones_like(latent[:, :1]), latent])


def train_cae(problem: Problem, fitting: Fitting) -> StageModel:
    model, recipe = problem.model, problem.recipe
    warm_start.draw_weights(model, problem.seed)
    if not recipe.fast:
        plain = PlainCae(problem, problem.space.read_vertices()[: model.latent_dim])
        plain.prepare(recipe.learning_rate, fitting.epochs)
        fitting.run(plain, problem.train, problem.validation)
        return plain

    warm_start.open_shortcut(problem)
    may_aim = all(model.encoder.get_layer(name).trainable for name in ("head", "shortcut"))
    if may_aim and not networks.is_trained(model.encoder):
        warm_start.aim_encoder(problem)
    stage = Descent(problem, clustered=False)
    stage.prepare(recipe.learning_rate, fitting.epochs)
    fitting.run(stage, problem.train, problem.validation)
    stage.settle(stage.pool(problem.everything, Blend()))
    return stage
