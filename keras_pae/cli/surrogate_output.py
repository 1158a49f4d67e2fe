"""What `sensors` and `forecast` share: their files, and their table."""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from keras_pae._support.files import atomic, check_output
from keras_pae.cli import shared
from keras_pae.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from keras_pae.surrogates.comparison import Comparison

FIGURE_SUFFIXES = (".png", ".pdf", ".svg")
DPI = 120


def add_figure_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--figure", metavar="IMAGE", help="a .png, .pdf or .svg file (default: FILE as .png)")


def check_outputs(args: argparse.Namespace, suffixes: Sequence[str]) -> tuple[Path, Path]:
    """The paths of FILE and of the figure, refused now if they cannot be written later."""
    from keras_pae.runs.names import MODEL

    out = _check_name("--out", Path(args.out), suffixes)
    figure = _check_name("--figure", Path(args.figure or out.with_suffix(".png")), FIGURE_SUFFIXES)
    model = Path(args.model)
    for source in (model / MODEL if model.is_dir() else model, Path(args.data)):
        if out.resolve() == source.resolve():
            raise InputError(f"--out is {out}, which this command reads; choose another name")
    shared.check_states_output(args)
    return out, check_output(figure, overwrite=args.overwrite)


def save_figure(figure: Figure, path: Path) -> None:
    with atomic(path) as scratch:
        figure.savefig(scratch, dpi=DPI)
    print(f"{path}: the figure")


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Print each warning once, without the line of the source that raised it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        shared.say(f"warning: {message}")


def print_comparison(comparison: Comparison, held_out: bool) -> None:
    from keras_pae.analysis.measures import mean_error, pooled_error, relative

    count = len(comparison.rows)
    title = f"Error on {count} " + ("held-out snapshots" if held_out else "training snapshots (no test set)")
    width = max(map(len, [title, *comparison.errors]))
    print(f"\n{title:{width}}  {'mean':>10}  {'pooled':>10}")
    for name, errors in comparison.errors.items():
        shares = mean_error(relative(errors, comparison.norms)), pooled_error(errors, comparison.variations)
        cells = ("" if share is None else f"{100 * share:.3g} %" for share in shares)
        print(f"{name:{width}}", *(f"{cell:>10}" for cell in cells), sep="  ")
    print()


def _check_name(flag: str, path: Path, suffixes: Sequence[str]) -> Path:
    if path.suffix not in suffixes:
        raise InputError(f"{flag} must end in {' or '.join(suffixes)}, but is {path}")
    if path.is_dir():
        raise InputError(f"{flag} must name a file, but {path} is a folder")
    return path
