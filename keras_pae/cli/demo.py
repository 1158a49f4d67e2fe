"""`keras-pae demo`."""

from __future__ import annotations

import argparse
import contextlib
import os
from pathlib import Path
from typing import TYPE_CHECKING

from keras_pae import __version__
from keras_pae.cli import train
from keras_pae.errors import InputError

if TYPE_CHECKING:
    from keras_pae.data import Snapshots

TRAIN_SHARE = 5 / 8  # the paper's split


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", metavar="DIR", help="default: the first free one of demo, demo-2, ...")
    parser.add_argument("--overwrite", action="store_true", help="replace the run in DIR")
    parser.add_argument("--resume", action="store_true", help="finish the interrupted run in DIR")
    parser.add_argument("--epochs", metavar="A,B,C", help="epochs of the three stages")


def run(args: argparse.Namespace) -> None:
    from keras_pae._support.files import check_output
    from keras_pae.cli.export import export_and_print

    folder, number = Path(args.out or "demo"), 1
    while args.out is None and folder.exists() and not (args.overwrite or args.resume):
        number += 1
        folder = Path(f"demo-{number}")
    check_output(folder, overwrite=args.overwrite or args.resume)
    parser = argparse.ArgumentParser(prog="keras-pae demo")
    train.add_arguments(parser)
    options = parser.parse_args(
        ["wake", f"--out={folder}", *([f"--epochs={args.epochs}"] if args.epochs else [])]
    )
    data = _wake()
    options.train_size, options.overwrite, options.resume = (
        round(TRAIN_SHARE * len(data)),
        args.overwrite,
        args.resume,
    )
    model = train.train_and_print(data, options, "Single cylinder wake")
    data.save(folder / "wake.npz")
    export_and_print(model, folder / "exported")
    print(f"\nThe snapshots are in {folder / 'wake.npz'}. Open {(folder / 'report.html').resolve().as_uri()}")


def _wake() -> Snapshots:
    """The coarse single cylinder, from the user's cache if it is there."""
    from keras_pae.data import load_snapshots
    from keras_pae.flows import simulate

    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "keras-pae"
    path = cache / f"single-coarse-{__version__}.npz"
    with contextlib.suppress(InputError, OSError):
        return load_snapshots(path)
    data = simulate("single", resolution="coarse", progress=True)
    with contextlib.suppress(OSError):  # the cache only saves time
        data.save(path)
    return data
