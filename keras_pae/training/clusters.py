"""Stage 2: k-means on the codes of the frozen encoder, and a decoder for each cluster."""

from keras_pae.model import networks
from keras_pae.training import labels, warm_start
from keras_pae.training.batches import Source
from keras_pae.training.examples import Mixup
from keras_pae.training.fitting import Fitting
from keras_pae.training.live_model import LiveModel
from keras_pae.training.phases import Phase
from keras_pae.training.problem import Problem
from keras_pae.training.routes import LabelRoute
from keras_pae.training.vertices import VertexSolver

RIDGE = 1e-4  # pulls a cluster's vertices towards the CAE's, which an empty cluster simply keeps


def train_clusters(problem: Problem, fitting: Fitting) -> None:
    model, recipe = problem.model, problem.recipe
    latent = problem.train.map(networks.without_unused_body(model.encoder))
    model.centroids.assign(warm_start.find_clusters(problem, latent))
    centroids = model.centroids.numpy()
    if model.clustering.trainable_weights and not networks.is_trained(model.clustering):
        warm_start.standardize_latent(model.clustering, latent)
        if recipe.fast and model.clustering.get_layer("head").trainable:
            warm_start.aim_clustering(model.clustering, latent, centroids)

    route, vertices = LabelRoute(model.encoder, centroids), problem.space.vertices
    learns = bool(model.decoder.trainable_weights)
    solver = VertexSolver(problem, len(vertices), vertices, RIDGE) if learns and recipe.fast else None
    rate, descends = recipe.learning_rate, learns and not recipe.fast
    stage = LiveModel(problem, route, vertices, [], rate, solver=solver, descends_vertices=descends)
    labelled = labels.pseudo_labels(latent, centroids).sum(axis=1) > 0
    source = Source(problem.train[labelled], Mixup(), route, problem.seed)
    if not fitting.epochs:
        stage.solve_vertices(source)
    fitting.run(stage, [Phase(source, fitting.epochs)])
