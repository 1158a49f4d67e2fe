"""The arguments of every command that reads snapshots."""

import argparse
import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from keras_pae.data import Domain, Snapshots


def add_data_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "data",
        metavar="DATA",
        help="snapshots: a NumPy, HDF5, MATLAB, NetCDF, Zarr, VTK, XDMF, Exodus, EnSight, Excel or text "
        "file, an OpenFOAM case, or a folder, archive or quoted pattern with one file a snapshot or a run",
    )
    group = parser.add_argument_group(
        "reading DATA", "Needed only where the file does not settle it. FILE may be file:variable."
    )
    group.add_argument("--field", metavar="NAME", help="the array to read, or several to stack: u,v,p")
    group.add_argument("--time-axis", choices=("first", "last"), help="the axis that counts the snapshots")
    group.add_argument("--times", metavar="X", help="the column or array of times, or a FILE of them")
    group.add_argument(
        "--runs",
        metavar="X",
        help="what tells runs apart: a name, a FILE, numbers of axes, files, groups or none",
    )
    group.add_argument("--parameters", metavar="X", help="names of parameters (Re,alpha), a FILE, or none")
    group.add_argument("--inputs", metavar="X", help="names of control inputs, a FILE, or none")
    group.add_argument(
        "--missing",
        choices=("drop", "fill", "keep"),
        help="for gaps and invalid vectors: drop those points, fill them in time, or keep flagged values",
    )
    group.add_argument(
        "--nodes", metavar="FILE", help="coordinates of the points, their columns, or a mesh file"
    )
    group.add_argument("--cells", metavar="FILE", help="node numbers of each cell")
    group.add_argument("--mass", metavar="FILE", help="a mass matrix or a vector of weights, or 'identity'")
    group.add_argument(
        "--layout", choices=("blocked", "interleaved"), help="components in a row: xx..yy.. or xyxy.."
    )
    group.add_argument(
        "--weights",
        type=_weights,
        metavar="W",
        help="factors on the components inside the norm: 1,1,0.01 or p=0.01 or auto",
    )
    group.add_argument("--schema", metavar="FILE", help="decisions as `inspect --save-schema` writes them")


def read_data(args: argparse.Namespace, expected: "Domain | None" = None) -> "Snapshots":
    """Read DATA and print what was inferred. `expected` is the domain of the model it must fit."""
    from keras_pae.data import load_snapshots

    data = load_snapshots(
        args.data,
        field=args.field,
        time_axis=args.time_axis,
        nodes=args.nodes,
        cells=args.cells,
        mass=args.mass,
        layout=args.layout,
        weights=args.weights,
        like=expected,
        times=args.times,
        runs=args.runs,
        parameters=args.parameters,
        inputs=args.inputs,
        missing=args.missing,
        schema=args.schema,
    )
    for note in data.notes:
        print(f"note: {note}", file=sys.stderr)
    return data


def _weights(text: str) -> str | list[float] | dict[str, float]:
    if text == "auto":
        return text
    try:
        if "=" not in text:
            return [float(item) for item in text.split(",")]
        pairs = (item.rsplit("=", 1) for item in text.split(","))
        return {name.strip(): float(value) for name, value in pairs}
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected 1,1,0.01 or p=0.01 or auto, but got {text!r}") from None
