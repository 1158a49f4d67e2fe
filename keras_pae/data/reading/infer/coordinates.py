"""Which arrays give the points, the cells and the mass matrix of a field."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from keras_pae.data.reading import names
from keras_pae.data.reading.apply import fit_points, having, space_of
from keras_pae.data.reading.dataset import TIME, Arrays, Dataset, Shape
from keras_pae.data.reading.names import Role
from keras_pae.data.reading.points import MOST_COMPONENTS, Points, divides, fit_axes, fit_list, is_list
from keras_pae.data.reading.request import Request
from keras_pae.data.reading.schema import Schema
from keras_pae.errors import InputError


def infer_geometry(field: str, free: Arrays, dataset: Dataset, request: Request, schema: Schema) -> None:
    """Give the roles of coordinate, cells and mass to some of the `free` arrays."""
    variable, axes = dataset.arrays[field], schema.axes[field]
    space, dims = space_of(variable, axes)
    nodes, chosen = request.nodes, having(Role.COORDINATE, dataset, schema)
    if nodes is None and (
        found := fit_points(chosen, dataset, space, dims) if chosen else find_points(field, space, dims, free)
    ):
        schema.assign([] if chosen else found.arrays, Role.COORDINATE, "its name and its shape")
        nodes = found.read("row-major")
    elif nodes is None:
        snapshot = tuple(
            n for n, role in zip(variable.shape, axes, strict=False) if role in ("space", "component")
        )
        _refuse_unfitting_nodes(field, snapshot, free, schema.notes)
    free = {name: own for name, own in free.items() if name not in schema.roles}
    if nodes is not None and request.cells is None and not schema.having(Role.CELLS):
        _infer_cells(field, len(nodes), free, schema)
    if request.mass is None and request.like is None and not schema.having(Role.MASS):
        fields = [dataset.arrays[name] for name in having(Role.FIELD, dataset, schema)]
        total = math.prod(n for n, role in zip(variable.shape, axes, strict=False) if role in ("time", "run"))
        _infer_mass(field, sum(own.size for own in fields) // total, free, schema)


def fits(field: str, shape: Shape, arrays: Arrays) -> bool:
    """Whether the file has coordinates for snapshots of this shape, with or without an axis of components."""
    spaces = [shape]
    if len(shape) > 1:
        spaces += [rest for end, rest in ((-1, shape[:-1]), (0, shape[1:])) if shape[end] <= MOST_COMPONENTS]
    return any(find_points(field, space, (), arrays) for space in spaces if space)


def shares(shape: Shape, points: int, most: int) -> bool:
    """Whether snapshots of this shape have the same number of values, at most `most`, at each point."""
    count, rest = divmod(math.prod(shape), max(1, points))
    return not rest and count <= most


def dimension(field: str, arrays: Arrays) -> int:
    """How many coordinates the file has for its points."""
    others = _others(field, arrays)
    listed = [
        min(v.extent) for name, v in others.items() if names.key(name) in names.NODES and len(v.extent) > 1
    ]
    return max([len({names.axis_of(name) for name in others} - {None}), *listed])


def find_points(field: str, space: Shape, dims: tuple[str, ...], arrays: Arrays) -> Points | None:
    """The coordinates of a grid of this shape, or of the points under a flat state of this length."""
    others = _others(field, arrays)
    for name, variable in others.items():
        is_named = names.key(name) in names.NODES or (is_list(variable) and names.axis_of(name) == 0)
        if is_named and (found := fit_list(name, variable, space)):
            return found
    for chosen in _axis_sets(others, dims):
        if found := fit_axes(chosen, others, space, dims):
            return found
    unnamed = [
        n for n, v in others.items() if is_list(v) and v.dtype.kind == "f" and divides(max(v.extent), space)
    ]
    if len(unnamed) == 1 and _has_cells(max(others[unnamed[0]].extent), others):
        return fit_list(unnamed[0], others[unnamed[0]], space)
    return None


def _infer_cells(field: str, n_points: int, arrays: Arrays, schema: Schema) -> None:
    others = _others(field, arrays)
    named = [name for name, v in others.items() if names.key(name) in names.CELLS and 0 < len(v.extent) <= 2]
    found = named or _has_cells(n_points, others)
    if len(found) > 1:
        schema.notes.append(f"{', '.join(found)} could each be the cells: none is used; choose with --cells")
    else:
        schema.assign(found, Role.CELLS, "its name" if named else "its entries number all points")


def _infer_mass(field: str, size: int, arrays: Arrays, schema: Schema) -> None:
    for name, variable in arrays.items():
        if names.key(name) not in names.MASSES or variable.size < 2 or variable.hidden:
            continue
        square = len(variable.extent) == 2 and len(set(variable.extent)) == 1
        rows = variable.extent[0] if square and size % variable.extent[0] == 0 else variable.size
        if square and size % variable.size == 0 and not variable.sparse:
            rows = variable.size  # weights on a square grid
        if name == "mass" and field == "snapshots" or (size % rows == 0 and size // rows <= MOST_COMPONENTS):
            return schema.assign([name], Role.MASS, "its name and its shape")
        schema.notes.append(
            f"{name} {variable.shape} does not fit a state of {size} values: not used as the mass matrix"
        )
    for name, variable in arrays.items():
        if variable.sparse and variable.shape == (size, size):
            schema.notes.append(f"if the sparse matrix {name} is the mass matrix, pass --mass {name}")
    return None


def _refuse_unfitting_nodes(field: str, shape: Shape, arrays: Arrays, notes: list[str]) -> None:
    """Coordinates that fit no reading of the field are a mistake in our own names, and else worth a note."""
    for name, variable in _others(field, arrays).items():
        if names.key(name) in names.NODES or names.axis_of(name) is not None:
            mismatch = f"{name} {variable.shape} does not fit snapshots of shape {shape}"
            if name == "nodes":
                raise InputError(
                    f"{mismatch}; check --time-axis (time_axis=), or pass other --nodes (nodes=)"
                )
            notes.append(f"{mismatch}: not used")


def _others(field: str, arrays: Arrays) -> Arrays:
    """Dense arrays that do not change in time, those in the field's own group first."""
    group = field.rpartition("/")[0]
    order = sorted(arrays, key=lambda name: name.rpartition("/")[0] != group)
    return {
        name: variable
        for name in order
        if name != field and (variable := arrays[name]).extent and 0 not in variable.shape
        if not variable.sparse and not variable.hidden and TIME not in variable.dims
    }


def _axis_sets(others: Arrays, dims: tuple[str, ...]) -> Iterator[list[str]]:
    """Sets of arrays with one coordinate each, in the order x, y, z, the largest sets first."""
    own = [n for dim in dims[::-1] for n in others if n.rpartition("/")[2] == dim]
    own = own if len(own) == len(dims) else []
    if own and all(names.axis_of(name) is not None for name in own):
        yield sorted(own, key=lambda name: names.axis_of(name) or 0)
    by_axis = [[name for name in others if names.axis_of(name) == axis] for axis in range(3)]
    present = [found for found in by_axis if found]
    curved = [name for name, v in others.items() if names.key(name) in names.CURVILINEAR]
    if curved and not dims and len(present) < 2:
        yield [*curved, *(found[0] for found in present)][:3]
    for count in (3, 2) if len(present) > 1 else (1,):
        for subset in itertools.combinations(present, count):
            yield from map(list, itertools.product(*subset))
    if own:  # perhaps mere numbers of the points, so they come last
        yield own
    yield from ([name] for name, v in others.items() if names.key(name) in names.NODES and len(v.extent) == 1)


def _has_cells(n_points: int, others: Arrays) -> list[str]:
    """Arrays of any name whose entries number all of these points."""
    found = []
    for name, variable in others.items():
        if len(variable.extent) == 2 and 3 <= min(variable.extent) <= 10 and variable.size < 100 * n_points:
            numbers = np.unique(variable.read())
            if len(numbers) == n_points and numbers[0] in (0, 1) and (np.diff(numbers) == 1).all():
                found.append(name)
    return found
