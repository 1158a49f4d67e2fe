"""The forecaster and the observer as functions of tensors, for their exports.

The functions keep nothing between calls. What must be remembered is returned as a row, the memory, which the
next call reads. It begins with the recurrence's state, as `Layout` describes it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from keras import ops

from keras_pae._support.limits import Check
from keras_pae.errors import InputError
from keras_pae.model import PolytopicAutoencoder
from keras_pae.model.networks import without_unused_body
from keras_pae.surrogates.base import Function
from keras_pae.surrogates.forecasting.coordinates import Lift, mixture
from keras_pae.surrogates.forecasting.forcing import Forcing
from keras_pae.surrogates.forecasting.kalman import CONTRADICTS, Belief, KalmanFilter, Settings, sensor_name
from keras_pae.surrogates.forecasting.layout import joined, zero_column
from keras_pae.surrogates.forecasting.state_space import StateSpace
from keras_pae.surrogates.forecasting.uncertainty import UNKNOWN, Uncertainty

N_SAMPLES = 16  # enough for an export's self-check


@dataclass(frozen=True)
class Graph:
    """The layers that both kinds share, and the functions that describe the present x of a memory."""

    model: PolytopicAutoencoder
    dynamics: StateSpace
    lift: Lift
    uncertainty: Uncertainty
    forcing: Forcing

    def read_outs(self, memory: np.ndarray, checks: tuple[Check, ...] = ()) -> dict[str, Function]:
        return {
            "decode": Function(self.states, "memory", "states", memory, checks, std="std"),
            "std": Function(self.std, "memory", "std", memory, checks),
            "latent": Function(self.latent, "memory", "latent", memory, checks),
            "coefficients": Function(self.weights, "memory", "coefficients", memory, checks),
        }

    def samples(self) -> list[np.ndarray]:
        """States, inputs and parameters across their ranges."""
        weights, _ = self.lift.nearest(self.uncertainty.arrays().known[:N_SAMPLES])
        forcing = (np.linspace(low, high, N_SAMPLES, dtype=np.float32) for low, high in self.forcing.ranges)
        return [mixture(self.model, weights), *forcing]

    def weights(self, memory: Any) -> Any:
        return self.lift(memory[:, self.dynamics.layout.newest])[0]

    def states(self, memory: Any) -> Any:
        return mixture(self.model, self.weights(memory))

    def latent(self, memory: Any) -> Any:
        return encoded(self.model, self.states(memory))

    def std(self, memory: Any) -> Any:
        raise NotImplementedError


class ForecasterGraph(Graph):
    """Its memory ends with the number of steps taken, and the novelty of x."""

    def functions(self) -> dict[str, Function]:
        layout, (states, inputs, parameters) = self.dynamics.layout, self.samples()
        starts = np.hstack([np.tile(states, layout.frames), np.tile(inputs, layout.frames), parameters])
        memory = np.array(self.start(ops.convert_to_tensor(starts)))
        memory[:, layout.state_size] = np.arange(N_SAMPLES)
        given, reached = (
            Check("the novelty", layout.state_size + 1, None, 1.0, f"above 1, {UNKNOWN}", side)
            for side in ("input", "output")
        )
        at_start = (*self.forcing.checks(layout.frames * states.shape[1], layout.frames), reached)
        at_step = (*self.forcing.checks(memory.shape[1]), reached)
        return {
            "start": Function(self.start, "start", "memory", starts, at_start),
            "step": Function(self.step, "step", "memory", np.hstack([memory, inputs, parameters]), at_step),
            **self.read_outs(memory, (given,)),
        }

    def start(self, rows: Any) -> Any:
        size, layout = self.model.state_size, self.dynamics.layout
        end = layout.frames * size
        values = self.dynamics.confine(self.lift.reduce(ops.reshape(rows[:, :end], (-1, size))))
        values = ops.reshape(values, (-1, layout.newest.stop))
        state = joined([values, rows[:, end : end + layout.frames * layout.n_inputs]], ops)
        return self._memory(state, zero_column(values, ops))

    def step(self, rows: Any) -> Any:
        layout = self.dynamics.layout
        state, leads, _, forcing = _columns(rows, layout.state_size, 1, 1, layout.size - layout.state_size)
        rows = joined([state, forcing], ops)
        return self._memory(layout.shifted(rows, self.dynamics(rows), ops), leads + 1)

    def std(self, memory: Any) -> Any:
        trust, layout = self.uncertainty.tensors(), self.dynamics.layout
        values, leads = memory[:, layout.newest], memory[:, layout.state_size : layout.state_size + 1]
        return trust.deviations(values, self.lift(values)[1], trust.grown(values, leads, ops), ops)

    def _memory(self, state: Any, leads: Any) -> Any:
        novelty = self.uncertainty.tensors().novelty(state[:, self.dynamics.layout.newest], ops)
        return ops.concatenate([state, leads, novelty], axis=1)


@dataclass(frozen=True)
class ObserverGraph(Graph):
    """Its memory ends with the covariance of the coordinates, and the surprise of each last reading.

    Attributes:
        settings: Weights of the observer.
        steps: The model's steps in a sample.
    """

    settings: Settings
    std_factor: Any
    sensors: np.ndarray
    steps: float

    def functions(self) -> dict[str, Function]:
        (states, *forcing), count, limit = (
            self.samples(),
            len(self.sensors),
            self.settings.limit.numpy().item(),
        )
        readings = states[:, self.sensors]
        memory = np.array(self.start(ops.convert_to_tensor(readings)))
        size, reason = memory.shape[1], f"above {limit:.3g} standard deviations, so the reading {CONTRADICTS}"
        names = (f"the surprise of {sensor_name(number, self.sensors)}" for number in range(count))
        checks = tuple(
            Check(name, column, None, limit, reason, "output")
            for column, name in enumerate(names, size - count)
        )
        steps, at_step = np.hstack([memory, readings, *forcing]), checks + self.forcing.checks(size + count)
        first, later = tuple(range(count)), tuple(range(size, size + count))
        return {
            "start": Function(self.start, "readings", "memory", readings, checks, may_be_missing=first),
            "step": Function(self.step, "step", "memory", steps, at_step, may_be_missing=later),
            **self.read_outs(memory),
        }

    def start(self, readings: Any) -> Any:
        return self._memory(self._filter().start(readings, ops))

    def step(self, rows: Any) -> Any:
        layout, count = self.dynamics.layout, len(self.sensors)
        size, forcing = layout.newest.stop, (layout.n_inputs, layout.n_parameters)
        parts = _columns(rows, layout.state_size, size**2, count, count, *forcing)
        state, covariance, surprise, readings, held, parameters = parts
        belief = Belief(state, ops.reshape(covariance, (-1, size, size)), surprise)
        return self._memory(self._filter().step(belief, readings, (held, held), parameters, self.steps, ops))

    def std(self, memory: Any) -> Any:
        layout, trust = self.dynamics.layout, self.uncertainty.tensors()
        values, size = memory[:, layout.newest], layout.newest.stop
        covariance = ops.reshape(memory[:, layout.state_size : layout.state_size + size**2], (-1, size, size))
        present, basis = covariance[:, layout.newest, layout.newest], ops.convert_to_tensor(self.lift.basis)
        std = trust.deviations_of_estimate(values, self.lift(values)[1], present, basis, ops)
        return self.std_factor * std

    def _filter(self) -> KalmanFilter:
        return KalmanFilter(
            self.dynamics.equations(ops), Settings(*map(ops.convert_to_tensor, self.settings))
        )

    def _memory(self, belief: Belief) -> Any:
        covariance = ops.reshape(belief.covariance, (-1, self.dynamics.layout.newest.stop**2))
        return ops.concatenate([belief.state, covariance, belief.surprise], axis=1)


def encoded(model: PolytopicAutoencoder, states: Any) -> Any:
    """ρ of a tensor of finite states."""
    return without_unused_body(model.encoder)(model.standardize(model.sampler(states)))


def _columns(rows: Any, *widths: int) -> list[Any]:
    """A step's rows, cut into parts of these widths."""
    if len(rows.shape) != 2 or rows.shape[-1] != sum(widths):
        raise InputError(f"a step's rows must have shape (T, {sum(widths)}), but has shape {rows.shape}")
    return [rows[:, end - width : end] for end, width in zip(np.cumsum(widths).tolist(), widths, strict=True)]
