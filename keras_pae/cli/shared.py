"""Arguments and output that several commands share. Nothing heavy is imported until a command runs."""

from __future__ import annotations

import argparse
import logging
import os
import sys
import tempfile
from collections.abc import Mapping
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from keras_pae.data import Snapshots
    from keras_pae.evaluation import Evaluation
    from keras_pae.model import PolytopicAutoencoder

TRAIN_SHARE = 0.8


def start_tensorflow() -> None:
    """Import TensorFlow without its start-up messages, some of which no setting turns off."""
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    os.environ["KERAS_BACKEND"] = "tensorflow"
    sys.stderr.flush()
    saved = os.dup(2)
    with tempfile.TemporaryFile() as sink:
        os.dup2(sink.fileno(), 2)
        try:
            import_module("tensorflow").zeros(1)
            import_module("keras")
        finally:
            os.dup2(saved, 2)
            os.close(saved)
    for name in ("tensorflow", "absl"):
        logging.getLogger(name).setLevel(logging.ERROR)


def add_model_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a .keras file or a run folder")


def read_model(args: argparse.Namespace) -> PolytopicAutoencoder:
    from keras_pae import load_model

    start_tensorflow()
    return load_model(args.model)


def add_output_arguments(parser: argparse.ArgumentParser, metavar: str, help: str) -> None:
    parser.add_argument("--out", required=True, metavar=metavar, help=help)
    parser.add_argument("--overwrite", action="store_true", help=f"replace {metavar} if it exists")


def add_run_arguments(parser: argparse.ArgumentParser) -> None:
    """The flags of `train` and `tune`."""
    add_output_arguments(parser, "RUN", "the folder for the model, the metrics and the report")
    parser.add_argument("--resume", action="store_true", help="finish the interrupted run in RUN")
    parser.add_argument(
        "--train-size",
        type=int,
        metavar="N",
        help="train on the first N snapshots, test on the rest (default: 80 %%)",
    )
    parser.add_argument("--seed", type=int, default=0, metavar="S", help="default: %(default)s")
    parser.add_argument(
        "--encoder", choices=["conv", "modal"], help="default: conv for 1-D and 2-D points, else modal"
    )
    parser.add_argument("--epochs", type=_three_numbers, metavar="A,B,C", help="epochs of the three stages")


def split(data: Snapshots, args: argparse.Namespace) -> tuple[Snapshots, Snapshots]:
    size = (
        max(round(TRAIN_SHARE * len(data)), min(len(data), 2)) if args.train_size is None else args.train_size
    )
    return data.split(size)


def print_results(evaluations: Mapping[str, Evaluation]) -> None:
    """A table with a column for each set, and the verdict on the last."""
    columns = {name: evaluation.rows() for name, evaluation in evaluations.items()}
    labels = dict.fromkeys(label for rows in columns.values() for label in rows)
    table = [
        ["", *columns],
        *([label, *(rows.get(label, "") for rows in columns.values())] for label in labels),
    ]
    widths = [max(map(len, column)) + 3 for column in zip(*table, strict=True)]
    for row in table:
        print("".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
    judged = "Test set" if "test" in evaluations else "Training set (no test set)"
    print(f"\n{judged}: {list(evaluations.values())[-1].verdict}")


def _three_numbers(text: str) -> tuple[int, ...]:
    parts = [part.strip() for part in text.split(",")]
    if len(parts) != 3 or not all(part.isdecimal() for part in parts):
        raise argparse.ArgumentTypeError(f"needs three whole numbers such as 40,3,180, but is {text!r}")
    return tuple(map(int, parts))
