"""Snapshots from a dataset, as a schema says. Nothing here guesses: what does not fit is refused."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from typing import Any

import numpy as np

from keras_pae.data import lazy, limits
from keras_pae.data.domain import by_point
from keras_pae.data.fitting import name_components
from keras_pae.data.geometry.cells import join_blocks
from keras_pae.data.geometry.mass import as_matrix, expand
from keras_pae.data.geometry.mesh import check_nodes, real_array
from keras_pae.data.reading import names, points
from keras_pae.data.reading.concat import point_order
from keras_pae.data.reading.dataset import Columns, Dataset, Mesh, Shape, Variable, describe, listing
from keras_pae.data.reading.names import Role
from keras_pae.data.reading.origins import PART
from keras_pae.data.reading.request import Request
from keras_pae.data.reading.schema import LABELS, Schema
from keras_pae.data.reading.timeline import RESTART, labels_of, outer_axes, read_timeline
from keras_pae.errors import InputError


@dataclass
class Reading:
    """What `Snapshots` is built from. The values are flat (T, n), or (T, ..., C) with `component_names`."""

    values: lazy.Array
    name: str
    component_names: tuple[str, ...] | None = None
    layout: str | None = None
    nodes: np.ndarray | None = None
    cells: np.ndarray | None = None
    mass: Any = None
    per_snapshot: dict[str, Any] = field(default_factory=dict)  # times, runs and so on
    titles: Sequence[str] = ()  # where each snapshot comes from
    flagged: Counter[str] = field(default_factory=Counter)  # the values that each flag made missing
    notes: list[str] = field(default_factory=list)
    weights: tuple[float, ...] | None = None
    mass_source: str | None = None


def apply(dataset: Dataset, schema: Schema, request: Request) -> Reading:
    dataset.load(used_arrays(dataset, schema))
    reading = read_state(dataset, schema, request)
    main = main_field(dataset, schema)
    _count_flags(reading, dataset, schema, request)
    _add_cells(reading, dataset.arrays[main].mesh, dataset, schema, request)
    _drop_padding(reading, schema.structure.get("padding", ()))
    if (repeats := schema.structure.get("repeats of each node", 1)) > 1 and reading.nodes is not None:
        if len(reading.nodes) % repeats:
            raise InputError(f"the schema has each node {repeats} times, but there are {len(reading.nodes)}")
        reading.nodes = by_point(reading.nodes.T, repeats, reading.layout or "blocked")[..., 0].T
    _split_complex(reading)

    roles = {name: own for name in dataset.arrays if (own := _label_role(name, dataset, schema))}
    roles |= {PART: Role.LABEL} if PART in dataset.arrays else {}  # it tells where a restart begins
    labels = labels_of(dataset.arrays, roles, dataset.arrays[main], schema.axes[main])
    for name in schema.having(*LABELS):
        if name not in labels and f"{name}_1" not in labels and name != RESTART:
            raise InputError(
                f"{name} cannot be the {schema.role(name)}: it has not one value a snapshot or a run"
            )
    if schema.structure.get("runs are padded"):
        rows = unpadded_rows(reading.values, dataset.arrays[main], schema.axes[main])
        schema.left_out[f"{len(reading.values) - len(rows)} empty snapshots"] = "they pad the shorter runs"
        reading.values, labels = reading.values[rows], {name: own[rows] for name, own in labels.items()}
    if len(dataset.origin) == reading.values.shape[0]:
        reading.titles = [part.title for part in dataset.origin]
    return with_timeline(reading, labels, schema, request)


def with_timeline(reading: Reading, labels: Columns, schema: Schema, request: Request) -> Reading:
    total = reading.values.shape[0]
    reading.per_snapshot, rows = read_timeline(labels, total, schema, request, reading.notes)
    if not np.array_equal(rows, np.arange(total)):
        reading.values = reading.values[rows]
        reading.titles = [reading.titles[row] for row in rows] if reading.titles else ()
    return reading


def unpadded_rows(values: lazy.Array, variable: Variable, axes: Sequence[str]) -> np.ndarray:
    """All snapshots but those without any number at the end of a run."""
    steps = math.prod(variable.shape[axis] for axis in outer_axes(axes)[-1:])
    runs = [range(start, start + steps) for start in range(0, len(values), steps)]

    def is_empty(row: int) -> bool:
        return bool(np.isnan(np.asarray(values[row])).all())

    return np.concatenate([run[: len(run) - len(list(takewhile(is_empty, run[:0:-1])))] for run in runs])


def used_arrays(dataset: Dataset, schema: Schema) -> list[str]:
    geometry = [
        name for role in (Role.COORDINATE, Role.CELLS, Role.MASS) for name in having(role, dataset, schema)
    ]
    beside_mesh = [name for name in geometry if dataset.arrays[name].mesh is None]
    return schema.having(Role.FIELD) + schema.having(Role.VALID, Role.FLAG, *LABELS) + beside_mesh


def having(role: Role, dataset: Dataset, schema: Schema) -> list[str]:
    return [name for name in schema.having(role) if name in dataset.arrays]


def main_field(dataset: Dataset, schema: Schema) -> str:
    """The field that tells the points and the labels. A larger one may hold several components, flat."""
    fields = having(Role.FIELD, dataset, schema)
    return fields[0] if dataset.arrays[fields[0]].mesh else min(fields, key=lambda n: dataset.arrays[n].size)


def space_of(variable: Variable, axes: Sequence[str]) -> tuple[Shape, tuple[str, ...]]:
    """The lengths of a field's axes in space, and their names if all have one."""
    space = [axis for axis, role in enumerate(axes) if role == "space"]
    dims = tuple(variable.dims[axis] for axis in space) if variable.dims else ()
    return tuple(variable.shape[axis] for axis in space), dims if all(dims) else ()


def read_state(dataset: Dataset, schema: Schema, request: Request) -> Reading:
    """The fields as the components of one state, with its nodes and its mass matrix."""
    fields, main = having(Role.FIELD, dataset, schema), main_field(dataset, schema)
    mesh = dataset.arrays[main].mesh
    titles = [names.field_label(name) for name in fields]
    titles = titles if len(set(titles)) == len(titles) or mesh is None else fields
    reading = Reading(None, ",".join(titles))
    reading.nodes = read_nodes(dataset, schema, request, reading.notes)
    parts = {name: read_field(name, dataset, schema, request) for name in fields}
    axes = schema.axes[main]
    if len(fields) == 1 and parts[main].ndim == 2:
        reading.values = parts[main]
    else:
        count = parts[main].shape[1] if reading.nodes is None else len(reading.nodes)
        stack = [_by_point(n, parts[n], count, mesh, dataset, schema, reading.notes) for n in fields]
        if len({part.shape[:-1] for part in stack}) > 1:
            raise InputError(
                "fields can be stacked only if they share their times and points, but these are "
                + describe(dataset.arrays, fields)
            )
        reading.values = stack[0] if len(stack) == 1 else lazy.concatenate(stack, len(stack[0].shape) - 1)
        reading.component_names = sum(map(name_components, titles, (part.shape[-1] for part in stack)), ())
        if mesh is not None or len(fields) > 1:
            reading.layout = "blocked"
        elif "component" in axes:
            reading.layout = "blocked" if axes.index("component") < axes.index("space") else "interleaved"
    if mesh is not None and (grid := mesh.grid_shape) is not None:
        reading.values = lazy.map_rows(reading.values, lambda block: block.reshape(len(block), *grid, -1))
    reading.layout = schema.structure.get("layout", reading.layout)
    reading.mass = request.mass
    if request.mass is None:
        reading.mass = _read_mass(mesh, math.prod(reading.values.shape[1:]), dataset, schema, reading.notes)
    return reading


def read_field(name: str, dataset: Dataset, schema: Schema, request: Request) -> lazy.Array:
    """(T, n) or (T, ..., C), with NaN where a flag says that a value is missing."""
    variable, axes = dataset.arrays[name], schema.axes[name]
    unused = [length for length, role in zip(variable.shape, axes, strict=False) if role == "none"]
    counts = Counter(axes)
    if len(axes) != len(variable.shape) or set(unused) - {1} or not 1 <= counts["space"] <= 3:
        raise InputError(
            f"the axes {', '.join(axes)} do not fit {name} {variable.shape}. Each axis needs a role, one to "
            "three of them space, and only an axis of length 1 can have none"
        )
    if counts["time"] > 1 or counts["component"] > 1:
        raise InputError(f"{name} can have only one axis of time, and one of components")
    total = math.prod(variable.shape[axis] for axis in outer_axes(axes))
    limits.check_size(total, variable.size // total)
    values = _arranged(variable, axes)
    if counts["space"] > 1 and not counts["component"]:
        values = lazy.map_rows(values, lambda block: block[..., None])
    for flag in _flags(name, dataset, schema):
        if _is_applied(flag, schema, request):
            values = _blanked(values, _invalid(flag, dataset, schema, axes))
    return values


def read_nodes(dataset: Dataset, schema: Schema, request: Request, notes: list[str]) -> np.ndarray | None:
    main = main_field(dataset, schema)
    variable, chosen = dataset.arrays[main], having(Role.COORDINATE, dataset, schema)
    if request.nodes is not None:
        return request.nodes
    if chosen:
        notes.append(f"coordinates from {listing(chosen)}")
    if variable.mesh is not None:
        return None if variable.mesh.points is None else check_nodes(variable.mesh.measures[0])
    if not chosen:
        return None
    space, dims = space_of(variable, schema.axes[main])
    found = fit_points(chosen, dataset, space, dims)
    nodes = found.read(schema.structure.get("point order", "row-major"))
    return check_nodes(real_array(listing(chosen), nodes))


def fit_points(chosen: list[str], dataset: Dataset, space: Shape, dims: tuple[str, ...]) -> points.Points:
    found = points.fit_list(chosen[0], dataset.arrays[chosen[0]], space) if len(chosen) == 1 else None
    found = found or points.fit_axes(chosen, dataset.arrays, space, dims)
    if found is None:
        raise InputError(
            f"the coordinates {describe(dataset.arrays, chosen)} do not fit a space of shape {space}"
        )
    return found


def _arranged(variable: Variable, axes: Sequence[str]) -> lazy.Array:
    outer = outer_axes(axes)
    inner = [axis for role in ("space", "component") for axis, own in enumerate(axes) if own == role]
    if not outer:  # one snapshot
        return np.asarray(variable.view(inner))[None]
    return variable.view([*outer, *inner], len(outer))


def _by_point(
    name: str,
    values: lazy.Array,
    count: int,
    model: Mesh | None,
    dataset: Dataset,
    schema: Schema,
    notes: list[str],
) -> lazy.Array:
    """One of several fields as (T, ..., C), on the points of the first."""
    mesh = dataset.arrays[name].mesh
    if mesh is not None and model is not None:
        main = dataset.arrays[main_field(dataset, schema)]
        if mesh.in_cells != model.in_cells or values.shape[1] != main.shape[1]:
            fields = listing(having(Role.FIELD, dataset, schema))
            raise InputError(f"{fields} cannot be stacked: they do not lie on the same points")
        order = point_order(mesh, model, f"{name} has other points than the first field", notes)
        return lazy.map_rows(values, lambda block: block[:, order])
    if values.ndim > 2:
        return values
    components = 1 if values.shape[1] % count else values.shape[1] // count
    layout = schema.structure.get(f"layout of {name}", "blocked")
    return lazy.map_rows(values, lambda block: by_point(block, components, layout))


def _label_role(name: str, dataset: Dataset, schema: Schema) -> Role | None:
    """The role of an array that is a label, or of which a column is."""
    if schema.role(name) in LABELS:
        return schema.role(name)
    return (
        names.suggests(name) or Role.PARAMETER
        if f"{name}_1" in schema.roles and name in schema.roles
        else None
    )


def _flags(name: str, dataset: Dataset, schema: Schema) -> list[str]:
    flags = having(Role.VALID, dataset, schema) + having(Role.FLAG, dataset, schema)
    return [flag for flag in flags if is_flag_of(dataset.arrays[flag], name, dataset)]


def is_flag_of(flag: Variable, name: str, dataset: Dataset) -> bool:
    """Whether the array has one entry for each value or vector of a field, and belongs to no other."""
    own = dataset.arrays[name]
    is_others = flag.source != name and flag.source in dataset.arrays
    return not is_others and flag.shape == ((*own.shape[:-1], 1) if own.mesh else own.shape)


def _is_applied(flag: str, schema: Schema, request: Request) -> bool:
    return request.missing != "keep" and (request.missing is not None or schema.role(flag) is Role.VALID)


def _invalid(name: str, dataset: Dataset, schema: Schema, axes: Sequence[str]) -> lazy.Array:
    def unusual(row: np.ndarray) -> np.ndarray:
        distinct, counts = np.unique(row, return_counts=True)
        return row != distinct[counts.argmax()]

    flag = _arranged(dataset.arrays[name], axes)
    if schema.role(name) is Role.VALID:
        return lazy.map_rows(flag, lambda block: ~(block > 0))
    return lazy.map_rows(flag, lambda block: np.array([unusual(np.asarray(row)) for row in block]))


def _blanked(values: lazy.Array, invalid: lazy.Array) -> lazy.Array:
    dtype = lazy.float_type(values.dtype)

    def read(start: int, stop: int) -> np.ndarray:
        block, flags = np.asarray(values[start:stop], dtype), np.asarray(invalid[start:stop])
        return np.where(flags[..., None] if flags.ndim < block.ndim else flags, np.nan, block)

    return read(0, len(values)) if lazy.in_memory(values) else lazy.LazyRows(read, values.shape, dtype)


def _count_flags(reading: Reading, dataset: Dataset, schema: Schema, request: Request) -> None:
    fields = {
        flag: name for name in having(Role.FIELD, dataset, schema) for flag in _flags(name, dataset, schema)
    }
    for flag in schema.having(Role.VALID, Role.FLAG):
        if flag not in fields:
            raise InputError(f"{flag} cannot be a flag: it has not one entry for each value of the field")
        invalid = _invalid(flag, dataset, schema, schema.axes[fields[flag]])
        if total := sum(int(block.sum()) for _, block in lazy.blocks(invalid)):
            is_applied = _is_applied(flag, schema, request)
            reading.flagged[flag] = total * is_applied
            effect = ": taken as missing" if is_applied else ", and read as they are (see --missing)"
            reading.notes.append(f"{total} vectors are flagged by {flag}{effect}")


def _add_cells(
    reading: Reading, mesh: Mesh | None, dataset: Dataset, schema: Schema, request: Request
) -> None:
    listed = having(Role.CELLS, dataset, schema)
    if mesh is not None and mesh.in_cells:
        reading.notes.append("cell data: the points are the cell centres")
    if request.cells is not None:
        reading.cells = request.cells
    elif listed:
        reading.cells = np.atleast_2d(dataset.arrays[_only(listed, Role.CELLS)].read())
        reading.notes.append(f"cells from {listed[0]}")
    elif mesh is not None and mesh.points is not None and not mesh.in_cells:
        reading.cells = join_blocks(mesh.points, mesh.blocks, reading.notes)


def _only(chosen: list[str], role: Role) -> str:
    if len(chosen) > 1:
        raise InputError(f"only one of {listing(chosen)} can be the {role}")
    return chosen[0]


def _read_mass(mesh: Mesh | None, size: int, dataset: Dataset, schema: Schema, notes: list[str]) -> Any:
    if mesh is None and (chosen := having(Role.MASS, dataset, schema)):
        variable = dataset.arrays[_only(chosen, Role.MASS)]
        notes.append(f"mass matrix from {chosen[0]}")
        are_weights = not variable.sparse and size % variable.size == 0  # perhaps on a grid
        return as_matrix(variable.read().ravel() if are_weights else variable.read())
    sizes = None if mesh is None or mesh.points is None else mesh.measures[1]
    if sizes is None or not (sizes > 0).any():
        return None
    if (sizes <= 0).any():
        notes.append(f"{(sizes <= 0).sum()} cells have no size: they get the smallest of any other")
    notes.append("mass matrix from the cell sizes")
    return as_matrix(np.maximum(sizes, sizes[sizes > 0].min()))


def _drop_padding(reading: Reading, padding: Sequence[str]) -> None:
    components = reading.component_names or ()
    if padding and not set(padding) < set(components):
        raise InputError(f"the schema drops {listing(padding)}, but the components are {listing(components)}")
    if padding:
        kept = [i for i, name in enumerate(components) if name not in padding]
        reading.values = lazy.map_rows(reading.values, lambda block: block[..., kept])
        reading.component_names = tuple(components[i] for i in kept)


def flat_components(reading: Reading) -> int:
    """The number of components in a flat state, or 1 if neither the nodes nor the mass matrix fit it."""
    size = reading.values.shape[1]
    if reading.nodes is not None:
        count, rest = divmod(size, len(reading.nodes))
        return count if not rest and count <= limits.MAX_COMPONENTS else 1
    count, rest = (1, 0) if reading.mass is None else divmod(size, max(1, reading.mass.shape[0]))
    return count if not rest and count <= 3 else 1


def _split_complex(reading: Reading) -> None:
    """Make the real and imaginary parts two components. The norm stays that of the complex state."""
    if reading.values.dtype.kind != "c":
        return
    if reading.component_names is None:
        count, layout = flat_components(reading), reading.layout or "blocked"
        reading.values = lazy.map_rows(reading.values, lambda block: by_point(block, count, layout))
        reading.component_names = name_components(reading.name, count)
    size = math.prod(reading.values.shape[1:])
    if reading.mass is not None and reading.mass.shape[0] == size:
        blocked = by_point(
            np.arange(size), len(reading.component_names), reading.layout or "blocked"
        ).T.ravel()
        reading.mass = expand(reading.mass[blocked][:, blocked], 2, "blocked")
    reading.values = lazy.map_rows(reading.values, lambda block: np.concatenate([block.real, block.imag], -1))
    reading.component_names = tuple(
        f"{name}_{part}" for part in ("real", "imag") for name in reading.component_names
    )
    reading.layout = "blocked"
    reading.notes.append(f"{reading.name} is complex: its real and imaginary parts are components")
