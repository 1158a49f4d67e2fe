"""The Keras models that `fit` runs on. They share the autoencoder's networks, but skip its fixed layers."""

from typing import Any

import keras
import numpy as np
import tensorflow as tf

from keras_pae.layers import KroneckerConvexDecoder
from keras_pae.layers.kronecker_convex_decoder import kronecker
from keras_pae.losses import ClusteringLoss
from keras_pae.training.examples import Examples
from keras_pae.training.optimizer import ScheduledAdam
from keras_pae.training.problem import Problem
from keras_pae.training.vertices import VertexSolver

FORGETTING = (
    0.003,
    0.05,
)  # the share of the vertices' equations that a batch replaces: at the end and the start


class StageModel(keras.Model):
    """What a callback sees as `self.model`. Saving it saves the whole autoencoder as it stands."""

    solver: VertexSolver | None

    def __init__(self, problem: Problem, vertices: np.ndarray, prior: np.ndarray | None = None) -> None:
        super().__init__()
        self.problem = problem
        size = problem.model.latent_dim
        self.decoder = KroneckerConvexDecoder(vertices.shape[1], "zeros", trainable=not problem.recipe.fast)
        self.decoder.build([(None, len(vertices) // size), (None, size)])
        self.decoder.vertices.assign(vertices)
        self.solver = None if prior is None else VertexSolver(prior, problem.ridge, problem.radius)
        self.built = True

    def route(self, inputs: Any) -> tuple[Any, Any]:
        """The memberships and the latent coordinates of a batch."""
        raise NotImplementedError

    def outputs(self, memberships: Any, latent: Any) -> Any:
        return self.decoder([memberships, latent])

    def call(self, inputs: Any) -> Any:
        return self.outputs(*self.route(inputs))

    def prepare(self, learning_rate: float, steps: int, **losses: Any) -> None:
        recipe = self.problem.recipe
        if recipe.fast:
            optimizer = ScheduledAdam(learning_rate, steps, recipe.weight_decay)
        else:
            optimizer = keras.optimizers.Adam(learning_rate, weight_decay=recipe.weight_decay or None)
        # A modal step is shorter than Python's share of it, so several run in one call.
        light = recipe.fast and self.problem.model.encoder_kind == "modal"
        together = max(n for n in range(1, 33) if self.problem.steps_per_epoch % n == 0) if light else 1
        losses = {"loss": self.problem.space.loss} | losses
        self.compile(optimizer, **losses, steps_per_execution=together, jit_compile=False)
        optimizer.build(self.trainable_weights)

    def train_step(self, data: Any) -> Any:
        inputs, targets = data
        with tf.GradientTape() as tape:
            routed = self.route(inputs)
            outputs = self.outputs(*routed)
            loss = self.compute_loss(inputs, targets, outputs)
        self._loss_tracker.update_state(loss)
        gradients = tape.gradient(loss, self.trainable_weights)
        if self.solver is not None:
            rate = FORGETTING[0] + (FORGETTING[1] - FORGETTING[0]) * self.optimizer.decay()
            states = targets["reconstruction"] if isinstance(targets, dict) else targets
            self.decoder.vertices.assign(
                self.solver.update(self.decoder.vertices.value, kronecker(*routed), states, rate)
            )
        if gradients:
            self.optimizer.apply(gradients, self.trainable_weights)
        return self.compute_metrics(inputs, targets, outputs)

    def coefficients(self, examples: Examples) -> np.ndarray:
        return examples.map(lambda inputs: kronecker(*self.route(inputs)))

    def errors(self, examples: Examples) -> np.ndarray:
        """The reconstruction loss of each example."""
        reconstructions = self.coefficients(examples) @ self.decoder.vertices.value
        return np.asarray(self.problem.space.loss.call(examples.targets, reconstructions))

    def error(self, examples: Examples) -> float:
        return float(np.average(self.errors(examples), weights=examples.weights))

    def solve_vertices(self, examples: Examples) -> None:
        """Give the vertices their best values for the networks as they are."""
        if self.solver is not None:
            self.decoder.vertices.assign(
                self.solver.solve(self.coefficients(examples), examples.targets, examples.weights)
            )

    def commit(self) -> None:
        """Hand the vertices to the autoencoder. A CAE's serve every cluster, so that α has no effect."""
        model, vertices = self.problem.model, self.decoder.vertices.numpy()
        self.problem.space.write_vertices(
            np.tile(vertices, (model.n_clusters * model.latent_dim // len(vertices), 1))
        )

    def save(self, *args: Any, **kwargs: Any) -> None:
        self.commit()
        self.problem.model.save(*args, **kwargs)

    def save_weights(self, *args: Any, **kwargs: Any) -> None:
        self.commit()
        self.problem.model.save_weights(*args, **kwargs)

    def load_weights(self, *args: Any, **kwargs: Any) -> None:
        self.problem.model.load_weights(*args, **kwargs)
        self.decoder.vertices.assign(self.problem.space.read_vertices()[: self.decoder.vertices.shape[0]])


class CaeModel(StageModel):
    """Stage 1: the encoder and r vertices."""

    def __init__(self, problem: Problem, vertices: np.ndarray, prior: np.ndarray | None = None) -> None:
        super().__init__(problem, vertices, prior)
        self.encoder = problem.model.encoder

    def route(self, inputs: Any) -> tuple[Any, Any]:
        latent = self.encoder(inputs)
        return tf.ones_like(latent[:, :1]), latent


class ClusterModel(StageModel):
    """Stage 2: a decoder for each cluster. An input is a label followed by the frozen encoder's code."""

    def route(self, inputs: Any) -> tuple[Any, Any]:
        return inputs[:, : self.problem.model.n_clusters], inputs[:, self.problem.model.n_clusters :]


class JointModel(StageModel):
    """Stage 3: everything, under both losses."""

    def __init__(self, problem: Problem, vertices: np.ndarray, prior: np.ndarray | None = None) -> None:
        super().__init__(problem, vertices, prior)
        self.encoder, self.clustering = problem.model.encoder, problem.model.clustering

    def route(self, inputs: Any) -> tuple[Any, Any]:
        latent = self.encoder(inputs)
        return self.clustering(latent), latent

    def outputs(self, memberships: Any, latent: Any) -> Any:
        return {"reconstruction": super().outputs(memberships, latent), "clustering": memberships}

    def prepare(self, learning_rate: float, steps: int, **losses: Any) -> None:
        loss = {"reconstruction": self.problem.space.loss, "clustering": ClusteringLoss()}
        weights = {"reconstruction": 1.0, "clustering": self.problem.recipe.clustering_weight}
        super().prepare(learning_rate, steps, loss=loss, loss_weights=weights)
