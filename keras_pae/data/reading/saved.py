"""Files written by `Snapshots.save`, taken back to their original points so that any option applies."""

from dataclasses import replace

import numpy as np

from keras_pae.data import lazy
from keras_pae.data.domain import FORMAT_KEY, all_cells, all_nodes, by_point, from_arrays, whole_size
from keras_pae.data.reading.apply import Reading, with_timeline
from keras_pae.data.reading.conform import unweighted
from keras_pae.data.reading.dataset import Columns, Dataset
from keras_pae.data.reading.infer.timeline import infer_timeline
from keras_pae.data.reading.names import Role
from keras_pae.data.reading.request import Request
from keras_pae.data.reading.schema import Schema
from keras_pae.data.reading.timeline import IN_COLUMNS
from keras_pae.errors import InputError

_STORED = "as it was saved"


def is_saved(dataset: Dataset) -> bool:
    arrays = dataset.arrays
    return FORMAT_KEY in arrays and "snapshots" in arrays and arrays[FORMAT_KEY].size == 1


def read_saved(dataset: Dataset, schema: Schema, request: Request) -> Reading:
    """Nothing is inferred, but the caller can give the labels other roles."""
    if request.time_axis == "last":
        raise InputError("the file holds one snapshot a row; leave out --time-axis last (time_axis=)")
    arrays = {name: v.open() for name, v in dataset.arrays.items() if name not in ("snapshots", "mass")}
    domain = from_arrays(arrays)
    count = domain.n_components
    layout = schema.structure.decide("layout", request.layout or domain.layout, _STORED)
    source = replace(domain, layout=layout)
    points = whole_size(domain) // count

    def shaped(block: np.ndarray) -> np.ndarray:
        fields = by_point(source.restore(block), count, layout)
        return fields.reshape(len(block), *(domain.grid_shape or (points,)), count)

    reading = Reading(
        lazy.map_rows(dataset.arrays["snapshots"].view([0, 1]), shaped), domain.name, domain.component_names
    )
    if count == 1 and domain.nodes is None:
        reading.values = lazy.map_rows(reading.values, lambda block: block[..., 0])
        reading.component_names = None
    reading.layout, reading.nodes, reading.cells = layout, all_nodes(domain), all_cells(domain)
    reading.weights = domain.weights
    if domain.mass_source != "identity":
        reading.mass, reading.mass_source = unweighted(domain), domain.mass_source
    reading.nodes = reading.nodes if request.nodes is None else request.nodes
    reading.cells = reading.cells if request.cells is None else request.cells
    reading.mass = reading.mass if request.mass is None else request.mass

    schema.assign(dataset.arrays, Role.BOOKKEEPING, "it describes the domain")
    schema.assign({"parameters", "inputs"} & arrays.keys(), Role.BOOKKEEPING, IN_COLUMNS)
    schema.assign(["snapshots"], Role.FIELD, _STORED)
    schema.assign({"nodes"} & arrays.keys(), Role.COORDINATE, _STORED)
    schema.structure.decide("order", "as stored", _STORED)
    labels: Columns = {name: np.asarray(arrays[name]) for name in ("times", "runs") if name in arrays}
    roles = {role: [name] * (name in labels) for name, role in (("times", Role.TIME), ("runs", Role.RUN))}
    for role in (Role.PARAMETER, Role.INPUT):
        roles[role] = [str(name) for name in arrays.get(f"{role}_names", ())]
        labels |= {name: arrays[f"{role}s"][:, column] for column, name in enumerate(roles[role])}
    dataset.absorbed |= set(labels)
    as_saved = {name: role for role, found in roles.items() for name in found}
    edited = {
        name for name in schema.roles.given & as_saved.keys() if schema.role(name) is not as_saved[name]
    }
    if request.named or request.values or edited:
        moved = edited | {
            word for role in (Role.PARAMETER, Role.INPUT) for word in request.named.get(role, ())
        }
        kept = {role: tuple(name for name in found if name not in moved) for role, found in roles.items()}
        kept = {role: found for role, found in kept.items() if role not in request.values}
        infer_timeline(labels, len(reading.values), schema, replace(request, named=kept | request.named))
        return with_timeline(reading, labels, schema, request)
    for role, found in roles.items():
        schema.assign(found, role, _STORED)
    stored = ("times", "runs", "parameters", "inputs", "parameter_names", "input_names")
    reading.per_snapshot = {name: np.asarray(arrays[name]) for name in stored if name in arrays}
    return reading
