"""The coordinates of a field's points, from arrays that list them or that span a grid."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from keras_pae.data.geometry import mesh
from keras_pae.data.reading.dataset import Arrays, Shape, Variable

MOST_COMPONENTS = 6
ORDERS: dict[str, Any] = {"row-major": "C", "column-major": "F"}


@dataclass(frozen=True)
class Points:
    """Arrays that fit a field as its coordinates."""

    arrays: list[str]
    read: Callable[[str], np.ndarray]  # (N, d), given one of the `ORDERS`
    grid: Shape = ()  # that the points were or are to be numbered over, if the order matters


def fit_list(name: str, variable: Variable, space: Shape) -> Points | None:
    """One array with all coordinates of each point, for a grid or a flat state of this shape."""
    extent = variable.extent
    if extent and extent[:-1] == space and extent[-1] <= 3:
        return Points([name], lambda _: variable.read().reshape(-1, extent[-1]))
    if not is_list(variable) or not divides(max(extent), space):
        return None

    def read(order: str) -> np.ndarray:
        nodes = mesh.check_nodes(variable.read())
        return nodes if len(space) == 1 else _listed(nodes.reshape(*space, -1, order=ORDERS[order]))

    return Points([name], read, space if len(space) > 1 else ())


def fit_axes(chosen: Sequence[str], arrays: Arrays, space: Shape, dims: tuple[str, ...]) -> Points | None:
    """One array for each coordinate: with a value for each point, or for each line of a grid."""
    chosen, variables = list(chosen), [arrays[name] for name in chosen]
    extents = [variable.extent for variable in variables]
    is_flat = len(space) == 1

    def stacked() -> np.ndarray:
        return np.stack([variable.read() for variable in variables], axis=-1)

    if len(set(extents)) == 1 and (extents[0] == space or (is_flat and divides(variables[0].size, space))):
        flattened = extents[0] if len(extents[0]) > len(space) else ()
        return Points(chosen, lambda order: _listed(stacked(), order if flattened else None), flattened)
    if len(set(extents)) == 1 and not is_flat and extents[0] == space[::-1]:
        return Points(chosen, lambda _: _listed(stacked(), "column-major"))
    if any(len(extent) != 1 for extent in extents):
        return None
    lengths = [variable.size for variable in variables]
    if is_flat and divides(math.prod(lengths), space):
        x_last = list(range(len(lengths)))[::-1]
        return Points(chosen, lambda order: _listed(_grid(variables, x_last), order), tuple(lengths[::-1]))
    along = [(v.dims or (name.rpartition("/")[2],))[0] for name, v in zip(chosen, variables, strict=True)]
    is_named = bool(dims) and sorted(along) == sorted(dims)
    orders: Any = [map(along.index, dims)] if is_named else itertools.permutations(range(len(chosen))[::-1])
    fitting = [order for order in map(list, orders) if tuple(lengths[i] for i in order) == space]
    if not fitting:
        return None

    def read(order: str) -> np.ndarray:  # of equal lengths, x takes the last axis if row-major
        return _listed(_grid(variables, fitting[0 if order == "row-major" else -1]))

    return Points(chosen, read, space if len(fitting) > 1 else ())


def is_list(variable: Variable) -> bool:
    return len(variable.extent) == 2 and min(variable.extent) <= 3


def divides(count: int, space: Shape) -> bool:
    """Whether there is one value for each of `count` points, or a few in a flat state."""
    size = math.prod(space)
    return count == size or (len(space) == 1 and size % count == 0 and size // count <= MOST_COMPONENTS)


def _listed(grid: np.ndarray, order: str | None = None) -> np.ndarray:
    return grid.reshape(-1, grid.shape[-1], order=ORDERS[order or "row-major"])


def _grid(variables: list[Variable], order: list[int]) -> np.ndarray:
    grids = np.meshgrid(*(variables[i].read() for i in order), indexing="ij")
    return np.stack([grids[order.index(i)] for i in range(len(order))], axis=-1)
