"""`keras-pae predict`."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from keras_pae.cli import shared, surrogate_output
from keras_pae.cli.data_arguments import add_data_arguments, read_data
from keras_pae.errors import InputError

if TYPE_CHECKING:
    from keras_pae.data import Domain
    from keras_pae.surrogates import Estimator

STATES = [".npy", ".pvd", ".xdmf"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_model_argument(parser)
    add_data_arguments(parser)
    parser.add_argument(
        "--at",
        metavar="FILE",
        help="a table of new parameters, a row for each field to write (default: those that are held out)",
    )
    shared.add_split_arguments(parser)
    shared.add_output_arguments(
        parser, "FILE", "a .npy, .pvd or .xdmf file for the fields, or a .keras file for the estimator"
    )
    parser.add_argument("--std", metavar="FILE", help="also write the fields' standard deviations")
    surrogate_output.add_figure_argument(parser)


def run(args: argparse.Namespace) -> None:
    out, figure = _check_outputs(args)
    model = shared.read_model(args, surrogates=True)

    from keras_pae import Estimator, PolytopicAutoencoder

    is_fitted = isinstance(model, Estimator) and model.sensors is None
    if not (is_fitted or isinstance(model, PolytopicAutoencoder)):
        raise InputError(f"{args.model} must hold an autoencoder, or an estimator that reads parameters")
    data = read_data(args, (model.model if is_fitted else model).domain)
    if data.parameters is None:
        raise InputError(f"{args.data} has no parameters; name them, or their file, with --parameters")
    names = (model.parameter_names if is_fitted else None) or data.parameter_names
    asked = None if args.at is None else _read_parameters(args.at, names)
    train, test = shared.model_split(args, data, model)
    judged = test if len(test) else train
    with surrogate_output.plain_warnings():
        estimator = model if is_fitted else Estimator.from_model(model, train)
        drawn = surrogate_output.print_estimates(estimator, train, judged, held_out=judged is test)
        if out.suffix == ".keras":
            estimator.save(out)
            print(f"{out}: the estimator")
        else:
            _write_fields(
                estimator, estimator.inputs_of(judged) if asked is None else asked, data.domain, args
            )
    surrogate_output.save_figure(drawn, figure)


def _check_outputs(args: argparse.Namespace) -> tuple[Path, Path]:
    out, figure = surrogate_output.check_outputs(args, [*STATES, ".keras"])
    if out.suffix == ".keras" and (args.at or args.std):
        raise InputError("--at and --std write fields, so --out must end in .npy, .pvd or .xdmf")
    if args.std is not None:
        surrogate_output.check_result("--std", args.std, STATES, args)
    named = [Path(path).resolve() for path in (out, args.std, args.at) if path is not None]
    if len(set(named)) < len(named):
        raise InputError("--out, --std and --at must be different files")
    return out, figure


def _read_parameters(path: str, names: tuple[str, ...]) -> np.ndarray:
    """The table's rows, in the order of `names`. A header decides that order, if there is one."""
    from keras_pae.data.reading.options import read_columns
    from keras_pae.surrogates.arguments import by_name, rows_of

    values, header = read_columns(path)
    if header is None and len(names) > 1 and values.shape == (len(names), 1):
        values = values.T  # a plain list is one setting
    return rows_of(f"--at {path}", by_name(f"--at {path}", values, header, names), len(names))[0]


def _write_fields(
    estimator: Estimator, parameters: np.ndarray, domain: Domain, args: argparse.Namespace
) -> None:
    from keras_pae.data import write_states
    from keras_pae.data.lazy import LazyRows

    def std(start: int, stop: int) -> np.ndarray:
        return estimator.predict(parameters[start:stop], return_std=True)[1]

    shape = (len(parameters), domain.size)
    if args.std is not None:
        write_states(args.std, LazyRows(std, shape, np.float32), domain)
        print(f"{args.std}: the standard deviation of each value")
    write_states(
        args.out, LazyRows(lambda a, b: estimator.predict(parameters[a:b]), shape, np.float32), domain
    )
    print(f"{args.out}: {len(parameters)} fields, at " + (args.at or "the parameters that were judged above"))
