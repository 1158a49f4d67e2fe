"""Stage 2: k-means on the codes of the frozen encoder, and a decoder for each cluster."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import tensorflow as tf

from keras_pae.layers.kronecker_convex_decoder import kronecker
from keras_pae.model import networks
from keras_pae.training import labels, warm_start
from keras_pae.training.examples import Blend, Examples
from keras_pae.training.fitting import Fitting
from keras_pae.training.problem import Problem
from keras_pae.training.stage_model import StageModel
from keras_pae.training.vertices import VertexSolver

RIDGE = 1e-4  # a cluster's decoder leans on the CAE's, which an empty cluster simply keeps


class ClusterDecoders(StageModel):
    """ṽ = U (label ⊗ ρ). An input is a label followed by a code."""

    def call(self, inputs: Any) -> Any:
        return self.decoder(self.split(inputs))

    def split(self, inputs: Any) -> list[Any]:
        count = self.problem.model.n_clusters
        return [inputs[:, :count], inputs[:, count:]]

    def batch_blend(self) -> Blend:
        return Blend()


class SolvedDecoders(ClusterDecoders):
    """The fast recipe's decoders. They are linear in their vertices, so each step solves them."""

    def __init__(self, problem: Problem, vertices: np.ndarray) -> None:
        super().__init__(problem, vertices)
        self.solver = VertexSolver(problem, len(vertices), prior=vertices, ridge=RIDGE)

    def prepare(self, learning_rate: float, epochs: int) -> None:
        super().prepare(learning_rate, epochs)
        self.run_eagerly = True

    def fit_arguments(self, train: Examples, validation: Examples | None, stage: int) -> dict[str, Any]:
        self.solve(train)
        return super().fit_arguments(train, validation, stage) | {"steps_per_epoch": 1}

    def batches(self, first_step: int) -> Any:
        return tf.data.Dataset.from_tensors(self._train.for_keras()).repeat()

    def arrays(self) -> Sequence[np.ndarray]:
        return self.solver.state()

    def train_step(self, data: Any) -> Any:
        self.solve(self._train)
        return self.test_step(data)

    def solve(self, examples: Examples) -> None:
        if self.moves_vertices:
            vertices, coefficients = self.decoder.vertices, kronecker(*self.split(examples.inputs)).numpy().T
            vertices.assign(
                self.solver.solve(vertices.numpy(), coefficients, examples.targets, examples.weights)
            )


def train_clusters(problem: Problem, fitting: Fitting) -> StageModel:
    model, recipe = problem.model, problem.recipe
    latent = problem.train.map(model.encoder)
    model.centroids.assign(warm_start.find_clusters(problem, latent))
    centroids = model.centroids.numpy()
    if model.clustering.trainable_weights and not networks.is_trained(model.clustering):
        warm_start.standardize_latent(model.clustering, latent)
        if recipe.fast and model.clustering.get_layer("head").trainable:
            warm_start.aim_clustering(model.clustering, latent, centroids)

    chosen = labels.pseudo_labels(latent, centroids)
    train = replace(problem.train, inputs=np.hstack([chosen, latent]))[chosen.sum(axis=1) > 0]
    validation = problem.validation
    if validation is not None:
        latent = validation.map(model.encoder)
        validation = replace(validation, inputs=np.hstack([labels.nearest_labels(latent, centroids), latent]))
    stage = (SolvedDecoders if recipe.fast else ClusterDecoders)(problem, problem.space.read_vertices())
    stage.prepare(recipe.learning_rate, fitting.epochs)
    fitting.run(stage, train, validation)
    return stage
