"""PyDMD and opinf behind one interface, each with the settings to tune.

A rival is a function `(task, **settings) -> states` for the task's judged rows. They work on the
M-orthonormal POD coefficients of the training set, which suit the error measure.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import import_module
from importlib.util import find_spec
from itertools import product
from types import ModuleType
from typing import Any
from unittest.mock import MagicMock

import numpy as np
import opinf
import pydmd

import keras_pae as kp
from keras_pae.data.splits import run_rows
from keras_pae.surrogates.forecasting.dmd import forcing_of
from keras_pae.surrogates.forecasting.filter_tuning import FilterTuning
from keras_pae.surrogates.forecasting.kalman import KalmanFilter
from keras_pae.surrogates.forecasting.state_space import N_VERTICES


@cache
def import_ezyrb() -> ModuleType:
    """EZyRB imports PyTorch for its neural networks. They are not used here, so it need not be installed."""
    absent = [] if find_spec("torch") else ["torch", "torch.nn"]
    sys.modules.update(dict.fromkeys(absent, MagicMock()))
    module = import_module("ezyrb")
    for name in absent:
        del sys.modules[name]
    return module


MODES = 15  # k·r
RANKS = (2, 3, 4, 6, 8, 10, 12, 15)
SKIPS = (0.0, 0.3, 0.6)  # the share at the start of a run that a fit may drop, as a transient
KERNELS = ("linear", "thin_plate_spline", "cubic", "quintic")

Settings = dict[str, Any]


@dataclass(frozen=True)
class Task:
    """Rows of `data` to fit to, and unbroken pieces of rows to predict.

    A forecast starts at the first row of a piece, which is not judged.
    """

    data: kp.Snapshots
    rows: np.ndarray
    pieces: list[np.ndarray]
    pods: dict[bool, kp.POD]
    latent: dict[bool, np.ndarray]

    @cached_property
    def forcing(self) -> np.ndarray:
        """Standardized parameters and inputs of every row."""
        forcing = forcing_of(self.data)
        return (forcing - forcing[self.rows].mean(axis=0)) / forcing[self.rows].std(axis=0)

    def runs(self, skip: float = 0.0) -> list[np.ndarray]:
        """The fitted rows of each run, less a share at its start."""
        return [self.rows[own][round(skip * len(own)) :] for own in run_rows(self.data[self.rows])]

    def steps(self, skip: float) -> np.ndarray:
        """The fitted rows whose successor is fitted too."""
        return np.concatenate([run[:-1][np.diff(run) == 1] for run in self.runs(skip)])

    def states(self, latent: list[np.ndarray], centred: bool) -> np.ndarray:
        stacked, pod = np.vstack(latent).real, self.pods[centred]
        return pod.mean + stacked @ pod.modes[: stacked.shape[1]]


@dataclass(frozen=True)
class Rival:
    predict: Callable[..., np.ndarray]
    settings: list[Settings]


def grid(**values: Any) -> list[Settings]:
    return [dict(zip(values, choice, strict=True)) for choice in product(*values.values())]


def dmdc_matrices(task: Task, rank: int) -> tuple[np.ndarray, np.ndarray]:
    """A and B of DMD with control, where B reads the standardized forcing and then a constant.

    PyDMD takes one sequence. So each step from one run to the next gets an input of its own, to absorb it.
    """
    jumps = np.flatnonzero(~np.isin(task.rows[:-1], task.steps(0.0)))
    known = np.column_stack([task.forcing, np.ones(len(task.data))])[task.rows[:-1]]
    inputs = np.hstack([known, np.arange(len(known))[:, None] == jumps])
    dmd = pydmd.DMDc(svd_rank=-1, svd_rank_omega=-1).fit(task.latent[True][task.rows, :rank].T, inputs.T)
    return dmd.basis @ dmd.operator.as_numpy_array @ dmd.basis.T, dmd.B[:, : known.shape[1]]


def dmd_with_control(task: Task, rank: int) -> np.ndarray:
    (A, B), forecasts = dmdc_matrices(task, rank), []
    for piece in task.pieces:
        states = task.latent[True][piece, :rank]
        for index, row in enumerate(piece[:-1]):
            states[index + 1] = A @ states[index] + B @ np.append(task.forcing[row], 1)
        forecasts.append(states[1:])
    return task.states(forecasts, True)


def filtered_dmdc(task: Task, rank: int, observer: kp.Observer, readings: np.ndarray) -> np.ndarray:
    """The observer's own filter, tuning and sensors, on DMDc. `readings` has a row for every snapshot.

    DMDc is a state-space model whose vertices are all the same. Its estimates are held to no polytope.
    """
    (A, B), pod, train = dmdc_matrices(task, rank), task.pods[True], task.data[task.rows]
    unit, limits = np.linalg.norm(task.latent[True][task.rows].std(axis=0)), observer.forecaster.input_range
    shared = {"validation_error": 0.0, "parameter_range": None}
    linear = kp.Forecaster(observer.model, (rank, rank), False, observer.step, 0, 0, 0, limits, **shared)
    linear.lift.origin.assign(pod.mean)
    linear.lift.basis.assign(unit * pod.modes[:rank])
    linear.lift.projection.assign(train.mass @ pod.modes[:rank].T / unit)
    dynamics, none = linear.dynamics, np.zeros(rank)
    dynamics.standardize.mean.assign(np.append(none, np.tile(train.inputs.mean(axis=0), 2)))
    dynamics.standardize.scale.assign(np.append(none + 1, np.tile(train.inputs.std(axis=0), 2)))
    vertex = np.vstack([A.T, B.T[:-1] / unit, 0 * B.T[:-1], B.T[-1:] / unit])
    dynamics.mix.vertices.assign(np.tile(vertex, (N_VERTICES, 1)))
    dynamics.box.assign(np.array([none - 1e3, none + 1e3]))

    settings = FilterTuning(linear, train).tracking(observer.sensors, observer.noise).settings
    pieces, kalman = np.array(task.pieces), KalmanFilter(dynamics.equations(), settings)
    given = readings[pieces], task.data.inputs[pieces], np.empty((len(pieces), 0))
    estimates = [belief.state[:, :rank] for belief in kalman.run(*given, np.ones(pieces.shape[1] - 1))]
    return task.states(list(unit * np.stack(estimates, axis=1)), True)


def exact_dmd(task: Task, rank: int, centred: bool, skip: float) -> np.ndarray:
    """Parameters and inputs, and a constant if centred, are further states that are reset at every step."""
    given = np.hstack([task.forcing, np.ones((len(task.data), int(centred)))])
    size = np.abs(task.latent[centred]).max()
    extended, steps = np.hstack([task.latent[centred][:, :rank], size * given]), task.steps(skip)
    dmd = pydmd.DMD(svd_rank=-1, exact=True).fit(extended[steps].T, extended[steps + 1].T)
    operator = dmd.predict(np.eye(extended.shape[1])).real
    forecasts = []
    for piece in task.pieces:
        states = extended[piece]
        for index in range(1, len(piece)):
            states[index, :rank] = (operator @ states[index - 1])[:rank]
        forecasts.append(states[1:, :rank])
    return task.states(forecasts, centred)


def optimised_dmd(
    task: Task, rank: int, centred: bool, skip: float, eigenvalues: str, restart: bool
) -> np.ndarray:
    """For one run. `restart` takes the amplitudes from the forecast's start, and else they are the fit's."""
    (rows,), latent, times = task.runs(skip), task.latent[centred], task.data.times
    dmd = pydmd.BOPDMD(rank, eig_constraints={eigenvalues}).fit(latent[rows].T, times[rows] - times[rows[0]])
    forecasts = []
    for piece in task.pieces:
        amplitudes, origin = dmd.amplitudes, times[rows[0]]
        if restart:
            amplitudes, origin = np.linalg.lstsq(dmd.modes, latent[piece[0]])[0], times[piece[0]]
        forecasts.append((amplitudes * np.exp(np.outer(times[piece[1:]] - origin, dmd.eigs))) @ dmd.modes.T)
    return task.states(forecasts, centred)


def parametric_dmd(task: Task, rank: int, centred: bool, kernel: str) -> np.ndarray:
    """For runs at common times. It interpolates one DMD of all runs over the parameters."""
    runs, count, ezyrb = task.runs(), task.data.parameters.shape[1], import_ezyrb()
    dmd = pydmd.DMD(svd_rank=MODES, exact=True, opt=True)
    model = pydmd.ParametricDMD(dmd, ezyrb.POD(rank=rank), ezyrb.RBF(kernel))
    model.fit(task.latent[centred][np.array(runs)].mT, task.forcing[[run[0] for run in runs], :count])
    model.parameters = task.forcing[[piece[0] for piece in task.pieces], :count]
    return task.states([run.T[1:] for run in model.reconstructed_data], centred)


def operator_inference(task: Task, rank: int, quadratic: bool, ridge: float, skip: float) -> np.ndarray:
    """A discrete model. Parameters count as inputs, which a quadratic model also multiplies by the state."""
    size = np.abs(task.latent[True]).max()
    latent, steps = task.latent[True][:, :rank] / size, task.steps(skip)
    forced = task.forcing.shape[1] > 0
    terms = "cA" + "H" * quadratic + "B" * forced + "N" * (forced and quadratic)
    model = opinf.models.DiscreteModel(terms, solver=opinf.lstsq.L2Solver(ridge))
    model.fit(latent[steps].T, latent[steps + 1].T, task.forcing[steps].T if forced else None)
    forecasts = [
        size * model.predict(latent[piece[0]], len(piece), task.forcing[piece].T if forced else None).T[1:]
        for piece in task.pieces
    ]
    return task.states(forecasts, True)


def forecast_rivals(data: kp.Snapshots) -> dict[str, Rival]:
    both, one_run = [False, True], len(run_rows(data)) == 1
    skips, ridges = SKIPS if one_run else [0.0], np.logspace(-5, 0, 6).tolist()
    rivals = {"opinf": Rival(operator_inference, grid(rank=RANKS, quadratic=both, ridge=ridges, skip=skips))}
    if data.inputs is not None and data.parameters is None:
        return rivals | {"DMDc": Rival(dmd_with_control, grid(rank=RANKS))}
    rivals["DMD 15"] = Rival(exact_dmd, grid(rank=[MODES], centred=[False], skip=[0.0]))
    rivals["DMD"] = Rival(exact_dmd, grid(rank=RANKS, centred=both, skip=skips))
    if one_run:
        shared = {"rank": [3, 7, 11, 15], "centred": [False], "skip": skips, "restart": both}
        rivals["Optimised DMD"] = Rival(optimised_dmd, grid(**shared, eigenvalues=["stable", "imag"]))
    elif data.parameters is not None:
        rivals["Parametric DMD"] = Rival(parametric_dmd, grid(rank=[5, 10, 15], centred=both, kernel=KERNELS))
    return rivals
