"""keras-pae simulate single|double --out FILE.npz"""

import argparse
from pathlib import Path

from keras_pae._support.files import check_output
from keras_pae.errors import InputError
from keras_pae.flows.cases import CASES, RESOLUTIONS, simulate


def add_arguments(parser: argparse.ArgumentParser) -> None:
    def defaults(field: str) -> str:
        return "default: " + ", ".join(f"{getattr(case, field):g} {name}" for name, case in CASES.items())

    add = parser.add_argument
    add("case", choices=list(CASES), help="one cylinder in a channel, or two side by side")
    add("--out", type=Path, required=True, metavar="FILE.npz", help="snapshots, times, mesh and mass matrix")
    add("--resolution", choices=RESOLUTIONS, default="coarse", help="the mesh (default: %(default)s)")
    add("--reynolds", type=float, metavar="RE", help=f"the Reynolds number ({defaults('reynolds')})")
    add("--start", type=float, metavar="T", help=f"time of the first snapshot ({defaults('start')})")
    add("--end", type=float, metavar="T", help=f"snapshots stop before this time ({defaults('end')})")
    add("--n-snapshots", type=int, metavar="N", help=f"how many, evenly spaced ({defaults('n_snapshots')})")
    add("--time-step", type=float, metavar="DT", help="the longest step (default: one that suits the mesh)")
    add("--overwrite", action="store_true", help="replace an existing file")


def run(args: argparse.Namespace) -> None:
    if args.out.suffix != ".npz" or args.out.is_dir():
        raise InputError(f"--out must name a file ending in .npz, got {args.out}")
    check_output(args.out, overwrite=args.overwrite)
    data = simulate(
        args.case,
        resolution=args.resolution,
        reynolds=args.reynolds,
        start=args.start,
        end=args.end,
        n_snapshots=args.n_snapshots,
        time_step=args.time_step,
        progress=True,
    )
    data.save(args.out)
    count, size = data.values.shape
    print(f"Wrote {count} snapshots of {size} unknowns to {args.out}")
