"""The role of each axis of an array of snapshots: time, run, coordinate, or the components of the field."""

from dataclasses import dataclass

from keras_pae.data import limits, rows
from keras_pae.data.reading import names
from keras_pae.data.reading.catalog import Catalog
from keras_pae.data.reading.request import Request
from keras_pae.data.reading.roles import coordinates
from keras_pae.data.reading.roles.coordinates import Shape
from keras_pae.data.reading.roles.run_axes import find_run_axis, named_run_axes
from keras_pae.data.reading.roles.time_axis import find_time_axis
from keras_pae.errors import InputError

_VECTOR = 3


@dataclass
class Axes:
    """The axes of an array by role. Those of length 1 may be left out."""

    runs: list[int]
    time: int
    space: list[int]
    component: int | None
    points: coordinates.Points | None
    notes: list[str]


def assign_axes(name: str, catalog: Catalog, request: Request) -> Axes:
    variable = catalog[name]
    shape, dims = variable.shape, variable.dims
    runs = named_run_axes(name, variable, request)
    time, reason = find_time_axis(name, catalog, request, runs)
    runs = [axis for axis in runs if axis != time]
    notes = [f"axis {axis} holds {shape[axis]} runs (as named)" for axis in runs]
    if not runs and not request.has_no_runs and (found := find_run_axis(name, time, catalog, request)):
        runs = [found[0]]
        notes.append(f"axis {found[0]} holds {shape[found[0]]} runs ({found[1]})")
    place = {len(shape) - 1: "the last axis", 0: "the first axis"}.get(time, f"axis {time}")
    notes.append(f"time is {place} ({reason})")

    others = [axis for axis in range(len(shape)) if axis != time and axis not in runs]
    axes = [axis for axis in others if shape[axis] > 1] or others[:1]
    if not axes:
        raise InputError(f"{name} {shape} has no axis left for space, beside those of its runs and of time")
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
            f"{name} {shape} has too many axes: a snapshot may have three in space and one of components. "
            "If one counts runs, give its number to --runs (runs=)"
        )
    if component is not None:
        is_usual = component > time and shape[component] <= _VECTOR
        doubt = "" if is_usual or request.has_no_runs else f"; if they are runs, pass --runs {component}"
        notes.append(f"axis {component} holds {shape[component]} components{doubt}")
    return Axes(runs, time, space, component, points, notes)


def _component_options(
    axes: list[int], shape: Shape, dims: tuple[str, ...], request: Request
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
