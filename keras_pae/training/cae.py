"""Stage 1: the convex autoencoder (CAE), which is the encoder with one set of r vertices."""

from keras_pae.model import networks
from keras_pae.training import warm_start
from keras_pae.training.batches import Source
from keras_pae.training.examples import Mixup
from keras_pae.training.fitting import Fitting, new_stage
from keras_pae.training.phases import Phase
from keras_pae.training.problem import Problem
from keras_pae.training.routes import choose_route


def train_cae(problem: Problem, fitting: Fitting) -> None:
    model, recipe = problem.model, problem.recipe
    warm_start.draw_weights(model, problem.seed)
    if recipe.fast:
        warm_start.open_shortcut(model.encoder, problem)
        if not networks.is_trained(model.encoder):
            warm_start.aim_encoder(model.encoder, problem.everything)

    route, variables = choose_route(model.encoder, None, recipe.fast)
    if not route.runs_body:  # r vertices span a plane, and the best map onto a plane is linear
        variables = [variable for variable in variables if variable.name == "linear"]
    stage = new_stage(problem, route, variables, recipe.learning_rate, model.latent_dim)
    source = Source(problem.train, Mixup() if recipe.fast else Mixup.of(recipe), route, problem.seed)
    stage.solve_vertices(source)
    fitting.run(stage, [Phase(source, fitting.epochs)])
