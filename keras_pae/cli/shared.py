"""Arguments and output that several commands share. Nothing heavy is imported until a command runs."""

from __future__ import annotations

import argparse
import gc
import logging
import os
import sys
import tempfile
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from keras_pae.errors import InputError

if TYPE_CHECKING:
    import numpy as np

    from keras_pae.data import Snapshots
    from keras_pae.evaluation import Evaluation
    from keras_pae.model import PolytopicAutoencoder
    from keras_pae.runs.split import Split
    from keras_pae.runs.training import Settings

STDERR = 2  # the file descriptor
COLUMN_GAP = 3
SPLIT_HELP = (
    "test on the last fifth of each run, on blocks spread over each run, on a fifth of the runs, "
    "or on random snapshots"
)


def start_tensorflow() -> None:
    """Import TensorFlow without its start-up messages, some of which no setting turns off."""
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    os.environ["KERAS_BACKEND"] = "tensorflow"
    if "tensorflow" not in sys.modules:
        _import_tensorflow()
    for name in ("tensorflow", "absl"):
        logging.getLogger(name).setLevel(logging.ERROR)


def _import_tensorflow() -> None:
    """The import makes a million objects that never die, so the garbage collector is kept away from them."""
    sys.stderr.flush()
    saved = os.dup(STDERR)
    gc.disable()
    with tempfile.TemporaryFile() as sink:
        os.dup2(sink.fileno(), STDERR)
        try:
            import_module("tensorflow").zeros(1)
            import_module("keras")
        finally:
            os.dup2(saved, STDERR)
            os.close(saved)
            gc.freeze()
            gc.enable()


def say(line: str) -> None:
    """Progress and notes go to stderr."""
    print(line, file=sys.stderr)


def add_model_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a .keras file or a run folder")


def read_model(args: argparse.Namespace, *, surrogates: bool = False) -> Any:
    """Open MODEL, which must be an autoencoder unless `surrogates` are welcome too."""
    start_tensorflow()
    from keras_pae import PolytopicAutoencoder, load_model

    model = load_model(args.model)
    if not (surrogates or isinstance(model, PolytopicAutoencoder)):
        raise InputError(
            f"{args.model} holds a saved {type(model).__name__}, but this command needs an autoencoder: "
            "a run folder or its model.keras"
        )
    return model


def add_output_arguments(parser: argparse.ArgumentParser, metavar: str, help: str) -> None:
    parser.add_argument("--out", required=True, metavar=metavar, help=help)
    parser.add_argument("--overwrite", action="store_true", help=f"replace {metavar} if it exists")


def check_states_output(args: argparse.Namespace) -> None:
    """Fail before the work if `--out`, or what a ParaView series keeps beside it, cannot be written."""
    from keras_pae._support.files import check_output

    out = check_output(args.out, overwrite=args.overwrite)
    beside = {".pvd": f"{out.stem}_vtu", ".xdmf": f"{out.name}.h5"}.get(out.suffix.lower())
    if beside:
        check_output(out.with_name(beside), overwrite=args.overwrite)


def add_run_arguments(parser: argparse.ArgumentParser) -> None:
    """The flags of `train` and `tune`."""
    add_output_arguments(parser, "RUN", "the folder for the model, the metrics and the report")
    parser.add_argument("--resume", action="store_true", help="finish the interrupted run in RUN")
    _add_split_choice(parser, "train on the first N snapshots, test on the rest (default: 80 %%)")
    parser.add_argument(
        "--target",
        metavar="FILE|zero",
        help="a state to reproduce exactly, such as a steady one; errors count relative to it",
    )
    parser.add_argument(
        "--seed", type=int, default=0, metavar="S", help="of training and --split (default: %(default)s)"
    )
    parser.add_argument(
        "--encoder", choices=["conv", "modal"], help="default: conv for 1-D and 2-D points, else modal"
    )
    parser.add_argument(
        "--no-shortcut",
        dest="shortcut",
        action="store_false",
        help="the paper's encoder alone, without the small network on POD coordinates; slower to train",
    )
    parser.add_argument("--epochs", type=three_numbers, metavar="A,B,C", help="epochs of the three stages")


def add_split_arguments(parser: argparse.ArgumentParser) -> None:
    """The flags of a command that divides DATA for a trained MODEL."""
    _add_split_choice(parser, "the first N snapshots are the training set, and the rest the test set")
    parser.add_argument(
        "--split-seed", type=int, metavar="S", help="the seed of --split (default: that of the run, or 0)"
    )


def _add_split_choice(parser: argparse.ArgumentParser, size_help: str) -> None:
    parser.add_argument("--train-size", type=int, metavar="N", help=size_help)
    parser.add_argument("--split", choices=("last", "blocks", "runs", "random"), help=SPLIT_HELP)


def split_of(args: argparse.Namespace) -> Split:
    """The split that the flags of `add_run_arguments` ask for."""
    from keras_pae.runs.split import Split

    return Split(args.split, args.train_size, args.seed)


def split(data: Snapshots, args: argparse.Namespace) -> tuple[Snapshots, Snapshots]:
    return split_of(args).apply(data)


def model_split(
    args: argparse.Namespace, data: Snapshots, model: Any = None, *, keep_seen: bool = False
) -> tuple[Snapshots, Snapshots]:
    """Divide DATA as the flags of `add_split_arguments` say, or else as the run of MODEL did.

    Snapshots that the model has trained on are taken out of the test set, unless `keep_seen` is set. Either
    way a note says so.
    """
    import numpy as np

    from keras_pae.runs.split import Split, seen_in_training

    model = read_model(args, surrogates=True) if model is None else model
    trained, is_asked = Split.of_run(args.model), args.split is not None or args.train_size is not None
    if is_asked:
        usual_seed = 0 if trained is None else trained.seed
        split = Split(args.split, args.train_size, usual_seed if args.split_seed is None else args.split_seed)
    else:
        split = Split() if trained is None or (trained.train_size or 0) > len(data) else trained
    parts, test = split.apply(data), split.is_test(data)
    seen = seen_in_training(data, test, getattr(model, "model", model).baseline, trained)
    if seen is None and test.any():
        say(f"note: {args.model} does not record its training set, so it may have seen the test snapshots")
    if seen is None or not seen.any():
        return parts
    outcome = "its errors on them are optimistic" if keep_seen else "they are left out of the test set"
    say(f"note: {args.model} may have seen {seen.sum()} of the {test.sum()} test snapshots; {outcome}")
    if keep_seen:
        return parts
    return parts[0] if is_asked else data[np.flatnonzero(~test | seen)], data[np.flatnonzero(test & ~seen)]


def read_target(args: argparse.Namespace, data: Snapshots) -> np.ndarray | None:
    """The state (n,) that `--target` names, in the order of the unknowns of `data`."""
    import numpy as np

    from keras_pae.data import load_snapshots

    if args.target is None:
        return None
    if args.target == "zero":
        return np.zeros(data.domain.size)
    try:
        states = load_snapshots(args.target, like=data.domain)
    except InputError as error:
        raise InputError(f"--target {args.target}: {error}") from error
    if len(states) != 1:
        raise InputError(f"--target {args.target} holds {len(states)} snapshots, but a target is one state")
    return np.asarray(states.values, float)[0]


def train_and_print(
    folder: str | Path, data: Snapshots, settings: Settings, split: Split, **options: Any
) -> PolytopicAutoencoder:
    """`runs.training.train_run`, with its progress and its results printed."""
    from keras_pae.evaluation.sizing import sizing_of
    from keras_pae.runs.names import REPORT
    from keras_pae.runs.training import train_run

    model, evaluations = train_run(
        folder, data, settings, split, say=say, start_tensorflow=start_tensorflow, **options
    )
    if evaluations:
        print_results(evaluations)
        if sizing := sizing_of(model):
            print(sizing.verdict_beside(evaluations.get("test")))
        print(f"Report: {Path(folder) / REPORT}")
    else:
        print(f"{folder} is finished already.")
    return model


def print_results(evaluations: Mapping[str, Evaluation]) -> None:
    """A table with a column for each set, and the verdict on the last."""
    from keras_pae.evaluation.result import table

    rows = [["", *evaluations], *([label, *cells] for label, cells in table(evaluations).items())]
    widths = [max(map(len, column)) + COLUMN_GAP for column in zip(*rows, strict=True)]
    for row in rows:
        print("".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
    judged = list(evaluations.values())[-1]
    print(f"\n{'Test set' if 'test' in evaluations else 'Training set (no test set)'}: {judged.verdict}")
    if judged.range_note:
        print(judged.range_note)


def three_numbers(text: str) -> tuple[int, ...]:
    parts = [part.strip() for part in text.split(",")]
    if len(parts) != 3 or not all(part.isdecimal() for part in parts):
        raise argparse.ArgumentTypeError(f"needs three whole numbers such as 40,3,180, but is {text!r}")
    return tuple(map(int, parts))
