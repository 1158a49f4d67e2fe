"""The state at later times."""

from collections.abc import Sequence
from typing import Any, Self

import keras
import numpy as np
from keras import ops

from keras_pae._support.checks import whole
from keras_pae.data import Snapshots
from keras_pae.errors import InputError
from keras_pae.model import PolytopicAutoencoder
from keras_pae.surrogates import arguments
from keras_pae.surrogates.base import Function, Surrogate, checked_training_set, copy_of, listed
from keras_pae.surrogates.dynamics import fit_dynamics
from keras_pae.surrogates.kernel import onto_simplex
from keras_pae.surrogates.layer import KernelRegression, sizes_of
from keras_pae.surrogates.motion import Layout, roll_out
from keras_pae.surrogates.reduced import Reduced
from keras_pae.surrogates.timeline import SLACK, Timeline, interpolated
from keras_pae.surrogates.trajectories import Trajectories

MAX_STEPS = 10**7  # minutes of work: times that ask for more are probably in another unit
SPLINE_MARGIN = 3  # steps past the last time, so that it is interpolated as well as the others
INPUT_MARGIN = 0.25  # a new signal often peaks a little higher than the old ones, which deserves no warning


@keras.saving.register_keras_serializable("keras_pae")
class Forecaster(Surrogate):
    """Advances ρ on the simplex, so that a forecast of any length stays in the polytope.

    Build it with `from_model`. Called on a tensor, it takes one step: see `functions`.

    Attributes:
        step: The time that one step of its recurrence spans. Other times are interpolated.
        delays: How many earlier steps the recurrence reads.
        start_size: How many states, `step` apart, a forecast needs to start.
        horizon: The time for which half of the validation forecasts held.
        horizon_tested: Their length. If `horizon` equals it, they held to the end.
        input_range: As `parameter_range`, for the inputs.

    Example:
        >>> forecaster = Forecaster.from_model(model, train)  # doctest: +SKIP
        >>> states = forecaster.predict(test.values[0], test.times)  # doctest: +SKIP
    """

    def __init__(
        self,
        model: PolytopicAutoencoder,
        sizes: Sequence[int],
        starter_sizes: Sequence[int] | None,
        step: float,
        delays: int,
        horizon: float,
        horizon_tested: float,
        input_range: Sequence[Sequence[float]] | None,
        **shared: Any,
    ) -> None:
        super().__init__(model, **shared)
        self.step, self.delays = step, delays
        self.horizon, self.horizon_tested = horizon, horizon_tested
        self.input_range = None if input_range is None else np.array(input_range, float)
        self._layout = Layout(
            model.latent_dim, _width(self.parameter_range), _width(self.input_range), delays
        )
        self.regression = KernelRegression(*sizes)
        self.starter = None if starter_sizes is None else KernelRegression(*starter_sizes)
        if self.starter is not None:
            rank = self.starter.sizes[0] - self._n_given
            self.projection = self.add_weight(
                shape=(model.state_size, rank), initializer="zeros", trainable=False, name="projection"
            )

    @classmethod
    def from_model(cls, model: PolytopicAutoencoder, train: Snapshots, *, delays: int | None = None) -> Self:
        """Learn the motion of a trained model's ρ. The same arguments give the same forecaster.

        Args:
            model: The autoencoder.
            train: Snapshots with `times`, which may be uneven and have gaps. Their `runs`, `parameters`
                and `inputs` are used if they have any.
            delays: How many earlier steps to read. None is as few as validation finds to be worth it.
        """
        train = checked_training_set(model, train)
        delays = None if delays is None else whole("delays", delays, 0)
        timeline = Timeline.of(train, "a forecast")
        data = Trajectories.of(train, timeline, Reduced.of(model, train))
        dynamics = fit_dynamics(data, delays)
        forecaster = cls(
            copy_of(model),
            sizes_of(dynamics.step),
            None if dynamics.starter is None else sizes_of(dynamics.starter),
            data.step,
            dynamics.delays,
            dynamics.held * data.step,
            dynamics.tested * data.step,
            arguments.range_of(train.inputs),
            validation_error=dynamics.validation_error,
            parameter_range=arguments.range_of(train.parameters),
        )
        forecaster.regression.assign(dynamics.step)
        if forecaster.starter is not None and dynamics.starter is not None:
            frame = data.reduced.frame
            forecaster.starter.assign(dynamics.starter)
            forecaster.projection.assign(frame.mass @ frame.basis.T)
        return forecaster

    @property
    def start_size(self) -> int:
        return self.delays + 1 if self.starter is None else 1

    def call(self, inputs: Any) -> Any:
        return self._layout.advance(inputs, self.regression.on_tensors("a step's rows", inputs), ops)

    def predict(self, state: Any, times: Any, parameters: Any = None, inputs: Any = None) -> np.ndarray:
        """The states (len(times), n) that follow from a state at `times[0]`.

        Args:
            state: One state (n,), or several (S, n) at the first S times, which `start_size` may demand.
                The forecast goes on from the last, and the first rows are their reconstructions.
            times: Rising, at any distances.
            parameters: (p,), if the training set's varied.
            inputs: (len(times), m), if the training set's varied. They are linear between the times.
        """
        return self.model.decode(self.encode(state, times, parameters, inputs))

    def encode(self, state: Any, times: Any, parameters: Any = None, inputs: Any = None) -> np.ndarray:
        """The forecast of `predict` as ρ (len(times), r), whose size does not depend on n."""
        states = arguments.rows_of("state", state, self.model.state_size)[0]
        times = arguments.rising_times(times)
        if not 0 < len(states) <= len(times):
            raise InputError(
                f"state must have from 1 to {len(times)} rows, one a time, but has {len(states)}"
            )
        setting = self._checked_parameters(parameters)
        signal = self._checked_inputs(inputs, len(times))
        known = self.model.encode(states)
        given, later = np.split(times, [len(states)])
        if not len(later):
            return known

        grid = self._grid(given, later[-1])
        signal = interpolated(times, signal, grid, smooth=False)
        first = self._first_steps(states, known, given, grid, setting, signal)
        latent = roll_out(self.regression.arrays(), self._layout, first[None], setting[None], signal[None])[0]
        forecast = onto_simplex(interpolated(grid, latent, later, smooth=True))
        return np.vstack([known, forecast.astype(np.float32)])

    def coefficients(self, state: Any, times: Any, parameters: Any = None, inputs: Any = None) -> np.ndarray:
        """The forecast of `predict` as the convex weights α ⊗ ρ (len(times), k·r) of the vertices."""
        return self._weigh(self.encode(state, times, parameters, inputs))

    def functions(self) -> dict[str, Function]:
        """The recurrence in pieces. Its memory is ρ at `delays + 1` steps, and then the inputs at those.

        "start" reads `start_size` states, the inputs at the memory's steps, and the parameters. The memory
        that it gives begins at the first state. "step" reads the memory, the inputs one step later, and the
        parameters. The others read the memory, and describe its last step.
        """
        layout, steps = self._layout, self.regression.samples()
        memory = steps[:, : layout.memory_size]
        latent = memory[:, : self.start_size * layout.latent_dim].reshape(-1, layout.latent_dim)
        states = self.model.decode(latent).reshape(len(steps), -1)
        parameters = steps[:, layout.memory_size + layout.n_inputs :]
        starts = np.hstack([states, memory[:, layout.newest.stop :], parameters])
        return {
            "start": Function(self._start, "start", "memory", starts),
            "step": Function(self.call, "step", "memory", steps),
            "decode": Function(self._newest_state, "memory", "states", memory),
            "latent": Function(self._newest_latent, "memory", "latent", memory),
            "coefficients": Function(self._newest_coefficients, "memory", "coefficients", memory),
        }

    def describe(self) -> dict[str, Any]:
        layout = self._layout
        columns = {
            "start": self.start_size * self.model.state_size + layout.frames * layout.n_inputs,
            "step": layout.memory_size + layout.n_inputs,
        }
        own = {"start_size": self.start_size, "parameter_columns": columns if layout.n_parameters else {}}
        return {"kind": "forecaster"} | self._settings() | super().describe() | own

    def get_config(self) -> dict[str, Any]:
        starter_sizes = None if self.starter is None else list(self.starter.sizes)
        sizes = {"sizes": list(self.regression.sizes), "starter_sizes": starter_sizes}
        return super().get_config() | self._settings() | sizes

    def _settings(self) -> dict[str, Any]:
        names = ("step", "delays", "horizon", "horizon_tested")
        return {name: getattr(self, name) for name in names} | {"input_range": listed(self.input_range)}

    @property
    def _n_given(self) -> int:
        """The numbers that a start reads after its states."""
        return self._layout.frames * self._layout.n_inputs + self._layout.n_parameters

    def _checked_parameters(self, parameters: Any) -> np.ndarray:
        rows = arguments.as_in_training("parameters", parameters, self.parameter_range)
        if not len(rows) or (rows != rows[0]).any():
            raise InputError("parameters must be one row, the same at all times; forecast one run at a time")
        if self.parameter_range is not None:
            arguments.warn_beyond("parameter", rows, self.parameter_range)
        return rows[0]

    def _checked_inputs(self, inputs: Any, count: int) -> np.ndarray:
        rows = arguments.as_in_training("inputs", inputs, self.input_range)
        if len(rows) not in (1, count):
            raise InputError(f"inputs must have a row for each of the {count} times, but has {len(rows)}")
        if self.input_range is not None:
            arguments.warn_beyond("input", rows, self.input_range, INPUT_MARGIN)
        return np.broadcast_to(rows, (count, rows.shape[1]))

    def _grid(self, given: np.ndarray, end: float) -> np.ndarray:
        """The times of the recurrence's steps, of which one is that of the last given state."""
        past = self.delays * self.step
        has_past = given[-1] - given[0] >= past - SLACK * self.step
        if not has_past and self.starter is None:
            raise InputError(
                f"one state does not fix the future here, so this forecaster uses {self.delays} delays and "
                f"needs {self.start_size} states to start, {self.step:g} apart, or others that span "
                f"{past:g}; pass the states at the first times as rows, such as values[:{self.start_size}]"
            )
        start = given[-1] - past if has_past else given[-1]
        count = (end - start) / self.step
        if count > MAX_STEPS:
            raise InputError(
                f"times spans {count:.3g} steps of {self.step:g}, more than {MAX_STEPS:g}; "
                "check its unit, or forecast in parts"
            )
        return start + self.step * np.arange(max(int(count), self.delays) + 1 + SPLINE_MARGIN)

    def _first_steps(
        self,
        states: np.ndarray,
        known: np.ndarray,
        given: np.ndarray,
        grid: np.ndarray,
        setting: np.ndarray,
        signal: np.ndarray,
    ) -> np.ndarray:
        """ρ (delays + 1, r) at the start of the grid: from the given states, or regressed on the last."""
        frames = self._layout.frames
        if self.starter is None or grid[0] < given[-1]:
            return onto_simplex(interpolated(given, known.astype(float), grid[:frames], smooth=True))
        row = np.concatenate([states[-1] @ self.projection.numpy(), signal[:frames].ravel(), setting])
        following = self.starter.arrays().unconstrained(row).reshape(self.delays, -1)
        return np.vstack([known[-1], onto_simplex(following)])

    def _start(self, rows: Any) -> Any:
        size, layout = self.model.state_size, self._layout
        end = self.start_size * size
        samples = self.model.sampler(ops.reshape(rows[:, :end], (-1, size)))
        latent = self.model.encoder(self.model.standardize(samples))
        parts = [ops.reshape(latent, (-1, self.start_size * layout.latent_dim))]
        if self.starter is not None:
            row = ops.matmul(rows[:, :end], self.projection)
            row = ops.concatenate([row, rows[:, end:]], axis=1) if self._n_given else row
            following = self.starter.tensors().unconstrained(row, ops)
            following = onto_simplex(ops.reshape(following, (-1, layout.latent_dim)), ops)
            parts.append(ops.reshape(following, (-1, self.delays * layout.latent_dim)))
        if layout.n_inputs:
            parts.append(rows[:, end : end + layout.frames * layout.n_inputs])
        return ops.concatenate(parts, axis=1)

    def _newest_latent(self, memory: Any) -> Any:
        return memory[:, self._layout.newest]

    def _newest_state(self, memory: Any) -> Any:
        return self.model.decode(self._newest_latent(memory))

    def _newest_coefficients(self, memory: Any) -> Any:
        return self._weigh(self._newest_latent(memory))


def _width(limits: np.ndarray | None) -> int:
    return 0 if limits is None else limits.shape[1]
