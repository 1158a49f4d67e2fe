"""`keras-pae train`."""

import argparse
from pathlib import Path
from typing import Any

from keras_pae.cli import shared
from keras_pae.cli.data_arguments import add_data_arguments, read_data
from keras_pae.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_data_arguments(parser)
    size = parser.add_argument_group("size", "Give r and k, or an error for which they are chosen.")
    size.add_argument("-r", "--latent-dim", type=int, metavar="R", help="coordinates (default: 3)")
    size.add_argument("-k", "--clusters", type=int, metavar="K", help="clusters (default: 5)")
    size.add_argument(
        "--error",
        type=_fraction,
        metavar="E",
        help="train the smallest model with this pooled validation error, such as 1%% or 0.01",
    )
    size.add_argument(
        "--max-vertices", type=int, metavar="N", help="the budget of --error for k·r (default: 64)"
    )
    shared.add_run_arguments(parser)
    group = parser.add_argument_group("training", "Defaults are chosen from the data.")
    group.add_argument("--recipe", choices=["fast", "plain"], default="fast", help="plain is the paper's")
    group.add_argument(
        "--depth", type=int, metavar="D", help="encoder blocks: 4 and 8 give 14 and 26 convolutions"
    )
    group.add_argument("--grid", type=int, nargs=2, metavar=("H", "W"), help="sample on this even grid")
    group.add_argument("--learning-rate", type=float, metavar="X", help="for all stages")
    group.add_argument(
        "--blend", type=float, metavar="X", help="share of a batch that blends two snapshots, 0 to 1"
    )
    group.add_argument(
        "--recency",
        action=argparse.BooleanOptionalAction,
        help="count late snapshots more, for a trajectory that settles (default: off)",
    )


def run(args: argparse.Namespace) -> None:
    from keras_pae.runs.training import Settings

    settings = Settings(
        **_size(args),
        encoder=args.encoder,
        shortcut=args.shortcut,
        depth=args.depth,
        grid_shape=args.grid,
        seed=args.seed,
        recipe=args.recipe,
        epochs=args.epochs,
        blend=args.blend,
        recency=args.recency,
        learning_rate=args.learning_rate,
    )
    data = read_data(args)
    target = shared.read_target(args, data)

    def to_the_goal(state: Path, train: Any) -> Any:
        shared.start_tensorflow()
        from keras_pae.tuning.accuracy import size_and_train

        options = {name: getattr(settings, name) for name in ("error", "max_vertices", "seed")}
        options |= {
            "recipe": settings.make_recipe(),
            "target": target,
            "split": args.split,
            "say": shared.say,
        }
        return size_and_train(state, train, **options, **settings.architecture())

    shared.train_and_print(
        args.out,
        data,
        settings,
        shared.split_of(args),
        title=Path(args.data).name,
        target=target,
        resume=args.resume,
        overwrite=args.overwrite,
        trainer=None if args.error is None else to_the_goal,
    )


def _size(args: argparse.Namespace) -> dict[str, Any]:
    """The entries of `Settings` that give the model's size, or the goal that decides it."""
    from keras_pae.evaluation.sizing import MAX_VERTICES

    given = {"latent_dim": args.latent_dim, "n_clusters": args.clusters}
    if args.error is None:
        if args.max_vertices is not None:
            raise InputError("--max-vertices is the budget of --error; pass that too, or give -r and -k")
        return {name: value for name, value in given.items() if value is not None}
    if any(value is not None for value in given.values()):
        raise InputError("--error chooses r and k, so pass it without -r and -k")
    budget = MAX_VERTICES if args.max_vertices is None else args.max_vertices
    return given | {"error": args.error, "max_vertices": budget}


def _fraction(text: str) -> float:
    number, is_percent, rest = text.partition("%")
    try:
        fraction = float(number) / (100 if is_percent else 1)
    except ValueError:
        fraction = 0
    if rest or not 0 < fraction < 1:
        raise argparse.ArgumentTypeError(
            f"needs a percentage such as 1%, or a fraction between 0 and 1 such as 0.01, but is {text!r}"
        )
    return fraction
