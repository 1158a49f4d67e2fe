"""The fast recipe's steps, whose cost does not depend on the size of a state.

A light step trains the encoder's shortcut and the clustering network, on a large batch for which it first
solves the vertices. The encoder's body enters it as logits that were computed beforehand. A heavy step trains
the body, on a small batch, to make up what the rest has left.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import tensorflow as tf

from keras_pae._support.frameworks import one_thread
from keras_pae.layers.kronecker_convex_decoder import kronecker
from keras_pae.losses import LEAST_MEMBERSHIP
from keras_pae.model.networks import DTYPE
from keras_pae.training.examples import CHUNK, Blend, Examples
from keras_pae.training.optimizers import FlatAdam, Soap, schedule
from keras_pae.training.problem import Problem
from keras_pae.training.reduced import ReducedNetworks
from keras_pae.training.stage_model import StageModel
from keras_pae.training.vertices import LEAST_ERROR, VertexSolver, influences

BUNDLE = 16  # light steps that run in one call, between two refreshes of the preconditioner
LEAST_BUNDLES_PER_EPOCH = 4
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
    """Stage 1 or, if `clustered`, stage 3 of the fast recipe. One step of its `fit` is a whole epoch.

    With a target state, the coefficients are differences from those of the target, which is then exact.
    """

    def __init__(self, problem: Problem, clustered: bool) -> None:
        model = problem.model
        count = model.latent_dim * (model.n_clusters if clustered else 1)
        solved = bool(model.decoder.trainable_weights)
        networks, vertices = ReducedNetworks(model), np.zeros((count, problem.everything.targets.shape[1]))
        if not solved or (clustered and not networks.is_linear()):  # they may be better than a first solution
            vertices = problem.space.read_vertices()[:count]
        super().__init__(problem, vertices)
        self.encoder, self.clustering = model.encoder, model.clustering if clustered else None
        self.solver = VertexSolver(problem, count) if solved else None
        self.networks = networks
        self.anchored = solved and model.target is not None
        self.blend = Blend()

    # What the model computes.

    def call(self, inputs: Any) -> Any:
        origin = self.networks.reduce(self.problem.everything.origin[None])[0]
        return self._route(self.networks.reduce(inputs), origin)[0] @ self.decoder.vertices.value

    def _route(self, reduced: Any, origin: Any) -> tuple[Any, Any, Any]:
        """The coefficients, those of the target state or None, and the memberships."""
        if self.anchored:
            reduced = tf.concat([reduced, origin[None]], axis=0)
        latent = self.networks.latent(reduced)
        memberships = tf.ones_like(latent[:, :1])
        if self.clustering is not None:
            memberships = self.networks.memberships(latent)
        coefficients = kronecker(memberships, latent)
        if self.anchored:
            return coefficients[:-1] - coefficients[-1:], coefficients[-1:], memberships[:-1]
        return coefficients, None, memberships

    def _objective(self, routed: Sequence[Any], batch: Sequence[Any], rate: Any) -> tuple[Any, Any]:
        """What a step descends on, and the two losses. With a `rate`, the vertices are solved first.

        Its gradient is that of the logarithm of the mean M-norm, so steps do not shrink as the error falls.
        The gradient and the vertices must share their factors: only then is it that of the best vertices.
        """
        (coefficients, anchor, memberships), (targets, weights, labels) = routed, batch
        fixed, vertices = tf.stop_gradient(coefficients), tf.convert_to_tensor(self.decoder.vertices.value)
        factors, loss = influences(tf.norm(fixed @ vertices - targets, axis=1), weights)
        if rate is not None and self.solver is not None:
            vertices = tf.stop_gradient(self.solver.update(fixed, targets, factors, loss, anchor, rate))
            self.decoder.vertices.assign(vertices)
        slopes = tf.matmul(fixed @ vertices - targets, vertices, transpose_b=True)
        slopes *= (factors / tf.maximum(loss, LEAST_ERROR) ** 2)[:, None]
        entropy = _entropy(labels, memberships)
        objective = tf.reduce_sum(slopes * coefficients) + self.problem.recipe.clustering_weight * entropy
        return objective, tf.stack([loss, entropy])

    # Light steps.

    def pool(self, examples: Examples, blend: Blend) -> Examples:
        """The examples, or many blends of them, with their inputs reduced to what a light step reads."""
        if not blend:
            return self.networks.reduced(examples)
        size = WIDE_POOL_SIZE if blend.is_wide else POOL_SIZE
        seed = (self.problem.seed, size)
        chunks = (examples.draw(CHUNK, blend, seed, step) for step in range(size // CHUNK))
        pool = Examples.join([self.networks.reduced(chunk) for chunk in chunks])
        if blend.is_wide:
            modes = pool.inputs[:, : self.networks.shortcut.n_modes]
            modes += np.random.default_rng(seed).normal(0, WIDE_NOISE, modes.shape)
        return pool

    def descend(self, pool: Examples, factors: np.ndarray, key: int) -> np.ndarray:
        """Take a step for each factor on the learning rate. Returns the means of the two losses."""
        size = min(self._batch_size, len(pool))
        if self.blend and not self.blend.is_wide:  # no batch could hold them all, and a small one will do
            size = self.problem.recipe.batch_size or BATCH_RANGE[0]
        rows, rate = np.tile(np.arange(size), (BUNDLE, 1)), 1.0
        if size < len(pool):
            memory = WIDE_ROWS_PER_VERTEX if self.blend.is_wide else ROWS_PER_VERTEX
            rate = min(1.0, size / (memory * self.decoder.vertices.shape[0]))
        data = [tf.constant(part) for part in (pool.origin, pool.inputs, *_outputs(pool))]
        random, losses = np.random.default_rng((self.problem.seed, key)), []
        for bundle in factors.reshape(-1, BUNDLE):
            if size < len(pool):
                rows = random.integers(len(pool), size=rows.shape)
            with one_thread():
                losses.append(self._light_steps(rows, bundle, np.float32(rate), *data))
        return np.mean(losses, axis=0)

    def _run_light_steps(self, rows: Any, factors: Any, rate: Any, origin: Any, *pool: Any) -> Any:
        def step(index: Any, total: Any) -> tuple[Any, Any]:
            inputs, *batch = (tf.gather(part, rows[index]) for part in pool)
            with tf.GradientTape() as tape:
                objective, losses = self._objective(self._route(inputs, origin), batch, rate)
            self.optimizer.step(tape, objective, factors[index])
            return index + 1, total + losses

        start = (0, tf.zeros(2))
        _, total = tf.while_loop(lambda index, _: index < BUNDLE, step, start, parallel_iterations=1)
        self.optimizer.refresh()
        return total / BUNDLE

    # Heavy steps.

    def _train_body(self, first_step: int, factors: np.ndarray) -> np.ndarray:
        losses = []
        for step, factor in enumerate(factors, first_step):
            batch = self._train.draw(HEAVY_BATCH_SIZE, self.blend, self._seed, step)
            inputs = np.concatenate([batch.origin[None], batch.inputs])
            losses.append(self._heavy_step(tf.constant(factor), inputs, *_outputs(batch)))
        return np.mean(losses, axis=0)

    def _run_heavy_step(self, factor: Any, inputs: Any, *batch: Any) -> Any:
        with tf.GradientTape() as tape:
            reduced = self.networks.reduce(inputs)
            objective, losses = self._objective(self._route(reduced[1:], reduced[0]), batch, None)
        # The less is left to learn, the smaller the steps must be. Callbacks change the rate of both kinds.
        slowed = tf.cast(self.optimizer.learning_rate, DTYPE) / self._learning_rate
        self.body_optimizer.step(tape, objective, factor * slowed * tf.minimum(losses[0], 1))
        return losses

    # Fitting.

    def prepare(self, learning_rate: float, epochs: int) -> None:
        """Compile the model, and plan its epochs."""
        recipe, shortcut = self.problem.recipe, self.networks.shortcut
        if self.clustering is None:  # the best encoder for a CAE is linear
            light, heavy = [shortcut.linear] if shortcut.linear.trainable else [], []
        else:
            light = shortcut.trainable_weights + self.clustering.trainable_weights
            heavy = self.networks.body.trainable_weights
        self._learning_rate = learning_rate
        optimizer = Soap(learning_rate, light, recipe.weight_decay)
        self.compile(optimizer, self.problem.space.loss, run_eagerly=True, auto_scale_loss=False)
        self.body_optimizer = FlatAdam(recipe.learning_rate, heavy, recipe.weight_decay)

        count = len(self.problem.everything)
        self._batch_size = recipe.batch_size or int(np.clip(count, *BATCH_RANGE))
        steps = BUNDLE * max(LEAST_BUNDLES_PER_EPOCH, math.ceil(count / (BUNDLE * self._batch_size)))
        heavy_epochs = int(HEAVY_SHARE * epochs) if heavy else 0
        self.light_factors = schedule((epochs - heavy_epochs) * steps).reshape(-1, steps)
        heavy_steps = heavy_epochs * HEAVY_STEPS_PER_EPOCH
        self._heavy_factors = schedule(heavy_steps).reshape(-1, HEAVY_STEPS_PER_EPOCH)

        widths = [shortcut.n_modes + shortcut.outputs, self.decoder.units]
        shapes = [[BUNDLE], [], widths[:1], [None, widths[0]], [None, widths[1]], [None], [None, None]]
        signature = [tf.TensorSpec([BUNDLE, None], "int64"), *map(tf.TensorSpec, shapes)]
        self._light_steps = tf.function(self._run_light_steps, signature, autograph=False)
        self._heavy_step = tf.function(self._run_heavy_step, autograph=False)

    def fit_arguments(self, train: Examples, validation: Examples | None, stage: int) -> dict[str, Any]:
        self._train, self._seed = train, (self.problem.seed, stage)
        self._pool = self.pool(train, self.blend)
        checks = None if validation is None else tf.data.Dataset.from_tensors(validation.for_keras())
        return {"steps_per_epoch": 1, "validation_data": checks}

    def batches(self, first_step: int) -> Any:
        return tf.data.Dataset.counter(first_step)

    def state(self) -> list[Any]:
        return [*super().state(), *self.body_optimizer.variables]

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
        losses, memberships = self._measure(self.networks.reduced(examples))
        return self._logs(losses.mean(), _entropy(_outputs(examples)[2], memberships))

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

    def settle(self, pool: Examples) -> float:
        """Give the vertices their best values for the networks as they are, and return the loss."""
        if self.solver is not None:
            coefficients, anchor, _ = self._route(pool.inputs, pool.origin)
            vertices = self.decoder.vertices
            vertices.assign(self.solver.solve(vertices.numpy(), coefficients, pool, anchor))
        return float(self._measure(pool)[0].mean())

    def losses_on(self, examples: Examples) -> np.ndarray:
        """The weighted error of each example."""
        return self._measure(self.networks.reduced(examples))[0]

    def _measure(self, pool: Examples) -> tuple[np.ndarray, Any]:
        coefficients, _, memberships = self._route(pool.inputs, pool.origin)
        errors = self.problem.space.loss.call(pool.targets, coefficients @ self.decoder.vertices.value)
        return pool.weights * errors.numpy(), memberships


def _outputs(examples: Examples) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    labels = np.zeros((len(examples), 1), DTYPE) if examples.labels is None else examples.labels
    return examples.targets, examples.weights, labels


def _entropy(labels: Any, memberships: Any) -> Any:
    """`ClusteringLoss` in fewer operations."""
    shares = labels / tf.maximum(tf.reduce_sum(labels), 1)
    return -tf.reduce_sum(shares * tf.math.log(memberships + LEAST_MEMBERSHIP))
