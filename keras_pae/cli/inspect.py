"""`keras-pae inspect`: what a file holds, and how well a linear basis of each rank would do."""

import argparse
import textwrap
from typing import TYPE_CHECKING

from keras_pae.cli.data_arguments import add_data_arguments, read_data

if TYPE_CHECKING:
    from keras_pae.data import Snapshots

RANKS = (1, 2, 3, 4, 5, 6, 8, 12, 16, 24, 32)
_WIDTH = 100
_MASS = {"given": "given", "assembled": "assembled from the cells", "identity": "the identity"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_data_arguments(parser)
    parser.add_argument(
        "--no-pod", action="store_true", help="skip the POD errors, which read all the data again"
    )


def run(args: argparse.Namespace) -> None:
    data = read_data(args)
    for label, text in _summary(data).items():
        print(f"{label:<12}{text}", flush=True)
    print("\nRoles", *_role_lines(data.roles), sep="\n", flush=True)
    ranks = [rank for rank in RANKS if rank <= min(len(data) - 1, data.domain.size)]
    if args.no_pod or not ranks:
        return
    from keras_pae.analysis import pod_errors

    print("\nPOD error by rank (mean relative error in the mass norm, on these snapshots)")
    print(f"{'r':>4}{'plain':>12}{'centred':>12}")
    for rank, (plain, centred) in pod_errors(data, ranks).items():
        print(f"{rank:>4}{100 * plain:>10.2f} %{100 * centred:>10.2f} %")


def _role_lines(roles: dict[str, str]) -> list[str]:
    """One line a role, with every name that has it."""
    by_role: dict[str, list[str]] = {}
    for name, role in roles.items():
        kind, _, detail = role.partition(" ")
        unread = detail == "(not read)"
        by_role.setdefault("not read" if unread else kind, []).append(
            name if unread else f"{name} {detail}".strip()
        )
    return [
        textwrap.fill("; ".join(found), _WIDTH, initial_indent=f"  {role:<13}", subsequent_indent=" " * 15)
        for role, found in by_role.items()
    ]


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
