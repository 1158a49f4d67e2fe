"""The estimator and the forecaster beside PySensors, PyDMD, opinf and EZyRB, on the suite's problems.

    pip install python-sensors pydmd opinf ezyrb      # for this benchmark only
    python benchmarks/surrogates.py --cylinder single_cylinder.npz

Each rival is tuned on a part of the training set that is held out as the test set is, and then fitted to
all of it. Every result is kept under --work, so the same command continues where it stopped.
"""

import argparse
import io
import json
import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import surrogate_rivals as rivals
from problems import PROBLEMS, Problem
from surrogate_rivals import Rival, Task

import keras_pae as kp
from keras_pae._support.files import atomic
from keras_pae.analysis.passes import squared_norms
from keras_pae.analysis.span import span_of
from keras_pae.data.splits import run_rows

LATENT_DIM, CLUSTERS = 3, 5
SENSORS, NOISE = (3, 15), 0.02
CYLINDER_TRAIN_SIZE = 500
BLOWN_UP = 10.0  # an error of 1000 %

Result = dict[str, Any]


class Case:
    """A problem's data, its model, and the tasks of validation and test. Each is computed if it is needed."""

    def __init__(self, problem: Problem, folder: Path) -> None:
        self.problem, self.folder = problem, folder
        self.data = problem.generate() if problem.file else problem.snapshots(folder / "snapshots.npz")
        self.held_out = problem.test_mask(self.data)
        self.train = self.data[np.flatnonzero(~self.held_out)]

    @cached_property
    def model(self) -> kp.PolytopicAutoencoder:
        path = self.folder / "model.keras"
        if not path.exists():
            model = kp.PolytopicAutoencoder.from_snapshots(self.train, LATENT_DIM, CLUSTERS)
            kp.fit_stages(model, self.train, seed=0, verbose=False)
            model.save(path)
        return kp.load_model(path)

    @cached_property
    def test(self) -> Task:
        span = span_of(self.train)
        origins = {False: None, True: span.mean}
        pods = {centred: kp.POD.from_span(span, rivals.MODES, origin) for centred, origin in origins.items()}
        latent = {centred: pod.encode(np.asarray(self.data.values[:])) for centred, pod in pods.items()}
        pieces = self._pieces(np.flatnonzero(self.held_out))
        return Task(self.data, np.flatnonzero(~self.held_out), pieces, pods, latent)

    @cached_property
    def validation(self) -> Task:
        rows, runs = self.test.rows, run_rows(self.train)
        if len(runs) > 1:  # the middle of the parameters' range, so that the rivals interpolate
            settings = self.test.forcing[rows[[run[0] for run in runs]], : self.data.parameters.shape[1]]
            inner = np.isin(np.arange(len(rows)), runs[np.linalg.norm(settings, axis=1).argmin()])
        else:
            inner = self.problem.test_mask(self.train)
        return replace(self.test, rows=rows[~inner], pieces=self._pieces(rows[inner]))

    def error(self, states: np.ndarray, rows: np.ndarray) -> float:
        """As the suite judges the problem. A forecast that blew up has an infinite error."""
        truth, mass = np.asarray(self.data.values[rows], float), self.data.mass
        if not np.abs(states).max() < 1e30:
            return np.inf
        misses = squared_norms(states - truth, mass)
        if self.problem.pooled:
            return float(np.sqrt(misses.sum() / squared_norms(truth - self.test.pods[True].mean, mass).sum()))
        return float(np.mean(np.sqrt(misses / squared_norms(truth, mass))))

    def reconstruction_error(self, rows: np.ndarray) -> float:
        return self.error(self.model.decode(self.model.encode(self.data[rows])), rows)

    def _pieces(self, rows: np.ndarray) -> list[np.ndarray]:
        runs = [rows[own] for own in run_rows(self.data[rows])]
        return [piece for run in runs for piece in np.split(run, np.flatnonzero(np.diff(run) > 1) + 1)]


def judged(task: Task, forecast: bool) -> np.ndarray:
    return np.concatenate([piece[int(forecast) :] for piece in task.pieces])


def tune(case: Case, rival: Rival, forecast: bool) -> Result:
    """The test error with the settings that were best on validation. Settings that fail there are out."""

    def error(task: Task, settings: rivals.Settings) -> float:
        with warnings.catch_warnings(action="ignore"), redirect_stdout(io.StringIO()):
            try:
                return case.error(rival.predict(task, **settings), judged(task, forecast))
            except (ValueError, np.linalg.LinAlgError):  # too few points for a kernel, a singular fit
                return np.inf

    ranking = sorted(rival.settings, key=partial(error, case.validation))
    for settings in ranking:  # a user would also see that a fit to the whole training set has blown up
        if (result := error(case.test, settings)) < BLOWN_UP:
            return {"error": result, "settings": settings}
    return {"error": np.inf, "settings": None}


def timed(fit: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    return fit(), time.process_time() - start


def estimate(case: Case, count: int | None) -> Result:
    rows, noise = judged(case.test, False), NOISE if count else 0.0
    estimator, seconds = timed(partial(kp.Estimator.from_model, case.model, case.train, count, noise))
    numbers = rivals.noisy(case.test, estimator.sensors, noise) if count else case.data.parameters[rows]
    error = case.error(estimator.predict(numbers), rows)
    return {"error": error, "reconstruction": case.reconstruction_error(rows), "cpu_seconds": seconds}


def forecast(case: Case) -> Result:
    """From one state, as the rivals. If it needs more, they are those before the piece."""
    data, rows = case.data, judged(case.test, True)
    forecaster, seconds = timed(partial(kp.Forecaster.from_model, case.model, case.train))
    past = forecaster.start_size - 1
    if past and len(run_rows(data)) > 1:  # a run has nothing before its start
        forecaster, past = kp.Forecaster.from_model(case.model, case.train, delays=0), 0
    step = data.times[1] - data.times[0]
    past = round(past * forecaster.step / step)
    states = []
    for piece in case.test.pieces:
        own = data[np.arange(piece[0] - past, piece[-1] + 1)]
        parameters = None if own.parameters is None else own.parameters[0]
        states.append(
            forecaster.predict(own.values[: past + 1], own.times, parameters, own.inputs)[past + 1 :]
        )
    return {
        "error": case.error(np.vstack(states), rows),
        "reconstruction": case.reconstruction_error(rows),
        "cpu_seconds": seconds,
        "advances": "ρ" if forecaster.advances_latent else "linear",
        "start": forecaster.start_size,
        "held": f"{forecaster.horizon / step:.0f} of {forecaster.horizon_tested / step:.0f}",
    }


def kept(path: Path, measure: Callable[[], Result], again: bool = False) -> Result:
    if again or not path.exists():
        result = measure()
        with atomic(path) as scratch:
            scratch.write_text(json.dumps(result))
    return json.loads(path.read_text())


def measure(case: Case, refit: bool) -> dict[str, dict[str, Result]]:
    """For each table, the results of "ours" and of the rivals."""
    contests = {
        f"{count} sensors": (partial(estimate, case, count), rivals.sensor_rivals(count, NOISE))
        for count in SENSORS
    }
    if case.data.times is None:
        contests["parameters"] = partial(estimate, case, None), rivals.sweep_rivals(case.data)
    elif (np.diff(np.flatnonzero(case.held_out)) == 1).any():  # lone test snapshots leave nothing to forecast
        contests["forecasts"] = partial(forecast, case), rivals.forecast_rivals(case.data)
    tables = {}
    for table, (ours, others) in contests.items():
        tables[table] = {"ours": kept(case.folder / f"{table}-ours.json", ours, refit)}
        for name, rival in others.items():
            tuned = partial(tune, case, rival, table == "forecasts")
            tables[table][name] = kept(case.folder / f"{table}-{name}.json", tuned)
    return tables


def markdown(rows: dict[str, dict[str, Result]]) -> str:
    """Errors in percent, with the least of each row in bold."""
    methods = list(dict.fromkeys(method for results in rows.values() for method in results))
    extras = [key for key in ("advances", "start", "held") if key in next(iter(rows.values()))["ours"]]
    header = ["problem", "reconstruction", *methods, *extras, "CPU seconds"]
    lines = [header, ["---"] + ["--:"] * (len(header) - 1)]
    for name, results in rows.items():
        ours, least = results["ours"], min(result["error"] for result in results.values())
        cells = {
            method: percent(result["error"], result["error"] == least) for method, result in results.items()
        }
        errors = [percent(ours["reconstruction"]), *(cells.get(method, "") for method in methods)]
        lines.append([name, *errors, *(str(ours[key]) for key in extras), f"{ours['cpu_seconds']:.1f}"])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def percent(error: float, bold: bool = False) -> str:
    text = "> 1000" if error >= BLOWN_UP else np.format_float_positional(100 * error, 3, False, False, "-")
    return f"**{text}**" if bold else text


def later_part(data: kp.Snapshots) -> np.ndarray:
    """The paper's test set, and the last fifth of its training set."""
    return np.arange(len(data)) >= (
        CYLINDER_TRAIN_SIZE if len(data) > CYLINDER_TRAIN_SIZE else 0.8 * len(data)
    )


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("--problems", nargs="*", choices=PROBLEMS, default=list(PROBLEMS), metavar="NAME", help="%(choices)s")
    add("--cylinder", type=Path, metavar="FILE", help="the paper's single cylinder, split as in the paper")
    add("--refit", action="store_true", help="replace the kept results of the estimator and the forecaster")
    add("--work", type=Path, default=Path(__file__).with_name("work") / "surrogates", metavar="DIR")
    args = parser.parse_args(argv)
    problems = {name: PROBLEMS[name] for name in args.problems}
    if args.cylinder:
        load = partial(kp.load_snapshots, args.cylinder)
        problems = {"single_cylinder": Problem("", load, later_part, True, file=args.cylinder)} | problems

    tables: dict[str, dict[str, dict[str, Result]]] = {}
    for name, problem in problems.items():
        label = name.replace("_", " ") + ("" if problem.development else " †")
        for table, results in measure(Case(problem, args.work / name), args.refit).items():
            tables.setdefault(table, {})[label] = results
    for table, rows in tables.items():
        print(f"## {table}\n\n{markdown(rows)}\n")


if __name__ == "__main__":
    main()
