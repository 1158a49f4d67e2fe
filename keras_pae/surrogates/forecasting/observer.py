"""The state from a few sensors, one sample at a time."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import keras
import numpy as np

from keras_pae._support.checks import whole, within
from keras_pae._support.limits import summary
from keras_pae.data import Snapshots
from keras_pae.errors import InputError
from keras_pae.model import PolytopicAutoencoder
from keras_pae.surrogates import arguments, placement
from keras_pae.surrogates.base import Function, Surrogate, listed
from keras_pae.surrogates.forecasting.coordinates import mixture
from keras_pae.surrogates.forecasting.filter_tuning import FilterTuning, Tracking
from keras_pae.surrogates.forecasting.forecaster import BATCH_VALUES, MAX_STEPS, Forecaster
from keras_pae.surrogates.forecasting.graphs import ObserverGraph
from keras_pae.surrogates.forecasting.kalman import (
    CONTRADICTS,
    LARGEST,
    Belief,
    KalmanFilter,
    Settings,
    sensor_name,
)
from keras_pae.surrogates.forecasting.uncertainty import coverage_factor, sample_size
from keras_pae.surrogates.forecasting.validation import MAX_SCORED
from keras_pae.surrogates.reduced import Reduced
from keras_pae.surrogates.sampling import thin


@dataclass
class _Session:
    """What `update` keeps between samples."""

    filter: KalmanFilter
    belief: Belief


@keras.saving.register_keras_serializable("keras_pae")
class Observer(Surrogate):
    """An extended Kalman filter on a forecaster's state-space model. It needs no future value.

    A NaN reading is skipped. A reading that contradicts the model gets a warning, and is skipped too unless
    most sensors contradict it. Every estimate lies in the polytope. Build it with `from_forecaster`. Called
    on a tensor, it takes one sample: see `functions`.

    Attributes:
        forecaster: Its own copy of the forecaster.
        sensors: Indices into a state, in the order of a row of readings.
        noise: As it was given: a share of each reading's deviation, or (sensors,) in their own units.
        step: The time between samples, which is that of the training set.
        validation_error: The mean relative error with that noise, on runs of the training set.

    Example:
        >>> observer = Observer.from_forecaster(forecaster, train, sensors=3, noise=0.02)  # doctest: +SKIP
        >>> state = observer.update(reading, inputs=held)  # doctest: +SKIP
    """

    def __init__(
        self,
        model: PolytopicAutoencoder,
        forecaster: dict[str, Any],
        sensors: Sequence[int],
        noise: float | Sequence[float],
        step: float,
        **shared: Any,
    ) -> None:
        super().__init__(model, **shared)
        self.forecaster = Forecaster(model, **forecaster)
        self.sensors, self.step = np.array(sensors, int), step
        self.noise = np.array(noise, float) if np.ndim(noise) else noise
        layout, count = self.forecaster.layout, len(self.sensors)
        each, square = (count,), (layout.newest.stop,) * 2
        shapes = Settings(
            each, each, (count, square[0]), each, square, (1, layout.state_size), (1, *square), ()
        )
        fixed = {"initializer": "zeros", "trainable": False}
        self.settings = [
            self.add_weight(shape=shape, name=name, **fixed) for name, shape in shapes._asdict().items()
        ]
        self.std_factor = self.add_weight(shape=(), initializer="ones", trainable=False, name="std_factor")
        self._session: _Session | None = None

    @classmethod
    def from_forecaster(
        cls,
        forecaster: Forecaster,
        train: Snapshots,
        sensors: int | Sequence[int] | np.ndarray,
        noise: float | Sequence[float] | np.ndarray = 0.0,
        *,
        region: Any = None,
    ) -> Self:
        """Set up the filter. The same arguments give the same observer.

        Args:
            forecaster: Its model of the motion.
            train: The forecaster's training set, or other runs of the same system.
            sensors: How many sensors to place, or the indices of your own.
            noise: The standard deviation of a reading's noise. One number is a share of that reading's
                deviation in `train`. A list has one for each sensor, in its own unit.
            region: Where sensors may be placed: a mask over the nodes or over a state, or indices.
        """
        if not isinstance(forecaster, Forecaster):
            raise InputError(f"forecaster must be a Forecaster, but is of type {type(forecaster).__name__}")
        forecaster.require_state_space("an observer")
        train = forecaster.model.as_snapshots(train)
        tuning, reduced = FilterTuning(forecaster, train), Reduced.of(forecaster.model, train)
        noise, proposals = _proposals(forecaster, train, reduced, sensors, noise, region)
        best = min((tuning.tracking(own, noise) for own in proposals), key=lambda tracking: tracking.score)

        scored = thin(len(best.rows), MAX_SCORED)
        weights, truth = forecaster.lift.nearest(best.values[scored])[0], reduced[best.rows[scored]]
        observer = cls(
            forecaster.model,  # frozen, so it can be shared
            _arguments_of(forecaster),
            best.sensors.tolist(),
            np.asarray(noise).tolist(),
            tuning.step,
            validation_error=truth.relative_error(truth.distances(weights)),
            parameter_range=listed(forecaster.parameter_range),
            parameter_names=forecaster.parameter_names,
        )
        for name in ("dynamics", "lift", "uncertainty"):
            getattr(observer.forecaster, name).set_weights(getattr(forecaster, name).get_weights())
        for weight, value in zip(observer.settings, best.settings, strict=True):
            weight.assign(value)
        observer._calibrate(best, train)
        return observer

    def update(
        self, reading: Any, inputs: Any = None, parameters: Any = None, *, return_std: bool = False
    ) -> Any:
        """Take the next sample, `step` after the last, and return the state (n,) at its time.

        Args:
            reading: (sensors,).
            inputs: (m,) those that were held since the last sample. The first sample needs none.
            parameters: (p,), if the training set's varied. The first sample needs none.
            return_std: Also return the standard deviation of each value.
        """
        readings, forecaster, session = self._checked(reading), self.forecaster, self._session
        if len(readings) != 1:
            raise InputError(f"update takes one sample, but got {len(readings)}; predict takes a whole run")
        if session is None:
            if inputs is not None:
                forecaster.forcing.inputs(inputs, 1)
            if parameters is not None:
                forecaster.forcing.parameters(parameters)
            own = self._filter()
            session = self._session = _Session(own, own.start(readings))
        else:
            held, setting = forecaster.forcing.inputs(inputs, 1), forecaster.forcing.parameters(parameters)
            steps = self.step / forecaster.step
            session.belief = session.filter.step(session.belief, readings, (held, held), setting[None], steps)
        values, covariances, surprise = self._present(session.belief)
        self._warn_of_contradictions(readings, surprise, single=True)
        answer = self._answer(values, covariances, return_std)
        return tuple(part[0] for part in answer) if return_std else answer[0]

    def reset(self) -> None:
        """Forget the samples that `update` has taken."""
        self._session = None

    def predict(
        self,
        readings: Any,
        inputs: Any = None,
        parameters: Any = None,
        *,
        times: Any = None,
        return_std: bool = False,
    ) -> Any:
        """The states (T, n) of one run, from no knowledge. It neither reads nor changes what `update` knows.

        Args:
            readings: (T, sensors), `step` apart. A row's estimate uses no later row.
            inputs: (T, m) at the same times, as in the training set.
            parameters: (p,), if the training set's varied.
            times: (T,) rising, if the readings are not `step` apart.
            return_std: Also return the standard deviation of each value, in the same shape.
        """
        return self._answer(*self.track(readings, inputs, parameters, times), return_std)

    def coefficients(
        self, readings: Any, inputs: Any = None, parameters: Any = None, *, times: Any = None
    ) -> Any:
        """The estimates of `predict` as convex weights (T, k·r) of the model's vertices."""
        values, _ = self.track(readings, inputs, parameters, times)
        return self.forecaster.lift.nearest(values)[0].astype(np.float32)

    def call(self, inputs: Any) -> Any:
        return self._graph().step(inputs)

    def functions(self) -> dict[str, Function]:
        """The filter in pieces.

        Its memory is the recurrence's state, the covariance of its coordinates, and each sensor's surprise.
        "start" reads the first readings. "step" reads the memory, the next readings, the inputs that were
        held until those, and the parameters. The others read the memory.
        """
        return self._graph().functions()

    def describe(self) -> dict[str, Any]:
        forecaster = self.forecaster.describe()
        inputs = {name: forecaster[name] for name in ("delays", "input_range", "input_names")}
        return {"kind": "observer"} | self._own_settings() | inputs | super().describe()

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | self._own_settings() | {"forecaster": _arguments_of(self.forecaster)}

    def _own_settings(self) -> dict[str, Any]:
        return {"sensors": listed(self.sensors), "noise": np.asarray(self.noise).tolist(), "step": self.step}

    def _filter(self) -> KalmanFilter:
        settings = Settings(*(weight.numpy().astype(float) for weight in self.settings))
        return KalmanFilter(self.forecaster.dynamics.equations(), settings)

    def _graph(self) -> ObserverGraph:
        own, steps = self.forecaster, self.step / self.forecaster.step
        layers = self.model, own.dynamics, own.lift, own.uncertainty, own.forcing
        return ObserverGraph(*layers, Settings(*self.settings), self.std_factor, self.sensors, steps)

    def _checked(self, readings: Any) -> np.ndarray:
        """Rows (T, sensors), in which NaN and masked values are missing readings."""
        try:
            array = np.ma.asarray(readings)
            missing = np.ma.getmaskarray(array) | np.isnan(array.data)
            readings = np.where(missing, 0, array.data)
        except (TypeError, ValueError):  # the next line says what is wrong
            missing = np.array(False)
        rows = arguments.rows_of("readings", readings, len(self.sensors))[0]
        return np.where(missing.reshape(rows.shape), np.nan, rows.clip(-LARGEST, LARGEST))

    def track(self, readings: Any, inputs: Any, parameters: Any, times: Any) -> tuple[np.ndarray, np.ndarray]:
        """For the arguments of `predict`, x (T, width) and its covariances."""
        forecaster, readings = self.forecaster, self._checked(readings)
        if not len(readings):
            raise InputError("readings must have at least one row, but has none")
        times = self.step * np.arange(len(readings)) if times is None else arguments.rising_times(times)
        if len(times) != len(readings):
            raise InputError(f"times has {len(times)} entries, but readings has {len(readings)} rows")
        steps = np.diff(times) / forecaster.step
        if steps.sum() > MAX_STEPS:
            raise InputError(
                f"times spans more than {MAX_STEPS:g} steps of {forecaster.step:g}; check its unit"
            )
        signal = forecaster.forcing.inputs(inputs, len(times))
        setting = forecaster.forcing.parameters(parameters)
        beliefs = self._filter().run(readings[None], signal[None], setting[None], steps)
        values, covariances, surprise = map(np.concatenate, zip(*map(self._present, beliefs), strict=True))
        self._warn_of_contradictions(readings, surprise, single=False)
        return values, covariances

    def _present(self, belief: Belief) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        newest = self.forecaster.layout.newest
        return belief.state[:, newest], belief.covariance[:, newest, newest].copy(), belief.surprise

    def _warn_of_contradictions(self, readings: np.ndarray, surprise: np.ndarray, *, single: bool) -> None:
        odd, complaints = surprise > Settings(*self.settings).limit.numpy(), []
        for number in np.flatnonzero(odd.any(axis=0)).tolist():
            row = odd[:, number].argmax()
            place = "" if single else f" in row {row} (the first of {odd[:, number].sum()} such rows)"
            complaints.append(
                f"{sensor_name(number, self.sensors)} reads {readings[row, number]:g}{place}, "
                f"{surprise[row, number]:.3g} standard deviations from what was expected"
            )
        if complaints:
            warnings.warn(f"{summary(complaints)}: that {CONTRADICTS}", stacklevel=3 if single else 4)

    def deviations(
        self, values: np.ndarray, moved: np.ndarray, covariances: np.ndarray, places: Any
    ) -> np.ndarray:
        """(T, places) for the results of `track`, given how far those were moved into the polytope."""
        trust = self.forecaster.uncertainty.arrays().at(places)
        basis = self.forecaster.lift.basis.numpy()[:, places]
        std, size = np.empty((len(values), basis.shape[1]), np.float32), max(BATCH_VALUES // basis.size, 1)
        for rows in (slice(start, start + size) for start in range(0, len(std), size)):
            std[rows] = trust.deviations_of_estimate(values[rows], moved[rows], covariances[rows], basis)
        return self.std_factor.numpy() * std

    def _answer(self, values: np.ndarray, covariances: np.ndarray, return_std: bool) -> Any:
        weights, moved = self.forecaster.lift.nearest(values)
        states = mixture(self.model, weights)
        return (states, self.deviations(values, moved, covariances, slice(None))) if return_std else states

    def _calibrate(self, tracking: Tracking, train: Snapshots) -> None:
        chosen = thin(len(tracking.rows), min(sample_size(train), MAX_SCORED))
        states, std = self._answer(tracking.values[chosen], tracking.covariances[chosen], return_std=True)
        factor = coverage_factor(states - np.asarray(train.values[tracking.rows[chosen]]), std)
        # The model knows these runs, so they may only widen the bars.
        self.std_factor.assign(max(factor, 1.0))


def _arguments_of(forecaster: Forecaster) -> dict[str, Any]:
    """What builds it around a model."""
    return {
        key: value for key, value in forecaster.get_config().items() if key not in ("format_version", "model")
    }


def _proposals(
    forecaster: Forecaster, train: Snapshots, reduced: Reduced, sensors: Any, noise: Any, region: Any
) -> tuple[Any, list[np.ndarray]]:
    """The checked noise, and the sets of sensors to try."""
    own = placement.check_indices("sensors", sensors, train.domain.size) if np.ndim(sensors) else None
    count = whole("sensors", sensors, 1) if own is None else len(own)
    if np.ndim(noise):
        if np.shape(noise) != (count,):
            raise InputError(
                f"noise must be one share, or a size for each of the {count} sensors, "
                f"but has shape {np.shape(noise)}"
            )
        noise = np.array([within("noise", size, 0) for size in noise])
        share = noise.mean() / np.abs(forecaster.lift.basis.numpy()).max()
    else:
        noise = share = within("noise", noise, 0)
    if own is None:
        return noise, placement.propose(train, reduced, count, share, region)
    if region is not None:
        raise InputError("region limits where sensors are placed, so sensors must be a count")
    return noise, [own]
