"""`keras-pae train`."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from keras_pae.cli import shared
from keras_pae.cli.data_arguments import add_data_arguments, read_data

if TYPE_CHECKING:
    from keras_pae.data import Snapshots
    from keras_pae.model import PolytopicAutoencoder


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
    group.add_argument("--recency", action=argparse.BooleanOptionalAction, help="count late snapshots more")


def run(args: argparse.Namespace) -> None:
    train_and_print(read_data(args), args, Path(args.data).name)


def train_and_print(data: Snapshots, args: argparse.Namespace, title: str) -> PolytopicAutoencoder:
    from keras_pae.runs import folder as run_folder

    train, test = shared.split(data, args)
    shared.start_tensorflow()
    from keras_pae import PolytopicAutoencoder, Recipe, fit_stages

    changes: dict[str, Any] = {"epochs": args.epochs, "blend": args.blend, "recency": args.recency}
    changes |= dict.fromkeys(("learning_rate", "fine_tune_learning_rate"), args.learning_rate)
    changes = {key: value for key, value in changes.items() if value is not None}
    plain = args.recipe == "plain"
    recipe = (Recipe.plain if plain else Recipe)(**changes)
    shape = {"latent_dim": args.latent_dim, "n_clusters": args.clusters, "encoder": args.encoder}
    shape |= {"depth": args.depth, "grid_shape": args.grid, "stem_stride": 1 if plain else 2}
    settings = shape | {"train_size": len(train), "seed": args.seed, "recipe": args.recipe}
    settings |= {key: getattr(args, key) for key in ("epochs", "blend", "recency", "learning_rate")}

    with run_folder.claim(args.out, data, settings, resume=args.resume, overwrite=args.overwrite) as state:
        if run_folder.is_finished(args.out):
            print(f"{args.out} is finished already.")
            return run_folder.load_model(args.out)
        model = PolytopicAutoencoder.from_snapshots(train, **shape)
        print(
            f"{len(train)} training and {len(test)} test snapshots, {model.encoder_kind} encoder",
            file=sys.stderr,
        )
        history = fit_stages(model, train, seed=args.seed, recipe=recipe, checkpoint=state)
        for note in model.notes:
            print(f"note: {note}", file=sys.stderr)
        evaluations = run_folder.finish_run(args.out, model, train, test, history, title)
    shared.print_results(evaluations)
    print(f"Report: {Path(args.out) / run_folder.REPORT}")
    return model
