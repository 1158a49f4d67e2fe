"""The fast recipe's steps, whose cost does not depend on the size of a state.

A light step trains the encoder's shortcut and the clustering network, on a large batch for which it first
solves the vertices. The encoder's body enters it as logits that were computed beforehand. A heavy step trains
the body, on a small batch, to make up what the rest has left.
"""

import math
from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np
import tensorflow as tf

from keras_pae._support.frameworks import small_arrays
from keras_pae.layers.kronecker_convex_decoder import kronecker
from keras_pae.model.networks import DTYPE
from keras_pae.training.examples import CHUNK, Blend, Examples
from keras_pae.training.objective import Objective
from keras_pae.training.optimizers import FlatAdam, Soap, schedule
from keras_pae.training.problem import Problem
from keras_pae.training.reduced import Reducer
from keras_pae.training.router import Router
from keras_pae.training.stage_model import StageModel
from keras_pae.training.vertices import VertexSolver

LIGHT_STEPS_PER_EPOCH = 64  # or more, to pass the whole training set
BATCH_RANGE = (256, 1024)  # a training set up to the upper end is one batch
POOL_SIZE, WIDE_POOL_SIZE = 8192, 16384  # blends to draw the batches from
# On the modes of wide blends, over the first mode's deviation. New states have other leading modes.
WIDE_NOISE = 0.1
# The vertices' equations remember about this many examples for each vertex. Wide blends are noisier.
ROWS_PER_VERTEX, WIDE_ROWS_PER_VERTEX = 16, 80

HEAVY_SHARE = 0.1  # of the epochs
HEAVY_STEPS_PER_EPOCH = 16
HEAVY_BATCH_SIZE = 32


class Descent(StageModel):
    """Stage 1 or, if `clustered`, stage 3 of the fast recipe. One step of its `fit` is a whole epoch."""

    def __init__(self, problem: Problem, clustered: bool) -> None:
        model = problem.model
        count = model.latent_dim * (model.n_clusters if clustered else 1)
        solved = bool(model.decoder.trainable_weights)
        reducer, vertices = Reducer(model), np.zeros((count, problem.everything.targets.shape[1]))
        if not solved or (clustered and not reducer.is_linear()):  # they may be better than a first solution
            vertices = problem.space.read_vertices()[:count]
        super().__init__(problem, vertices)
        self.encoder, self.clustering = model.encoder, model.clustering if clustered else None
        self.solver = VertexSolver(problem, count) if solved else None
        self.reducer = reducer
        self.anchored = solved and model.target is not None
        self.blend = Blend()

    def call(self, inputs: Any) -> Any:
        latent = self.encoder(inputs)
        memberships = tf.ones_like(latent[:, :1]) if self.clustering is None else self.clustering(latent)
        return kronecker(memberships, latent) @ self.decoder.vertices.value

    def _objective(self) -> Objective:
        router = Router(self.problem.model, self.clustering is not None)
        weight = self.problem.recipe.clustering_weight
        return Objective(router, self.decoder.vertices, self.solver, self.anchored, weight)

    # Light steps.

    def pool(self, examples: Examples, blend: Blend) -> Examples:
        """The examples, or many blends of them, with their inputs reduced to what a light step reads."""
        if not blend:
            return self.reducer.reduced(examples)
        size = WIDE_POOL_SIZE if blend.is_wide else POOL_SIZE
        seed = (self.problem.seed, size)
        if self.reducer.has_body():
            chunks = (examples.draw(CHUNK, blend, seed, step) for step in range(size // CHUNK))
            pool = Examples.join([self.reducer.reduced(chunk) for chunk in chunks])
        else:  # reducing is affine, so it may come first
            pool = self.reducer.reduced(examples).draw(size, blend, seed, 0)
        if blend.is_wide:
            modes = pool.inputs[:, : self.reducer.shortcut.n_modes]
            modes += np.random.default_rng(seed).normal(0, WIDE_NOISE, modes.shape)
        return pool

    @small_arrays()
    def descend(self, pool: Examples, factors: np.ndarray, key: int) -> np.ndarray:
        """Take a step for each factor on the learning rate. Returns the means of the two losses."""
        size, rate = self._light_batch_size(self.blend), 1.0
        if size < len(pool):
            memory = WIDE_ROWS_PER_VERTEX if self.blend.is_wide else ROWS_PER_VERTEX
            rate = min(1.0, size / (memory * self.decoder.vertices.shape[0]))
        objective, random = self._objective(), np.random.default_rng((self.problem.seed, key))
        weights, losses = list(compress(objective.router.weights, self._is_light)), np.zeros(2)
        learning_rates = (float(self.optimizer.learning_rate) * factors).tolist()
        for learning_rate, batch in zip(learning_rates, pool.shuffled_batches(size, random), strict=False):
            losses += objective.differentiate(batch, rate)[0]
            self.light_optimizer.step(weights, learning_rate)
        objective.write_back()
        return losses / len(factors)

    def _light_batch_size(self, blend: Blend) -> int:
        if blend and not blend.is_wide:  # no batch could hold them all, and a small one will do
            return self.problem.recipe.batch_size or BATCH_RANGE[0]
        return self.problem.recipe.batch_size or int(np.clip(len(self.problem.everything), *BATCH_RANGE))

    # Heavy steps.

    def _train_body(self, first_step: int, factors: np.ndarray) -> np.ndarray:
        self._body_objective, losses = self._objective(), []
        for step, factor in enumerate(factors, first_step):
            batch = self._train.draw(HEAVY_BATCH_SIZE, self.blend, self._seed, step)
            inputs = np.concatenate([batch.inputs, batch.origin[None]]) if self.anchored else batch.inputs
            losses.append(
                self._heavy_step(tf.constant(factor), inputs, batch.targets, batch.weights, batch.labels)
            )
        return np.mean(losses, axis=0)

    def _run_heavy_step(self, factor: Any, inputs: Any, *outputs: Any) -> Any:
        with tf.GradientTape() as tape:
            reduced = self.reducer.reduce(inputs)
            with tape.stop_recording():
                losses, slopes = tf.numpy_function(self._differentiate, [reduced, *outputs], [DTYPE, DTYPE])
            objective = tf.reduce_sum(reduced[:, self.reducer.shortcut.n_modes :] * tf.transpose(slopes))
        # The less is left to learn, the smaller the steps must be.
        self.optimizer.step(tape, objective, factor * tf.minimum(losses[0], 1))
        return losses

    @small_arrays()
    def _differentiate(
        self, reduced: np.ndarray, targets: np.ndarray, weights: np.ndarray, labels: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        batch = Examples(reduced[: len(targets)], targets, weights, reduced[-1], labels)
        return self._body_objective.differentiate(batch, None)

    # Fitting.

    def prepare(self, learning_rate: float, epochs: int) -> None:
        """Compile the model, and plan its epochs. Callbacks change both kinds of step through one rate."""
        recipe = self.problem.recipe
        heavy = [] if self.clustering is None else self.reducer.body.trainable_weights
        optimizer = FlatAdam(learning_rate, heavy, recipe.weight_decay)
        self.compile(optimizer, self.problem.space.loss, run_eagerly=True, auto_scale_loss=False)
        router = self._objective().router
        moving = [router.linear.kernel] if self.clustering is None else router.weights  # a CAE is best linear
        self._is_light = tuple(weight in moving and weight.variable.trainable for weight in router.weights)
        self.light_optimizer = Soap(list(compress(router.weights, self._is_light)), recipe.weight_decay)
        self._heavy_step = tf.function(self._run_heavy_step, autograph=False)

        steps = max(
            LIGHT_STEPS_PER_EPOCH, math.ceil(len(self.problem.everything) / self._light_batch_size(Blend()))
        )
        heavy_epochs = int(HEAVY_SHARE * epochs) if heavy else 0
        self.light_factors = schedule((epochs - heavy_epochs) * steps).reshape(-1, steps)
        heavy_factors = schedule(heavy_epochs * HEAVY_STEPS_PER_EPOCH) * recipe.learning_rate / learning_rate
        self._heavy_factors = heavy_factors.reshape(-1, HEAVY_STEPS_PER_EPOCH)

    def fit_arguments(self, train: Examples, validation: Examples | None, stage: int) -> dict[str, Any]:
        self._train, self._seed = train, (self.problem.seed, stage)
        self._pool = self.pool(train, self.blend)
        checks = None if validation is None else tf.data.Dataset.from_tensors(validation.for_keras())
        return {"steps_per_epoch": 1, "validation_data": checks}

    def batches(self, first_step: int) -> Any:
        return tf.data.Dataset.counter(first_step)

    def arrays(self) -> Sequence[np.ndarray]:
        return self.light_optimizer.state() + ([] if self.solver is None else self.solver.state())

    def train_step(self, data: Any) -> dict[str, Any]:
        epoch = int(data)
        heavy_epoch = epoch - len(self.light_factors)
        if heavy_epoch < 0:
            return self._logs(*self.descend(self._pool, self.light_factors[epoch], epoch))
        first_step = heavy_epoch * HEAVY_STEPS_PER_EPOCH
        return self._logs(*self._train_body(first_step, self._heavy_factors[heavy_epoch]))

    def test_step(self, data: Any) -> dict[str, Any]:
        inputs, targets, weights = tf.nest.map_structure(np.asarray, data)
        labels = None
        if isinstance(targets, dict):
            targets, labels = targets["reconstruction"], targets["clustering"]
        examples = Examples(inputs, targets, weights, self.problem.everything.origin, labels)
        losses, entropy = self._measure(self.reducer.reduced(examples))
        return self._logs(losses.mean(), entropy)

    def get_metrics_result(self) -> dict[str, Any]:
        """None, or Keras would log its own idle tracker of the loss in place of what the steps return."""
        return {}

    def _logs(self, reconstruction: float, clustering: float) -> dict[str, Any]:
        logs = {"loss": float(reconstruction)}
        if self.clustering is not None:
            logs = {
                "clustering_loss": float(clustering),
                "loss": float(reconstruction) + self.problem.recipe.clustering_weight * float(clustering),
                "reconstruction_loss": float(reconstruction),
            }
        return {name: tf.constant(value) for name, value in logs.items()}

    # Measuring.

    @small_arrays()
    def settle(self, pool: Examples) -> float:
        """Give the vertices their best values for the networks as they are, and return the loss."""
        objective = self._objective()
        objective.settle(pool)
        objective.write_back()
        return float(objective.measure(pool)[0].mean())

    def losses_on(self, examples: Examples) -> np.ndarray:
        """The weighted error of each example."""
        return self._measure(self.reducer.reduced(examples))[0]

    @small_arrays()
    def _measure(self, pool: Examples) -> tuple[np.ndarray, float]:
        return self._objective().measure(pool)
