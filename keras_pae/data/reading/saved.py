"""Files written by `Snapshots.save`, taken back to their original points so that any option applies."""

from dataclasses import replace

import numpy as np

from keras_pae.data import lazy
from keras_pae.data.domain import FORMAT_KEY, all_cells, all_nodes, by_point, from_arrays, whole_size
from keras_pae.data.reading.catalog import Catalog
from keras_pae.data.reading.conform import unweighted
from keras_pae.data.reading.names import Role
from keras_pae.data.reading.request import Reading, Request
from keras_pae.errors import InputError

_ROLES = {
    "snapshots": Role.FIELD,
    "nodes": Role.COORDINATE,
    "times": Role.TIME,
    "runs": Role.RUN,
    "parameters": Role.PARAMETER,
    "inputs": Role.INPUT,
}


def is_saved(catalog: Catalog) -> bool:
    return FORMAT_KEY in catalog and "snapshots" in catalog and catalog[FORMAT_KEY].size == 1


def read_saved(catalog: Catalog, request: Request) -> Reading:
    if request.time_axis == "last":
        raise InputError("the file holds one snapshot a row; leave out --time-axis last (time_axis=)")
    arrays = {name: v.open() for name, v in catalog.items() if name not in ("snapshots", "mass")}
    domain = from_arrays(arrays)
    count, layout = domain.n_components, request.layout or domain.layout
    source = replace(domain, layout=layout)
    points = whole_size(domain) // count

    def shaped(block: np.ndarray) -> np.ndarray:
        fields = by_point(source.restore(block), count, layout)
        return fields.reshape(len(block), *(domain.grid_shape or (points,)), count)

    reading = Reading(
        lazy.map_rows(catalog["snapshots"].view([0, 1]), shaped), domain.name, domain.component_names
    )
    if count == 1 and domain.nodes is None:
        reading.values = lazy.map_rows(reading.values, lambda block: block[..., 0])
        reading.component_names = None
    reading.layout, reading.nodes, reading.cells = layout, all_nodes(domain), all_cells(domain)
    reading.weights, reading.saved, reading.keeps_order = domain.weights, True, True
    if domain.mass_source != "identity":
        reading.mass, reading.mass_source = unweighted(domain), domain.mass_source
    stored = ("times", "runs", "parameters", "inputs", "parameter_names", "input_names")
    reading.per_snapshot = {name: np.asarray(arrays[name]) for name in stored if name in arrays}
    reading.roles = {name: role for name, role in _ROLES.items() if name in catalog}
    return reading


def reopen(reading: Reading, request: Request, given: set[Role]) -> Request:
    """Make labels again of what the file stored, so that the caller can give some of them other roles."""
    stored, reading.per_snapshot = reading.per_snapshot, {}
    roles = {Role.TIME: ["times"], Role.RUN: ["runs"]}
    roles = {role: [name for name in found if name in stored] for role, found in roles.items()}
    reading.labels = {name: stored[name] for name in ("times", "runs") if name in stored}
    for role in (Role.PARAMETER, Role.INPUT):
        roles[role] = [str(name) for name in stored.get(f"{role}_names", ())]
        reading.labels |= {name: stored[f"{role}s"][:, column] for column, name in enumerate(roles[role])}
        reading.roles.pop(f"{role}s", None)
    moved = {word for role in (Role.PARAMETER, Role.INPUT) for word in request.named.get(role, ())}
    kept = {
        role: tuple(n for n in found if n not in moved) for role, found in roles.items() if role not in given
    }
    return replace(request, named=kept | request.named)
