"""Setting up a Kalman filter: its noise levels are those with which it tracks the training runs best."""

from dataclasses import dataclass

import numpy as np

from keras_pae.analysis import passes
from keras_pae.data import Snapshots
from keras_pae.errors import InputError
from keras_pae.surrogates import placement
from keras_pae.surrogates.forecasting.forecaster import Forecaster
from keras_pae.surrogates.forecasting.kalman import KalmanFilter, Settings
from keras_pae.surrogates.forecasting.layout import flat
from keras_pae.surrogates.forecasting.regression import LEAST_ERROR
from keras_pae.surrogates.forecasting.trajectories import MAX_EXAMPLES, columns_of
from keras_pae.surrogates.sampling import deviations, thin
from keras_pae.surrogates.timeline import Timeline

# The model's errors persist from step to step, so they act like a multiple of their one-step covariance.
INFLATIONS = 4.0 ** np.arange(8)
NEAR_TIE = 0.05  # of errors. The largest inflation within it wins, since the model knows these runs
N_RUNS, RUN_LENGTH = 8, 200  # pieces of the training set that are tracked, and their samples
LEAST_NOISE = 3e-3  # of a reading's deviation: below this, float32 would spoil the covariance
LEAST_LIMIT, LIMIT_MARGIN = (
    6.0,
    2.0,
)  # contradiction starts at 6 deviations, or at twice the worst in training


@dataclass(frozen=True)
class Tracking:
    """A filter, and its estimates of S training snapshots.

    Attributes:
        rows: (S,) those snapshots.
        values: (S, width) the estimated x.
        covariances: (S, width, width).
        score: The mean logarithm of the error of x.
    """

    sensors: np.ndarray
    settings: Settings
    rows: np.ndarray
    values: np.ndarray
    covariances: np.ndarray
    score: float


class FilterTuning:
    """A training set in a forecaster's coordinates, from which filters for any sensors are set up.

    Attributes:
        step: The time between its samples.
    """

    def __init__(self, forecaster: Forecaster, train: Snapshots) -> None:
        self.forecaster, self.train, self.equations = forecaster, train, forecaster.dynamics.equations()
        self.timeline = Timeline.of(train, "an observer")
        self.step, self.values = self.timeline.step, passes.map_blocks(forecaster.lift.reduce, train.values)
        layout = forecaster.layout
        self.inputs, self.parameters = columns_of(train, "inputs"), columns_of(train, "parameters")
        if (self.inputs.shape[1], self.parameters.shape[1]) != (layout.n_inputs, layout.n_parameters):
            raise InputError(
                f"the forecaster has {layout.n_inputs} inputs and {layout.n_parameters} parameters, but "
                f"train has {self.inputs.shape[1]} and {self.parameters.shape[1]}"
            )
        self.rows, self.residuals = self._single_steps()

    def tracking(self, sensors: np.ndarray, noise: float | np.ndarray) -> Tracking:
        """The best filter for these sensors. `noise` is a share of their deviations, or an array of sizes."""
        timeline, layout, step = self.timeline, self.forecaster.layout, self.step
        readings = placement.read(self.train, sensors)
        if not deviations(readings).any():
            raise InputError(f"the values at the sensors {sensors.tolist()} never change in the training set")
        sizes = np.asarray(noise) if np.ndim(noise) else noise * deviations(readings)
        settings, (source, _) = self._settings(sensors, readings, sizes), timeline.nearest(step)
        pieces, judged = self._pieces()
        readings = timeline.resample(readings, step, smooth=True)[pieces]
        readings += sizes * np.random.default_rng(0).standard_normal(readings.shape)
        inputs, truth = timeline.resample(self.inputs, step, smooth=False), self._even(step)[pieces]
        given = readings, inputs[pieces], self.parameters[source[pieces[:, 0]]]

        options, steps = [], np.full(pieces.shape[1] - 1, step / self.forecaster.step)
        for inflation in INFLATIONS:
            trial = settings._replace(process_covariance=inflation * settings.process_covariance)
            estimates = [
                (
                    one.state[:, layout.newest],
                    one.covariance[:, layout.newest, layout.newest].copy(),
                    one.surprise,
                )
                for one in KalmanFilter(self.equations, trial).run(*given, steps)
            ]
            values, covariances, surprise = (
                np.stack(part, axis=1)[judged] for part in zip(*estimates, strict=True)
            )
            score = np.log(np.linalg.norm(values - truth[judged], axis=1) + LEAST_ERROR).mean()
            trial = trial._replace(limit=np.array(max(LEAST_LIMIT, LIMIT_MARGIN * surprise.max())))
            options.append(Tracking(sensors, trial, source[pieces[judged]], values, covariances, score))
        best = min(option.score for option in options)
        return [option for option in options if option.score <= best + NEAR_TIE][-1]

    def _even(self, step: float) -> np.ndarray:
        return self.timeline.resample(self.values, step, smooth=True)

    def _single_steps(self) -> tuple[np.ndarray, np.ndarray]:
        """Rows of the model's steps through the training set, and the errors of x that they make."""
        step, length = self.forecaster.step, self.forecaster.start_size + 1
        stretch, (source, _) = self.timeline.stretch_of(step), self.timeline.nearest(step)
        starts = np.flatnonzero(stretch[: max(len(stretch) - length + 1, 0)] == stretch[length - 1 :])
        if len(starts) < 2:
            raise InputError(f"an observer needs unbroken stretches of {length} snapshots, {step:g} apart")
        windows = starts[thin(len(starts), MAX_EXAMPLES), None] + np.arange(length)
        values, inputs = self._even(step)[windows], self.timeline.resample(self.inputs, step, smooth=False)
        rows = np.hstack(
            [flat(values[:, :-1]), flat(inputs[windows]), self.parameters[source[windows[:, 0]]]]
        )
        return rows, values[:, -1] - self.equations.step(rows)

    def _settings(self, sensors: np.ndarray, readings: np.ndarray, noise: np.ndarray) -> Settings:
        lift, layout = self.forecaster.lift, self.forecaster.layout
        offset, outputs = lift.origin.numpy()[sensors].astype(float), lift.basis.numpy()[:, sensors]
        scale = np.hypot(deviations(readings), noise)
        scale = np.where(scale > 0, scale, np.maximum(np.abs(offset), 1.0))  # a sensor that never changes
        left_out = np.mean(((readings - offset - self.values @ outputs) / scale) ** 2, axis=0)
        process = self.residuals.T @ self.residuals / len(self.rows) + LEAST_ERROR**2 * np.eye(layout.width)
        states, past = self.rows[:, : layout.state_size], layout.newest.start
        return Settings(
            offset,
            scale,
            np.pad((outputs / scale).T, [(0, 0), (past, 0)]),
            (noise / scale) ** 2 + left_out + LEAST_NOISE**2,
            np.pad(process, (past, 0)),
            states.mean(axis=0, keepdims=True),
            np.atleast_2d(np.cov(states[:, : layout.newest.stop].T))[None],
            np.array(np.inf),
        )

    def _pieces(self) -> tuple[np.ndarray, np.ndarray]:
        """Rows (pieces, samples) of the resampled set, and which count. A short piece repeats its last."""
        stretch = self.timeline.stretch_of(self.step)
        lengths = np.bincount(stretch)
        place = np.arange(len(stretch)) - (np.cumsum(lengths) - lengths)[stretch]
        starts = np.flatnonzero(place % RUN_LENGTH == 0)
        starts = starts[thin(len(starts), N_RUNS)]
        sizes = np.minimum(lengths[stretch[starts]] - place[starts], RUN_LENGTH)[:, None]
        samples = np.arange(sizes.max())
        return starts[:, None] + np.minimum(samples, sizes - 1), samples < sizes
