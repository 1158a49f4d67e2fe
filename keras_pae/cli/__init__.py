"""The `keras-pae` command. Each module named in COMMANDS has `add_arguments(parser)` and `run(args)`."""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module

from keras_pae import __version__
from keras_pae.errors import DivergenceError, InputError

COMMANDS = {
    "demo": "simulate a cylinder wake, train on it, export, and write a report",
    "simulate": "compute snapshots of the single or the double cylinder flow",
    "inspect": "show what a data file holds, and the POD error by rank",
    "train": "train a polytopic autoencoder",
    "evaluate": "measure a model's errors beside POD's",
    "encode": "turn snapshots into convex coordinates",
    "decode": "turn convex coordinates into snapshots",
    "sensors": "place a few sensors, and estimate the state from their readings",
    "predict": "learn the fields of a sweep from its parameters, and predict new ones",
    "forecast": "learn the motion of the coordinates, and forecast the state",
    "export": "write a SavedModel and TFLite files",
    "tune": "search hyperparameters with keras-tuner",
}


def build_parser(chosen: str) -> argparse.ArgumentParser:
    """The parser, with the arguments of the chosen command only."""
    parser = argparse.ArgumentParser(prog="keras-pae", description="Polytopic autoencoders for snapshots.")
    parser.add_argument("--version", action="version", version=f"keras-pae {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        if name == chosen:
            module = import_module(f"{__name__}.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return the exit status: 2 for a user's mistake, 130 after Ctrl-C."""
    argv = sys.argv[1:] if argv is None else list(argv)
    args = build_parser(argv[0] if argv else "").parse_args(argv)
    try:
        args.run(args)
    except (InputError, DivergenceError, OSError, MemoryError) as error:
        print(f"keras-pae {args.command}: error: {str(error) or 'out of memory'}", file=sys.stderr)
        return 2
    except KeyboardInterrupt as interrupt:
        print(f"\nkeras-pae {args.command}: interrupted. {interrupt}".rstrip(), file=sys.stderr)
        return 130
    return 0
