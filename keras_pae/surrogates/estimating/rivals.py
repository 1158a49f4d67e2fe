"""The linear methods that an estimator is printed beside: gappy POD, and POD with interpolation."""

from itertools import product
from typing import Any

import numpy as np
from scipy import interpolate, linalg

from keras_pae.analysis.pod import POD
from keras_pae.data import Snapshots
from keras_pae.data.holdout import Folds
from keras_pae.surrogates import placement
from keras_pae.surrogates.comparison import Comparison, compare, modes_like, project
from keras_pae.surrogates.estimating import sensing
from keras_pae.surrogates.sampling import thin

RANK_TOLERANCE = 1e-7  # on singular values, about the rounding of float32
MOST_POINTS = 600  # of an interpolation, whose tuning costs the cube of this
N_FOLDS = 10
KERNELS = [(name, 1.0) for name in ("linear", "thin_plate_spline", "cubic", "quintic")] + list(
    product(("multiquadric", "gaussian"), (0.1, 0.2, 0.4, 0.8, 1.6))
)


def compare_estimates(
    estimator: Any,
    train: Snapshots,
    test: Snapshots,
    weights: np.ndarray,
    allowed: np.ndarray | None = None,
) -> Comparison:
    """An estimator's answers `weights` for `test`, beside POD with RBF or gappy POD.

    Gappy POD reads the same sensors or, given the mask `allowed`, places as many of its own within that.
    """
    pod = modes_like(estimator.model, train)
    latent, own = project(pod, train)[0], estimator.sensors
    if own is None:
        name, linear = pod_with_rbf(latent, estimator.inputs_of(train), estimator.inputs_of(test))
    elif estimator.delays:
        name, linear = gappy_pod_with_past(latent, estimator, train, test)
    else:
        sensors = own if allowed is None else pivots(pod, len(own), allowed)
        name, linear = gappy_pod(pod, latent, sensors, estimator.noise, train, test)
    return compare(("estimator", name), estimator.model, test, [np.arange(len(test))], weights, pod, linear)


def pivots(pod: POD, count: int, allowed: np.ndarray) -> np.ndarray:
    """The usual sensors of gappy POD: the pivots of a QR factorisation of its modes, within a mask."""
    places = np.flatnonzero(allowed)
    return places[linalg.qr(pod.modes[:count, places], mode="r", pivoting=True)[1][:count]]


def gappy_pod(
    pod: POD, latent: np.ndarray, sensors: np.ndarray, noise: float, train: Snapshots, test: Snapshots
) -> tuple[str, np.ndarray]:
    """The least-squares fit of leading modes to the readings: its name, and its coefficients for `test`.

    It uses as many modes as best recover the training set's coefficients `latent` from noisy readings.
    """
    known, asked = _readings(sensors, noise, train, test)

    def fitted(rank: int, readings: np.ndarray) -> np.ndarray:
        inverse = linalg.pinv(pod.modes[:rank, sensors], rtol=RANK_TOLERANCE)
        return np.pad((readings - pod.mean[sensors]) @ inverse, [(0, 0), (0, pod.latent_dim - rank)])

    ranks = range(1, min(len(sensors), pod.latent_dim) + 1)
    rank = min(ranks, key=lambda rank: np.linalg.norm(fitted(rank, known) - latent, axis=1).sum())
    return f"gappy POD of rank {rank}", fitted(rank, asked)


def gappy_pod_with_past(
    latent: np.ndarray, estimator: Any, train: Snapshots, test: Snapshots
) -> tuple[str, np.ndarray]:
    """The same for the best linear map from an estimator's own present and past readings."""
    known, asked = _readings(estimator.sensors, estimator.noise, train, test)
    mean, result = known.mean(axis=0), np.empty((len(test), latent.shape[1]))
    interval = estimator.interval
    before, after = (sensing.stretches_of(data, interval) for data in (train, test))
    for delays in [0, *sensing.pasts(estimator.delays)]:
        rows, windows = sensing.windows(known - mean, *before, delays, interval)
        if len(rows):
            matrix = linalg.lstsq(_with_ones(windows), latent[rows], cond=RANK_TOLERANCE)[0]
            rows, windows = sensing.windows(asked - mean, *after, delays, interval)
            result[rows] = _with_ones(windows) @ matrix
    return "gappy POD with the same past", result


def pod_with_rbf(latent: np.ndarray, known: np.ndarray, asked: np.ndarray) -> tuple[str, np.ndarray]:
    """POD coefficients at the parameters `asked`, interpolated from `known` by radial basis functions.

    Cross-validation chooses the kernel, its width, and whether positive parameters are logarithmic.
    """
    varying = np.ptp(known, axis=0) > 0
    known, setting, counts = np.unique(known[:, varying], axis=0, return_inverse=True, return_counts=True)
    latent = np.column_stack([np.bincount(setting.ravel(), column) / counts for column in latent.T])
    chosen, asked = thin(len(known), MOST_POINTS), asked[:, varying]
    known, latent = known[chosen], latent[chosen]
    positive = (known.min(axis=0) > 0) & (asked.min(axis=0) > 0)
    folds = Folds.of(len(known), parameters=known, n_folds=N_FOLDS)

    def predict(option: tuple[Any, ...], rows: Any, at: np.ndarray) -> np.ndarray:
        (kernel, epsilon), logarithmic = option
        own, at = (np.log(part, out=part.astype(float), where=positive & logarithmic) for part in (known, at))
        mean, spread = own.mean(axis=0), own.std(axis=0)
        rbf = interpolate.RBFInterpolator(
            (own[rows] - mean) / spread, latent[rows], kernel=kernel, epsilon=epsilon
        )
        return rbf((at - mean) / spread)

    def error(option: tuple[Any, ...]) -> float:
        try:
            misses = [predict(option, kept, known[held]) - latent[held] for kept, held in folds]
        except (ValueError, np.linalg.LinAlgError):  # too few distinct values for the kernel's polynomial
            return np.inf
        return float(np.nan_to_num(np.linalg.norm(np.vstack(misses), axis=1).sum(), nan=np.inf))

    best = min(product(KERNELS, [False, True] if positive.any() else [False]), key=error)
    return "POD with RBF", predict(best, slice(None), asked)


def _readings(sensors: np.ndarray, noise: float, train: Snapshots, test: Snapshots) -> list[np.ndarray]:
    sizes = noise * placement.read(train, sensors).std(axis=0)
    return [sensing.noisy_readings(data, sensors, sizes, seed) for data, seed in ((train, 2), (test, 1))]


def _with_ones(rows: np.ndarray) -> np.ndarray:
    return np.column_stack([rows, np.ones(len(rows))])
