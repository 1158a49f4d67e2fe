"""Whether `fit_to_error` keeps its word, what a search gains, and whether its memory stays flat.

    python benchmarks/search.py accuracy --goals 0.01          # every problem of the suite
    python benchmarks/search.py gain                           # four problems of the suite
    python benchmarks/search.py gain --problems neuron -r 3    # with the number of coordinates given
    python benchmarks/search.py memory

Every result of `accuracy` and `gain` is kept under --work, so the same command continues where it stopped.
"""

import argparse
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import keras_tuner as kt
import numpy as np
import psutil
from problems import PROBLEMS
from problems.splits import blocks
from suite import ENCODERS, Examination, kept, measure_model

import keras_pae as kp
from keras_pae.evaluation.sizing import LIMITS
from keras_pae.tuning import PolytopicHyperModel, fit_to_error, search

DEVELOPMENT = [name for name, problem in PROBLEMS.items() if problem.development]
OUTCOMES = ["met", *LIMITS]
USUAL_PROBLEMS = ["swaying_plume", "neuron", "thermal_block", "burgers_runs"]


def measure_accuracy(examination: Examination, goal: float, encoder: str, seed: int) -> dict[str, float]:
    start = time.process_time()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The goal of")
        model = fit_to_error(examination.train, goal, encoder=ENCODERS[encoder], seed=seed)
    seconds, sizing = time.process_time() - start, model.sizing
    return sizing.chosen._asdict() | {
        "outcome": OUTCOMES.index(sizing.limit or "met"),
        "trials": len(sizing.errors),
        "pod_modes": next((modes for modes, error in enumerate(sizing.pod_errors) if error <= goal), 0),
        "validation": sizing.errors[sizing.chosen],
        "test": kp.evaluate(model, examination.test).pooled_error,
        "cpu_seconds": seconds,
    }


def accuracy_row(name: str, goal: float, args: argparse.Namespace) -> str:
    problem, folder = PROBLEMS[name], args.work / name
    examination = Examination(problem, problem.snapshots(folder / "snapshots.npz"))
    found = kept(
        folder / f"goal{goal}-{args.encoder}-{args.seed}.json",
        partial(measure_accuracy, examination, goal, args.encoder, args.seed),
    )
    usual = kept(folder / f"r3-{args.encoder}.json", partial(measure_model, examination, 3, args.encoder, 0))
    cells = [
        problem.kind + ("" if problem.development else " †"),
        f"{100 * goal:g}",
        OUTCOMES[found["outcome"]].replace("snapshots", "too few snapshots"),
        f"{found['latent_dim']}, {found['n_clusters']}",
        str(found["pod_modes"] or ""),
        *(f"{100 * found[name]:.3g}" for name in ("validation", "test")),
        f"{found['cpu_seconds'] / usual['cpu_seconds']:.1f}",
    ]
    return f"| {' | '.join(cells)} |"


def accuracy(args: argparse.Namespace) -> None:
    """Size a model for each goal. Its cost is in CPU time, over that of a default training."""
    rows = [accuracy_row(name, goal, args) for name in args.problems for goal in args.goals]
    print("| Problem | Goal, % | Outcome | r, k | POD modes | Validation, % | Test, % | Cost |")
    print("|---|--:|---|---|--:|--:|--:|--:|", *rows, sep="\n")


def gain_row(name: str, args: argparse.Namespace) -> str:
    problem, folder = PROBLEMS[name], args.work / name
    examination = Examination(problem, problem.snapshots(folder / "snapshots.npz"))
    space = {} if args.r is None else {"latent_dim": args.r}
    label = args.encoder if args.r is None else f"{args.encoder}-r{args.r}"
    result = search(
        folder / label,
        examination.train,
        max_trials=args.trials,
        space=space,
        encoder=ENCODERS[args.encoder],
        split="blocks" if problem.test_mask is blocks else None,
        resume=True,
    )
    first, best = result.trials[0], result.trials.best
    r = first.settings["latent_dim"]
    plain = kept(
        folder / f"r{r}-{args.encoder}.json", partial(measure_model, examination, r, args.encoder, 0)
    )
    model = result.model
    found = examination.error(lambda states: model.decode(model.encode(states)), examination.test)
    errors = (first.error, best.error, plain["test"], found)
    sizes = f"{best.settings['latent_dim']}, {best.settings['n_clusters']}"
    return " | ".join([f"| {problem.kind}", sizes, *(f"{100 * error:#.3g}" for error in errors)]) + " |"


def gain(args: argparse.Namespace) -> None:
    """Search within the default budget of vertices, beside `train` with the defaults."""
    rows = [gain_row(name, args) for name in args.problems]
    print("| Error, % | Best r, k | Validation: first trial | best | Test: `train` | search |")
    print("|---|---|--:|--:|--:|--:|", *rows, sep="\n")


def memory(args: argparse.Namespace) -> None:
    """Print the resident memory after each of many short trials on a travelling wave."""
    x = np.linspace(0, 2 * np.pi, 400)
    data = kp.Snapshots(np.exp(np.sin(x - 0.37 * np.arange(100)[:, None])), nodes=x)

    class Watched(kt.RandomSearch):
        def on_trial_end(self, trial: kt.engine.trial.Trial) -> None:
            super().on_trial_end(trial)
            print(f"trial {trial.trial_id}: {psutil.Process().memory_info().rss / 1e6:.0f} MB", flush=True)

    hypermodel = PolytopicHyperModel(data, encoder=ENCODERS[args.encoder])
    with tempfile.TemporaryDirectory() as folder:
        tuner = Watched(hypermodel, hypermodel.objective, args.trials, seed=1, directory=folder)
        tuner.search(epochs=(1, 1, 1), verbose=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    commands = parser.add_subparsers(required=True)
    for function in (accuracy, gain, memory):
        command = commands.add_parser(function.__name__, help=function.__doc__)
        command.set_defaults(run=function)
        add = command.add_argument
        if function is accuracy:
            add("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS), metavar="NAME")
            add("--goals", nargs="+", type=float, default=[0.01], metavar="FRACTION")
            add("--seed", type=int, default=0)
        else:
            add("--trials", type=int, default=12 if function is gain else 20)
        add("--encoder", choices=ENCODERS, default="default" if function is memory else "modal")
        if function is gain:
            add("--problems", nargs="+", choices=DEVELOPMENT, default=USUAL_PROBLEMS, metavar="NAME")
            add("-r", type=int, help="the number of convex coordinates (default: searched)")
        if function is not memory:
            add("--work", type=Path, default=Path(__file__).with_name("work") / "search", metavar="DIR")
    args = parser.parse_args()
    args.run(args)


if __name__ == "__main__":
    main()
