"""`keras-pae inspect`: what a file holds, and how well a linear basis of each rank would do."""

import argparse
from typing import TYPE_CHECKING

from keras_pae._support.files import check_output
from keras_pae.cli.data_arguments import add_data_arguments, read_data
from keras_pae.errors import InputError

if TYPE_CHECKING:
    from keras_pae.data import Snapshots

RANKS = (1, 2, 3, 4, 5, 6, 8, 12, 16, 24, 32)
_SAVED = "The schema is in {0}: edit it, and pass it back with --schema {0}."
_MASS = {"given": "given", "assembled": "assembled from the cells", "identity": "the identity"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_data_arguments(parser)
    parser.add_argument(
        "--no-pod", action="store_true", help="skip the POD errors, which read all the data again"
    )
    parser.add_argument(
        "--save-schema", metavar="FILE", help="write the decisions as JSON, to edit for --schema"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace that file if it exists")


def run(args: argparse.Namespace) -> None:
    if args.save_schema:
        check_output(args.save_schema, overwrite=args.overwrite)
    try:
        data = read_data(args)
    except InputError as error:
        draft = getattr(error, "schema", None)  # what was decided before the refusal
        if draft is None or not args.save_schema:
            raise
        draft.save(args.save_schema)
        raise InputError(f"{error}\n{_SAVED.format(args.save_schema)} It is incomplete.") from error
    for label, text in _summary(data).items():
        print(f"{label:<12}{text}", flush=True)
    print(f"\n{data.schema}", flush=True)
    if args.save_schema:
        data.schema.save(args.save_schema)
        print(f"\n{_SAVED.format(args.save_schema)}", flush=True)
    ranks = [rank for rank in RANKS if rank <= min(len(data) - 1, data.domain.size)]
    if args.no_pod or not ranks:
        return
    from keras_pae.analysis import pod_errors

    print("\nPOD error by rank (mean relative error in the mass norm, on these snapshots)")
    print(f"{'r':>4}{'plain':>12}{'centred':>12}")
    for rank, (plain, centred) in pod_errors(data, ranks).items():
        print(f"{rank:>4}{100 * plain:>10.2f} %{100 * centred:>10.2f} %")


def _summary(data: "Snapshots") -> dict[str, str]:
    from keras_pae.data.geometry.mesh import CELL_TYPES
    from keras_pae.data.splits import run_rows

    domain = data.domain
    rows = {
        "snapshots": f"{len(data)}",
        "state size": f"{domain.size} ({data.values.dtype})",
        "field": domain.name,
    }
    if domain.n_components > 1:
        rows["components"] = f"{', '.join(domain.component_names)} ({domain.layout})"
    if data.times is not None:
        rows["times"] = f"{data.times.min():g} to {data.times.max():g}"
    if data.runs is not None:
        lengths = sorted({len(run) for run in run_rows(data)})
        each = f"{lengths[0]}" if len(lengths) == 1 else f"{lengths[0]} to {lengths[-1]}"
        rows["runs"] = f"{len(run_rows(data))}, of {each} snapshots"
    tables = (
        ("parameters", data.parameter_names, data.parameters),
        ("inputs", data.input_names, data.inputs),
    )
    for label, names, table in tables:
        if table is not None:
            columns = zip(names, table.T, strict=True)
            rows[label] = ", ".join(
                f"{name} in [{values.min():g}, {values.max():g}]" for name, values in columns
            )
    if domain.grid_shape is not None:
        rows["grid"] = " x ".join(map(str, domain.grid_shape))
    rows["points"] = "no coordinates"
    if domain.nodes is not None:
        count, dimension = domain.nodes.shape
        box = " x ".join(f"[{axis.min():g}, {axis.max():g}]" for axis in domain.nodes.T)
        rows["points"] = f"{count} in {dimension}-D, within {box}"
        if domain.cells is not None:
            rows["cells"] = f"{len(domain.cells)} ({CELL_TYPES[dimension, domain.cells.shape[1]]})"
    if domain.mask is not None:
        rows["masked"] = f"{domain.mask.sum()} of {len(domain.mask)} points, left out"
    rows["mass matrix"] = _MASS[domain.mass_source] + ("" if domain.weights is None else ", weighted")
    return rows
