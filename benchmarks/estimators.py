"""The estimator beside POD with interpolation and beside PySensors, on the suite's problems.

    pip install python-sensors      # for this benchmark only
    python benchmarks/estimators.py --cylinder single_cylinder.npz --stokes stokes_sweep.npz rows.txt

Each rival is tuned within the training set. Models and results are kept under --work, so the same command
continues where it stopped.
"""

import argparse
import json
import math
import time
import warnings
from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from problems import PROBLEMS, Problem

import keras_pae as kp
from keras_pae._support.files import atomic
from keras_pae.analysis.passes import squared_norms
from keras_pae.data.holdout import validation_mask
from keras_pae.surrogates.estimating import rivals, sensing

LATENT_DIM, CLUSTERS = 3, 5  # the defaults, for sensors
SWEEP_VERTICES = 40  # at least so many, with r one more than the number of parameters
SENSORS, NOISE = (3, 15), 0.02
RANKS = (2, 3, 4, 6, 8, 10, 12, 15)
CYLINDER_TRAIN_SIZE = 500
NOT_ERRORS = ("covered", "CPU seconds")

Result = dict[str, float]


class Case:
    """A problem's training and test sets, and its models."""

    def __init__(self, train: kp.Snapshots, test: kp.Snapshots, folder: Path, pooled: bool = False) -> None:
        self.train, self.test, self.folder, self.pooled = train, test, folder, pooled
        folder.mkdir(parents=True, exist_ok=True)

    def model(self, latent_dim: int, n_clusters: int) -> kp.PolytopicAutoencoder:
        path = self.folder / f"model-{latent_dim}-{n_clusters}.keras"
        if not path.exists():
            model = kp.PolytopicAutoencoder.from_snapshots(self.train, latent_dim, n_clusters)
            kp.fit_stages(model, self.train, seed=0, verbose=False)
            model.save(path)
        return kp.load_model(path)

    @cached_property
    def mean(self) -> np.ndarray:
        return np.mean(self.train.values[:], axis=0, dtype=float)

    def error(self, states: np.ndarray, data: kp.Snapshots | None = None) -> float:
        """As the suite judges the problem, on the test set unless other snapshots are given."""
        truth, mass = np.asarray((self.test if data is None else data).values[:], float), self.train.mass
        misses = squared_norms(states - truth, mass)
        if self.pooled:
            return float(np.sqrt(misses.sum() / squared_norms(truth - self.mean, mass).sum()))
        return float(np.mean(np.sqrt(misses / squared_norms(truth, mass))))


def ours(case: Case, sizes: tuple[int, int], count: int | None) -> Result:
    model, start = case.model(*sizes), time.process_time()
    estimator = kp.Estimator.from_model(model, case.train, count, NOISE if count else 0.0)
    seconds = time.process_time() - start
    with warnings.catch_warnings(action="ignore"):
        states, std = estimator.predict(estimator.inputs_of(case.test), return_std=True)
    return {
        "polytope": case.error(model.project(case.test) @ model.vertices),
        "estimator": case.error(states),
        "covered": float(np.mean(np.abs(states - case.test.values[:]) <= 2 * std)),
        "CPU seconds": seconds,
    }


def interpolation(case: Case) -> Result:
    """It keeps every mode, up to more than any of the models has vertices."""
    pod = kp.POD.from_snapshots(case.train, min(2 * SWEEP_VERTICES, len(case.train) - 1), centered=True)
    _, latent = rivals.pod_with_rbf(
        pod.encode(case.train.values), case.train.parameters, case.test.parameters
    )
    return {"POD with RBF": case.error(pod.decode(latent))}


def sparse_sensors(case: Case, count: int) -> Result:
    """Gappy POD with QR pivots, and the best of that and of PySensors' regularised methods."""
    import pysensors

    held = validation_mask(case.train, 0.2)
    inner = case.train[np.flatnonzero(~held)], case.train[np.flatnonzero(held)]

    @cache
    def basis(final: bool, weighted: bool) -> tuple[Any, ...]:
        train = case.train if final else inner[0]
        plain = train if weighted else kp.Snapshots(train.values)
        pod = kp.POD.from_snapshots(plain, min(max(RANKS), len(train) - 1), centered=True)
        return pod, pod.encode(train.values[:]).std(axis=0), np.std(train.values[:], axis=0)

    def error(final: bool, weighted: bool, rank: int, placement: str, ridge: float) -> float:
        """`ridge` is the noise that PySensors' prior assumes, over the largest deviation. 0 is gappy POD."""
        (pod, prior, deviations), data = basis(final, weighted), case.test if final else inner[1]
        modes, assumed = pod.modes[:rank].T.astype(float), ridge * deviations.max()
        placer = pysensors.optimizers.TPGR(count, prior[:rank], assumed) if placement == "TPGR" else None
        model = pysensors.SSPOR(pysensors.basis.Custom(modes, modes.shape[1]).fit(None), placer, count)
        model.fit(data.values[:2] - pod.mean, prefit_basis=True, seed=0)  # the prior is passed below
        sensors = model.selected_sensors
        readings = sensing.noisy_readings(data, sensors, NOISE * deviations[sensors], 1) - pod.mean[sensors]
        how = {"prior": prior[:rank], "noise": assumed} if ridge else {"method": "unregularized"}
        return case.error(pod.mean + model.predict(readings, **how), data)

    gappy = list(product([False, True], [rank for rank in RANKS if rank <= count], ["QR"], [0.0]))
    priors = list(product([False, True], [3, 6, 10, 15], ["QR", "TPGR"], [0.01, 0.05, 0.25]))
    with warnings.catch_warnings(action="ignore"):
        scores = {settings: error(False, *settings) for settings in gappy + priors}
        options = {"gappy POD": gappy, "PySensors": gappy + priors}
        return {name: error(True, *min(own, key=scores.__getitem__)) for name, own in options.items()}


def kept(path: Path, measure: Callable[[], Result], again: bool = False) -> Result:
    if again or not path.exists():
        result = measure()
        with atomic(path) as scratch:
            scratch.write_text(json.dumps(result))
    return json.loads(path.read_text())


def measure(case: Case, tables: Sequence[str], refit: bool) -> dict[str, Result]:
    """The case's row in each of the tables that apply to it."""
    contests = {}
    if "sensors" in tables:
        for count in SENSORS:
            own = partial(ours, case, (LATENT_DIM, CLUSTERS), count)
            contests[f"{count} sensors"] = own, partial(sparse_sensors, case, count)
    if "parameters" in tables and case.train.times is None:
        latent_dim = max(LATENT_DIM, case.train.parameters.shape[1] + 1)
        sizes = latent_dim, math.ceil(min(SWEEP_VERTICES, len(case.train)) / latent_dim)
        contests["parameters"] = partial(ours, case, sizes, None), partial(interpolation, case)
    return {
        table: kept(case.folder / f"{table}-ours.json", own, refit)
        | kept(case.folder / f"{table}.json", rival)
        for table, (own, rival) in contests.items()
    }


def markdown(rows: dict[str, Result]) -> str:
    """Errors in percent with the best method's in bold, and their geometric means."""
    errors = [name for name in next(iter(rows.values())) if name not in NOT_ERRORS]
    means = {name: np.exp(np.mean([np.log(row[name]) for row in rows.values()])) for name in errors}
    lines = [
        ["problem", *errors, "within 2 deviations", "CPU seconds"],
        ["---"] + ["--:"] * (len(errors) + 2),
    ]
    for label, row in (rows | {"geometric mean": means}).items():
        best = min(errors[1:], key=row.__getitem__)
        texts = {name: np.format_float_positional(100 * row[name], 3, False, False, "-") for name in errors}
        rest = [f"{100 * row['covered']:.0f}", f"{row['CPU seconds']:.1f}"] if "covered" in row else ["", ""]
        lines.append(
            [label, *(f"**{text}**" if name == best else text for name, text in texts.items()), *rest]
        )
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def suite_case(problem: Problem, folder: Path) -> Case:
    return Case(*problem.split(problem.snapshots(folder / "snapshots.npz")), folder, problem.pooled)


def cylinder_case(path: Path, folder: Path) -> Case:
    return Case(*kp.load_snapshots(path).split(CYLINDER_TRAIN_SIZE), folder)


def stokes_case(path: Path, rows: Path, folder: Path) -> Case:
    """As GFN-ROM judges it: in the Euclidean norm, over all rows, the training ones too."""
    with np.load(path) as file:
        data = kp.Snapshots(file["snapshots"], parameters=file["parameters"])
    return Case(data[np.loadtxt(rows, int)], data, folder)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add, every = parser.add_argument, ["parameters", "sensors"]
    add("--problems", nargs="*", choices=PROBLEMS, default=list(PROBLEMS), metavar="NAME", help="%(choices)s")
    add("--tables", nargs="+", choices=every, default=every)
    add("--cylinder", type=Path, metavar="FILE", help="the paper's single cylinder, split as in the paper")
    add(
        "--stokes", type=Path, nargs=2, metavar=("FILE", "ROWS"), help="GFN-ROM's sweep and its training rows"
    )
    add("--refit", action="store_true", help="replace the kept results of the estimator")
    add("--work", type=Path, default=Path(__file__).with_name("work") / "estimators", metavar="DIR")
    args = parser.parse_args(argv)
    cases = {name: partial(suite_case, PROBLEMS[name]) for name in args.problems}
    if args.cylinder:
        cases["single_cylinder"] = partial(cylinder_case, args.cylinder)

    tables: dict[str, dict[str, Result]] = {}
    for name, case in cases.items():
        label = name.replace("_", " ") + (" †" if name in PROBLEMS and not PROBLEMS[name].development else "")
        for table, row in measure(case(args.work / name), args.tables, args.refit).items():
            tables.setdefault(table, {})[label] = row
    if args.stokes:
        row = measure(stokes_case(*args.stokes, args.work / "stokes"), ["parameters"], args.refit)[
            "parameters"
        ]
        tables["Stokes"] = {"Stokes": row}
    for table, rows in tables.items():
        print(f"## {table}\n\n{markdown(rows)}\n")


if __name__ == "__main__":
    main()
