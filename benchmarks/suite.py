"""The model, with its defaults, beside its rivals on problems of many kinds.

    python benchmarks/suite.py                                 # every problem, every encoder, r = 3
    python benchmarks/suite.py --dev-only --encoders modal -r 2 8
    python benchmarks/suite.py --problems --files mine.mat     # only a file of your own

Every result is kept under --work, so the same command continues where it stopped.
"""

import argparse
import hashlib
import json
import sys
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from problems import PROBLEMS, Problem, from_file
from suite_tables import Row, full_table, short_table

import keras_pae as kp
from keras_pae._support.files import atomic
from keras_pae.analysis.passes import squared_norms
from keras_pae.analysis.rivals import kernel_manifold, quadratic_manifold
from keras_pae.analysis.span import span_of

CLUSTERS = 5
ENCODERS: dict[str, dict] = {  # the default is convolutional for points in 1-D and 2-D
    "default": {},
    "modal": {"encoder": "modal"},
    "no-shortcut": {"shortcut": False},
}


class Examination:
    """A problem's two sets, and the error that judges it. It needs nothing of a method but predictions."""

    def __init__(self, problem: Problem, data: kp.Snapshots) -> None:
        self.pooled = problem.pooled
        self.train, self.test = problem.split(data)
        self.mean = np.mean(np.asarray(self.train.values[:]), axis=0, dtype=float)

    def norms(self, states: np.ndarray) -> np.ndarray:
        return np.sqrt(squared_norms(states, self.train.mass))

    def error(self, predict: Callable[[np.ndarray], np.ndarray], data: kp.Snapshots) -> float:
        states = np.asarray(data.values[:], float)
        misses = self.norms(predict(states) - states)
        if self.pooled:
            return float(np.linalg.norm(misses) / np.linalg.norm(self.norms(states - self.mean)))
        sizes = self.norms(states)
        return float(np.mean(misses[sizes > 0] / sizes[sizes > 0]))

    def spread(self, vertices: np.ndarray) -> float:
        farthest_snapshot = self.norms(np.asarray(self.train.values[:]) - self.mean).max()
        return float(self.norms(vertices - self.mean).max() / farthest_snapshot)


def measure_rivals(examination: Examination, r: int) -> dict[str, float]:
    """Test errors. The manifolds have the model's r - 1 free coordinates, and POD has one more."""
    span = span_of(examination.train)
    rivals = {
        "pod": kp.POD.from_span(span, r),
        "centred_pod": kp.POD.from_span(span, r, span.mean),
        "quadratic": quadratic_manifold(span, r - 1),
        "kernel": kernel_manifold(span, r - 1),
        "limit": kp.POD.from_span(span, CLUSTERS * r - 1, span.mean),
    }
    return {name: examination.error(rival.predict, examination.test) for name, rival in rivals.items()}


def measure_model(examination: Examination, r: int, encoder: str, seed: int) -> dict[str, float]:
    build = kp.PolytopicAutoencoder.from_snapshots  # starts TensorFlow, which is not to be timed
    start = time.process_time()
    model = build(examination.train, r, CLUSTERS, **ENCODERS[encoder])
    kp.fit_stages(model, examination.train, seed=seed, verbose=False)
    seconds = time.process_time() - start

    def predict(states: np.ndarray) -> np.ndarray:
        return model.decode(model.encode(states))

    return {
        "train": examination.error(predict, examination.train),
        "test": examination.error(predict, examination.test),
        "spread": examination.spread(model.vertices),
        "cpu_seconds": seconds,
    }


def kept(path: Path, measure: Callable[[], dict[str, float]], again: bool = False) -> dict[str, float]:
    """The result in `path`, which is measured first if it is not there."""
    if again or not path.exists():
        result = measure()
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic(path) as scratch:
            scratch.write_text(json.dumps(result))
        figures = ", ".join(f"{key} {value:.3g}" for key, value in result.items())
        print(f"{path.parent.name} {path.stem}: {figures}", file=sys.stderr, flush=True)
    return json.loads(path.read_text())


def measure_problem(name: str, problem: Problem, r: int, args: argparse.Namespace) -> Row:
    if problem.file is None:
        folder = args.work / name
        data = problem.snapshots(folder / "snapshots.npz")
    else:
        data = problem.generate()
        digest = hashlib.sha256(np.ascontiguousarray(data.values[:]))
        digest.update(data.mass.data.tobytes())
        folder = args.work / f"{name}-{digest.hexdigest()[:8]}"
    examination = Examination(problem, data)
    rivals = kept(folder / f"r{r}-rivals.json", partial(measure_rivals, examination, r))
    models = {}
    for encoder in args.encoders:
        measure = partial(measure_model, examination, r, encoder, args.seed)
        models[encoder] = kept(folder / f"r{r}-{encoder}-seed{args.seed}.json", measure, args.retrain)
    return Row(name, problem, models, rivals)


def chosen_problems(args: argparse.Namespace) -> list[tuple[str, Problem]]:
    """Those for development first."""
    problems = [(name, PROBLEMS[name]) for name in args.problems]
    problems += [(path.name, from_file(path, development=True)) for path in args.dev_files]
    problems += [(path.name, from_file(path)) for path in args.files]
    development = [(name, problem) for name, problem in problems if problem.development]
    reported = [(name, problem) for name, problem in problems if not problem.development]
    return development if args.dev_only else development + reported


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("--problems", nargs="*", choices=PROBLEMS, default=list(PROBLEMS), metavar="NAME", help="%(choices)s")
    add("--files", nargs="+", type=Path, default=[], metavar="FILE", help="more data, split by blocks")
    add("--dev-files", nargs="+", type=Path, default=[], metavar="FILE", help="the same, for development")
    add("--dev-only", action="store_true", help="leave out what is only reported")
    add("--encoders", nargs="+", choices=ENCODERS, default=list(ENCODERS))
    add("-r", nargs="+", type=int, default=[3], help="numbers of convex coordinates (default: 3)")
    add("--seed", type=int, default=0)
    add("--retrain", action="store_true", help="replace the kept results of the model")
    add("--work", type=Path, default=Path(__file__).with_name("work") / "suite", metavar="DIR")
    args = parser.parse_args(argv)
    problems = chosen_problems(args)
    if not problems:
        parser.error("no problem is left to run")

    for r in args.r:
        rows = []
        for name, problem in problems:
            try:
                rows.append(measure_problem(name, problem, r, args))
            except kp.InputError as error:
                parser.error(f"{name}: {error}")
        print(f"## r = {r}, k = {CLUSTERS}\n\n{full_table(rows, CLUSTERS * r - 1)}\n\n{short_table(rows)}\n")


if __name__ == "__main__":
    main()
