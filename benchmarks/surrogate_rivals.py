"""PySensors, PyDMD, opinf and EZyRB behind one interface, each with the settings to tune.

A rival is a function `(task, **settings) -> states` for the task's judged rows. Those that forecast or
interpolate work on the M-orthonormal POD coefficients of the training set, which suit the error measure.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from importlib.util import find_spec
from itertools import product
from types import ModuleType
from typing import Any
from unittest.mock import MagicMock

import numpy as np
import opinf
import pydmd
import pysensors

import keras_pae as kp
from keras_pae.data.splits import run_rows
from keras_pae.surrogates.linear import forcing_of


def import_ezyrb() -> ModuleType:
    """EZyRB imports PyTorch for its neural networks. They are not used here, so it need not be installed."""
    absent = [] if find_spec("torch") else ["torch", "torch.nn"]
    sys.modules.update(dict.fromkeys(absent, MagicMock()))
    module = import_module("ezyrb")
    for name in absent:
        del sys.modules[name]
    return module


ezyrb = import_ezyrb()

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
    def values(self) -> np.ndarray:
        return np.asarray(self.data.values[self.rows], float)

    @cached_property
    def bases(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """Centred modes (n, m) and the deviations of their coefficients: PySensors' own, and ours."""
        centred = self.values - self.pods[True].mean
        own = pysensors.basis.SVD(min(MODES, len(centred) - 1), random_state=0).fit(centred).basis_matrix_
        weighted = self.pods[True].modes.T, self.latent[True][self.rows].std(axis=0)
        return {"svd": (own, (centred @ own).std(axis=0)), "mass": weighted}

    @cached_property
    def deviations(self) -> np.ndarray:
        return self.values.std(axis=0)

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


def sparse_sensors(
    task: Task, count: int, noise: float, basis: str, rank: int, optimizer: str, ridge: float
) -> np.ndarray:
    """`ridge` is the noise that PySensors' prior assumes, over the largest deviation. 0 is gappy POD."""
    modes, prior = (part[..., :rank] for part in task.bases[basis])
    assumed = (ridge or noise) * task.deviations.max()
    placer = pysensors.optimizers.TPGR(count, prior, assumed) if optimizer == "TPGR" else None
    model = pysensors.SSPOR(pysensors.basis.Custom(modes, modes.shape[1]).fit(None), placer, n_sensors=count)
    mean = task.pods[True].mean
    model.fit(task.values[:2] - mean, prefit_basis=True, seed=0)  # the data only sets a prior, passed below
    sensors = model.selected_sensors
    readings = noisy(task, sensors, noise) - mean[sensors]
    how = {"prior": prior, "noise": assumed} if ridge else {"method": "unregularized"}
    return mean + model.predict(readings, **how)


def noisy(task: Task, sensors: np.ndarray, noise: float) -> np.ndarray:
    clean = np.asarray(task.data.values[:])[np.ix_(np.concatenate(task.pieces), sensors)]
    return clean + noise * task.deviations[sensors] * np.random.default_rng(1).standard_normal(clean.shape)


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
    runs, count = task.runs(), task.data.parameters.shape[1]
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


def interpolation(task: Task, rank: int, kernel: str, logarithmic: bool) -> np.ndarray:
    parameters = np.log(task.data.parameters) if logarithmic else task.data.parameters
    parameters = (parameters - parameters[task.rows].mean(axis=0)) / parameters[task.rows].std(axis=0)
    np.random.seed(0)  # noqa: NPY002 (GPR draws its restarts from NumPy's global generator)
    approximation = ezyrb.GPR() if kernel == "GPR" else ezyrb.RBF(kernel)
    database = ezyrb.Database(parameters[task.rows], task.latent[True][task.rows])
    model = ezyrb.ReducedOrderModel(database, ezyrb.POD(rank=rank), approximation).fit()
    return task.states([model.predict(parameters[np.concatenate(task.pieces)])], True)


def sensor_rivals(count: int, noise: float) -> dict[str, Rival]:
    fixed = {"count": [count], "noise": [noise], "basis": ["svd", "mass"]}
    gappy = grid(**fixed, rank=[rank for rank in RANKS if rank <= count], optimizer=["QR"], ridge=[0])
    priors = grid(**fixed, rank=[3, 6, 10, 15], optimizer=["QR", "TPGR"], ridge=[0.01, 0.05, 0.25])
    return {"Gappy POD": Rival(sparse_sensors, gappy), "PySensors": Rival(sparse_sensors, gappy + priors)}


def forecast_rivals(data: kp.Snapshots) -> dict[str, Rival]:
    both, one_run = [False, True], len(run_rows(data)) == 1
    skips = SKIPS if one_run else [0.0]
    rivals = {
        "DMD 15": Rival(exact_dmd, grid(rank=[MODES], centred=[False], skip=[0.0])),
        "DMD": Rival(exact_dmd, grid(rank=RANKS, centred=both, skip=skips)),
    }
    if one_run:
        eigenvalues = ["stable", "imag"]
        settings = grid(
            rank=[3, 7, 11, 15], centred=[False], skip=skips, eigenvalues=eigenvalues, restart=both
        )
        rivals["Optimised DMD"] = Rival(optimised_dmd, settings)
    elif data.parameters is not None:
        rivals["Parametric DMD"] = Rival(parametric_dmd, grid(rank=[5, 10, 15], centred=both, kernel=KERNELS))
    ridges = np.logspace(-5, 0, 6).tolist()
    rivals["opinf"] = Rival(operator_inference, grid(rank=RANKS, quadratic=both, ridge=ridges, skip=skips))
    return rivals


def sweep_rivals(data: kp.Snapshots) -> dict[str, Rival]:
    logarithmic = [False, True] if (data.parameters > 0).all() else [False]
    settings = grid(rank=[5, 10, 15], kernel=[*KERNELS, "GPR"], logarithmic=logarithmic)
    return {"EZyRB": Rival(interpolation, settings)}
