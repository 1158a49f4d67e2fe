"""Forecasters that were stored in format 1. They open and give their old numbers, but none is fitted.

Their step is a kernel regression on ρ itself, or on linear coordinates of a state that is then encoded. The
memory of their export is the recurrence's state alone.
"""

from collections.abc import Callable
from typing import Any

import keras
import numpy as np
from keras import ops

from keras_pae.errors import InputError
from keras_pae.surrogates.base import Function
from keras_pae.surrogates.forecasting.forecaster import BATCH_VALUES, Forecaster
from keras_pae.surrogates.forecasting.graphs import encoded
from keras_pae.surrogates.forecasting.layout import joined
from keras_pae.surrogates.released.kernel import KernelRegression, onto_simplex

BOUND = 2.0  # on linear coordinates, whose largest in training was 1


@keras.saving.register_keras_serializable("keras_pae")
class KernelForecaster(Forecaster):
    """A `Forecaster` whose answers are decoded from ρ. It has no state-space model and no deviations."""

    def predict(
        self, state: Any, times: Any, parameters: Any = None, inputs: Any = None, *, return_std: bool = False
    ) -> Any:
        if return_std:
            self.require_state_space("return_std")
        return self.model.decode(self.encode(state, times, parameters, inputs))

    def coefficients(self, state: Any, times: Any, parameters: Any = None, inputs: Any = None) -> np.ndarray:
        return self._weigh(self.encode(state, times, parameters, inputs))

    def encode(self, state: Any, times: Any, parameters: Any = None, inputs: Any = None) -> np.ndarray:
        values, leads = self.forecast_coordinates(state, times, parameters, inputs)
        known = self.model.encode(np.reshape(np.asarray(state, float), (-1, self.model.state_size)))
        return np.vstack([known, self._latent_of(values[len(known) :])]) if leads.any() else known

    def call(self, inputs: Any) -> Any:
        self.regression.check_tensor("a step's rows", inputs)
        following = self._confine(self.regression.tensors().unconstrained(inputs, ops), ops)
        return self.layout.shifted(inputs, following, ops)

    def functions(self) -> dict[str, Function]:
        layout, steps = self.layout, self.regression.samples()
        memory = steps[:, : layout.state_size]
        values = memory[:, : layout.newest.stop].reshape(-1, layout.width)
        states = self.model.decode(self._latent_of(values)).reshape(len(steps), -1)
        starts = np.hstack([states, memory[:, layout.newest.stop :], steps[:, layout.parameters]])
        at_start = self.forcing.checks(states.shape[1], layout.frames)
        return {
            "start": Function(self._start, "start", "memory", starts, at_start),
            "step": Function(self.call, "step", "memory", steps, self.forcing.checks(layout.state_size)),
            "decode": Function(self._newest_state, "memory", "states", memory),
            "latent": Function(self._newest_latent, "memory", "latent", memory),
            "coefficients": Function(self._newest_weights, "memory", "coefficients", memory),
        }

    def require_state_space(self, purpose: str) -> None:
        raise InputError(
            f"{purpose} needs a state-space model, but this forecaster was stored before they had one; "
            "fit it again with Forecaster.from_model(forecaster.model, train)"
        )

    def _add_layers(self) -> None:
        self.regression = KernelRegression(*self.sizes)
        if not self.advances_latent:
            fixed, size = {"initializer": "zeros", "trainable": False}, self.model.state_size
            self.mean = self.add_weight(shape=(size,), name="mean", **fixed)
            self.basis = self.add_weight(shape=(self.layout.width, size), name="basis", **fixed)
            self.projection = self.add_weight(shape=(size, self.layout.width), name="projection", **fixed)

    def _recurrence(self) -> tuple[Callable[[np.ndarray], np.ndarray], Callable[[np.ndarray], np.ndarray]]:
        fitted = self.regression.arrays()
        return lambda rows: self._confine(fitted.unconstrained(rows)), self._confine

    def _confine(self, values: Any, xp: Any = np) -> Any:
        return (
            onto_simplex(values, xp)
            if self.advances_latent
            else xp.maximum(xp.minimum(values, BOUND), -BOUND)
        )

    def _reduce(self, states: np.ndarray) -> np.ndarray:
        if self.advances_latent:
            return self.model.encode(states).astype(float)
        return (states - self.mean.numpy()) @ self.projection.numpy()

    def _warn_of_novelty(self, values: np.ndarray, times: np.ndarray) -> None:
        """The file does not say which states are known."""

    def _latent_of(self, values: np.ndarray) -> np.ndarray:
        values, size = values.astype(np.float32), max(BATCH_VALUES // self.model.state_size, 1)
        if self.advances_latent:
            return values
        mean, basis = self.mean.numpy(), self.basis.numpy()
        batches = np.split(values, range(size, len(values), size))
        return np.vstack([self.model.encode(mean + batch @ basis) for batch in batches])

    def _start(self, rows: Any) -> Any:
        size, layout = self.model.state_size, self.layout
        end = layout.frames * size
        states = ops.reshape(rows[:, :end], (-1, size))
        if self.advances_latent:
            values = encoded(self.model, states)
        else:
            values = self._confine(ops.matmul(states - self.mean, self.projection), ops)
        inputs = rows[:, end : end + layout.frames * layout.n_inputs]
        return joined([ops.reshape(values, (-1, layout.newest.stop)), inputs], ops)

    def _newest_latent(self, memory: Any) -> Any:
        values = memory[:, self.layout.newest]
        if self.advances_latent:
            return values
        return encoded(self.model, self.mean + ops.matmul(values, self.basis))

    def _newest_state(self, memory: Any) -> Any:
        return self.model.decode(self._newest_latent(memory))

    def _newest_weights(self, memory: Any) -> Any:
        return self._weigh(self._newest_latent(memory))
