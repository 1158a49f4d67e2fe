"""Which axis of an array counts the snapshots."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from keras_pae.data import limits
from keras_pae.data.domain import whole_size
from keras_pae.data.geometry.mesh import real_array
from keras_pae.data.reading.catalog import Catalog, Request
from keras_pae.data.reading.roles import coordinates, names
from keras_pae.data.reading.roles.fields import meshgrid_axis
from keras_pae.errors import InputError

Shape = tuple[int, ...]


def find_time_axis(name: str, catalog: Catalog, request: Request) -> tuple[int, str]:
    """The axis, and the reason for it. Each clue rules axes out; one that fits no axis is passed over."""
    variable = catalog[name]
    shape = variable.shape
    long = [axis for axis, length in enumerate(shape) if length > 1]
    ends = [long[0], long[-1]] if len(long) > 1 else [0, len(shape) - 1]
    named = [i for i, dim in enumerate(variable.dims) if dim == "time"] or [
        i for i, dim in enumerate(variable.dims) if names.key(dim) in names.TIMES | names.STEPS | names.SWEEPS
    ]
    if request.time_axis is not None:
        axis = ends[request.time_axis == "last"]
        if named and variable.dims[named[0]] == "time" and named[0] != axis:
            if shape[named[0]] == 1:
                return named[0], "as the file says"
            raise InputError(
                f"the file says that time is axis {named[0]} of {name} {shape}; "
                f"leave out --time-axis {request.time_axis} (time_axis=)"
            )
        return axis, "as requested"
    if named:
        return named[0], "as the file says"

    axes, fitting = ends, False
    for reason, fits in _clues(name, catalog, request):
        left = [axis for axis in axes if fits(shape[axis], _without(shape, axis))]
        if len(left) == 1:
            return left[0], reason
        fitting |= bool(left)
        middle = [axis for axis in long[1:-1] if reason.startswith("its length") and fits(shape[axis], ())]
        if middle and not left:
            if shape[ends[0]] <= 3:
                return middle[0], reason
            raise InputError(
                f"time seems to be a middle axis of {name} {shape}; if it holds several runs, join them "
                "along the first axis, or else pass --time-axis first or last (time_axis=)"
            )
    first, last = shape[ends[0]], shape[ends[1]]
    if len(long) > 2:
        customary = not variable.matlab or last <= 3
    else:
        customary = (first < last and not fitting) or (name == "snapshots" and not variable.matlab)
    if customary or (request.like is not None and not fitting):  # the latter is then refused for its size
        return ends[0], "assumed; if it is the last, pass --time-axis last"
    raise InputError(
        f"nothing in the file tells which axis of {name} {shape} is time. Pass --time-axis first "
        f'(time_axis="first") for {first} snapshots, or --time-axis last for {last}'
    )


def find_times(name: str, axis: int, catalog: Catalog, notes: list[str]) -> np.ndarray | None:
    variable = catalog[name]
    count = variable.shape[axis]
    found = [other for other in _timelines(name, catalog) if catalog[other].size == count]
    if found:
        notes.append(f"times from {found[0]}")
        return real_array(found[0], catalog[found[0]].read()).ravel()
    for other in _timelines(name, catalog):
        if names.key(other) in names.TIMES and other not in found and len(catalog[other].extent) == 1:
            mismatch = f"{other} has {catalog[other].size} values but there are {count} snapshots"
            if other == "times" and name == "snapshots":
                raise InputError(mismatch)
            notes.append(f"{mismatch}: not used")
    return None


def _timelines(name: str, catalog: Catalog) -> list[str]:
    """Arrays that may have one entry a snapshot, the likeliest first."""
    dims = catalog[name].dims
    usable = [other for other, v in catalog.items() if other != name and not v.sparse and not v.hidden]
    return [
        *(
            n
            for n in usable
            if "time" in dims and catalog[n].dims == ("time",) and names.key(n) in names.TIMES
        ),
        *(n for keys in (names.TIMES, names.SWEEPS, names.STEPS) for n in usable if names.key(n) in keys),
    ]


def _clues(
    name: str, catalog: Catalog, request: Request
) -> Iterator[tuple[str, Callable[[int, Shape], bool]]]:
    """Tests on (the number of snapshots, the shape of one), the most trusted first."""
    for other in _timelines(name, catalog):
        extent = catalog[other].extent
        if len(extent) == 1 or (extent and names.key(other) in names.SWEEPS):
            yield f"its length is that of {other}", partial(_counts, max(extent))
        elif extent == catalog[name].extent and (axis := meshgrid_axis(catalog[other])) is not None:
            yield f"the one along which {other} changes", partial(_counts, extent[axis])
    if (like := request.like) is not None:
        yield "to fit the model", lambda _, shape: math.prod(shape) in (like.size, whole_size(like))
    if (nodes := request.nodes) is not None:
        yield "to fit the nodes", lambda _, shape: _shares(shape, len(nodes), limits.MAX_COMPONENTS)
    if (mass := request.mass) is not None:
        yield "to fit the mass matrix", lambda _, shape: _shares(shape, mass.shape[0], 3)
    yield "to fit the coordinates", lambda _, shape: coordinates.fits(name, shape, catalog)
    masses = [
        max(v.shape) for n, v in catalog.items() if n != name and names.key(n) in names.MASSES and v.extent
    ]
    yield "to fit the mass matrix", lambda _, shape: any(_shares(shape, rows, 3) for rows in masses)


def _counts(expected: int, count: int, _: Shape) -> bool:
    return count == expected


def _shares(shape: Shape, points: int, most: int) -> bool:
    count, rest = divmod(math.prod(shape), max(1, points))
    return not rest and count <= most


def _without(shape: Shape, axis: int) -> Shape:
    return tuple(length for i, length in enumerate(shape) if i != axis and length > 1)
