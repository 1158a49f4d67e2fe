"""`keras-pae inspect`: what a file holds, and how well a linear basis of each rank would do."""

import argparse
from typing import TYPE_CHECKING

from keras_pae.cli.data_arguments import add_data_arguments, read_data

if TYPE_CHECKING:
    from keras_pae.data import Snapshots

RANKS = (1, 2, 3, 4, 5, 6, 8, 12, 16, 24, 32)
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

    domain = data.domain
    rows = {
        "snapshots": f"{len(data)}",
        "state size": f"{domain.size} ({data.values.dtype})",
        "field": domain.name,
    }
    if domain.n_components > 1:
        rows["components"] = f"{', '.join(domain.component_names)} ({domain.layout})"
    if data.times is not None:
        rows["times"] = f"{data.times[0]:g} to {data.times[-1]:g}"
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
