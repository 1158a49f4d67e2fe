"""What a search gains over the defaults, and whether its memory stays flat.

python benchmarks/search.py gain single_cylinder.npz --train-size 500 --out search_run
python benchmarks/search.py memory
"""

import argparse
import tempfile
from pathlib import Path

import keras_tuner as kt
import numpy as np
import psutil

import keras_pae as kp
from keras_pae.tuning import PolytopicHyperModel, search


def gain(args: argparse.Namespace) -> None:
    """Search at the default budget. The first trial is the defaults, on the same snapshots as the rest."""
    train, test = kp.load_snapshots(args.data).split(args.train_size)
    result = search(args.out, train, test, max_trials=args.trials, encoder=args.encoder, resume=True)
    print(result.trials, end="\n\n")
    hypermodel = PolytopicHyperModel(train, encoder=args.encoder)
    print("trial  validation %  test %  test polytope %  spread")
    for trial in result.trials:
        if trial.error is None:
            continue
        hp = kt.HyperParameters()
        hp.values = dict(trial.settings)
        model = hypermodel.build(hp)
        model.load_weights(args.out / "search" / f"trial_{trial.id}" / "checkpoint.weights.h5")
        on_test = kp.evaluate(model, test)
        role = "defaults " * (trial is result.trials[0]) + "best" * (trial is result.trials.best)
        print(
            f"{trial.id:>5}  {100 * trial.error:12.2f}  {100 * on_test.reconstruction_error:6.2f}  "
            f"{100 * on_test.polytope_error:15.2f}  {on_test.spread:6.2f}  {role}"
        )


def memory(args: argparse.Namespace) -> None:
    """Print the resident memory after each of many short trials on a travelling wave."""
    x = np.linspace(0, 2 * np.pi, 400)
    data = kp.Snapshots(np.exp(np.sin(x - 0.37 * np.arange(100)[:, None])), nodes=x)

    class Watched(kt.RandomSearch):
        def on_trial_end(self, trial: kt.engine.trial.Trial) -> None:
            super().on_trial_end(trial)
            print(f"trial {trial.trial_id}: {psutil.Process().memory_info().rss / 1e6:.0f} MB", flush=True)

    hypermodel = PolytopicHyperModel(data, encoder=args.encoder)
    with tempfile.TemporaryDirectory() as folder:
        tuner = Watched(hypermodel, hypermodel.objective, args.trials, seed=1, directory=folder)
        tuner.search(epochs=(1, 1, 1), verbose=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    commands = parser.add_subparsers(required=True)
    for function, trials in ((gain, 12), (memory, 20)):
        command = commands.add_parser(function.__name__, help=function.__doc__)
        command.set_defaults(run=function)
        command.add_argument("--trials", type=int, default=trials)
        command.add_argument("--encoder", choices=["conv", "modal"])
        if function is gain:
            command.add_argument("data", type=Path)
            command.add_argument("--train-size", type=int, required=True)
            command.add_argument("--out", type=Path, required=True, help="resumed if it exists")
    args = parser.parse_args()
    args.run(args)


if __name__ == "__main__":
    main()
