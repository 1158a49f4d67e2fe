"""`keras-pae tune`."""

import argparse
from pathlib import Path
from typing import Any

from keras_pae.cli import shared
from keras_pae.cli.data_arguments import add_data_arguments, read_data

PASSED_ON = (
    "max_trials",
    "max_vertices",
    "encoder",
    "shortcut",
    "epochs",
    "algorithm",
    "seed",
    "workers",
    "listen",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_data_arguments(parser)
    shared.add_run_arguments(parser)
    group = parser.add_argument_group("searching", "VALUES is one value, choices a,b,c or a range low:high.")
    group.add_argument("--max-trials", type=int, default=12, metavar="N", help="default: %(default)s")
    group.add_argument(
        "--max-vertices", type=int, default=15, metavar="N", help="the budget for k·r (default: %(default)s)"
    )
    group.add_argument("-r", "--latent-dim", type=_values, metavar="VALUES", help="default: searched")
    group.add_argument("-k", "--clusters", type=_values, metavar="VALUES", help="default: searched")
    group.add_argument(
        "--set",
        type=_setting,
        action="append",
        default=[],
        metavar="NAME=VALUES",
        help="fix or search a setting: depth=4, width=1,2 or learning_rate=1e-3:1e-2; may be repeated",
    )
    group.add_argument(
        "--algorithm", choices=["bayesian", "random"], default="bayesian", help="default: %(default)s"
    )
    group.add_argument(
        "--workers", type=int, default=1, metavar="N", help="processes that run trials (default: %(default)s)"
    )
    group.add_argument(
        "--listen",
        metavar="HOST:PORT",
        help="let workers on other machines join, without authentication (default: loopback only)",
    )


def run(args: argparse.Namespace) -> None:
    data = read_data(args)
    (train, test), target = shared.split(data, args), shared.read_target(args, data)
    shared.start_tensorflow()
    from keras_pae import tuning
    from keras_pae.runs.names import REPORT

    sizes = {"latent_dim": args.latent_dim, "n_clusters": args.clusters}
    space = dict(args.set) | {name: values for name, values in sizes.items() if values is not None}
    options = {name: getattr(args, name) for name in (*PASSED_ON, "resume", "overwrite")}
    options |= {"target": target, "split": shared.split_of(args).settings(train)["split"]}
    result = tuning.search(args.out, train, test, space=space, title=Path(args.data).name, **options)
    trials = result.trials
    print(f"Trials, with errors on the validation snapshots:\n{trials}\n")
    print(f"Best within each budget of vertices:\n{trials.front}\n")
    print(f"The run holds the model of trial {trials.best.id}.")
    shared.print_results(result.evaluations)
    print(f"Report: {Path(args.out) / REPORT}")


def _setting(text: str) -> tuple[str, Any]:
    name, equals, values = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"needs NAME=VALUES such as depth=4, but is {text!r}")
    return name.strip().replace("-", "_"), _values(values)


def _values(text: str) -> Any:
    try:
        numbers = [
            int(part) if part.strip().isdecimal() else float(part)
            for part in text.split(":" if ":" in text else ",")
        ]
    except ValueError:
        raise argparse.ArgumentTypeError(f"needs a number, a,b,c or low:high, but is {text!r}") from None
    return tuple(numbers) if ":" in text else numbers if len(numbers) > 1 else numbers[0]
