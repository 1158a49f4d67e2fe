"""Snapshots in the order of time: runs, the unbroken stretches in them, and even steps along those."""

from dataclasses import dataclass

import numpy as np
from scipy import interpolate, ndimage

from keras_pae.data import Snapshots
from keras_pae.data.splits import run_rows
from keras_pae.errors import InputError
from keras_pae.surrogates.sampling import CONSTANT, thin

GAP = 3.5  # a step this many times longer than those around it is a gap, which nothing is interpolated over
NEIGHBOURS = 11  # the steps that count as around it
SHORT_STEP = 0.25  # of uneven steps, this quantile resolves the quick phases
SAME_STEP = 0.05  # steps that differ by less are one step, written with few digits
MAX_REFINEMENT = 8  # even steps are at most this many times shorter than the mean step
SLACK = 1e-3  # in steps: what rounding may take off a time
SAME_STATE = 0.01  # states that differ by less than this share of their run's spread are one state
N_COMPARED = 16  # snapshots that measure that spread


@dataclass(frozen=True)
class Timeline:
    """The stretches of a data set.

    Attributes:
        times: (T,) of all snapshots.
        stretches: The rows of each, in the order of time. Each has at least two.
        runs: The number of the run that each belongs to.
    """

    times: np.ndarray
    stretches: list[np.ndarray]
    runs: list[int]

    @classmethod
    def of(cls, data: Snapshots, purpose: str) -> "Timeline":
        """`purpose` is the subject of an error's sentence, such as "a forecast"."""
        if data.times is None:
            raise InputError(
                f"{purpose} needs the time of each snapshot, but the data has none; "
                "pass times= to Snapshots, or store an array named times in the file"
            )
        times = np.asarray(data.times, float)
        stretches, runs = [], []
        for run, rows in enumerate(run_orders(data)):
            for stretch in split_at_gaps(times, rows):
                if len(stretch) > 1:
                    stretches.append(stretch)
                    runs.append(run)
        if not stretches:
            raise InputError(
                f"{purpose} needs snapshots that follow each other in one run at the same parameters, but "
                "no two do; pass what changes during a run as inputs (--inputs)"
            )
        return cls(times, stretches, runs)

    @property
    def step(self) -> float:
        """The data's time step or, if it has several, a short one."""
        steps = np.concatenate([np.diff(self.times[rows]) for rows in self.stretches])
        short = np.quantile(steps, SHORT_STEP, method="lower")
        short = steps[np.abs(steps - short) <= SAME_STEP * short].mean()
        return float(max(short, steps.mean() / MAX_REFINEMENT))

    def resample(self, values: np.ndarray, step: float, *, smooth: bool) -> np.ndarray:
        """Values (T, c) at even steps along each stretch, one stretch after another."""
        parts = [
            interpolated(self.times[rows], values[rows], even_times(self.times[rows], step), smooth=smooth)
            for rows in self.stretches
        ]
        return np.concatenate(parts)

    def nearest(self, step: float) -> tuple[np.ndarray, np.ndarray]:
        """For each row of `resample`, the snapshot that is nearest in time, and whether it falls on that."""
        nearest, misses = [], []
        for rows in self.stretches:
            times, grid = self.times[rows], even_times(self.times[rows], step)
            nearest.append(rows[np.searchsorted((times[1:] + times[:-1]) / 2, grid)])
            misses.append(np.abs(self.times[nearest[-1]] - grid))
        return np.concatenate(nearest), np.concatenate(misses) <= SAME_STEP * step

    def stretch_of(self, step: float) -> np.ndarray:
        """The number of the stretch that each row of `resample` lies in."""
        lengths = [len(even_times(self.times[rows], step)) for rows in self.stretches]
        return np.repeat(np.arange(len(lengths)), lengths)


def run_orders(data: Snapshots) -> list[np.ndarray]:
    """The rows of each run, in the order of time."""
    return [_in_order(data, rows) for rows in _trajectories(data)]


def even_times(times: np.ndarray, step: float) -> np.ndarray:
    """Even steps from the first of the times to at most the last."""
    return times[0] + step * np.arange(int((times[-1] - times[0]) / step + SLACK) + 1)


def interpolated(times: np.ndarray, values: np.ndarray, wanted: np.ndarray, *, smooth: bool) -> np.ndarray:
    """Values (T, c) at other times, by a cubic spline or by straight lines. They stay level past the ends."""
    if len(times) == 1 or not values.shape[1]:
        return np.broadcast_to(values[0], (*wanted.shape, values.shape[1]))
    degree = min(3 if smooth else 1, len(times) - 1)
    return interpolate.make_interp_spline(times, values, degree)(np.clip(wanted, times[0], times[-1]))


def split_at_gaps(times: np.ndarray, rows: np.ndarray) -> list[np.ndarray]:
    steps = np.diff(times[rows])
    usual = ndimage.median_filter(steps, NEIGHBOURS, mode="reflect") if len(steps) else steps
    return np.split(rows, np.flatnonzero(steps > GAP * usual) + 1)


def _trajectories(data: Snapshots) -> list[np.ndarray]:
    """The rows of each run. Snapshots at other parameters are another run, whatever their label."""
    if data.parameters is None:
        return run_rows(data)
    setting = np.unique(data.parameters, axis=0, return_inverse=True)[1].ravel()
    groups = []
    for rows in run_rows(data):
        rows = rows[np.argsort(setting[rows], kind="stable")]
        groups += np.split(rows, np.flatnonzero(np.diff(setting[rows])) + 1)
    return groups


def _in_order(data: Snapshots, rows: np.ndarray) -> np.ndarray:
    """The rows by time. A state that a restarted solver wrote twice counts once."""
    assert data.times is not None
    rows = rows[np.argsort(data.times[rows], kind="stable")]
    repeated = np.flatnonzero(np.diff(data.times[rows]) == 0)
    if not len(repeated):
        return rows
    sample = np.asarray(data.values[rows[thin(len(rows), N_COMPARED)]], float)
    allowed = np.linalg.norm(SAME_STATE * sample.std(axis=0) + CONSTANT * np.abs(sample).max(axis=0))
    for pair in (rows[place : place + 2] for place in repeated):
        first, second = np.asarray(data.values[pair], float)
        if np.linalg.norm(first - second) > allowed:
            raise InputError(
                f"snapshots {pair[0]} and {pair[1]} differ, but both have the time {data.times[pair[0]]:g}; "
                "if they are of different runs, label those with runs= (--runs)"
            )
    return np.delete(rows, repeated)
