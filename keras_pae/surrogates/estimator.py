"""The state from a few sensors, or from parameters."""

import copy
import warnings
from collections.abc import Callable, Sequence
from typing import Any, Self

import keras
import numpy as np
import tensorflow as tf
from keras import ops

from keras_pae._support import limits
from keras_pae._support.checks import whole, within
from keras_pae.data import Snapshots
from keras_pae.data.holdout import FOLDS
from keras_pae.errors import InputError
from keras_pae.model import PolytopicAutoencoder
from keras_pae.model.arrays import RowFunction
from keras_pae.model.networks import without_unused_body
from keras_pae.surrogates import arguments, placement
from keras_pae.surrogates.base import Function, Surrogate, checked_training_set, copy_of, listed
from keras_pae.surrogates.estimating import sensing
from keras_pae.surrogates.estimating.channels import Channels
from keras_pae.surrogates.estimating.evaluation import EstimatorEvaluation, measure
from keras_pae.surrogates.estimating.fitting import Fit, Polytope, fit_parameters
from keras_pae.surrogates.estimating.regression import FixedLayer, Regression
from keras_pae.surrogates.estimating.sweeps import checked_parameters
from keras_pae.surrogates.estimating.uncertainty import ErrorModel, fit_error_models
from keras_pae.surrogates.projection import PolytopeProjection
from keras_pae.surrogates.reduced import Reduced
from keras_pae.surrogates.released.kernel import KernelRegression
from keras_pae.surrogates.sampling import deviations
from keras_pae.surrogates.timeline import split_at_gaps

BATCH_SIZE = 512  # rows whose features are held at once

Quantity = Callable[[int, Any, Any], Any]  # of a regression's number, its rows, and NumPy or `keras.ops`


@keras.saving.register_keras_serializable("keras_pae")
class Estimator(Surrogate):
    """Maps a few numbers to a state in a model's polytope, with error bars and the LPV weights.

    Build it with `from_model`. The numbers are the readings of `sensors`, or else the parameters. A
    regression takes them to the span of the vertices, and the nearest point of the polytope is the answer.

    Attributes:
        sensors: Indices into a state, in the order of a row of readings. None if it reads parameters.
        noise: The noise that it was fitted for, as a share of each reading's deviation.
        delays: How many past readings it uses.
        interval: The time between those, or None.
        reading_range: The least and the greatest training value at each sensor, (2, sensors), or None.
        reading_noise: The standard deviation of each sensor's noise in its own units, or None.

    Example:
        >>> estimator = Estimator.from_model(model, train, sensors=3, noise=0.02)  # doctest: +SKIP
        >>> states, std = estimator.predict(readings, return_std=True)  # doctest: +SKIP
    """

    def __init__(
        self,
        model: PolytopicAutoencoder,
        sizes: Sequence[Any],
        sensors: Sequence[int] | None = None,
        noise: float = 0.0,
        delays: int = 0,
        interval: float | None = None,
        reading_range: Sequence[Sequence[float]] | None = None,
        reading_noise: Sequence[float] | None = None,
        **shared: Any,
    ) -> None:
        super().__init__(model, **shared)
        self.sensors = None if sensors is None else np.array(sensors, int)
        self.noise, self.delays, self.interval = noise, delays, interval
        self.reading_range = None if reading_range is None else np.array(reading_range, float)
        self.reading_noise = None if reading_noise is None else np.array(reading_noise, float)
        count = model.n_clusters * model.latent_dim
        self._state_rows = RowFunction(self._states_of, "coefficients", (count,))
        self._latent_rows = RowFunction(self._latent_of, "coefficients", (count,))
        self._std_rows = RowFunction(self._std_of, "spreads", (2 * count,))
        # Format 1 has kernel regressions to ρ, with three sizes each, and no error models.
        self._gives_latent = not isinstance(sizes[0], dict)
        if self._gives_latent:
            self.regressions: list[Any] = [KernelRegression(*own) for own in sizes]
            return
        # The first reads the present alone. With delays, the others read ever longer pasts.
        self.regressions = [Regression(own["regression"]) for own in sizes]
        self.error_models = [ErrorModel(own["errors"]) for own in sizes]
        self.projection = PolytopeProjection(count, count - 1)
        shapes = {"patterns": [count + 1, model.state_size], "samples": [count, *model.sampler.sample_shape]}
        self.at_vertices = FixedLayer(shapes)  # the patterns of errors, and what the encoder reads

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
        if sensors is None and (noise or delays):
            raise InputError("noise and delays describe sensors, so pass sensors too")
        if sensors is not None and len(train) < FOLDS:
            raise InputError(f"an estimator needs at least {FOLDS} snapshots, but there are {len(train)}")
        polytope = Polytope.of(Reduced.of(model, train))
        if sensors is None:
            parameters = checked_parameters(train, polytope.reduced)
            labels = {
                "parameter_range": arguments.range_of(parameters),
                "parameter_names": train.parameter_names or None,
            }
            return cls._of_fits(polytope, train, [fit_parameters(polytope, parameters)], **labels)

        if np.ndim(sensors):
            proposals = [placement.check_indices("sensors", sensors, model.state_size)]
        else:
            proposals = placement.propose(
                train, polytope.reduced, whole("sensors", sensors, 1), noise, region
            )
        if delays is None and len(proposals[0]) >= model.latent_dim:
            delays = 0
        *_, best = parts = sensing.choose(train, polytope, proposals, noise, delays)
        readings = placement.read(train, best.sensors)
        known = readings if model.target is None else np.vstack([readings, model.target[best.sensors]])
        return cls._of_fits(
            polytope,
            train,
            [part.fit for part in parts],
            sensors=best.sensors.tolist(),
            noise=noise,
            delays=best.delays,
            interval=best.interval,
            reading_range=arguments.range_of(known),
            reading_noise=noise * deviations(readings),
            parameter_range=None,
        )

    def call(self, inputs: Any) -> Any:
        return self._states_of(self._apply(self._weights, inputs))

    def predict(
        self,
        readings: Any,
        times: Any = None,
        *,
        return_std: bool = False,
        verbose: Any = 0,
        batch_size: Any = None,
    ) -> Any:
        """Readings or parameters (T, width), or one row of them, to states (T, n).

        A value that is far from the training data gets a warning that names it. A tensor is not checked,
        and gives a differentiable tensor. Keras's `verbose` and `batch_size` have no effect.

        Args:
            readings: With `delays`, the rows are one run in the order of time. A row that lacks so long a
                past is estimated from a shorter one, or from itself alone. Each row of a tensor holds its
                own past, oldest first.
            times: Of the rows, if they are not `interval` apart.
            return_std: Return the states, and the standard deviation (T, n) of each value's error.
        """
        if return_std and self._gives_latent:
            raise InputError("this estimator is of an earlier release and has no error bars; fit it again")
        states = self._state_rows(self.coefficients(readings, times))
        return (states, self._std_rows(self._apply(self._spread, readings, times))) if return_std else states

    def coefficients(self, readings: Any, times: Any = None) -> Any:
        """The convex weights (T, k·r) of the vertices and of an LPV model, for what `predict` takes."""
        self._warn(readings)
        return self._apply(self._weights, readings, times)

    def encode(self, readings: Any, times: Any = None) -> Any:
        """The model's ρ (T, r) of the states of `predict`. Decoding it adds the model's own error."""
        if not self._gives_latent:
            return self._latent_rows(self.coefficients(readings, times))
        self._warn(readings)
        return self._apply(
            lambda number, rows, xp: self.regressions[number].latent(rows, xp), readings, times
        )

    def evaluation_on(self, snapshots: Snapshots) -> EstimatorEvaluation:
        """What `keras_pae.evaluate` returns. Readings get the noise that the estimator was fitted for."""
        data = copy.copy(self.model.as_snapshots(snapshots))
        if not len(data):
            raise InputError("there are no snapshots to evaluate")
        if data.domain.mass_source == "identity" and data.domain.weights is None:
            data.domain = self.model.domain or data.domain
        rows = self.inputs_of(data)
        with warnings.catch_warnings(record=True, action="always") as caught:
            self._warn(rows)
        order = sensing.stretches_of(data, self.interval) if self.interval else None
        weights = self._by_past(self._weights, rows, order)
        spreads = None if self._gives_latent else self._by_past(self._spread, rows, order)

        def answers(part: slice) -> tuple[np.ndarray, np.ndarray | None]:
            return self._state_rows(weights[part]), None if spreads is None else self._std_rows(spreads[part])

        note = " ".join(f"Warning: {warning.message}." for warning in caught or ())
        return measure(Reduced.of(self.model, data), data, weights, answers, note)

    def inputs_of(self, data: Snapshots) -> np.ndarray:
        """The snapshots' parameters, or their readings with simulated noise: a row for each."""
        if self.sensors is None:
            if data.parameters is None:
                raise InputError("this estimator reads parameters, but the snapshots have none")
            named = limits.label("parameter", 0, data.parameter_names) != "parameter 0"
            header = data.parameter_names if named else None
            return self._rows(arguments.by_name("the data", data.parameters, header, self.parameter_names))[0]
        sizes = self.reading_noise
        if sizes is None:  # format 1 did not store them
            sizes = self.noise * deviations(placement.read(data, self.sensors))
        return sensing.noisy_readings(data, self.sensors, sizes, seed=1)

    def list_inputs(self) -> list[str]:
        """What it reads, as a line of text for each column of a row, and one for the past."""
        if self.sensors is None:
            assert self.parameter_range is not None
            ranges = zip(self._channels.labels, *self.parameter_range, strict=True)
            return [f"{label}: from {low:g} to {high:g}" for label, low, high in ranges]
        lines = placement.describe(self.model.domain, self.sensors)
        if self.delays:
            lines.append(f"It also uses the {self.delays} readings before each, {self.interval:g} apart.")
        return lines

    def functions(self) -> dict[str, Function]:
        name, checks = self._input_name, self._channels.range_checks(self.delays * self._width)
        if self._gives_latent:
            samples, more = self.regressions[-1].samples(), {}
        else:
            samples = self.regressions[-1].unstandardized(self.error_models[-1].samples())
            checks += self._channels.novelty_checks()
            more = {
                "std": Function(
                    lambda rows: self._std_of(self._apply(self._spread, rows)), name, "std", samples, checks
                ),
                "novelty": Function(lambda rows: self._apply(self._novelty, rows), name, "novelty", samples),
            }
        return {
            "serving_default": Function(self.call, name, "states", samples, checks, "std" if more else None),
            "encode": Function(self.encode, name, "latent", samples, checks),
            "coefficients": Function(self.coefficients, name, "coefficients", samples, checks),
        } | more

    def describe(self) -> dict[str, Any]:
        signatures = ("serving_default", "encode", "coefficients") if self.sensors is None else ()
        columns = {"parameter_columns": dict.fromkeys(signatures, 0)}
        return {"kind": "estimator"} | self._settings() | super().describe() | columns

    def get_config(self) -> dict[str, Any]:
        if self._gives_latent:
            sizes: list[Any] = [list(regression.sizes) for regression in self.regressions]
        else:
            pairs = zip(self.regressions, self.error_models, strict=True)
            sizes = [
                {"regression": regression.shapes, "errors": errors.shapes} for regression, errors in pairs
            ]
        return super().get_config() | self._settings() | {"sizes": sizes}

    # Fitting, describing and warning.

    @classmethod
    def _of_fits(cls, polytope: Polytope, train: Snapshots, fits: list[Fit], **settings: Any) -> Self:
        model, regressions = polytope.reduced.model, [fit.layer() for fit in fits]
        error_models, patterns, validation_error = fit_error_models(polytope, fits, train)
        pairs = zip(regressions, error_models, strict=True)
        sizes = [{"regression": regression.shapes, "errors": errors.shapes} for regression, errors in pairs]
        estimator = cls(copy_of(model), sizes, validation_error=validation_error, **settings)
        own = [*estimator.regressions, *estimator.error_models, estimator.projection]
        solved: list[Any] = [*regressions, *error_models, polytope.projection]
        for layer, fitted in zip(own, solved, strict=True):
            layer.set_weights(fitted.get_weights())
        samples = model.standardize(model.sampler(ops.convert_to_tensor(model.vertices)))
        estimator.at_vertices.set_weights([patterns, samples.numpy()])
        return estimator

    @property
    def _input_name(self) -> str:
        return "parameters" if self.sensors is None else "readings"

    @property
    def _width(self) -> int:
        """How many numbers it reads at one time."""
        return self.regressions[0].width

    def _settings(self) -> dict[str, Any]:
        arrays = {name: listed(getattr(self, name)) for name in ("sensors", "reading_range", "reading_noise")}
        return arrays | {"noise": self.noise, "delays": self.delays, "interval": self.interval}

    @property
    def _channels(self) -> Channels:
        if self.sensors is None:
            return Channels("parameter", self.parameter_names, self.parameter_range)
        return Channels.of_sensors(self.sensors, self.reading_range, self.noise)

    def _warn(self, readings: Any) -> None:
        """Of the columns beyond their range or, if there are none, of those that do not fit the others."""
        own = self._channels
        if _is_tensor(readings) or own.bounds is None:
            return
        rows, _ = self._rows(readings)
        if (
            not arguments.warn_beyond(own.kind, rows, own.bounds, own.margin, own.names)
            and not self._gives_latent
        ):
            limits.warn(own.novelty_checks(), _in_batches(self._novelty, 0, rows))

    # The computation.

    def _apply(self, quantity: Quantity, readings: Any, times: Any = None) -> Any:
        """A quantity of each row of a user's tensor or array."""
        if _is_tensor(readings):
            width = self.regressions[-1].width
            if len(readings.shape) != 2 or readings.shape[-1] != width:
                raise InputError(
                    f"{self._input_name} must have shape (T, {width}), but has shape {readings.shape}"
                )
            return quantity(-1, ops.cast(readings, "float32"), ops)
        (rows, single), order = self._rows(readings), None
        if self.interval and len(rows):
            times = self.interval * np.arange(len(rows)) if times is None else arguments.rising_times(times)
            if len(times) != len(rows):
                raise InputError(f"times has {len(times)} entries, but readings has {len(rows)} rows")
            order = times, split_at_gaps(times, np.arange(len(rows)))
        results = self._by_past(quantity, rows, order)
        return results[0] if single else results

    def _rows(self, readings: Any) -> tuple[np.ndarray, bool]:
        """Checked rows, and whether a single one was given. A data frame's columns are matched by name."""
        header = getattr(readings, "columns", None)
        readings = arguments.by_name("the data frame", readings, header, self.parameter_names)
        return arguments.rows_of(self._input_name, readings, self._width)

    def _by_past(
        self, quantity: Quantity, rows: np.ndarray, order: tuple[np.ndarray, list[np.ndarray]] | None
    ) -> np.ndarray:
        """Use for each row the longest past that it has. `order` holds their times and unbroken stretches."""
        results = _in_batches(quantity, 0, rows)
        if order is not None and self.interval:
            for number in range(1, len(self.regressions)):
                delays = self.regressions[number].width // self._width - 1
                ready, windows = sensing.windows(rows, *order, delays, self.interval)
                results[ready] = _in_batches(quantity, number, windows)
        return results

    def _weights(self, number: int, rows: Any, xp: Any) -> Any:
        regression = self.regressions[number]
        if self._gives_latent:
            return self._weigh(regression.latent(rows, xp))
        return self.projection.nearest(regression.predicted(regression.standardized(rows, xp), xp)[0], xp)

    def _spread(self, number: int, rows: Any, xp: Any) -> Any:
        """(T, 2 R) the weights of the vertices' patterns of errors, and those that make the overshoot."""
        inputs = self.regressions[number].standardized(rows, xp)
        points, variances = self.regressions[number].predicted(inputs, xp)
        weights = self.projection.nearest(points, xp)
        overshoot = self.projection.unconstrained(points, xp) - weights
        return xp.concatenate(
            [self.error_models[number].size(inputs, variances, xp) * weights, overshoot], axis=1
        )

    def _std_of(self, spreads: Any) -> Any:
        (patterns,), count = self.at_vertices.get("patterns", ops), spreads.shape[1] // 2
        overshoot = (
            ops.matmul(spreads[:, count:], self.model.decoder.vertices) * self.model.restore_units.scale
        )
        return ops.matmul(spreads[:, :count], patterns[:-1]) + ops.abs(overshoot) / 2 + patterns[-1]

    def _novelty(self, number: int, rows: Any, xp: Any) -> Any:
        """Of the present readings, whatever past the rows hold."""
        return self.error_models[0].novelty(self.regressions[0].standardized(rows[:, -self._width :], xp), xp)

    def _states_of(self, weights: Any) -> Any:
        return self.model.restore_units(ops.matmul(weights, self.model.decoder.vertices))

    def _latent_of(self, weights: Any) -> Any:
        """The encoder's input is linear in the state, so it is the same mixture of that of the vertices."""
        (samples,) = self.at_vertices.get("samples", ops)
        mixed = ops.matmul(weights, ops.reshape(samples, (samples.shape[0], -1)))
        is_symbolic = isinstance(weights, keras.KerasTensor)  # then only whole layers can be applied
        encoder = self.model.encoder if is_symbolic else without_unused_body(self.model.encoder)
        return encoder(ops.reshape(mixed, (-1, *samples.shape[1:])))


def _is_tensor(values: Any) -> bool:
    return bool(tf.is_tensor(values)) or isinstance(values, keras.KerasTensor)


def _in_batches(quantity: Quantity, number: int, rows: np.ndarray) -> np.ndarray:
    batches = np.split(rows, range(BATCH_SIZE, len(rows), BATCH_SIZE))
    return np.concatenate([quantity(number, batch, np).astype(np.float32) for batch in batches])
