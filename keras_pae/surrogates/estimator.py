"""The state from a few sensors, or from parameters."""

import warnings
from collections.abc import Sequence
from typing import Any, Self

import keras
import numpy as np
import tensorflow as tf

from keras_pae._support.checks import whole, within
from keras_pae.data import Snapshots
from keras_pae.errors import InputError
from keras_pae.model import PolytopicAutoencoder
from keras_pae.surrogates import arguments, placement, sensing
from keras_pae.surrogates.base import Function, Surrogate, checked_training_set, copy_of, listed
from keras_pae.surrogates.estimation import FOLDS, Examples
from keras_pae.surrogates.layer import KernelRegression, sizes_of
from keras_pae.surrogates.reduced import Reduced
from keras_pae.surrogates.timeline import split_at_gaps

BATCH_SIZE = 4096  # rows whose kernel values are held at once
UNEXPLAINED = 0.05  # the share of the variance of ρ that may lie between states with equal parameters


@keras.saving.register_keras_serializable("keras_pae")
class Estimator(Surrogate):
    """Maps a few numbers to ρ on the simplex, and so to a state in the polytope and to the LPV weights.

    Build it with `from_model`. The numbers are the readings of `sensors`, or else the parameters.

    Attributes:
        sensors: Indices into a state, in the order of a row of readings. None if it reads parameters.
        noise: The noise that it was fitted for, as a share of each reading's deviation.
        delays: How many past readings it uses.
        interval: The time between those, or None.

    Example:
        >>> estimator = Estimator.from_model(model, train, sensors=3, noise=0.02)  # doctest: +SKIP
        >>> states = estimator.predict(test.values[:, estimator.sensors])  # doctest: +SKIP
    """

    def __init__(
        self,
        model: PolytopicAutoencoder,
        sizes: Sequence[Sequence[int]],
        sensors: Sequence[int] | None = None,
        noise: float = 0.0,
        delays: int = 0,
        interval: float | None = None,
        **shared: Any,
    ) -> None:
        super().__init__(model, **shared)
        self.sensors = None if sensors is None else np.array(sensors, int)
        self.noise, self.delays, self.interval = noise, delays, interval
        # The first reads the present alone. With delays, the others read ever longer pasts.
        self.regressions = [KernelRegression(*own) for own in sizes]

    @classmethod
    def from_model(
        cls,
        model: PolytopicAutoencoder,
        train: Snapshots,
        sensors: int | Sequence[int] | np.ndarray | None = None,
        noise: float = 0.0,
        *,
        region: Any = None,
        delays: int | None = None,
    ) -> Self:
        """Fit an estimator for a trained model. The same arguments give the same estimator.

        Args:
            model: The autoencoder.
            train: Its training set, or other snapshots of the same system.
            sensors: How many sensors to place, or the indices of your own. None reads `train.parameters`.
            noise: The standard deviation of a reading's noise, over that of the reading in `train`.
            region: Where sensors may be placed: a mask over the nodes or over a state, or indices.
            delays: How many past readings to use. None is 0, unless there are fewer sensors than latent
                coordinates and validation finds that a past is worth it.
        """
        train = checked_training_set(model, train)
        noise = within("noise", noise, 0)
        delays = None if delays is None else whole("delays", delays, 0)
        if region is not None and (sensors is None or np.ndim(sensors)):
            raise InputError("region limits where sensors are placed, so sensors must be a count")
        if sensors is not None:
            return cls._from_sensors(model, train, sensors, noise, region, delays)
        if noise or delays:
            raise InputError("noise and delays describe sensors, so pass sensors too")
        return cls._from_parameters(model, train)

    def call(self, inputs: Any) -> Any:
        return self.model.decode(self._latent(inputs))

    def encode(self, readings: Any, times: Any = None) -> Any:
        """Readings or parameters (T, width), or one row of them, to ρ (T, r).

        With `delays`, the rows are one run in the order of time: `interval` apart, or at the given `times`.
        A row that lacks so long a past is estimated from a shorter one, or from itself alone.

        A tensor gives a differentiable tensor. Each of its rows holds its own past, oldest first.
        """
        if tf.is_tensor(readings) or isinstance(readings, keras.KerasTensor):
            return self._latent(keras.ops.cast(readings, "float32"))
        rows, single = arguments.rows_of(self._input_name, readings, self.regressions[0].sizes[0])
        if self.parameter_range is not None:
            arguments.warn_beyond("parameter", rows, self.parameter_range)
        latent = _in_batches(self.regressions[0], rows)
        if self.delays and len(rows):
            self._use_past(latent, rows, times)
        return latent[0] if single else latent

    def predict(self, readings: Any, times: Any = None, *, verbose: Any = 0, batch_size: Any = None) -> Any:
        """The states (T, n) for what `encode` takes. Keras's `verbose` and `batch_size` have no effect."""
        return self.model.decode(self.encode(readings, times))

    def coefficients(self, readings: Any, times: Any = None) -> Any:
        """The convex weights α ⊗ ρ (T, k·r) of the vertices and of an LPV model, for what `encode` takes."""
        return self._weigh(self.encode(readings, times))

    def functions(self) -> dict[str, Function]:
        name, samples = self._input_name, self.regressions[-1].samples()
        return {
            "serving_default": Function(self.call, name, "states", samples),
            "encode": Function(self.encode, name, "latent", samples),
            "coefficients": Function(self.coefficients, name, "coefficients", samples),
        }

    def describe(self) -> dict[str, Any]:
        columns = dict.fromkeys(self.functions(), 0) if self.sensors is None else {}
        return {"kind": "estimator"} | self._settings() | super().describe() | {"parameter_columns": columns}

    def get_config(self) -> dict[str, Any]:
        sizes = [list(regression.sizes) for regression in self.regressions]
        return super().get_config() | self._settings() | {"sizes": sizes}

    @classmethod
    def _from_sensors(
        cls,
        model: PolytopicAutoencoder,
        train: Snapshots,
        sensors: Any,
        noise: float,
        region: Any,
        delays: int | None,
    ) -> Self:
        if len(train) < FOLDS:
            raise InputError(f"an estimator needs at least {FOLDS} snapshots, but there are {len(train)}")
        reduced = Reduced.of(model, train)
        if np.ndim(sensors):
            proposals = [placement.check_indices("sensors", sensors, model.state_size)]
        else:
            proposals = placement.propose(train, reduced, whole("sensors", sensors, 1), noise, region)
        if delays is None and len(proposals[0]) >= model.latent_dim:
            delays = 0
        parts = sensing.choose(train, reduced, proposals, noise, delays)
        best, maps = parts[-1], [part.fitted() for part in parts]
        estimator = cls(
            copy_of(model),
            [sizes_of(fitted) for fitted in maps],
            best.sensors.tolist(),
            noise,
            best.delays,
            best.interval,
            validation_error=best.examples.validation_error(best.trial),
            parameter_range=None,
        )
        for regression, fitted in zip(estimator.regressions, maps, strict=True):
            regression.assign(fitted)
        return estimator

    @classmethod
    def _from_parameters(cls, model: PolytopicAutoencoder, train: Snapshots) -> Self:
        if train.parameters is None:
            raise InputError(
                "the training set has no parameters to estimate from; pass parameters= to Snapshots, "
                "or sensors= here"
            )
        examples = Examples.of_parameters(np.asarray(train.parameters, float), Reduced.of(model, train))
        _check_settings(examples)
        trial = examples.search()
        fitted = examples.fitted(trial)
        estimator = cls(
            copy_of(model),
            [sizes_of(fitted)],
            validation_error=examples.validation_error(trial),
            parameter_range=arguments.range_of(train.parameters),
        )
        estimator.regressions[0].assign(fitted)
        return estimator

    @property
    def _input_name(self) -> str:
        return "parameters" if self.sensors is None else "readings"

    def _settings(self) -> dict[str, Any]:
        sensors = listed(self.sensors)
        return {"sensors": sensors, "noise": self.noise, "delays": self.delays, "interval": self.interval}

    def _latent(self, rows: Any) -> Any:
        self.regressions[-1].check_tensor(self._input_name, rows)
        return self.regressions[-1].tensors().latent(rows, keras.ops)

    def _use_past(self, latent: np.ndarray, rows: np.ndarray, times: Any) -> None:
        """Replace the estimate of each row that has a past, by the longest that it has."""
        assert self.interval is not None
        times = self.interval * np.arange(len(rows)) if times is None else arguments.rising_times(times)
        if len(times) != len(rows):
            raise InputError(f"times has {len(times)} entries, but readings has {len(rows)} rows")
        for stretch in split_at_gaps(times, np.arange(len(rows))):
            for regression in self.regressions[1:]:
                delays = regression.sizes[0] // rows.shape[1] - 1
                ready = sensing.has_past(times[stretch], delays, self.interval)
                windows = sensing.windows(times[stretch], rows[stretch], ready, delays, self.interval)
                latent[stretch[ready]] = _in_batches(regression, windows)


def _in_batches(regression: KernelRegression, rows: np.ndarray) -> np.ndarray:
    fitted = regression.arrays()
    latent = np.empty((len(rows), regression.sizes[-1]), np.float32)
    for start in range(0, len(rows), BATCH_SIZE):
        latent[start : start + BATCH_SIZE] = fitted.latent(rows[start : start + BATCH_SIZE])
    return latent


def _check_settings(examples: Examples) -> None:
    """Refuse a single setting of the parameters, and warn if a setting does not fix the state."""
    _, setting, counts = np.unique(examples.rows, axis=0, return_inverse=True, return_counts=True)
    if len(counts) < 2:
        raise InputError(
            f"the parameters are {examples.rows[0].tolist()} in every snapshot, so they tell nothing of it"
        )
    setting, latent = setting.ravel(), examples.reduced.latent
    means = np.column_stack([np.bincount(setting, column) / counts for column in latent.T])
    if np.var(latent - means[setting], axis=0).sum() > UNEXPLAINED * np.var(latent, axis=0).sum():
        warnings.warn(
            "snapshots with the same parameters differ, so the estimate is only their average; "
            "add the time as a parameter, or use a Forecaster",
            stacklevel=4,
        )
