"""The forecaster and the observer beside PyDMD and opinf, on the suite's time series and driven plants.

    pip install pydmd opinf ezyrb      # for this benchmark only
    python benchmarks/forecasts.py --cylinder single_cylinder.npz

Each rival is tuned on a part of the training set that is held out as the test set is, and then fitted to
all of it. Models and results are kept under --work, so the same command continues where it stopped.
"""

import argparse
import io
import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import estimators
import forecast_rivals as rivals
import numpy as np
from estimators import CLUSTERS, CYLINDER_TRAIN_SIZE, LATENT_DIM, NOISE, Result, kept
from forecast_rivals import Rival, Task
from problems import PROBLEMS, Problem
from problems.driven import DRIVEN

import keras_pae as kp
from keras_pae.data.splits import run_rows

BLOWN_UP = 10.0  # an error of 1000 %
N_SENSORS = 3
NOT_ERRORS = {"covered": "within 2 deviations", "warned": "warned", "CPU seconds": "CPU seconds"}


class Case(estimators.Case):
    """A problem's data, its forecaster, and the rivals' tasks. Each is computed if it is needed."""

    def __init__(self, problem: Problem, folder: Path) -> None:
        self.problem = problem
        self.data = problem.generate() if problem.file else problem.snapshots(folder / "snapshots.npz")
        self.held_out = problem.test_mask(self.data)
        self.pieces = self._pieces(np.flatnonzero(self.held_out))
        super().__init__(*problem.split(self.data), folder, problem.pooled)

    @cached_property
    def forecaster(self) -> tuple[kp.Forecaster, float]:
        """It starts from one state, as the rivals do. With it come the CPU seconds of the default fit."""
        model, start = self.model(LATENT_DIM, CLUSTERS), time.process_time()
        forecaster = kp.Forecaster.from_model(model, self.train)
        seconds = time.process_time() - start
        if forecaster.delays:
            print(f"{self.folder.name}: the default has {forecaster.delays} delays; judging one without")
            forecaster = kp.Forecaster.from_model(model, self.train, delays=0)
        forecaster.save(self.folder / "forecaster.keras")
        return forecaster, seconds

    @cached_property
    def observer(self) -> kp.Observer:
        path = self.folder / "forecaster.keras"
        return kp.Observer.from_forecaster(kp.load_model(path), self.train, N_SENSORS, NOISE)

    @cached_property
    def readings(self) -> np.ndarray:
        clean = np.asarray(self.data.values)[:, self.observer.sensors]
        sizes = NOISE * clean[~self.held_out].std(axis=0)
        return clean + sizes * np.random.default_rng(1).standard_normal(clean.shape)

    @cached_property
    def final(self) -> Task:
        pods = {one: kp.POD.from_snapshots(self.train, rivals.MODES, centered=one) for one in (False, True)}
        latent = {centred: pod.encode(np.asarray(self.data.values[:])) for centred, pod in pods.items()}
        return Task(self.data, np.flatnonzero(~self.held_out), self.pieces, pods, latent)

    @cached_property
    def validation(self) -> Task:
        rows, runs = self.final.rows, run_rows(self.train)
        if len(runs) == 1:
            inner = self.problem.test_mask(self.train)
        elif self.data.parameters is None:
            inner = np.arange(len(rows)) >= runs[-2][0]
        else:  # the middle of the parameters' range, so that the rivals interpolate
            settings = self.final.forcing[rows[[run[0] for run in runs]], : self.data.parameters.shape[1]]
            inner = np.isin(np.arange(len(rows)), runs[np.linalg.norm(settings, axis=1).argmin()])
        return replace(self.final, rows=rows[~inner], pieces=self._pieces(rows[inner]))

    def judged(self, pieces: list[np.ndarray], given: int) -> kp.Snapshots:
        return self.data[np.concatenate([piece[given:] for piece in pieces])]

    def _pieces(self, rows: np.ndarray) -> list[np.ndarray]:
        runs = [rows[own] for own in run_rows(self.data[rows])]
        return [piece for run in runs for piece in np.split(run, np.flatnonzero(np.diff(run) > 1) + 1)]


def judge(case: Case, name: str, predict: Callable[[np.ndarray], Any], given: int) -> Result:
    """`predict` gives the states and deviations of a piece, of which the first `given` are not judged."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        states, std = np.concatenate([np.array(predict(piece))[:, given:] for piece in case.pieces], axis=1)
    model, truth = case.model(LATENT_DIM, CLUSTERS), case.judged(case.pieces, given)
    return {
        "polytope": case.error(model.project(truth) @ model.vertices, truth),
        name: case.error(states, truth),
        "covered": float(np.mean(np.abs(states - truth.values[:]) <= 2 * std)),
        "warned": len(caught),
    }


def forecast(case: Case) -> Result:
    (forecaster, seconds), data = case.forecaster, case.data

    def predict(rows: np.ndarray) -> Any:
        own = data[rows]
        return forecaster.predict(own.values[0], own.times, own.parameters, own.inputs, return_std=True)

    return judge(case, "forecaster", predict, given=1) | {"CPU seconds": seconds}


def observe(case: Case) -> Result:
    def predict(rows: np.ndarray) -> Any:
        return case.observer.predict(case.readings[rows], case.data.inputs[rows], return_std=True)

    return judge(case, "observer", predict, given=0)


def tune(case: Case, name: str, rival: Rival, given: int) -> Result:
    """The test error with the settings that were best on validation. Settings that fail there are out."""

    def error(task: Task, settings: rivals.Settings) -> float:
        with warnings.catch_warnings(action="ignore"), redirect_stdout(io.StringIO()):
            try:
                found = case.error(rival.predict(task, **settings), case.judged(task.pieces, given))
            except (ValueError, np.linalg.LinAlgError):  # too few points for a kernel, a singular fit
                return np.inf
        return found if found < BLOWN_UP else np.inf

    # A user would also see that a fit to the whole training set has blown up, and take the next best.
    errors = (error(case.final, one) for one in sorted(rival.settings, key=partial(error, case.validation)))
    return {name: next(filter(np.isfinite, errors), np.inf)}


def measure(case: Case, *, refit: bool, with_rivals: bool) -> dict[str, Result]:
    """The case's row in each of the tables that apply to it."""
    driven = case.folder.name in DRIVEN
    row = kept(case.folder / "forecaster.json", partial(forecast, case), refit)
    for name, rival in rivals.forecast_rivals(case.data).items() if with_rivals else ():
        row |= kept(case.folder / f"{name}.json", partial(tune, case, name, rival, 1))
    if not driven:
        return {"Forecasts": row}
    tracked = kept(case.folder / "observer.json", partial(observe, case), refit)
    if with_rivals:
        name = "the same filter on DMDc"
        predict = partial(rivals.filtered_dmdc, observer=case.observer, readings=case.readings)
        rival = Rival(predict, rivals.grid(rank=[6, 10, rivals.MODES]))
        tracked |= kept(case.folder / f"{name}.json", partial(tune, case, name, rival, 0), refit)
    return {"Driven forecasts": row, f"{N_SENSORS} sensors": tracked}


def markdown(rows: dict[str, Result]) -> str:
    """Errors in percent with the best method's in bold, and the geometric means of full columns."""
    names = list(dict.fromkeys(name for row in rows.values() for name in row))
    errors, rest = [name for name in names if name not in NOT_ERRORS], [n for n in NOT_ERRORS if n in names]
    full = [name for name in errors if all(name in row for row in rows.values())]
    means = {name: np.exp(np.mean([np.log(row[name]) for row in rows.values()])) for name in full}
    header = ["problem", *errors, *map(NOT_ERRORS.get, rest)]
    lines = [header, ["---"] + ["--:"] * (len(header) - 1)]
    for label, row in (rows | {"geometric mean": means}).items():
        best = min((name for name in errors[1:] if name in row), key=row.__getitem__)
        cells = {name: np.format_float_positional(100 * row[name], 3, False, False, "-") for name in row}
        cells |= {
            name: f"{row[name] * (100 if name == 'covered' else 1):.0f}" for name in rest if name in row
        }
        cells[best] = f"**{cells[best]}**"
        lines.append([label, *(cells.get(name, "") for name in errors + rest)])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def later_part(data: kp.Snapshots) -> np.ndarray:
    """The paper's test set, or the last fifth of its training set."""
    return np.arange(len(data)) >= (
        CYLINDER_TRAIN_SIZE if len(data) > CYLINDER_TRAIN_SIZE else 0.8 * len(data)
    )


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add, every = parser.add_argument, DRIVEN | PROBLEMS
    add("--problems", nargs="*", choices=every, default=list(every), metavar="NAME", help="%(choices)s")
    add("--cylinder", type=Path, metavar="FILE", help="the paper's single cylinder, split as in the paper")
    add("--refit", action="store_true", help="replace the kept results of the forecaster and the observer")
    add("--no-rivals", action="store_true", help="measure only those two")
    add("--work", type=Path, default=Path(__file__).with_name("work") / "forecasts", metavar="DIR")
    args = parser.parse_args(argv)
    problems = {name: every[name] for name in args.problems}
    if args.cylinder:
        load = partial(kp.load_snapshots, args.cylinder)
        problems["single_cylinder"] = Problem("", load, later_part, True, file=args.cylinder)

    tables: dict[str, dict[str, Result]] = {}
    for name, problem in problems.items():
        case, label = (
            Case(problem, args.work / name),
            name.replace("_", " ") + " †" * (not problem.development),
        )
        if case.data.times is not None and max(map(len, case.pieces)) > 1:
            for table, row in measure(case, refit=args.refit, with_rivals=not args.no_rivals).items():
                tables.setdefault(table, {})[label] = row
    for table, rows in tables.items():
        print(f"## {table}\n\n{markdown(rows)}\n")


if __name__ == "__main__":
    main()
