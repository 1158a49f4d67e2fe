"""An extended Kalman filter on a polytopic state-space model, for a batch of B runs at once.

It takes the sensors one at a time, so it inverts no matrix, and a sensor is skipped by giving it no gain.
Each formula is written once. Its argument `xp` is NumPy for arrays, or `keras.ops` for tensors.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from keras_pae.surrogates.forecasting.layout import joined, product, zero_column
from keras_pae.surrogates.forecasting.state_space import Equations
from keras_pae.surrogates.timeline import SAME_STEP

LARGEST = float(np.finfo(np.float32).max)
REACH = 1e4  # in deviations of a sensor: farther readings are brought in, so that nothing overflows
CONTRADICTS = "contradicts the model; check the sensor, its unit and the inputs"


class Belief(NamedTuple):
    """What the filter knows. F is the number of coordinates in the recurrence's state, its past included.

    Attributes:
        state: (B, state_size) as `Layout` describes it.
        covariance: (B, F, F) of its coordinates.
        surprise: (B, sensors) how far each last reading was from the expected one, in standard deviations.
    """

    state: Any
    covariance: Any
    surprise: Any


class Settings(NamedTuple):
    """The filter's constants. A reading is standardized as `(reading - offset) / scale`.

    Attributes:
        offset: (sensors,).
        scale: (sensors,).
        outputs: (sensors, F) the standardized readings that unit coordinates give.
        reading_variance: (sensors,) of their noise, and of the part that x cannot hold.
        process_covariance: (F, F) what a step of the model adds to the covariance.
        first_state: (1, state_size) the mean of the training states.
        first_covariance: (1, F, F) their covariance.
        limit: The surprise beyond which a reading contradicts the model.
    """

    offset: Any
    scale: Any
    outputs: Any
    reading_variance: Any
    process_covariance: Any
    first_state: Any
    first_covariance: Any
    limit: Any


class KalmanFilter(NamedTuple):
    equations: Equations
    settings: Settings

    def start(self, readings: Any, xp: Any = np) -> Belief:
        """The belief after the first readings (B, sensors), from no knowledge."""
        zeros = zero_column(self._standardized(readings, xp)[0], xp)
        state = self.settings.first_state + zeros
        return self.correct(state, self.settings.first_covariance + zeros[:, :, None], readings, xp)

    def step(
        self, belief: Belief, readings: Any, inputs: Any, parameters: Any, steps: float, xp: Any = np
    ) -> Belief:
        """The belief so many of the model's steps later, given the readings there.

        `inputs` is a pair of (B, m): at the beginning and at the end of that time.
        """
        state, covariance, (begin, end) = belief.state, belief.covariance, inputs
        count = max(int(np.ceil(steps - SAME_STEP)), 1)
        share = 1.0 if abs(steps - count) <= SAME_STEP else float(steps) / count
        for index in range(count):
            signal = [begin]
            if begin.shape[-1]:  # TFLite has no empty tensors
                signal = [begin + (end - begin) * (place / count) for place in (index, index + 1)]
            before = state[:, : self.equations.layout.present_inputs.start]
            state, covariance = self.advance(joined([before, *signal, parameters], xp), covariance, share, xp)
        return self.correct(state, covariance, readings, xp)

    def advance(self, rows: Any, covariance: Any, share: float, xp: Any = np) -> tuple[Any, Any]:
        """The state and its covariance after a step from `rows`, or after a share of one."""
        layout = self.equations.layout
        following, derivative = self.equations.linearized(rows, xp)

        def carried(changes: Any) -> Any:
            """What a whole step makes of small changes (B, any, F) of the coordinates."""
            return joined([changes[:, :, layout.width :], xp.matmul(changes, derivative)], xp)

        for _ in range(2):  # from the right, and then from the left
            covariance = xp.transpose((1 - share) * covariance + share * carried(covariance), (0, 2, 1))
        covariance = (covariance + xp.transpose(covariance, (0, 2, 1))) / 2
        # Without readings, an unstable model would let the covariance overflow.
        largest = xp.max(xp.max(covariance, axis=2, keepdims=True), axis=1, keepdims=True)
        covariance = covariance / xp.maximum(largest, 1.0) + share * self.settings.process_covariance
        state, size = layout.shifted(rows, following, xp), layout.newest.stop
        if share == 1:
            return state, covariance

        # Follow the parabola through this step and the next. Its bend also measures how unsure that is.
        move = (state - rows[:, : layout.state_size])[:, None, :]
        bend = share * (1 - share) / 2 * (move[:, :, :size] - carried(move[:, :, :size]))
        state = state - (1 - share) * move[:, 0]
        doubt = xp.sum(bend * bend, axis=2, keepdims=True) * np.eye(size, dtype="float32") / size
        return joined([state[:, :size] + bend[:, 0], state[:, size:]], xp), covariance + doubt

    def correct(self, state: Any, covariance: Any, readings: Any, xp: Any = np) -> Belief:
        """Use the readings, except those that are NaN, and those that contradict both model and majority.

        If most sensors contradict the model, it is the estimate that is wrong, and all are used.
        """
        layout, outputs, noise = self.equations.layout, self.settings.outputs, self.settings.reading_variance
        values, (readings, present) = state[:, : layout.newest.stop], self._standardized(readings, xp)
        expected = xp.matmul(values, xp.transpose(outputs))
        spread = xp.sum(product(covariance, xp.transpose(outputs), xp) * xp.transpose(outputs), axis=1)
        surprise = present * xp.abs(readings - expected) / xp.sqrt(xp.maximum(spread, 0.0) + noise)
        odd = xp.where(surprise > self.settings.limit, 1.0, 0.0)
        outvoted = 2 * xp.sum(odd, axis=1, keepdims=True) <= xp.sum(present, axis=1, keepdims=True)
        used = present - odd * xp.where(outvoted, 1.0, 0.0)
        for sensor in range(outputs.shape[0]):
            own, output = slice(sensor, sensor + 1), outputs[sensor]
            shared = xp.sum(covariance * output, axis=2)
            variance = xp.maximum(xp.sum(shared * output, axis=1, keepdims=True), 0.0) + noise[sensor]
            gain = used[:, own] * shared / variance
            values = values + gain * (readings[:, own] - xp.sum(values * output, axis=1, keepdims=True))
            covariance = covariance - gain[:, :, None] * shared[:, None, :]
        values = self.equations.confine(xp.reshape(values, (-1, layout.width)), xp)
        values = xp.reshape(values, (-1, layout.newest.stop))
        return Belief(joined([values, state[:, layout.newest.stop :]], xp), covariance, surprise)

    def run(
        self, readings: np.ndarray, inputs: np.ndarray, parameters: np.ndarray, steps: np.ndarray
    ) -> Iterator[Belief]:
        """The beliefs for readings (B, T, sensors) and inputs (B, T, m) that are `steps` (T − 1,) apart."""
        belief = self.start(readings[:, 0])
        yield belief
        for index, count in enumerate(steps, 1):
            ends = inputs[:, index - 1], inputs[:, index]
            belief = self.step(belief, readings[:, index], ends, parameters, count)
            yield belief

    def _standardized(self, readings: Any, xp: Any) -> tuple[Any, Any]:
        """The readings with 0 for NaN, and 1 or 0 for whether each is present."""
        present, reach = xp.abs(readings) <= LARGEST, REACH * self.settings.scale
        moves = xp.where(present, readings - self.settings.offset, 0.0)
        return xp.maximum(xp.minimum(moves, reach), -reach) / self.settings.scale, xp.where(present, 1.0, 0.0)


def sensor_name(number: int, sensors: np.ndarray) -> str:
    return f"sensor {number} (index {sensors[number]})"
