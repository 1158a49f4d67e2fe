"""`keras-pae forecast`."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from keras_pae.cli import shared, surrogate_output
from keras_pae.cli.data_arguments import add_data_arguments, read_data
from keras_pae.errors import InputError

if TYPE_CHECKING:
    from keras_pae.data import Snapshots
    from keras_pae.surrogates import Forecaster


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_model_argument(parser)
    add_data_arguments(parser)
    parser.add_argument(
        "--steps",
        type=int,
        metavar="N",
        help="the length of the forecast in snapshots, its start included (default: all that are held out)",
    )
    parser.add_argument(
        "--from-end",
        action="store_true",
        help="write states from the last snapshot on, not the first held out",
    )
    parser.add_argument(
        "--delays", type=int, metavar="D", help="earlier steps to use (default: by validation)"
    )
    shared.add_split_arguments(parser)
    shared.add_output_arguments(
        parser, "FILE", "a .keras file for the forecaster, or a .npy, .pvd or .xdmf file for the states"
    )
    surrogate_output.add_figure_argument(parser)


def run(args: argparse.Namespace) -> None:
    from keras_pae._support.checks import whole

    out, figure = surrogate_output.check_outputs(args, [".keras", ".npy", ".pvd", ".xdmf"])
    if args.from_end and (out.suffix == ".keras" or args.steps is None):
        raise InputError("--from-end writes states, so it needs --steps, and a .npy, .pvd or .xdmf FILE")

    from keras_pae.report.forecasts import plot_forecast
    from keras_pae.surrogates.forecasting.comparison import can_judge, compare_forecasts
    from keras_pae.surrogates.forecasting.forecaster import MAX_STEPS, Forecaster

    if args.steps is not None and whole("--steps", args.steps, 2) > MAX_STEPS:
        raise InputError(f"--steps must be at most {MAX_STEPS}, but is {args.steps}; forecast in parts")
    model = shared.read_model(args)
    data = read_data(args, model.domain)
    train, test = shared.model_split(args, data, model)
    forecaster = Forecaster.from_model(model, train, delays=args.delays)
    _print_reach(forecaster)
    held_out = can_judge(forecaster, test, args.steps)
    if len(test) > 1 and not held_out:
        shared.say(
            "note: no held-out stretch outlasts the start of a forecast, so the training set is judged"
        )
    judged, count = (test, args.steps) if held_out else (train, None)
    with surrogate_output.plain_warnings():
        comparison, traces = compare_forecasts(forecaster, train, judged, count)
        surrogate_output.print_comparison(comparison, held_out)
        if out.suffix == ".keras":
            forecaster.save(out)
            print(f"{out}: the forecaster")
        else:
            _write_forecast(
                out, forecaster, data if args.from_end else test if len(test) > 1 else train, args
            )
    surrogate_output.save_figure(plot_forecast(forecaster, judged, comparison, traces), figure)


def _print_reach(forecaster: Forecaster) -> None:
    start = "one state" if forecaster.start_size == 1 else f"{forecaster.start_size} successive states"
    print(
        f"It takes steps of {forecaster.step:.4g} with {forecaster.delays} delays, and starts from {start}."
    )
    if forecaster.horizon < forecaster.horizon_tested:
        held = f"for a time of {forecaster.horizon:.4g}, of {forecaster.horizon_tested:.4g} tested"
    else:
        held = f"for all of the time tested, {forecaster.horizon:.4g}"
    print(f"On validation data, forecasts held {held}.")


def _write_forecast(out: Path, forecaster: Forecaster, data: Snapshots, args: argparse.Namespace) -> None:
    """From the start of the data's first stretch, or from the end of its last."""
    from keras_pae.data import write_states
    from keras_pae.data.lazy import LazyRows
    from keras_pae.surrogates.forecasting.comparison import continuation
    from keras_pae.surrogates.forecasting.coordinates import mixture

    times, values, known = continuation(forecaster, data, args.steps, from_end=args.from_end)
    if data.inputs is not None and known < len(times):
        shared.say("note: past the end of the data, the inputs keep their last value")

    def rows(start: int, stop: int) -> np.ndarray:
        return mixture(forecaster.model, forecaster.lift.nearest(values[start:stop])[0])

    states = LazyRows(rows, (len(values), data.domain.size), np.dtype("float32"))
    write_states(out, states, data.domain, times)
    print(f"{out}: {len(times)} snapshots, from t = {times[0]:.6g} to {times[-1]:.6g}")
