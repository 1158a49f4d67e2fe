"""The state at later times."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, Self

import keras
import numpy as np
from keras import ops

from keras_pae._support.checks import whole
from keras_pae._support.limits import Check, range_checks
from keras_pae.data import Snapshots
from keras_pae.errors import InputError
from keras_pae.model import PolytopicAutoencoder
from keras_pae.surrogates import arguments
from keras_pae.surrogates.base import Function, Surrogate, checked_training_set, copy_of, listed
from keras_pae.surrogates.forecasting.coordinates import BATCH_SIZE, Coordinates, Lift
from keras_pae.surrogates.forecasting.layout import Layout, joined, zero_column
from keras_pae.surrogates.forecasting.state_space import StateSpace
from keras_pae.surrogates.forecasting.trajectories import Trajectories
from keras_pae.surrogates.forecasting.uncertainty import Uncertainty, calibrated
from keras_pae.surrogates.forecasting.validation import fit_state_space
from keras_pae.surrogates.reduced import Reduced
from keras_pae.surrogates.timeline import SLACK, Timeline, interpolated

MAX_STEPS = 10**7  # minutes of work: times that ask for more are probably in another unit
SPLINE_MARGIN = 3  # steps past the last time, so that it is interpolated as well as the others
INPUT_MARGIN = 0.25  # a new signal often peaks a little higher than the old ones, which deserves no warning
BATCH_VALUES = 2**22  # how many values of full states are held at once
N_SAMPLES = 16  # enough for an export's self-check
NOTES = 2  # columns of the memory after the recurrence's state: the steps taken, and the novelty
UNKNOWN = "so the forecast has left the known states, and may be far from the truth"


@keras.saving.register_keras_serializable("keras_pae")
class Forecaster(Surrogate):
    """Advances a state by the polytopic state-space model  x⁺ = Σ ζᵢ (Aᵢ x + Bᵢ u + cᵢ).

    x are coordinates in the span of the autoencoder's vertices, u are the inputs, and the convex weights ζ
    depend on x and on the parameters. An answer is the point of the autoencoder's polytope that is nearest
    to x. Build it with `from_model`. Called on a tensor, it takes one step: see `functions`.

    Attributes:
        dynamics: That model, in Keras. `lpv.VertexSystems.from_forecaster` gives its matrices.
        step: The time that one of its steps spans. Other times are interpolated.
        delays: How many earlier steps it reads.
        start_size: How many states, `step` apart, a forecast needs to start: `delays + 1`.
        horizon: The time for which half of the validation forecasts held.
        horizon_tested: Their length. If `horizon` equals it, they held to the end.
        input_range: As `parameter_range`, for the inputs.
        input_names: Their names in the training set, or None.
        advances_latent: False, except for some forecasters that were stored in format 1.

    Example:
        >>> forecaster = Forecaster.from_model(model, train)  # doctest: +SKIP
        >>> states, std = forecaster.predict(test.values[0], test.times, return_std=True)  # doctest: +SKIP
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
        input_names: Sequence[str] | None = None,
        **shared: Any,
    ) -> None:
        super().__init__(model, **shared)
        self.sizes, self.advances_latent, self.step, self.delays = tuple(sizes), advances_latent, step, delays
        self.horizon, self.horizon_tested = horizon, horizon_tested
        self.input_range = None if input_range is None else np.array(input_range, float)
        self.input_names = tuple(input_names) if input_names else None
        self._add_layers()

    @classmethod
    def from_model(cls, model: PolytopicAutoencoder, train: Snapshots, *, delays: int | None = None) -> Self:
        """Learn the motion in a trained model's polytope. The same arguments give the same forecaster.

        Args:
            model: The autoencoder. If it has a target, that is an exact equilibrium at zero input.
            train: Snapshots with `times`, which may be uneven and have gaps. Their `runs`, `parameters`
                and `inputs` are used if they have any.
            delays: How many earlier steps to read. None is 0, unless a past halves the validation error.
        """
        train = checked_training_set(model, train)
        delays = None if delays is None else whole("delays", delays, 0)
        timeline, reduced = Timeline.of(train, "a forecast"), Reduced.of(model, train)
        coordinates = Coordinates.of(reduced)
        data = Trajectories.of(train, timeline, reduced, coordinates)
        fitted = fit_state_space(data, coordinates, delays, at_rest=model.target is not None)
        held, tested = fitted.validation.horizon(fitted.values)
        forecaster = cls(
            copy_of(model),
            (coordinates.vertices.shape[1], len(coordinates.basis)),
            False,
            data.step,
            fitted.model.layout.delays,
            held * data.step,
            tested * data.step,
            arguments.range_of(train.inputs),
            train.input_names,
            validation_error=fitted.error,
            parameter_range=arguments.range_of(train.parameters),
            parameter_names=train.parameter_names or None,
        )
        forecaster.dynamics.set_weights(fitted.model.get_weights())
        forecaster.lift.assign(coordinates)
        forecaster.uncertainty.set_weights(
            list(map(np.asarray, calibrated(fitted, coordinates, train, model.vertices)))
        )
        return forecaster

    @property
    def start_size(self) -> int:
        return self.delays + 1

    @property
    def layout(self) -> Layout:
        limits = self.input_range, self.parameter_range
        n_inputs, n_parameters = (0 if own is None else own.shape[1] for own in limits)
        return Layout(self.sizes[-1], n_inputs, n_parameters, self.delays)

    def predict(
        self, state: Any, times: Any, parameters: Any = None, inputs: Any = None, *, return_std: bool = False
    ) -> Any:
        """The states (len(times), n) that follow from a state at `times[0]`.

        A forecast that leaves the states known from training gets a warning.

        Args:
            state: One state (n,), or several (S, n) at the first S times, which `start_size` may demand.
                The forecast goes on from the last, and the first rows are their nearest points.
            times: Rising, at any distances.
            parameters: (p,), if the training set's varied.
            inputs: (len(times), m), if the training set's varied. They are linear between the times.
            return_std: Also return the standard deviation of each value, in the same shape.
        """
        values, leads = self.forecast_coordinates(state, times, parameters, inputs)
        weights, moved = self.lift.nearest(values)
        if not return_std:
            return self.states_of(weights)
        trust = self.uncertainty.arrays()
        std = trust.deviations(values, moved, trust.grown(values, leads[:, None]))
        return self.states_of(weights), std.astype(np.float32)

    def coefficients(self, state: Any, times: Any, parameters: Any = None, inputs: Any = None) -> np.ndarray:
        """The forecast of `predict` as convex weights (len(times), k·r) of the model's vertices."""
        values, _ = self.forecast_coordinates(state, times, parameters, inputs)
        return self.lift.nearest(values)[0].astype(np.float32)

    def encode(self, state: Any, times: Any, parameters: Any = None, inputs: Any = None) -> np.ndarray:
        """The encoder's ρ (len(times), r) of the forecast. Decoding it loses what r numbers cannot hold."""
        return self.latent_of(self.coefficients(state, times, parameters, inputs))

    def call(self, inputs: Any) -> Any:
        layout = self.layout
        if len(inputs.shape) != 2 or inputs.shape[-1] != layout.size + NOTES:
            raise InputError(
                f"a step's rows must have shape (T, {layout.size + NOTES}), but has shape {inputs.shape}"
            )
        rows = joined([inputs[:, : layout.state_size], inputs[:, layout.state_size + NOTES :]], ops)
        return self._memory(layout.shifted(rows, self.dynamics(rows), ops), self._leads(inputs) + 1)

    def functions(self) -> dict[str, Function]:
        """The recurrence in pieces.

        Its memory is x at `delays + 1` steps, the inputs at those, the steps taken, and the novelty of x.
        "start" reads `start_size` states, the inputs at those, and the parameters. "step" reads the memory,
        the inputs one step later, and the parameters. The others read the memory, and describe its last step.
        """
        layout, (inputs, parameters) = self.layout, self.sample_forcing()
        states = self.states_of(self.lift.nearest(self.uncertainty.arrays().known[:N_SAMPLES])[0])
        starts = np.hstack([np.tile(states, layout.frames), np.tile(inputs, layout.frames), parameters])
        memory = np.array(self._start(ops.convert_to_tensor(starts)))
        memory[:, layout.state_size] = np.arange(N_SAMPLES)
        novelty = {"name": "the novelty", "column": layout.state_size + 1, "low": None, "high": 1.0}
        given, reached = (Check(**novelty, reason=f"above 1, {UNKNOWN}", on=on) for on in ("input", "output"))
        at_start = (*self.forcing_checks(layout.frames * states.shape[1], layout.frames), reached)
        at_step = (*self.forcing_checks(memory.shape[1]), reached)
        return {
            "start": Function(self._start, "start", "memory", starts, at_start),
            "step": Function(self.call, "step", "memory", np.hstack([memory, inputs, parameters]), at_step),
            **self.read_outs(memory, self._std, (given,)),
        }

    def describe(self) -> dict[str, Any]:
        return (
            {"kind": "forecaster"} | self._settings() | super().describe() | {"start_size": self.start_size}
        )

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | self._settings() | {"sizes": list(self.sizes)}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        if cls is Forecaster and config["format_version"] == 1:
            return keras.saving.get_registered_object("keras_pae>KernelForecaster").from_config(config)
        return super().from_config(config)

    # What the observer and the commands share with it.

    def forecast_coordinates(
        self, state: Any, times: Any, parameters: Any, inputs: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """For the arguments of `predict`, x at each time, and the steps from the last given state to it."""
        states = arguments.rows_of("state", state, self.model.state_size)[0]
        times = arguments.rising_times(times)
        if not 0 < len(states) <= len(times):
            raise InputError(
                f"state must have from 1 to {len(times)} rows, one a time, but has {len(states)}"
            )
        setting, signal = self.checked_parameters(parameters), self.checked_inputs(inputs, len(times))
        (given, later), (step, confine) = np.split(times, [len(states)]), self._recurrence()
        passed = values = confine(self._reduce(states))
        moments = given
        if len(later):
            grid = self._grid(given, later[-1])
            signal = interpolated(times, signal, grid, smooth=False)
            first = confine(interpolated(given, values, grid[: self.start_size], smooth=True))
            (passed,) = self.layout.roll_out(step, first[None], setting[None], signal[None])
            values = np.vstack([values, confine(interpolated(grid, passed, later, smooth=True))])
            moments = grid[grid <= later[-1] + SLACK * self.step]
        self._warn_of_novelty(passed[: len(moments)], moments)
        return values, np.maximum(times - given[-1], 0) / self.step

    def require_state_space(self, purpose: str) -> None:
        """Fails for a forecaster that was stored in format 1."""

    def checked_parameters(self, parameters: Any) -> np.ndarray:
        rows = arguments.as_in_training("parameters", parameters, self.parameter_range)
        if not len(rows) or (rows != rows[0]).any():
            raise InputError("parameters must be one row, the same at all times; pass one run at a time")
        if self.parameter_range is not None:
            arguments.warn_beyond("parameter", rows, self.parameter_range, names=self.parameter_names)
        return rows[0]

    def checked_inputs(self, inputs: Any, count: int) -> np.ndarray:
        rows = arguments.as_in_training("inputs", inputs, self.input_range)
        if len(rows) not in (1, count):
            raise InputError(f"inputs must have a row for each of the {count} times, but has {len(rows)}")
        if self.input_range is not None:
            arguments.warn_beyond("input", rows, self.input_range, INPUT_MARGIN, self.input_names)
        return np.broadcast_to(rows, (count, rows.shape[1]))

    def states_of(self, weights: Any) -> Any:
        """Convex weights (T, k·r) to states (T, n), for an array or a tensor."""
        states = self.model.restore_units(
            ops.matmul(ops.cast(weights, "float32"), self.model.decoder.vertices)
        )
        return states.numpy() if isinstance(weights, np.ndarray) else states

    def latent_of(self, weights: np.ndarray) -> np.ndarray:
        """Convex weights (T, k·r) to the encoder's ρ of their states."""
        size = max(BATCH_VALUES // self.model.state_size, 1)
        batches = np.split(weights, range(size, len(weights), size))
        return np.vstack([self.model.encode(self.states_of(batch)) for batch in batches])

    def read_outs(
        self, memory: np.ndarray, std: Callable[[Any], Any], checks: tuple[Check, ...] = ()
    ) -> dict[str, Function]:
        """The functions of an export that describe the present x of a memory."""
        return {
            "decode": Function(self._newest_state, "memory", "states", memory, checks, std="std"),
            "std": Function(std, "memory", "std", memory, checks),
            "latent": Function(self._newest_latent, "memory", "latent", memory, checks),
            "coefficients": Function(self._newest_weights, "memory", "coefficients", memory, checks),
        }

    def forcing_checks(self, first: int, frames: int = 1) -> tuple[Check, ...]:
        """For rows that hold the inputs at some steps from the column `first` on, and then the parameters."""
        starts = first + self.layout.n_inputs * np.arange(frames + 1)
        checks = range_checks("parameter", self.parameter_range, self.parameter_names, int(starts[-1]))
        for start in starts[:-1].tolist():
            checks += range_checks("input", self.input_range, self.input_names, start, INPUT_MARGIN)
        return checks

    def sample_forcing(self) -> list[np.ndarray]:
        """Inputs and parameters across their ranges, for an export's self-check."""
        ranges = (
            np.empty((2, 0)) if own is None else own for own in (self.input_range, self.parameter_range)
        )
        return [np.linspace(low, high, N_SAMPLES, dtype=np.float32) for low, high in ranges]

    def _add_layers(self) -> None:
        size, (dimension, width) = self.model.state_size, self.sizes
        self.dynamics = StateSpace(self.layout)
        self.lift = Lift(size, width, self.model.n_clusters * self.model.latent_dim, dimension)
        self.uncertainty = Uncertainty(size, width)

    def _settings(self) -> dict[str, Any]:
        names = ("advances_latent", "step", "delays", "horizon", "horizon_tested")
        inputs = {
            "input_range": listed(self.input_range),
            "input_names": list(self.input_names or ()) or None,
        }
        return {name: getattr(self, name) for name in names} | inputs

    def _recurrence(self) -> tuple[Callable[[np.ndarray], np.ndarray], Callable[[np.ndarray], np.ndarray]]:
        """The step from rows to x, and what keeps x bounded."""
        equations = self.dynamics.equations()
        return equations.step, equations.confine

    def _reduce(self, states: np.ndarray) -> np.ndarray:
        return self.lift.reduce(states)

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

    def _warn_of_novelty(self, values: np.ndarray, times: np.ndarray) -> None:
        trust, batches = self.uncertainty.arrays(), range(BATCH_SIZE, len(values), BATCH_SIZE)
        novelty = np.vstack([trust.novelty(batch) for batch in np.split(values, batches)])[:, 0]
        if novelty.max() > 1:
            warnings.warn(
                f"from t = {times[np.argmax(novelty > 1)]:g} on, the state is up to {novelty.max():.3g} "
                f"times as far from the training states as validation allows, {UNKNOWN}",
                stacklevel=4,
            )

    # The memory of an export, on tensors.

    def _memory(self, state: Any, leads: Any) -> Any:
        novelty = self.uncertainty.tensors().novelty(state[:, self.layout.newest], ops)
        return ops.concatenate([state, leads, novelty], axis=1)

    def _leads(self, memory: Any) -> Any:
        return memory[:, self.layout.state_size : self.layout.state_size + 1]

    def _start(self, rows: Any) -> Any:
        size, layout = self.model.state_size, self.layout
        end = layout.frames * size
        values = self.dynamics.confine(self.lift.reduce(ops.reshape(rows[:, :end], (-1, size))))
        values = ops.reshape(values, (-1, layout.newest.stop))
        state = joined([values, rows[:, end : end + layout.frames * layout.n_inputs]], ops)
        return self._memory(state, zero_column(values, ops))

    def _newest_weights(self, memory: Any) -> Any:
        return self.lift(memory[:, self.layout.newest])[0]

    def _newest_state(self, memory: Any) -> Any:
        return self.states_of(self._newest_weights(memory))

    def _newest_latent(self, memory: Any) -> Any:
        return self._encode_tensor(self._newest_state(memory))

    def _std(self, memory: Any) -> Any:
        trust, values = self.uncertainty.tensors(), memory[:, self.layout.newest]
        return trust.deviations(
            values, self.lift(values)[1], trust.grown(values, self._leads(memory), ops), ops
        )

    def _encode_tensor(self, states: Any) -> Any:
        return self.model.encoder(self.model.standardize(self.model.sampler(states)))
