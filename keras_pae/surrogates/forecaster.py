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
from keras_pae.surrogates.layer import KernelRegression, sizes_of
from keras_pae.surrogates.motion import Layout, roll_out
from keras_pae.surrogates.reduced import Reduced
from keras_pae.surrogates.timeline import SLACK, Timeline, interpolated
from keras_pae.surrogates.tracks import LinearTrack, encoded
from keras_pae.surrogates.trajectories import Trajectories

MAX_STEPS = 10**7  # minutes of work: times that ask for more are probably in another unit
SPLINE_MARGIN = 3  # steps past the last time, so that it is interpolated as well as the others
INPUT_MARGIN = 0.25  # a new signal often peaks a little higher than the old ones, which deserves no warning


@keras.saving.register_keras_serializable("keras_pae")
class Forecaster(Surrogate):
    """Gives ρ on the simplex at later times, so that a forecast of any length stays in the polytope.

    It advances ρ itself or, if that validates better, linear coordinates of a state that it then encodes.
    Build it with `from_model`. Called on a tensor, it takes one step: see `functions`.

    Attributes:
        advances_latent: Whether the recurrence runs on ρ itself.
        step: The time that one step of its recurrence spans. Other times are interpolated.
        delays: How many earlier steps the recurrence reads.
        start_size: How many states, `step` apart, a forecast needs to start: `delays + 1`.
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
        advances_latent: bool,
        step: float,
        delays: int,
        horizon: float,
        horizon_tested: float,
        input_range: Sequence[Sequence[float]] | None,
        **shared: Any,
    ) -> None:
        super().__init__(model, **shared)
        self.advances_latent, self.step, self.delays = advances_latent, step, delays
        self.horizon, self.horizon_tested = horizon, horizon_tested
        self.input_range = None if input_range is None else np.array(input_range, float)
        width, forcing = sizes[-1], (_width(self.parameter_range), _width(self.input_range))
        self._layout = Layout(width, advances_latent, *forcing, delays)
        self.regression = KernelRegression(*sizes)
        if not advances_latent:  # these three are a LinearTrack's
            fixed, size = {"initializer": "zeros", "trainable": False}, model.state_size
            self.mean = self.add_weight(shape=(size,), name="mean", **fixed)
            self.basis = self.add_weight(shape=(width, size), name="basis", **fixed)
            self.projection = self.add_weight(shape=(size, width), name="projection", **fixed)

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
        track = dynamics.track
        forecaster = cls(
            copy_of(model),
            sizes_of(dynamics.step),
            not isinstance(track, LinearTrack),
            data.step,
            dynamics.delays,
            dynamics.held * data.step,
            dynamics.tested * data.step,
            arguments.range_of(train.inputs),
            validation_error=dynamics.validation_error,
            parameter_range=arguments.range_of(train.parameters),
        )
        forecaster.regression.assign(dynamics.step)
        if isinstance(track, LinearTrack):
            forecaster.mean.assign(track.mean)
            forecaster.basis.assign(track.basis)
            forecaster.projection.assign(track.projection)
        return forecaster

    @property
    def start_size(self) -> int:
        return self.delays + 1

    def call(self, inputs: Any) -> Any:
        self.regression.check_tensor("a step's rows", inputs)
        return self._layout.advance(self.regression.tensors(), inputs, ops)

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

        layout, grid = self._layout, self._grid(given, later[-1])
        signal = interpolated(times, signal, grid, smooth=False)
        start = known if self.advances_latent else (states - self.mean.numpy()) @ self.projection.numpy()
        first = layout.confine(interpolated(given, start.astype(float), grid[: layout.frames], smooth=True))
        (values,) = roll_out(self.regression.arrays(), layout, first[None], setting[None], signal[None])
        values = layout.confine(interpolated(grid, values, later, smooth=True))
        return np.vstack([known, self._latent_of(values)])

    def coefficients(self, state: Any, times: Any, parameters: Any = None, inputs: Any = None) -> np.ndarray:
        """The forecast of `predict` as the convex weights α ⊗ ρ (len(times), k·r) of the vertices."""
        return self._weigh(self.encode(state, times, parameters, inputs))

    def functions(self) -> dict[str, Function]:
        """The recurrence in pieces. Its memory is what it advances at `delays + 1` steps, then the inputs.

        "start" reads `start_size` states, the inputs at those, and the parameters. "step" reads the memory,
        the inputs one step later, and the parameters. The others read the memory, and describe its last step.
        """
        layout, steps = self._layout, self.regression.samples()
        memory = steps[:, : layout.memory_size]
        values = memory[:, : layout.newest.stop].reshape(-1, layout.width)
        states = self.model.decode(self._latent_of(values)).reshape(len(steps), -1)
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
        return super().get_config() | self._settings() | {"sizes": list(self.regression.sizes)}

    def _settings(self) -> dict[str, Any]:
        names = ("advances_latent", "step", "delays", "horizon", "horizon_tested")
        return {name: getattr(self, name) for name in names} | {"input_range": listed(self.input_range)}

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
        if given[-1] - given[0] < past - SLACK * self.step:
            raise InputError(
                f"this forecaster uses {self.delays} delays, so it needs {self.start_size} states to start, "
                f"{self.step:g} apart, or others that span {past:g}; pass the states at the first times as "
                f"rows, such as values[:{self.start_size}], or fit it with delays=0"
            )
        start = given[-1] - past
        count = (end - start) / self.step
        if count > MAX_STEPS:
            raise InputError(
                f"times spans {count:.3g} steps of {self.step:g}, more than {MAX_STEPS:g}; "
                "check its unit, or forecast in parts"
            )
        return start + self.step * np.arange(max(int(count), self.delays) + 1 + SPLINE_MARGIN)

    def _latent_of(self, values: np.ndarray) -> np.ndarray:
        if self.advances_latent:
            return values.astype(np.float32)
        return encoded(self.model, values, self.mean.numpy(), self.basis.numpy())

    def _encode_tensor(self, states: Any) -> Any:
        return self.model.encoder(self.model.standardize(self.model.sampler(states)))

    def _start(self, rows: Any) -> Any:
        size, layout = self.model.state_size, self._layout
        end = self.start_size * size
        states = ops.reshape(rows[:, :end], (-1, size))
        if self.advances_latent:
            values = self._encode_tensor(states)
        else:
            values = layout.confine(ops.matmul(states - self.mean, self.projection), ops)
        memory = ops.reshape(values, (-1, layout.newest.stop))
        if not layout.n_inputs:
            return memory
        return ops.concatenate([memory, rows[:, end : end + layout.frames * layout.n_inputs]], axis=1)

    def _newest_latent(self, memory: Any) -> Any:
        values = memory[:, self._layout.newest]
        if self.advances_latent:
            return values
        return self._encode_tensor(self.mean + ops.matmul(values, self.basis))

    def _newest_state(self, memory: Any) -> Any:
        return self.model.decode(self._newest_latent(memory))

    def _newest_coefficients(self, memory: Any) -> Any:
        return self._weigh(self._newest_latent(memory))


def _width(limits: np.ndarray | None) -> int:
    return 0 if limits is None else limits.shape[1]
