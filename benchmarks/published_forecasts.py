"""The forecaster in the settings of two published benchmarks, with a default model and seed 0.

    python benchmarks/published_forecasts.py --glasdi --ssm ssm_vortex.mat

gLaSDI (github.com/LLNL/gLaSDI) has inviscid Burgers flow at two parameters, which is simulated here.
SSMLearn (github.com/haller-group/SSMLearn) has nine runs of a cylinder wake, as a cell array `PODTraj`.
"""

import argparse
import warnings
from collections.abc import Sequence
from itertools import product
from pathlib import Path

import numpy as np
import scipy.io
from estimators import CLUSTERS, LATENT_DIM, Case

import keras_pae as kp

X, TIMES, WRITTEN = np.linspace(-3, 3, 1001), np.linspace(0, 1, 1001), slice(None, None, 20)
# The 25 training runs, in hundredths: the height and the width of the initial bump.
HEIGHTS = "70 70 72 72 73 76 77 78 79 81 82 82 83 84 85 85 86 86 87 88 89 89 90 90 90"
WIDTHS = "90 110 96 103 91 96 92 100 110 93 99 104 90 110 95 102 90 107 110 107 100 105 90 95 110"


def burgers(parameters: np.ndarray) -> np.ndarray:
    """States (runs, times, points) by upwind differences and backward Euler, on a periodic grid."""
    heights, widths = parameters.T[:, :, None]
    states, courant = np.empty((len(parameters), len(TIMES), len(X)), np.float32), TIMES[1] / (X[1] - X[0])
    states[:, 0] = u = heights * np.exp(-(X**2) / (2 * widths**2))
    for index in range(1, len(TIMES)):
        before = u
        for _ in range(4):  # a fixed-point iteration of the implicit step
            u = before - courant * u * np.diff(u, prepend=u[:, -2:-1])
        states[:, index] = u
    return states


def forecaster_of(train: kp.Snapshots, folder: Path) -> kp.Forecaster:
    return kp.Forecaster.from_model(Case(train, train, folder).model(LATENT_DIM, CLUSTERS), train, delays=0)


def glasdi(folder: Path) -> str:
    """The worst relative error at any of the 1,001 times, on a grid of 21 by 21 parameters."""
    parameters = np.array([HEIGHTS.split(), WIDTHS.split()], float).T / 100
    runs, values = np.repeat(np.arange(25), len(TIMES[WRITTEN])), np.vstack(burgers(parameters)[:, WRITTEN])
    labels = {"times": np.tile(TIMES[WRITTEN], 25), "runs": runs, "parameters": parameters[runs]}
    forecaster, worst = forecaster_of(kp.Snapshots(values, nodes=X, **labels), folder), []
    grid = np.array(list(product(np.linspace(0.7, 0.9, 21), np.linspace(0.9, 1.1, 21))))
    for settings in np.split(grid, 21):
        for setting, truth in zip(settings, burgers(settings), strict=True):
            misses = forecaster.predict(truth[0], TIMES, setting) - truth
            worst.append(np.max(np.linalg.norm(misses, axis=1) / np.linalg.norm(truth, axis=1)))
    return f"gLaSDI: at worst {100 * max(worst):.3g} %, and {100 * np.median(worst):.3g} % in the median run"


def ssmlearn(path: Path, folder: Path) -> str:
    """Train on runs 1 to 8 and forecast run 9: the mean distance, over the largest norm."""
    cells = scipy.io.loadmat(path)["PODTraj"]
    times, runs = [cell.ravel() for cell in cells[:, 0]], [cell.T for cell in cells[:, 1]]
    labels = np.repeat(np.arange(8), [len(run) for run in runs[:8]])
    forecaster = forecaster_of(
        kp.Snapshots(np.vstack(runs[:8]), times=np.hstack(times[:8]), runs=labels), folder
    )
    states, std = forecaster.predict(runs[8][0], times[8], return_std=True)
    error = np.linalg.norm(states - runs[8], axis=1).mean() / np.linalg.norm(runs[8], axis=1).max()
    covered = np.mean(np.abs(states - runs[8]) <= 2 * std)
    return f"SSMLearn: {100 * error:.3g} %, with {100 * covered:.0f} % of the values within two deviations"


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--glasdi", action="store_true", help="simulate and forecast gLaSDI's 441 runs")
    parser.add_argument("--ssm", type=Path, metavar="FILE", help="SSMLearn's vortex shedding data")
    parser.add_argument("--work", type=Path, default=Path(__file__).with_name("work") / "forecasts")
    args = parser.parse_args(argv)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        if args.ssm:
            print(ssmlearn(args.ssm, args.work / "ssmlearn"), flush=True)
        if args.glasdi:
            print(glasdi(args.work / "glasdi"))
    print(f"{len(caught)} warnings")


if __name__ == "__main__":
    main()
