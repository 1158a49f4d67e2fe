"""`keras-pae demo`."""

import argparse
from pathlib import Path

from keras_pae.cli import shared


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--control", action="store_true", help="stabilise the wake by feedback, in a few minutes")
    add("--out", metavar="DIR", help="default: the first free one of demo, demo-2, ...")
    add("--overwrite", action="store_true", help="replace the run in DIR")
    add("--resume", action="store_true", help="finish the interrupted run in DIR")
    add("--epochs", type=shared.three_numbers, metavar="A,B,C", help="epochs of the three stages")


def run(args: argparse.Namespace) -> None:
    from keras_pae._support.files import check_output

    reuse = args.overwrite or args.resume
    folder, number = Path(args.out or "demo"), 1
    while args.out is None and folder.exists() and not reuse:
        number += 1
        folder = Path(f"demo-{number}")
    check_output(folder, overwrite=reuse)
    if args.control:
        _control(folder, args)
    else:
        _reconstruct(folder, args)


def _reconstruct(folder: Path, args: argparse.Namespace) -> None:
    from keras_pae.cli.export import export_and_print
    from keras_pae.demos.wake import TRAIN_SHARE, coarse_wake
    from keras_pae.runs.names import REPORT
    from keras_pae.runs.split import Split
    from keras_pae.runs.training import Settings

    data = coarse_wake()
    model = shared.train_and_print(
        folder,
        data,
        Settings(epochs=args.epochs),
        Split(train_size=round(TRAIN_SHARE * len(data))),
        title="Single cylinder wake",
        resume=args.resume,
        overwrite=args.overwrite,
    )
    data.save(folder / "wake.npz")
    export_and_print(model, folder / "exported")
    print(f"\nThe snapshots are in {folder / 'wake.npz'}. Open {(folder / REPORT).resolve().as_uri()}")


def _control(folder: Path, args: argparse.Namespace) -> None:
    shared.start_tensorflow()
    from keras_pae import flows
    from keras_pae.demos import actuated_wake, control

    flow = flows.cylinder_flow("single", actuated=True)
    wake = actuated_wake.ActuatedWake(flow, actuated_wake.Plan(), progress=True)
    loop = control.stabilise(
        wake, folder, say=shared.say, epochs=args.epochs, resume=args.resume, overwrite=args.overwrite
    )
    page = (folder / control.PAGE).resolve().as_uri()
    print(f"{loop.verdict}\n\nThe snapshots are in {folder / control.SNAPSHOTS}. Open {page}")
