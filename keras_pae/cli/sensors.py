"""`keras-pae sensors`."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from keras_pae._support.files import check_output
from keras_pae.cli import shared, surrogate_output
from keras_pae.cli.data_arguments import add_data_arguments, read_data
from keras_pae.errors import InputError

if TYPE_CHECKING:
    from keras_pae.data import Domain, Snapshots
    from keras_pae.surrogates import Estimator


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_model_argument(parser)
    add_data_arguments(parser)
    which = parser.add_mutually_exclusive_group(required=True)
    which.add_argument("--count", type=int, metavar="N", help="place N sensors")
    which.add_argument(
        "--at", type=_indices, metavar="I,J,...", help="your own sensors, as indices into a state"
    )
    parser.add_argument(
        "--region",
        type=float,
        nargs="+",
        metavar="BOUND",
        help="place them in a box: the least and the greatest x, then y, then z",
    )
    parser.add_argument(
        "--noise", type=float, default=0.0, metavar="SHARE", help="of each reading's deviation, such as 0.02"
    )
    parser.add_argument(
        "--delays", type=int, metavar="D", help="past readings to use (default: by validation)"
    )
    shared.add_split_arguments(parser)
    shared.add_output_arguments(parser, "FILE", "the estimator, a .keras file")
    surrogate_output.add_figure_argument(parser)
    parser.add_argument(
        "--observer", metavar="FILE", help="also write the observer, a .keras file, and its figure beside it"
    )


def run(args: argparse.Namespace) -> None:
    out, figure = surrogate_output.check_outputs(args, [".keras"])
    observer_files = _observer_files(args, out, figure)
    model = shared.read_model(args)

    from keras_pae.surrogates import Estimator
    from keras_pae.surrogates.placement import region_mask

    train, test = shared.model_split(args, read_data(args, model.domain), model)
    region = None if args.region is None else _inside(args.region, train.domain)
    sensors, allowed = (args.count, region_mask(region, train.domain)) if args.at is None else (args.at, None)
    judged = test if len(test) else train
    with surrogate_output.plain_warnings():
        estimator = Estimator.from_model(model, train, sensors, args.noise, region=region, delays=args.delays)
        estimator.save(out)
        more = _observe(estimator, train, judged, observer_files)
        drawn = surrogate_output.print_estimates(
            estimator, train, judged, held_out=judged is test, allowed=allowed, more=more
        )
    print(f"{out}: the estimator")
    surrogate_output.save_figure(drawn, figure)


def _observer_files(args: argparse.Namespace, *others: Path) -> tuple[Path, Path] | None:
    if args.observer is None:
        return None
    path = surrogate_output.check_result("--observer", args.observer, [".keras"], args)
    files = path, check_output(path.with_suffix(".png"), overwrite=args.overwrite)
    if {file.resolve() for file in files} & {other.resolve() for other in others}:
        raise InputError(f"--observer is {path}, whose name --out or --figure has too; choose another")
    return files


def _observe(
    estimator: Estimator, train: Snapshots, judged: Snapshots, files: tuple[Path, Path] | None
) -> dict[str, np.ndarray]:
    """The errors of an observer that gets the estimator's readings, if the snapshots are a time series."""
    from keras_pae.report.forecasts import plot_tracking
    from keras_pae.surrogates import Forecaster, Observer
    from keras_pae.surrogates.forecasting.comparison import track

    if train.times is None and files is None:
        return {}
    assert estimator.sensors is not None
    try:
        forecaster = Forecaster.from_model(estimator.model, train)
        observer = Observer.from_forecaster(forecaster, train, estimator.sensors, estimator.noise)
        errors, traces = track(observer, judged, estimator.inputs_of(judged))
    except InputError as error:
        if files is not None:
            raise
        shared.say(f"note: there is no observer to compare with, because {error}")
        return {}
    if files is not None:
        observer.save(files[0])
        print(f"{files[0]}: the observer")
        surrogate_output.save_figure(plot_tracking(judged, traces), files[1])
    return {"observer, from the same readings": errors}


def _inside(bounds: list[float], domain: Domain) -> np.ndarray:
    """True at the nodes within the box."""
    if domain.nodes is None:
        raise InputError("--region needs the coordinates of the points, but DATA has none; pass --nodes")
    dimensions = domain.nodes.shape[1]
    if len(bounds) != 2 * dimensions:
        raise InputError(f"--region needs {2 * dimensions} numbers in {dimensions}-D, but has {len(bounds)}")
    inside = ((domain.nodes >= bounds[0::2]) & (domain.nodes <= bounds[1::2])).all(axis=1)
    if not inside.any():
        whole = " ".join(f"{axis.min():g} {axis.max():g}" for axis in domain.nodes.T)
        raise InputError(f"--region holds no point; the whole domain is --region {whole}")
    return np.asarray(inside)


def _indices(text: str) -> list[int]:
    try:
        return [int(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"needs whole numbers such as 12,840,77, but is {text!r}") from None
