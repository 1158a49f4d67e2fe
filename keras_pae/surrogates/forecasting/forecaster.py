"""The state at later times."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, Self

import keras
import numpy as np

from keras_pae._support.checks import whole
from keras_pae.data import Snapshots
from keras_pae.errors import InputError
from keras_pae.model import PolytopicAutoencoder
from keras_pae.surrogates import arguments
from keras_pae.surrogates.base import Function, Surrogate, checked_training_set, copy_of, listed
from keras_pae.surrogates.forecasting.coordinates import BATCH_SIZE, Coordinates, Lift, mixture
from keras_pae.surrogates.forecasting.forcing import Forcing
from keras_pae.surrogates.forecasting.graphs import ForecasterGraph
from keras_pae.surrogates.forecasting.layout import Layout
from keras_pae.surrogates.forecasting.state_space import StateSpace
from keras_pae.surrogates.forecasting.trajectories import Trajectories
from keras_pae.surrogates.forecasting.uncertainty import UNKNOWN, Uncertainty, calibrated
from keras_pae.surrogates.forecasting.validation import fit_state_space
from keras_pae.surrogates.reduced import Reduced
from keras_pae.surrogates.timeline import SLACK, Timeline, interpolated

MAX_STEPS = 10**7  # minutes of work: times that ask for more are probably in another unit
SPLINE_MARGIN = 3  # steps past the last time, so that it is interpolated as well as the others
BATCH_VALUES = 2**22  # how many values of full states are held at once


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
        self.forcing = Forcing(self.input_range, self.input_names, self.parameter_range, self.parameter_names)
        self._add_layers()

    @classmethod
    def from_model(cls, model: PolytopicAutoencoder, train: Snapshots, *, delays: int | None = None) -> Self:
        """Learn the motion in a trained model's polytope. The same arguments give the same forecaster.

        Args:
            model: The autoencoder. If it has a target, that is an exact equilibrium at zero input.
            train: Snapshots with `times`, which may be uneven and have gaps. Their `runs`, `parameters`
                and `inputs` are used if they have any.
            delays: How many earlier steps to read. None is 0, unless validation shows a need for more.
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
        n_inputs, n_parameters = (limits.shape[1] for limits in self.forcing.ranges)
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
            return mixture(self.model, weights)
        trust = self.uncertainty.arrays()
        std = trust.deviations(values, moved, trust.grown(values, leads[:, None]))
        return mixture(self.model, weights), std.astype(np.float32)

    def coefficients(self, state: Any, times: Any, parameters: Any = None, inputs: Any = None) -> np.ndarray:
        """The forecast of `predict` as convex weights (len(times), k·r) of the model's vertices."""
        values, _ = self.forecast_coordinates(state, times, parameters, inputs)
        return self.lift.nearest(values)[0].astype(np.float32)

    def encode(self, state: Any, times: Any, parameters: Any = None, inputs: Any = None) -> np.ndarray:
        """The encoder's ρ (len(times), r) of the forecast. Decoding it loses what r numbers cannot hold."""
        weights = self.coefficients(state, times, parameters, inputs)
        size = max(BATCH_VALUES // self.model.state_size, 1)
        batches = np.split(weights, range(size, len(weights), size))
        return np.vstack([self.model.encode(mixture(self.model, batch)) for batch in batches])

    def call(self, inputs: Any) -> Any:
        return self._graph().step(inputs)

    def functions(self) -> dict[str, Function]:
        """The recurrence in pieces.

        Its memory is x at `delays + 1` steps, the inputs at those, the steps taken, and the novelty of x.
        "start" reads `start_size` states, the inputs at those, and the parameters. "step" reads the memory,
        the inputs one step later, and the parameters. The others read the memory, and describe its last step.
        """
        return self._graph().functions()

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
        setting, signal = self.forcing.parameters(parameters), self.forcing.inputs(inputs, len(times))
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

    def _add_layers(self) -> None:
        size, (dimension, width) = self.model.state_size, self.sizes
        self.dynamics = StateSpace(self.layout)
        self.lift = Lift(size, width, self.model.n_clusters * self.model.latent_dim, dimension)
        self.uncertainty = Uncertainty(size, width)

    def _graph(self) -> ForecasterGraph:
        return ForecasterGraph(self.model, self.dynamics, self.lift, self.uncertainty, self.forcing)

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
