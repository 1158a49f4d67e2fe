"""Which of a file's arrays give the points, the cells and the mass matrix of a field."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from keras_pae.data.domain import LAYOUTS
from keras_pae.data.geometry import mesh
from keras_pae.data.lazy import Array
from keras_pae.data.reading import names
from keras_pae.data.reading.catalog import Catalog, Variable
from keras_pae.data.reading.names import Role
from keras_pae.data.reading.request import Reading
from keras_pae.data.reading.roles import layout
from keras_pae.errors import InputError

Shape = tuple[int, ...]
MOST_COMPONENTS = 6


@dataclass(frozen=True)
class Points:
    """Coordinates that fit a field. A grid under flat snapshots can be numbered in two ways."""

    arrays: list[str]
    read: Callable[[], np.ndarray]  # (N, d), or (..., d) over a grid
    flattened: bool = False
    doubt: str = ""


def fits(field: str, shape: Shape, catalog: Catalog) -> bool:
    """Whether the file has coordinates for snapshots of this shape, with or without an axis of components."""
    spaces = [shape]
    if len(shape) > 1:
        spaces += [rest for end, rest in ((-1, shape[:-1]), (0, shape[1:])) if shape[end] <= MOST_COMPONENTS]
    return any(find_points(field, space, (), catalog) for space in spaces if space)


def shares(shape: Shape, points: int, most: int) -> bool:
    """Whether snapshots of this shape have the same number of values, at most `most`, at each point."""
    count, rest = divmod(math.prod(shape), max(1, points))
    return not rest and count <= most


def dimension(field: str, catalog: Catalog) -> int:
    """How many coordinates the file has for its points."""
    others = _others(field, catalog)
    listed = [
        min(v.extent) for name, v in others.items() if names.key(name) in names.NODES and len(v.extent) > 1
    ]
    return max([len({names.axis_of(name) for name in others} - {None}), *listed])


def find_points(field: str, space: Shape, dims: tuple[str, ...], catalog: Catalog) -> Points | None:
    """The coordinates of a grid of this shape, or of the points under a flat state of this length."""
    others = _others(field, catalog)
    size = math.prod(space)

    def divides(count: int) -> bool:
        return count == size or (len(space) == 1 and size % count == 0 and size // count <= MOST_COMPONENTS)

    lists = {name: v for name, v in others.items() if len(v.extent) == 2 and min(v.extent) <= 3}
    for name, variable in others.items():
        if names.key(name) in names.NODES or (name in lists and names.axis_of(name) == 0):
            extent = variable.extent
            if extent[:-1] == space and extent[-1] <= 3:
                return Points([name], variable.read)
            if name in lists and divides(max(extent)):
                return Points([name], _list_reader(variable, space))
    for chosen in _axis_sets(others, dims):
        variables = [others[name] for name in chosen]
        extents = [variable.extent for variable in variables]
        if len(set(extents)) == 1 and (
            extents[0] == space or (len(space) == 1 and divides(variables[0].size))
        ):
            return Points(chosen, _stack_reader(variables), len(extents[0]) > len(space))
        if len(set(extents)) == 1 and len(space) > 1 and extents[0] == space[::-1]:
            return Points(chosen, _stack_reader(variables, transposed=True))
        if all(len(extent) == 1 for extent in extents):
            lengths = [variable.size for variable in variables]
            if len(space) == 1 and divides(math.prod(lengths)):
                return Points(chosen, _grid_reader(variables, list(range(len(lengths)))[::-1]), True)
            if (order := _axis_order(chosen, variables, space, dims)) is not None:
                square = len(set(lengths)) < len(lengths) and not dims
                doubt = f", taking {chosen[0]} to run along the last axis" if square else ""
                return Points(chosen, _grid_reader(variables, order), doubt=doubt)
    unnamed = [n for n, v in lists.items() if v.dtype.kind == "f" and divides(max(v.extent))]
    if len(unnamed) == 1 and _has_cells(max(lists[unnamed[0]].extent), others):
        return Points(unnamed, _list_reader(lists[unnamed[0]], space))
    return None


def read_points(points: Points, values: Array, matlab: bool, notes: list[str]) -> np.ndarray:
    """(N, d) coordinates, in the order of the field's points."""
    source = ", ".join(points.arrays)
    grid = mesh.real_array(source, points.read())
    notes.append(f"coordinates from {source}{points.doubt}")
    if not points.flattened:
        return grid.reshape(-1, grid.shape[-1])
    count = values.shape[1] // math.prod(grid.shape[:-1])
    states, scores, orders = layout.sample(values), [], "FC" if matlab else "CF"
    for order in orders:
        number = np.arange(math.prod(grid.shape[:-1])).reshape(grid.shape[:-1], order=order)  # type: ignore[call-overload]
        pairs = np.hstack(
            [[np.delete(number, end, axis).ravel() for end in (0, -1)] for axis in range(number.ndim)]
        )
        scores.append(min(layout.roughness(states, pairs, count, option) for option in LAYOUTS))
    winner = layout.clear_winner(scores)
    order = orders[winner or 0]
    how = "assumed; pass --nodes if not" if winner is None else "the only order in which the field is smooth"
    notes.append(f"the grid is flattened in {'column' if order == 'F' else 'row'}-major order ({how})")
    return grid.reshape(-1, grid.shape[-1], order=order)  # type: ignore[call-overload]


def find_cells(field: str, n_points: int, catalog: Catalog, reading: Reading) -> np.ndarray | None:
    others, notes = _others(field, catalog), reading.notes
    found = [name for name, v in others.items() if names.key(name) in names.CELLS and 0 < len(v.extent) <= 2]
    found = found or _has_cells(n_points, others)
    if len(found) > 1:
        notes.append(f"{', '.join(found)} could each be the cells: none is used; choose with --cells")
    if len(found) != 1:
        return None
    notes.append(f"cells from {found[0]}")
    reading.roles[found[0]] = f"{Role.COORDINATE} (cells)"
    return np.atleast_2d(others[found[0]].read())


def find_mass(field: str, size: int, catalog: Catalog, reading: Reading) -> Any:
    notes = reading.notes
    for name, variable in catalog.items():
        if name == field or names.key(name) not in names.MASSES or variable.size < 2 or variable.hidden:
            continue
        square = len(variable.extent) == 2 and len(set(variable.extent)) == 1
        rows = variable.extent[0] if square and size % variable.extent[0] == 0 else variable.size
        if square and size % variable.size == 0 and not variable.sparse:
            rows = variable.size  # weights on a square grid
        if name == "mass" and field == "snapshots" or (size % rows == 0 and size // rows <= MOST_COMPONENTS):
            notes.append(f"mass matrix from {name}")
            reading.roles[name] = f"{Role.COORDINATE} (mass matrix)"
            mass = variable.read()
            return (
                mass.ravel() if rows == variable.size and not variable.sparse and size % rows == 0 else mass
            )
        notes.append(
            f"{name} {variable.shape} does not fit a state of {size} values: not used as the mass matrix"
        )
    for name, variable in catalog.items():
        if variable.sparse and variable.shape == (size, size):
            notes.append(f"if the sparse matrix {name} is the mass matrix, pass --mass {name}")
    return None


def refuse_unfitting_nodes(field: str, shape: Shape, catalog: Catalog, notes: list[str]) -> None:
    """Coordinates that fit no reading of the field are a mistake in our own names, and else worth a note."""
    for name, variable in _others(field, catalog).items():
        if names.key(name) in names.NODES or names.axis_of(name) is not None:
            mismatch = f"{name} {variable.shape} does not fit snapshots of shape {shape}"
            if name == "nodes":
                raise InputError(
                    f"{mismatch}; check --time-axis (time_axis=), or pass other --nodes (nodes=)"
                )
            notes.append(f"{mismatch}: not used")


def _others(field: str, catalog: Catalog) -> Catalog:
    """Dense arrays that do not change in time, those in the field's own group first."""
    group = field.rpartition("/")[0]
    order = sorted(catalog, key=lambda name: name.rpartition("/")[0] != group)
    return {
        name: variable
        for name in order
        if name != field and (variable := catalog[name]).extent and 0 not in variable.shape
        if not variable.sparse and not variable.hidden and "time" not in variable.dims
    }


def _axis_sets(others: Catalog, dims: tuple[str, ...]) -> Iterator[list[str]]:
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


def _axis_order(
    chosen: list[str], variables: list[Variable], space: Shape, dims: tuple[str, ...]
) -> list[int] | None:
    """For each axis of the grid, its coordinate vector. Of equal lengths, x takes the last axis."""
    along = [(v.dims or (name.rpartition("/")[2],))[0] for name, v in zip(chosen, variables, strict=True)]
    if dims and sorted(along) == sorted(dims):
        orders: Any = [[along.index(dim) for dim in dims]]
    else:
        orders = itertools.permutations(reversed(range(len(chosen))))
    return next((list(o) for o in orders if tuple(variables[i].size for i in o) == space), None)


def _has_cells(n_points: int, others: Catalog) -> list[str]:
    """Arrays of any name whose entries number all of these points."""
    found = []
    for name, variable in others.items():
        if len(variable.extent) == 2 and 3 <= min(variable.extent) <= 10 and variable.size < 100 * n_points:
            numbers = np.unique(variable.read())
            if len(numbers) == n_points and numbers[0] in (0, 1) and (np.diff(numbers) == 1).all():
                found.append(name)
    return found


def _list_reader(variable: Variable, space: Shape) -> Callable[[], np.ndarray]:
    def read() -> np.ndarray:
        nodes = mesh.check_nodes(variable.read())
        if len(space) == 1:
            return nodes
        usual, other = nodes.reshape(*space, -1), nodes.reshape(*space, -1, order="F")
        if variable.matlab:
            usual, other = other, usual
        return other if _wiring(other) < 0.99 * _wiring(usual) else usual

    return read


def _stack_reader(variables: list[Variable], transposed: bool = False) -> Callable[[], np.ndarray]:
    return lambda: np.stack([v.read().T if transposed else v.read() for v in variables], axis=-1)


def _grid_reader(variables: list[Variable], order: list[int]) -> Callable[[], np.ndarray]:
    def read() -> np.ndarray:
        grids = np.meshgrid(*(variables[i].read() for i in order), indexing="ij")
        return np.stack([grids[order.index(i)] for i in range(len(order))], axis=-1)

    return read


def _wiring(grid: np.ndarray) -> float:
    """The total length of a grid's lines, which a wrong numbering of its points stretches."""
    return sum(np.abs(np.diff(grid, axis=axis)).sum() for axis in range(grid.ndim - 1))
