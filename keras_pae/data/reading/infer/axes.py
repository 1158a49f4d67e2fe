"""The role of each axis of a field: time, run, space or component."""

from keras_pae.data import limits, rows
from keras_pae.data.reading import names
from keras_pae.data.reading.dataset import Arrays, Shape
from keras_pae.data.reading.infer import coordinates
from keras_pae.data.reading.infer.run_axes import anchored, ask_for_runs, find_run_axes, named_run_axes
from keras_pae.data.reading.infer.time_axis import find_time_axis
from keras_pae.data.reading.names import Role
from keras_pae.data.reading.request import Request
from keras_pae.data.reading.schema import AXES, Schema
from keras_pae.errors import InputError

_VECTOR = 3


def infer_axes(name: str, arrays: Arrays, request: Request, schema: Schema, is_main: bool) -> None:
    """Only the main field's decisions become notes, since the others must agree with it."""
    variable = arrays[name]
    shape, dims = variable.shape, variable.dims
    if name in schema.axes:
        return
    if variable.mesh is not None:
        schema.axes.decide(name, ["time", "space", "component"], "one step a snapshot, on a mesh")
        return
    if variable.size <= 1 or (len(shape) == 1 and request.like is None):
        raise InputError(f"{name} has shape {shape}, but snapshots need an axis for time and one for space")
    if len(shape) == 1:
        schema.axes.decide(name, ["space"], "one snapshot")
        return
    if variable.size > limits.MAX_VALUES:  # whichever axis is time
        limits.check_size(shape[0], variable.size // shape[0])

    schema.axes.decide(name, None, f"undecided: give each axis of {shape} one of {', '.join(AXES)}")
    is_joined = any(
        isinstance(how, int) and key.endswith(f": {name}") for key, how in schema.structure.items()
    )
    named = named_run_axes(name, variable, request)
    time, reason = (0, "joined along it") if is_joined else find_time_axis(name, arrays, request, named)
    runs = {axis: "as named" for axis in named if axis != time}
    runs |= {} if request.has_no_runs else find_run_axes(name, time, list(runs), arrays, request)
    steps = [axis for axis, why in runs.items() if axis not in named and "that of" not in why]
    if steps and not request.time_axis and names.suggests(reason.rpartition(" ")[2]) is Role.PARAMETER:
        runs[time], time = reason, max(steps, key=shape.__getitem__)  # a run for each value of the parameter
        reason = "the only axis that is left"
        del runs[time]
    notes = [f"axis {axis} holds {shape[axis]} runs ({why})" for axis, why in runs.items()]
    place = {len(shape) - 1: "the last axis", 0: "the first axis"}.get(time, f"axis {time}")
    notes.append(f"time is {place} ({reason})")

    others = [axis for axis in range(len(shape)) if axis != time and axis not in runs]
    axes = [axis for axis in others if shape[axis] > 1] or others[:1]
    if not axes:
        raise InputError(f"{name} {shape} has no axis left for space, beside those of its runs and of time")
    options = _component_options(axes, shape, dims, request)
    component, found = options[0], None
    for option in options if request.nodes is None else ():
        space = [axis for axis in axes if axis != option]
        space_dims = tuple(dims[axis] for axis in space) if dims and all(dims[a] for a in space) else ()
        if found := coordinates.find_points(name, tuple(shape[axis] for axis in space), space_dims, arrays):
            component = option
            break
    space = [axis for axis in axes if axis != component]
    if len(space) > 3:
        raise InputError(
            f"{name} {shape} has too many axes: a snapshot may have three in space and one of components. "
            "Give --runs (runs=) the numbers of all axes that count runs, with commas between them"
        )
    if space[0] < time < space[-1] and not dims and not request.has_no_runs and shape[space[0]] <= _VECTOR:
        ask_for_runs(name, shape, space[0], "time lies between it and space", list(runs))
    if component is not None:
        is_usual = component > time and shape[component] <= _VECTOR
        flag = ",".join(map(str, sorted([*runs, component])))
        doubt = "" if is_usual or request.has_no_runs else f"; if they are runs, pass --runs {flag}"
        notes.append(f"axis {component} holds {shape[component]} components{doubt}")
    placed = (
        anchored(name, space, arrays, request)
        if not (found or request.has_no_runs or request.nodes is not None)
        else []
    )
    if unplaced := [axis for axis in space if placed and axis not in placed]:
        flag = ",".join(map(str, sorted([*runs, *unplaced])))
        notes.append(
            f"axis {unplaced[0]} is taken as space without coordinates; if it counts runs, pass --runs {flag}"
        )
    roles: dict[int | None, str] = {
        **dict.fromkeys(runs, "run"),
        **dict.fromkeys(space, "space"),
        component: "component",
        time: "time",
    }
    schema.axes.decide(name, [roles.get(axis, "none") for axis in range(len(shape))], "; ".join(notes))
    schema.notes += notes if is_main else []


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
    options = [None if likeliest is None else axes[likeliest], None, *ends]
    return [axis for axis in options if axis is None or not dims or names.axis_of(dims[axis]) is None]
