"""Snapshots from a file of named arrays."""

import math

from keras_pae.data import lazy, limits, rows
from keras_pae.data.domain import by_point
from keras_pae.data.reading.catalog import Catalog, Reading, Request, describe, listing
from keras_pae.data.reading.roles import coordinates, names
from keras_pae.data.reading.roles.fields import choose_arrays
from keras_pae.data.reading.roles.layout import infer_layout
from keras_pae.data.reading.roles.time_axis import find_time_axis, find_times
from keras_pae.data.snapshots import name_components
from keras_pae.errors import InputError


def read_arrays(catalog: Catalog, request: Request) -> Reading:
    chosen = choose_arrays(catalog, request)
    rest = {name: variable for name, variable in catalog.items() if name not in chosen}
    readings = [_read_field(name, rest | {name: catalog[name]}, request) for name in chosen]
    reading = readings[0] if len(readings) == 1 else _stack(readings, request, describe(catalog, chosen))
    reading.notes.insert(0, f"field {describe(catalog, chosen)}")
    size = catalog[chosen[0]].size
    if alike := [n for n, v in rest.items() if v.size == size and not v.hidden and not v.sparse]:
        reading.notes.append(f"not read: {listing(alike)} (see --field)")
    if request.mass is None and request.like is None:
        reading.mass = coordinates.find_mass(
            chosen[0], math.prod(reading.values.shape[1:]), rest, reading.notes
        )
    return reading


def _read_field(name: str, catalog: Catalog, request: Request) -> Reading:
    variable = catalog[name]
    shape, dims = variable.shape, variable.dims
    label = names.field_label(name)
    if variable.dtype.kind == "c":
        raise InputError(f"{name} is complex; save its real and imaginary parts as two real fields")
    if variable.size <= 1 or (len(shape) == 1 and request.like is None):
        raise InputError(f"{name} has shape {shape}, but snapshots need an axis for time and one for space")
    if len(shape) == 1:
        return Reading(variable.read()[None], label)
    if variable.size > limits.MAX_VALUES:  # whichever axis is time
        limits.check_size(shape[0], variable.size // shape[0])
    time, reason = find_time_axis(name, catalog, request)
    limits.check_size(shape[time], variable.size // shape[time])
    place = {len(shape) - 1: "the last axis", 0: "the first axis"}.get(time, f"axis {time}")
    notes = [f"time is {place} ({reason})"]
    notes += filter(None, [variable.note])
    times = find_times(name, time, catalog, notes)

    others = [axis for axis in range(len(shape)) if axis != time]
    axes = [axis for axis in others if shape[axis] > 1] or others[:1]
    options, points = _component_options(axes, shape, dims, request), None
    component = options[0]
    for option in options if request.nodes is None else ():
        space = [axis for axis in axes if axis != option]
        space_dims = tuple(dims[axis] for axis in space) if dims and all(dims[a] for a in space) else ()
        points = coordinates.find_points(name, tuple(shape[axis] for axis in space), space_dims, catalog)
        if points is not None:
            component = option
            break
    space = [axis for axis in axes if axis != component]
    if len(space) > 3:
        raise InputError(
            f"{name} {shape} has too many axes: a snapshot may have three in space and one of components"
        )

    reading = Reading(variable.view([time, *space, *([] if component is None else [component])]), label)
    reading.times, reading.notes = times, notes
    if component is not None:
        reading.component_names = name_components(reading.name, shape[component])
        reading.layout = "blocked" if component < space[0] else "interleaved"
        notes.append(f"axis {component} holds {shape[component]} components")
    elif len(space) > 1:
        reading.values = lazy.map_rows(reading.values, lambda block: block[..., None])
        reading.component_names = (reading.name,)
    if points is not None:
        reading.nodes = coordinates.read_points(points, reading.values, variable.matlab, notes)
    elif request.nodes is None:
        coordinates.refuse_unfitting_nodes(name, tuple(shape[axis] for axis in axes), catalog, notes)
    nodes = reading.nodes if request.nodes is None else request.nodes
    if nodes is not None:
        reading.cells = coordinates.find_cells(name, len(nodes), catalog, notes)
    return reading


def _component_options(
    axes: list[int], shape: tuple[int, ...], dims: tuple[str, ...], request: Request
) -> list[int | None]:
    """Axes that may count components, or None for a scalar field: the likeliest first."""
    if len(axes) == 1:
        return [None]
    named = [axis for axis in axes if dims and names.key(dims[axis]) in names.COMPONENTS]
    if named:
        return [named[0]]
    if dims and len(axes) <= 3 and all(names.axis_of(dims[axis]) is not None for axis in axes):
        return [None]
    snapshot = tuple(shape[axis] for axis in axes)
    likeliest = rows.component_axis(snapshot, None if request.nodes is None else len(request.nodes), None)
    ends = [axis for axis in (axes[-1], axes[0]) if shape[axis] <= limits.MAX_COMPONENTS]
    return [None if likeliest is None else axes[likeliest], None, *ends]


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
