"""What `sensors`, `predict` and `forecast` share: their files, and their table."""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from keras_pae._support.files import atomic, check_output
from keras_pae.cli import shared
from keras_pae.errors import InputError

if TYPE_CHECKING:
    import numpy as np
    from matplotlib.figure import Figure

    from keras_pae.data import Snapshots
    from keras_pae.surrogates import Estimator
    from keras_pae.surrogates.comparison import Comparison

FIGURE_SUFFIXES = (".png", ".pdf", ".svg")
DPI = 120


def add_figure_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--figure", metavar="IMAGE", help="a .png, .pdf or .svg file (default: FILE as .png)")


def check_outputs(args: argparse.Namespace, suffixes: Sequence[str]) -> tuple[Path, Path]:
    """The paths of FILE and of the figure, refused now if they cannot be written later."""
    out = check_result("--out", args.out, suffixes, args)
    figure = _check_name("--figure", Path(args.figure or out.with_suffix(".png")), FIGURE_SUFFIXES)
    return out, check_output(figure, overwrite=args.overwrite)


def check_result(flag: str, name: str, suffixes: Sequence[str], args: argparse.Namespace) -> Path:
    from keras_pae.runs.names import MODEL

    path, model = _check_name(flag, Path(name), suffixes), Path(args.model)
    for source in (model / MODEL if model.is_dir() else model, Path(args.data)):
        if path.resolve() == source.resolve():
            raise InputError(f"{flag} is {path}, which this command reads; choose another name")
    shared.check_states_output(argparse.Namespace(out=name, overwrite=args.overwrite))
    return path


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


def print_estimates(
    estimator: Estimator,
    train: Snapshots,
    judged: Snapshots,
    *,
    held_out: bool,
    allowed: np.ndarray | None = None,
    more: Mapping[str, np.ndarray] | None = None,
) -> Figure:
    """Print what an estimator reads and its errors beside the linear method's, and return their figure.

    `allowed` is that of `compare_estimates`. `more` holds the M-norm errors of further methods, by name.
    """
    from keras_pae.analysis.measures import component_rows
    from keras_pae.report.surrogates import plot_estimates
    from keras_pae.surrogates.estimating.rivals import compare_estimates

    print(*estimator.list_inputs(), sep="\n")
    result = estimator.evaluation_on(judged)
    comparison = compare_estimates(estimator, train, judged, result.coefficients, allowed)
    print_comparison(replace(comparison, errors=comparison.errors | dict(more or {})), held_out)
    for label, text in component_rows(result.component_errors).items():
        print(f"The estimator's {label} is {text}.")
    if result.coverage is not None:
        print(f"{100 * result.coverage:.1f} % of the values are within two standard deviations.")
    print(f"Its mean error in cross-validation is {100 * estimator.validation_error:.3g} %.")
    print(result.verdict)
    if result.range_note:
        shared.say(f"note: some of the judged snapshots are unlike the training set. {result.range_note}")
    return plot_estimates(estimator, judged, comparison)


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
