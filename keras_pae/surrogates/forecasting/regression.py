"""Training a state-space model by variable projection.

Given the schedule, the vertex matrices are the solution of a ridge regression. So each step of `fit` solves
for them on all folds but one, and forecasts states of that fold with them. The gradient of the forecasts'
error trains the schedule, and also the regression's own settings, which therefore need no search.

Training states often lie on a curve, and say nothing of what happens beside it. So some examples are
perturbed while their outcome is kept. That teaches the model to return to the known states, and keeps long
forecasts from drifting off. The weight of those examples is trained too: it falls where they cost accuracy.
"""

from collections.abc import Iterator
from typing import Any

import keras
import numpy as np
import tensorflow as tf
from keras import ops

from keras_pae.surrogates.forecasting.layout import Layout, joined
from keras_pae.surrogates.forecasting.state_space import N_VERTICES, StateSpace, affine
from keras_pae.surrogates.forecasting.trajectories import Trajectories
from keras_pae.surrogates.sampling import deviations

EPOCHS, STEPS_PER_EPOCH, LEARNING_RATE = 8, 50, 0.02
LEAST_GAIN = 0.02  # training ends after an epoch that lowers the error by less than this share
SOLVED, FORECASTS, LEAD = 600, 48, 8  # in a batch: the examples of the regression, and forecasts of 8 steps
PERTURBATION = 0.15  # its length, where that of x is about 1. A third of the examples get one
RIDGE, PERTURBED_WEIGHT = 1e-9, 3e-3  # where training starts them
PACE = 3.0  # logarithmic settings move this much faster than the schedule: they have decades to cover
LEAST_ERROR = 1e-4  # about what float32 leaves of a step, where x is about 1
UNUSED = 1e30  # the scale of a column that never varied, and so must have no effect


class VertexRegression(keras.Model):
    """Solves for the vertex matrices of a new `StateSpace`, and forecasts with them.

    Each vertex is a shared affine model plus a part of its own, and the ridge acts on both. It pulls the
    vertices towards the shared model, and that towards x⁺ = x.

    Args:
        at_rest: Whether x = 0 must be an equilibrium at zero input. Then every cᵢ is 0.

    Attributes:
        model: The state-space model. `assign` gives it its vertex matrices.
        reached: (N,) for each example, the index in `data` of the state that it leads to.
        ramps: Whether a step also reads how the inputs change during it.
    """

    def __init__(self, data: Trajectories, delays: int, *, at_rest: bool) -> None:
        super().__init__(dtype="float32")
        self.data, self.at_rest, self.ramps = data, at_rest, True
        self.model = _sized_model(data, delays, at_rest)
        self.model.mix.trainable = False
        rows, self.reached = data.steps(delays)
        self.rows = self.model.equations().standardized(rows)
        moves = np.linalg.norm(data.values[self.reached] - rows[:, self.model.layout.newest], axis=1)
        self.mean_move = max(moves.mean(), LEAST_ERROR)
        self.log_speeds = np.log(moves / self.mean_move + 0.01)

        (own, shared), constant = self._regressors(), keras.initializers.Constant
        self.shared_scales = self.add_weight(shape=shared.shape[1:], initializer=constant(0.4))
        self.own_scales = self.add_weight(shape=own.shape[1:], initializer="zeros")
        self.perturbed_weight = self.add_weight(shape=(), initializer="zeros")
        # An error in a slow phase shifts all that follows by a long time, so examples count by speed^-power.
        self.speed_power = self.add_weight(shape=(), initializer=constant(0.5))
        self.built = True

    def train(self) -> None:
        rate = keras.optimizers.schedules.CosineDecay(LEARNING_RATE, EPOCHS * STEPS_PER_EPOCH, alpha=0.05)
        optimizer = keras.optimizers.Adam(rate, beta_2=0.99, global_clipnorm=1.0)
        self.compile(optimizer, _log_error, jit_compile=False)
        stop = keras.callbacks.EarlyStopping("loss", LEAST_GAIN, mode="min")
        schedule = {"epochs": EPOCHS, "steps_per_epoch": STEPS_PER_EPOCH, "shuffle": False}
        self.fit(self._batches(), callbacks=[stop], verbose=0, **schedule)

    def quick_score(self) -> float:
        """The loss on one batch of each fold. It runs eagerly, which is quicker than compiling."""
        batches = zip(self._batches(perturbed=0), np.unique(self.data.folds.numbers), strict=False)
        return float(np.mean([_log_error(truth, self.call(given)) for (given, truth), _ in batches]))

    def assign(self, kept: np.ndarray, ridge: float) -> None:
        """Give `model` the vertex matrices of the examples `kept`, a mask, at a multiple of the ridge."""
        examples = self._examples(np.flatnonzero(kept), np.random.default_rng(0))
        self.model.mix.vertices.assign(self._solve(examples, ridge))

    def call(self, inputs: Any) -> Any:
        """Examples to solve with, the first rows of forecasts, and their inputs, to (B, LEAD, width)."""
        *examples, first, signals = inputs
        model, layout, matrices = self.model, self.model.layout, self._solve(examples)

        def advance(state: Any, signal: Any) -> Any:
            rows = joined([state, signal, first[:, layout.parameters]], ops)
            products = model.schedule(rows)[:, :, None] * affine(rows, layout, ops)[:, None, :]
            following = ops.matmul(ops.reshape(products, (-1, matrices.shape[0])), matrices)
            return layout.shifted(rows, model.confine(following), ops)

        states = tf.scan(advance, ops.transpose(signals, (1, 0, 2)), first[:, : layout.state_size])
        return ops.transpose(states[:, :, layout.newest], (1, 0, 2))

    def _solve(self, examples: list[Any], ridge: float = 1.0) -> Any:
        """The matrices, laid out as `StateSpace.mix` holds them."""
        rows, targets, log_speeds, perturbed = examples
        layout, (own, shared) = self.model.layout, self._regressors()
        # Scaling a regressor up weakens the ridge on it.
        own, shared = ops.exp(PACE * self.own_scales) * own, ops.exp(PACE * self.shared_scales) * shared
        columns, centred = affine(rows, layout, ops), self.model.schedule(rows) - 1 / N_VERTICES
        products = centred[:, :, None] * ops.matmul(columns, own)[:, None, :]
        products = ops.reshape(products, (-1, N_VERTICES * own.shape[1]))
        features = ops.concatenate([ops.matmul(columns, shared), products], axis=1)

        weights = ops.exp(-self.speed_power * log_speeds)
        weights = (1 - perturbed) * weights / ops.sqrt(ops.mean(weights**2))
        weights = (weights + perturbed * PERTURBED_WEIGHT * ops.exp(PACE * self.perturbed_weight))[:, None]
        solution = _ridge(weights * features, weights * (targets - rows[:, layout.newest]), ridge * RIDGE)

        common, parts = solution[: shared.shape[1]], solution[shared.shape[1] :]
        parts = ops.matmul(own, ops.reshape(parts, (N_VERTICES, -1, layout.width)))
        identity = np.eye(columns.shape[1], dtype="float32")[:, layout.newest]
        matrices = ops.matmul(shared, common) + identity + parts - ops.mean(parts, axis=0)
        return ops.reshape(matrices, (N_VERTICES * columns.shape[1], layout.width))

    def _regressors(self) -> tuple[np.ndarray, np.ndarray]:
        """The combinations of columns that each vertex reads for itself, and that the shared model reads.

        The past enters as differences, which are far less alike than the states. Only the latest of those is
        a vertex's own, so that a long past adds few unknowns.
        """
        layout = self.model.layout
        columns = np.eye(layout.parameters.start + 1, dtype="float32")
        states = np.split(columns[:, : layout.newest.stop], layout.frames, axis=1)[::-1]
        inputs = np.split(columns[:, layout.newest.stop : layout.state_size], layout.frames, axis=1)[::-1]
        moves = list(np.diff(states, axis=0) / np.float32(self.mean_move))
        ramps, constant = columns[:, layout.next_inputs] - inputs[0], columns[:, -1:]
        own = np.hstack([states[0], inputs[0], *moves[:1], self.ramps * ramps, (not self.at_rest) * constant])
        return own, np.hstack([own, *moves[1:], *inputs[1:]])

    def _examples(self, chosen: np.ndarray, random: np.random.Generator) -> list[np.ndarray]:
        """What `_solve` reads for these examples, and for perturbed copies of some."""
        copies = random.choice(chosen, max(len(chosen), SOLVED) // 3)
        both = np.append(chosen, copies)
        rows = np.vstack([self.rows[chosen], _perturbed(self.rows[copies], self.model.layout, random)])
        parts = rows, self.data.values[self.reached[both]], self.log_speeds[both]
        return [part.astype(np.float32) for part in (*parts, np.arange(len(both)) >= len(chosen))]

    def _batches(self, perturbed: int = FORECASTS // 3) -> Iterator[Any]:
        """For each fold in turn, the argument of `call` and the truth that `_log_error` reads."""
        data, layout, random = self.data, self.model.layout, np.random.default_rng(0)
        folds, equations = data.folds.numbers[self.reached], self.model.equations()
        ahead = self.reached[:, None] + np.arange(LEAD)
        counted = np.pad(data.stretch, (0, LEAD), constant_values=-1)[ahead] == data.stretch[ahead[:, :1]]
        ahead = np.where(counted, ahead, ahead[:, :1])
        inputs = (data.inputs - equations.mean[layout.next_inputs]) / equations.scale[layout.next_inputs]
        floor = error_floor(data)
        while True:
            for fold in np.unique(folds):
                examples = self._examples(random.permutation(np.flatnonzero(folds != fold))[:SOLVED], random)
                starts = random.choice(np.flatnonzero(folds == fold), FORECASTS)
                first, later = self.rows[starts], ahead[starts]
                first[:perturbed] = _perturbed(first[:perturbed], layout, random)
                truth = np.dstack([data.values[later], floor[later], counted[starts]])
                yield (*examples, np.float32(first), np.float32(inputs[later])), np.float32(truth)


def error_floor(data: Trajectories) -> np.ndarray:
    """(N,) errors of x that no longer matter, beside the part of a state that x cannot hold."""
    return np.hypot(0.3 * data.outside, LEAST_ERROR)


def _log_error(truth: Any, forecasts: Any) -> Any:
    """The logarithm of each forecast's error, so that a stretch that nothing could predict does not decide.

    `truth` has two more columns: the error floor, and whether the step counts.
    """
    floor, counted = truth[..., -2], truth[..., -1]
    squares = ops.sum((forecasts - truth[..., :-2]) ** 2, axis=-1) + floor**2
    return ops.log(ops.sum(counted * squares, axis=1) / ops.sum(counted, axis=1)) / 2


def _ridge(features: Any, targets: Any, ridge: Any) -> Any:
    """Ridge regression in float64, with a gradient that costs far less than the solve.

    The solution is found without gradients. One Newton step from it changes nothing, but has the exact
    derivative of the solution, by the implicit function theorem.
    """
    features, targets = tf.cast(features, tf.float64), tf.cast(targets, tf.float64)
    fixed = tf.stop_gradient(features)
    gram = tf.matmul(fixed, fixed, transpose_a=True)
    # The second term keeps the factorisation from failing, however far training has scaled a column up.
    ridge = ridge * tf.cast(tf.shape(features)[0], tf.float64) + 1e-13 * tf.linalg.diag_part(gram)
    factor = tf.linalg.cholesky(gram + tf.linalg.diag(ridge))
    solution = tf.stop_gradient(tf.linalg.cholesky_solve(factor, tf.matmul(fixed, targets, transpose_a=True)))
    slope = tf.matmul(features, targets - features @ solution, transpose_a=True) - ridge[:, None] * solution
    return tf.cast(solution + tf.linalg.cholesky_solve(factor, slope), tf.float32)


def _perturbed(rows: np.ndarray, layout: Layout, random: np.random.Generator) -> np.ndarray:
    """The rows with one random shift added to x and to its whole past."""
    shifts = random.normal(0, PERTURBATION / np.sqrt(layout.width), (len(rows), layout.width))
    return rows + np.pad(np.tile(shifts, layout.frames), [(0, 0), (0, layout.size - layout.newest.stop)])


def _sized_model(data: Trajectories, delays: int, at_rest: bool) -> StateSpace:
    """An untrained model that standardizes the inputs and parameters, so that their units do not matter."""
    model = StateSpace(data.layout(delays))
    coordinates, signals = np.zeros(model.layout.newest.stop), np.tile(data.inputs, delays + 2)
    centre = np.zeros(signals.shape[1]) if at_rest else signals.mean(axis=0)
    sizes = deviations(np.vstack([signals, centre]))  # a constant input counts, if zero means rest
    scale = np.hstack([coordinates + 1, sizes, deviations(data.parameters)])
    model.standardize.mean.assign(np.hstack([coordinates, centre, data.parameters.mean(axis=0)]))
    model.standardize.scale.assign(np.where(scale > 0, scale, UNUSED))
    low, high = np.minimum(data.values.min(axis=0), 0), np.maximum(data.values.max(axis=0), 0)
    margin = (high - low) / 2 + PERTURBATION
    model.box.assign(np.array([low - margin, high + margin]))
    return model
