"""The linear method that a forecaster is printed beside: DMD."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from keras_pae.data import Snapshots
from keras_pae.surrogates.forecasting.trajectories import columns_of
from keras_pae.surrogates.sampling import thin
from keras_pae.surrogates.timeline import Timeline, even_times, interpolated

RANK_TOLERANCE = 1e-7  # on singular values, about the rounding of float32
BLOWN_UP = 1e100  # a diverging forecast is cut off here, so that its error is a number
MAX_STRETCHES = 20  # forecasts that choose the rank


@dataclass(frozen=True)
class DMD:
    """Dynamic mode decomposition of centred POD coefficients, with a constant, parameters and inputs.

    Attributes:
        operator: Takes the row (coefficients, 1, standardized parameters and inputs) one `step` on.
    """

    step: float
    operator: np.ndarray
    offset: np.ndarray
    scale: np.ndarray

    @classmethod
    def best(cls, latent: np.ndarray, train: Snapshots) -> "DMD":
        """With as many of the coefficients (T, modes) as best forecast the training set's own stretches."""
        timeline, forcing = Timeline.of(train, "DMD"), forcing_of(train)
        step, offset, scale = timeline.step, forcing.mean(axis=0), forcing.std(axis=0)
        scale[scale <= RANK_TOLERANCE * np.abs(offset)] = np.inf
        even = timeline.resample(latent, step, smooth=True)
        pushes = timeline.resample((forcing - offset) / scale, step, smooth=False)
        before = np.flatnonzero(np.diff(timeline.stretch_of(step)) == 0)
        stretches = [timeline.stretches[index] for index in thin(len(timeline.stretches), MAX_STRETCHES)]

        def fit(rank: int) -> DMD:
            rows = np.column_stack([even[before, :rank], np.ones(len(before)), pushes[before]])
            sizes = np.linalg.norm(rows, axis=0) + np.finfo(float).tiny
            solution = linalg.lstsq(rows / sizes, even[before + 1, :rank], cond=RANK_TOLERANCE)[0]
            return cls(step, solution / sizes[:, None], offset, scale)

        def error(dmd: DMD) -> float:
            forecasts = (
                dmd.forecast(latent[rows[0]], timeline.times[rows], forcing[rows]) for rows in stretches
            )
            misses = np.vstack(list(forecasts)) - latent[np.concatenate(stretches)]
            return np.linalg.norm(misses, axis=1).sum()

        return min(map(fit, range(1, latent.shape[1] + 1)), key=error)

    @property
    def rank(self) -> int:
        return self.operator.shape[1]

    def forecast(self, first: np.ndarray, times: np.ndarray, forcing: np.ndarray) -> np.ndarray:
        """The coefficients at these times, from `first` at the first. They are zero past the rank."""
        grid = even_times(times + np.linspace(0, self.step, len(times)), self.step)  # to beyond the last
        forcing = interpolated(times, (forcing - self.offset) / self.scale, grid, smooth=False)
        pushes = self.operator[self.rank] + forcing @ self.operator[self.rank + 1 :]
        latent = np.zeros((len(grid), len(first)))
        own = latent[:, : self.rank]
        own[0] = first[: self.rank]
        for index in range(len(grid) - 1):
            own[index + 1] = (own[index] @ self.operator[: self.rank] + pushes[index]).clip(
                -BLOWN_UP, BLOWN_UP
            )
        return interpolated(grid, latent, times, smooth=True)


def forcing_of(data: Snapshots) -> np.ndarray:
    """The parameters and then the inputs, (T, p + m)."""
    return np.hstack([columns_of(data, "parameters"), columns_of(data, "inputs")])
