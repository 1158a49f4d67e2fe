"""The Keras model that a stage's `fit` runs on: its losses and its steps."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import keras
import numpy as np
import tensorflow as tf

from keras_pae.layers.kronecker_convex_decoder import kronecker
from keras_pae.losses import ClusteringLoss
from keras_pae.model.networks import DTYPE
from keras_pae.training.batches import Batch, Feed, Source
from keras_pae.training.examples import Examples
from keras_pae.training.problem import Problem
from keras_pae.training.routes import Route
from keras_pae.training.spaces import STRETCH
from keras_pae.training.vertices import LEAST_ERROR, VertexSolver, irls_weights, lengths

LOSS_NAMES = ("loss", "reconstruction_loss", "clustering_loss")


class MeanLosses(keras.metrics.Metric):
    """The means of the three losses. One metric for all keeps a step short, and every stage's logs alike."""

    def __init__(self) -> None:
        super().__init__(name="losses", dtype=DTYPE)
        self.sums = self.add_variable((len(LOSS_NAMES) + 1,), "zeros", DTYPE)

    def update_state(self, losses: Sequence[Any], count: Any) -> None:
        self.sums.value.assign_add(tf.stack([*losses, 1.0]) * tf.cast(count, DTYPE), read_value=False)

    def result(self) -> dict[str, Any]:
        means = tf.math.divide_no_nan(self.sums.value[:-1], self.sums.value[-1])
        return dict(zip(LOSS_NAMES, tf.unstack(means), strict=True))


class Forward(NamedTuple):
    """A batch's way through the networks.

    Attributes:
        coefficients: α ⊗ ρ or, in an anchored stage, its difference from `anchor`.
        anchor: α ⊗ ρ of the target state, or None.
        penalties: The terms of the layers' regularisers.
    """

    coefficients: Any
    anchor: Any
    memberships: Any
    latent: Any
    penalties: list[Any]


def _constraint(own: Any, solver: VertexSolver | None) -> Any:
    """For vertices that descend: the cap on their spread or, in the paper's recipe, the user's constraint."""
    if solver is not None:
        return lambda vertices: solver.clipped(vertices.value * solver.inside.astype(DTYPE))
    return own and (lambda vertices: own(vertices * STRETCH) / STRETCH)


class StageModel(keras.Model):
    """ṽ = U (α ⊗ ρ), with the autoencoder's own networks, and with vertices U in the problem's space.

    With a solver, each step first solves for the vertices, and only the networks descend. Under a loss or
    a regulariser that least squares cannot express, the vertices start from that solution and descend too.

    Args:
        problem: The data, and what the user has compiled.
        route: From a batch's inputs to α and ρ.
        vertices: Their first values.
        variables: Those of the networks that the optimizer updates.
        learning_rate: At the peak of the schedule.
        solver: None leaves the vertices as they are, or to the optimizer.
        descends_vertices: Whether the optimizer updates them, as in the paper.
        anchored: Whether the model's target state is kept exact at every step.
    """

    train_function: Any
    teacher: Callable[[Any, Any], Any] | None = None  # a further term of the objective, of inputs and codes

    def __init__(
        self,
        problem: Problem,
        route: Route,
        vertices: np.ndarray,
        variables: Sequence[Any],
        learning_rate: float,
        *,
        solver: VertexSolver | None = None,
        descends_vertices: bool = False,
        anchored: bool = False,
    ) -> None:
        super().__init__(dtype=DTYPE)
        self.problem, self.route, self.solver, self.anchored = problem, route, solver, anchored
        self.networks, self.mean_losses = route.networks, MeanLosses()
        self.clustering_loss = ClusteringLoss(dtype=DTYPE)
        self.moves_vertices = solver is not None or descends_vertices
        own = problem.model.decoder.vertices
        self.vertex_regularizer = own.regularizer if self.moves_vertices else None
        self.needs_states = problem.compiled.loss is not None or self.vertex_regularizer is not None
        self.solves_vertices = solver is not None and not self.needs_states
        self.points = self.add_weight(
            shape=vertices.shape,
            initializer="zeros",
            trainable=self.moves_vertices and not self.solves_vertices,
            name="vertices",
        )
        self.points.assign(vertices)
        self.constrain = _constraint(own.constraint, solver) if self.points.trainable else None
        self.descending = [*([self.points] if self.points.trainable else []), *variables]
        self.built = True

        self.feed = Feed(problem, route, anchored, len(vertices))
        self.compile(
            problem.compiled.new_optimizer(problem.recipe, learning_rate, self.trainable_weights),
            metrics=list(problem.compiled.metrics) or None,
            steps_per_execution=self.feed.steps,
            run_eagerly=problem.compiled.run_eagerly,
            jit_compile=False,  # on a CPU, XLA takes seconds to compile steps that then run no faster
            auto_scale_loss=False,
        )
        self.first_learning_rate = float(self.optimizer.learning_rate)
        if problem.compiled.metrics:  # builds them, so that the first step's logs have their names
            self.measure_metrics(problem.everything[:1])

    @property
    def trainable_weights(self) -> list[Any]:
        return list(self.descending)

    trainable_variables = trainable_weights

    # The steps.

    def train_step(self, step: Any) -> None:
        batch = self.feed.batch(step)
        with tf.GradientTape() as tape:
            coefficients, anchor, memberships, latent, penalties = self._forward(batch, training=True)
            if self.solves_vertices:
                error, surrogate = self._solve(batch, coefficients, anchor, tape)
            else:
                error = surrogate = self._reconstruction_loss(batch, coefficients)
            penalty, entropy = self._penalty(penalties), self.clustering_loss(batch["labels"], memberships)
            objective = surrogate + penalty
            if self.problem.recipe.fast:  # descend on the logarithm, so steps do not shrink as the loss falls
                objective /= tf.stop_gradient(tf.maximum(tf.abs(error + penalty), self._least_loss))
            objective += self.problem.recipe.clustering_weight * entropy
            if self.teacher is not None:
                objective += self.teacher(batch["inputs"], latent)
        if self.descending:
            variables = self.trainable_weights
            self._descend(tape.gradient(objective, variables, unconnected_gradients="zero"), batch["rate"])
        if self.constrain is not None:
            self.points.assign(self.constrain(self.points))
        self._record(batch, error, penalty, entropy)

    def _solve(self, batch: Batch, coefficients: Any, anchor: Any, tape: tf.GradientTape) -> tuple[Any, Any]:
        """Solve for the vertices. Returns the loss before that, and a sum of squares with its gradient."""
        assert self.solver is not None
        targets = batch["targets"]
        with tape.stop_recording():
            weights, error = irls_weights(
                lengths(coefficients @ self.points.value - targets), batch["weights"]
            )
            solution = self.solver.update(coefficients, targets, weights, error, anchor, batch["forgetting"])
            self.points.value.assign(solution, read_value=False)
            roots = tf.sqrt(weights / tf.maximum(error, LEAST_ERROR))[:, None]
        # Use the same IRLS weights as the vertex solve. The vertices are then optimal, so no gradient needs
        # to pass through the solve.
        return error, tf.nn.l2_loss(roots * (coefficients @ solution - targets))

    def test_step(self, batch: Batch) -> None:
        coefficients, _, memberships, _, penalties = self._forward(batch, training=False)
        self._update_metrics(batch, coefficients)
        error = self._reconstruction_loss(batch, coefficients)
        self._record(
            batch, error, self._penalty(penalties), self.clustering_loss(batch["labels"], memberships)
        )

    def make_train_function(self, force: bool = False) -> None:
        """All steps of an epoch in one call. They read their batches from the feed, and not from `fit`."""
        if self.train_function is not None and not force:
            return

        def step(number: Any) -> list[Any]:
            self.train_step(number)
            return [number + 1]

        def epoch() -> dict[str, Any]:
            tf.while_loop(lambda number: number < self.feed.steps, step, [0], parallel_iterations=1)
            return self.get_metrics_result()

        trace = cache(lambda: tf.function(epoch, autograph=False).get_concrete_function())
        self.train_function = lambda _=None: epoch() if self.run_eagerly else trace()()

    def _forward(self, batch: Batch, training: bool) -> Forward:
        memberships, latent, penalties = self.route(batch["inputs"], training)
        coefficients = kronecker(memberships, latent)
        if not self.anchored:
            return Forward(coefficients, None, memberships, latent, penalties)
        # The last input is the target state. Differences from its coefficients make it exact.
        anchor = coefficients[-1]
        return Forward(coefficients[:-1] - anchor, anchor, memberships[:-1], latent, penalties)

    def _update_metrics(self, batch: Batch, coefficients: Any) -> None:
        if self.problem.compiled.metrics:
            self.compute_metrics(None, batch["states"], self._states(coefficients))

    @property
    def _least_loss(self) -> float:
        return LEAST_ERROR if self.problem.compiled.loss is None else float(np.finfo(DTYPE).tiny)

    def _states(self, coefficients: Any) -> Any:
        space = self.problem.space
        return space.origin.astype(DTYPE) + coefficients @ space.directions(self.points.value)

    def _reconstruction_loss(self, batch: Batch, coefficients: Any) -> Any:
        if self.problem.compiled.loss is None:
            return self.problem.space.loss(
                batch["targets"], coefficients @ self.points.value, batch["weights"]
            )
        return self.problem.compiled.loss(batch["states"], self._states(coefficients), batch["weights"])

    def _penalty(self, terms: list[Any]) -> Any:
        if self.vertex_regularizer is not None:
            terms = [*terms, self.vertex_regularizer(self.problem.space.as_weight(self.points.value))]
        return sum((tf.reduce_sum(tf.cast(term, DTYPE)) for term in terms), tf.zeros(()))

    def _descend(self, gradients: list[Any], factor: Any) -> None:
        """Apply the schedule's factor for one step only, so that callbacks can read and set the peak rate."""
        rate = self.optimizer.learning_rate
        if not isinstance(rate, keras.Variable):  # the user's own schedule
            self.optimizer.apply(gradients, self.trainable_weights)
            return
        peak = rate.value.read_value()
        rate.value.assign(peak * tf.cast(factor, peak.dtype), read_value=False)
        self.optimizer.apply(gradients, self.trainable_weights)
        rate.value.assign(peak, read_value=False)

    def _record(self, batch: Batch, error: Any, penalty: Any, entropy: Any) -> None:
        total = error + penalty + self.problem.recipe.clustering_weight * entropy
        self.mean_losses.update_state([total, error, entropy], tf.shape(batch["weights"])[0])

    @property
    def metrics(self) -> list[Any]:
        """Without Keras's tracker of the loss, which `mean_losses` replaces."""
        return [metric for metric in super().metrics if metric.name != "loss"]

    # Between the steps. `errors` and `loss_on` take examples that the route has prepared.

    def run_epoch(self) -> None:
        """Take the steps that the feed is set to, outside `fit`: for a trial run, or as part of an epoch."""
        self.make_train_function()
        self.train_function()

    def solve_vertices(self, source: Source) -> None:
        """Give the vertices their best values for the networks as they are."""
        if self.solver is not None:
            coefficients, anchor = self._all_coefficients(source.pool)
            targets, weights = tf.constant(source.pool.targets), tf.constant(source.pool.weights)
            self.points.assign(self.solver.solve(self.points.value, coefficients, targets, weights, anchor))

    def keep_cap(self, examples: Examples) -> None:
        """Bring the last step's vertices within the cap on their spread."""
        if self.solver is not None and self.solves_vertices:
            anchor = self._all_coefficients(self.route.prepare(examples[:1]))[1] if self.anchored else None
            self.points.assign(self.solver.keep_cap(self.points.value, anchor))

    def measure_metrics(self, examples: Examples) -> None:
        """Update the user's metrics in one pass, which costs far less than full states at every step."""
        for batch in self.feed.in_order(self.route.prepare(examples)):
            self._update_metrics(batch, self._forward(batch, training=False).coefficients)

    def errors(self, examples: Examples) -> np.ndarray:
        """The weighted M-norm error of each example."""
        points = self._all_coefficients(examples)[0] @ self.points.value
        return examples.weights * self.problem.space.loss.call(examples.targets, points).numpy()

    def loss_on(self, examples: Examples) -> float:
        """The reconstruction loss plus the regularisers."""
        total = 0.0
        for batch in self.feed.in_order(examples, states=self.problem.compiled.loss is not None):
            coefficients, *_, penalties = self._forward(batch, training=False)
            loss = self._reconstruction_loss(batch, coefficients) + self._penalty(penalties)
            total += float(loss) * len(batch["weights"])
        return total / len(examples)

    def _all_coefficients(self, examples: Examples) -> tuple[Any, Any]:
        batches = self.feed.in_order(examples, states=False)
        parts = [self._forward(batch, training=False) for batch in batches]
        return tf.concat([part.coefficients for part in parts], axis=0), parts[0].anchor

    def get_state(self) -> list[np.ndarray]:
        """A copy of all that the next steps depend on."""
        return [variable.numpy() for variable in self._state()]

    def set_state(self, state: Sequence[np.ndarray]) -> None:
        for variable, value in zip(self._state(), state, strict=True):
            variable.assign(value)

    def _state(self) -> list[Any]:
        weights = [self.points, *self.route.weights()]
        return [*weights, *self.optimizer.variables, *(() if self.solver is None else self.solver.variables)]
