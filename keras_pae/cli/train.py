"""`keras-pae train`."""

import argparse
from pathlib import Path
from typing import Any

from keras_pae.cli import shared
from keras_pae.cli.data_arguments import add_data_arguments, read_data


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_data_arguments(parser)
    parser.add_argument(
        "-r", "--latent-dim", type=int, default=3, metavar="R", help="coordinates (default: 3)"
    )
    parser.add_argument("-k", "--clusters", type=int, default=5, metavar="K", help="clusters (default: 5)")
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
    train_and_print(read_data(args), args, Path(args.data).name)


def train_and_print(data: Any, args: argparse.Namespace, title: str) -> Any:
    from keras_pae.runs.training import Settings

    settings = Settings(
        latent_dim=args.latent_dim,
        n_clusters=args.clusters,
        encoder=args.encoder,
        depth=args.depth,
        grid_shape=args.grid,
        seed=args.seed,
        recipe=args.recipe,
        epochs=args.epochs,
        blend=args.blend,
        recency=args.recency,
        learning_rate=args.learning_rate,
    )
    return shared.train_and_print(
        args.out,
        data,
        settings,
        shared.split_of(args),
        title=title,
        target=shared.read_target(args, data),
        resume=args.resume,
        overwrite=args.overwrite,
    )
