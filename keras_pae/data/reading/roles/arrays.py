"""Snapshots from a file of named arrays."""

import math

import numpy as np

from keras_pae.data import lazy, limits
from keras_pae.data.domain import by_point
from keras_pae.data.fitting import name_components
from keras_pae.data.reading import names
from keras_pae.data.reading.catalog import Catalog, Variable, describe, listing
from keras_pae.data.reading.marks import Labels
from keras_pae.data.reading.names import Role
from keras_pae.data.reading.request import Reading, Request
from keras_pae.data.reading.roles import coordinates
from keras_pae.data.reading.roles.axes import Axes, assign_axes
from keras_pae.data.reading.roles.fields import NOT_READ, choose_arrays, named_roles
from keras_pae.data.reading.roles.layout import infer_layout
from keras_pae.data.reading.roles.time_axis import timelines
from keras_pae.data.reading.roles.validity import blank_arrays
from keras_pae.errors import InputError


def read_arrays(catalog: Catalog, request: Request) -> Reading:
    chosen = choose_arrays(catalog, request)
    rest = {name: variable for name, variable in catalog.items() if name not in chosen}
    readings = [_read_field(name, rest | {name: catalog[name]}, request) for name in chosen]
    reading = readings[0] if len(readings) == 1 else _stack(readings, request, describe(catalog, chosen))
    reading.notes.insert(0, f"field {describe(catalog, chosen)}")
    if request.mass is None and request.like is None:
        size = math.prod(reading.values.shape[1:])
        reading.mass = coordinates.find_mass(chosen[0], size, rest, reading)
    may_be_sweep = (chosen == ["snapshots"] and "times" in catalog) or "T" in reading.labels
    reading.keeps_order = may_be_sweep and not catalog[chosen[0]].dims
    reading.roles = _roles(catalog, chosen, reading)
    if unread := [name for name, role in reading.roles.items() if role == NOT_READ]:
        reading.notes.append(f"not read: {listing(unread)} (see --field)")
    return reading


def _roles(catalog: Catalog, chosen: list[str], reading: Reading) -> dict[str, str]:
    """A role for every array. Those that became labels get theirs from the timeline."""
    roles: dict[str, str] = {}
    field = catalog[chosen[0]]
    for name, variable in catalog.items():
        if name in chosen:
            roles[name] = f"{Role.FIELD} ({variable.source})" if variable.source else Role.FIELD
        elif f"{name}_1" in reading.labels or (variable.hidden and variable.source):
            continue  # listed by its columns, or with its family
        elif variable.sparse or variable.hidden or name in reading.labels or names.key(name) in names.QUALITY:
            roles[name] = Role.BOOKKEEPING
        else:
            rival = len(variable.extent) > 1 and (variable.size >= field.size / 3 or "time" in variable.dims)
            roles[name] = NOT_READ if rival else Role.BOOKKEEPING
    return roles | reading.roles


def _read_field(name: str, catalog: Catalog, request: Request) -> Reading:
    variable = catalog[name]
    shape = variable.shape
    label = names.field_label(name)
    if variable.size <= 1 or (len(shape) == 1 and request.like is None):
        raise InputError(f"{name} has shape {shape}, but snapshots need an axis for time and one for space")
    if len(shape) == 1:
        return Reading(variable.read()[None], label)
    if variable.size > limits.MAX_VALUES:  # whichever axis is time
        limits.check_size(shape[0], variable.size // shape[0])
    axes = assign_axes(name, catalog, request)
    outer = [*axes.runs, axes.time]
    total = math.prod(shape[axis] for axis in outer)
    limits.check_size(total, variable.size // total)

    order = [*outer, *axes.space, *([] if axes.component is None else [axes.component])]
    reading = Reading(variable.view(order, len(outer)), label, notes=axes.notes)
    reading.notes += filter(None, [variable.note])
    blank_arrays(reading, variable, catalog, lambda flag: flag.view(order, len(outer)), request.missing)
    reading.roles = _axis_roles(name, variable, axes)
    if axes.component is not None:
        reading.component_names = name_components(reading.name, shape[axes.component])
        reading.layout = "blocked" if axes.component < axes.space[0] else "interleaved"
    elif len(axes.space) > 1:
        reading.values = lazy.map_rows(reading.values, lambda block: block[..., None])
        reading.component_names = (reading.name,)
    if axes.points is not None:
        reading.nodes = coordinates.read_points(axes.points, reading.values, variable.matlab, reading.notes)
        reading.roles |= dict.fromkeys(axes.points.arrays, Role.COORDINATE)
    elif request.nodes is None:
        snapshot = tuple(shape[axis] for axis in sorted(order[len(outer) :]))
        coordinates.refuse_unfitting_nodes(name, snapshot, catalog, reading.notes)
    nodes = reading.nodes if request.nodes is None else request.nodes
    if nodes is not None:
        reading.cells = coordinates.find_cells(name, len(nodes), catalog, reading)
    others = {other: v for other, v in catalog.items() if other not in reading.roles}
    reading.labels = _labels(name, others, outer, request)
    _check_clocks(name, catalog, request, reading)
    return reading


def _axis_roles(name: str, variable: Variable, axes: Axes) -> dict[str, str]:
    roles: dict[int, str] = dict.fromkeys(axes.runs, Role.RUN) | dict.fromkeys(axes.space, Role.COORDINATE)
    roles[axes.time] = Role.TIME
    if axes.component is not None:
        roles[axes.component] = f"{Role.FIELD} (components)"
    return {f"{name}, axis {axis} ({variable.shape[axis]})": roles[axis] for axis in sorted(roles)}


def _labels(name: str, catalog: Catalog, outer: list[int], request: Request) -> Labels:
    """The arrays with one entry, or one row, for each run or step, repeated to have one a snapshot."""
    field = catalog[name]
    lengths = [field.shape[axis] for axis in outer]
    dims = [field.dims[axis] if field.dims else "" for axis in outer]
    told = named_roles(list(catalog), request)
    labels: Labels = {}
    for other, variable in catalog.items():
        role = told.get(other, names.suggests(other))
        is_text = variable.dtype.kind in "US"
        if (
            other == name
            or variable.sparse
            or variable.dtype.kind == "c"
            or (variable.hidden and not is_text)
        ):
            continue
        if (
            role is None
            and not variable.dims
            and (names.axis_of(other) is not None or names.key(other) in names.MASSES)
        ):
            continue
        if (
            variable.size >= field.size
            and other not in told
            and (role is None or variable.shape == field.shape)
        ):
            continue  # another field, whatever its name
        table = _broadcast(variable, role, lengths, dims)
        if table is not None and table.shape[1] == 1:
            labels[other] = table[:, 0]
        elif table is not None:
            labels |= {f"{other}_{number}": column for number, column in enumerate(table.T, 1)}
    if len(outer) > 1:
        run = np.repeat(np.arange(math.prod(lengths[:-1])), lengths[-1])
        labels.setdefault("run", run)
        labels |= {
            dim: run for dim in dims[:-1] if dim in request.named.get(Role.RUN, ()) and dim not in labels
        }
    return labels


def _broadcast(
    variable: Variable, role: Role | None, lengths: list[int], dims: list[str]
) -> np.ndarray | None:
    """(snapshots, columns) from an array over all of the outer axes or over one, or None if it is neither."""
    every = list(range(len(lengths)))
    single = every[::-1] if role in (Role.TIME, Role.INPUT) else every
    own = [dim for dim, length in zip(variable.dims, variable.shape, strict=False) if length > 1]
    extent = variable.extent
    for chosen in (every, *([axis] for axis in single)):
        chosen = [axis for axis in chosen if lengths[axis] > 1]
        wanted = tuple(lengths[axis] for axis in chosen)
        if not wanted and math.prod(lengths) > 1:
            continue
        if own and any(dims[axis] and dims[axis] not in own for axis in chosen):
            continue
        has_columns = role in (Role.PARAMETER, Role.INPUT)
        if extent == wanted or (has_columns and extent[:-1] == wanted):
            array = variable.read()
        elif extent[::-1] == wanted or (has_columns and extent[:0:-1] == wanted):
            array = variable.read().T
        else:
            continue
        array = array.reshape(*(lengths[axis] if axis in chosen else 1 for axis in every), -1)
        return np.broadcast_to(array, (*lengths, array.shape[-1])).reshape(math.prod(lengths), -1)
    return None


def _check_clocks(name: str, catalog: Catalog, request: Request, reading: Reading) -> None:
    """Times that do not fit are a mistake in our own names, and else worth a note."""
    clocks = [other for other in timelines(name, catalog, request) if names.key(other) in names.TIMES]
    if any(other in reading.labels for other in clocks):
        return
    for other in clocks:
        if len(catalog[other].extent) == 1:
            mismatch = (
                f"{other} has {catalog[other].size} values but there are {reading.values.shape[0]} snapshots"
            )
            if other == "times" and name == "snapshots":
                raise InputError(mismatch)
            reading.notes.append(f"{mismatch}: not used")


def _stack(readings: list[Reading], request: Request, contents: str) -> Reading:
    """Several fields on the same points, as the components of one."""
    first = min(readings, key=lambda reading: math.prod(reading.values.shape[1:]))
    nodes = first.nodes if request.nodes is None else request.nodes
    parts: list[lazy.Array] = []
    component_names: tuple[str, ...] = ()
    for reading in readings:
        values = reading.values
        if reading.component_names is None:
            points = first.values.shape[1] if nodes is None else len(nodes)
            count = values.shape[1] // points if values.shape[1] % points == 0 else 1
            found = infer_layout(values, count, nodes, None) if count > 1 and not request.layout else None
            order = request.layout or (found[0] if found else "blocked")
            if count > 1:
                first.notes.append(f"{reading.name} holds {count} components, read as {order}")
            values = lazy.map_rows(values, lambda block, c=count, o=order: by_point(block, c, o))  # type: ignore[misc]
        parts.append(values)
        component_names += name_components(reading.name, values.shape[-1])
    if len({part.shape[:-1] for part in parts}) > 1:
        raise InputError(
            f"fields can be stacked only if they share their times and points, but these are {contents}"
        )
    first.values = lazy.concatenate(parts, axis=len(parts[0].shape) - 1)
    first.name = ",".join(reading.name for reading in readings)
    first.component_names, first.layout = component_names, "blocked"
    return first
