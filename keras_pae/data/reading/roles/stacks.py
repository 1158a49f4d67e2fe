"""Arrays that hold one step or one run each, in groups or in files, joined into arrays with a time axis."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from keras_pae.data import lazy
from keras_pae.data.reading import names
from keras_pae.data.reading.catalog import Catalog, Variable, blaming
from keras_pae.data.reading.dates import in_units
from keras_pae.data.reading.names import Role
from keras_pae.data.reading.request import Request
from keras_pae.data.reading.roles import coordinates
from keras_pae.data.reading.roles.fields import spread
from keras_pae.data.reading.roles.origins import EACH_A_GRID, ask_if_runs, called_runs, path_labels
from keras_pae.data.reading.roles.time_axis import find_time_axis
from keras_pae.errors import InputError

_VECTOR = 3  # a matrix this narrow is one snapshot by point
_SMALL = 16  # values a snapshot: such arrays are gathered in one pass over the files


@dataclass(frozen=True)
class Part:
    """A file, or a group of arrays in one. `open` leaves what it opens on the stack."""

    title: str
    open: Callable[[ExitStack], Catalog]

    @classmethod
    def of(cls, title: str, catalog: Catalog) -> "Part":
        return cls(title, lambda _: catalog)


def stack_parts(
    parts: Sequence[Part], first: Catalog, shared: Catalog, request: Request, *, checked: bool = True
) -> Catalog:
    """Join the arrays of the same name in parts that hold one snapshot each, or a stretch of time each.

    `first` is the opened first part, and `shared` holds the arrays that lie beside the parts.
    """
    titles = [part.title for part in parts]
    as_runs = are_runs(titles, first, shared, request)
    axes = _time_axes(first, shared, request, as_runs)
    if not axes and len(first) == 1 and _is_bare_matrix(first, shared):
        ((name, variable),) = first.items()
        ask_if_runs(titles, variable.shape, request)
        first = {name: replace(variable, note=EACH_A_GRID)}
    usable = {name: v for name, v in first.items() if not v.sparse and not v.hidden and v.size}
    fixed = _fixed(parts, usable, axes)
    moving = {name: v for name, v in usable.items() if name not in fixed}
    small = [name for name, v in moving.items() if _is_small(v, axes.get(name))]
    lengths, gathered = _gather(parts, first, small, axes)

    catalog = dict(first)
    for name in fixed if checked else ():
        catalog[name] = replace(
            first[name], open=cache(partial(_same_in_all, parts, first, name)), reversed=False
        )
    for name, variable in moving.items():
        axis = axes.get(name)
        if name in gathered:
            catalog[name] = _stacked(variable, axis, sum(lengths), partial(np.asarray, gathered[name]))
        elif name in small or (axes and axis is None):  # differs between parts, but not in time
            catalog[name] = replace(variable, hidden=True)
        else:
            read = cache(partial(_collect, parts, first, name, axis, sum(lengths)))
            catalog[name] = _stacked(variable, axis, sum(lengths), read)
    timed = any(names.is_surely_time(name) for name in first | shared)
    for name, values in path_labels(titles, are_runs=as_runs, several=bool(axes)).items():
        if name not in first | shared and not (timed and names.is_surely_time(name)):
            catalog[name] = Variable.of(np.repeat(values, lengths), dims=("time",))
    return catalog | (_shared_labels(shared, lengths) if axes else {})


def _stacked(part: Variable, axis: int | None, total: int, read: Callable[[], lazy.Array]) -> Variable:
    kept = [i for i, length in enumerate(part.shape) if i != axis and length != 1]
    dims = ("time", *(part.dims[i] if part.dims else "" for i in kept))
    return replace(part, shape=(total, *_space(part, axis)), open=read, dims=dims, reversed=False)


def _shared_labels(shared: Catalog, lengths: list[int]) -> Catalog:
    """Times that all runs share, and parameters with one row a run, repeated for each snapshot."""
    found = {}
    for name, variable in shared.items():
        role, rows = names.suggests(name), variable.extent[:1]
        if role in (Role.TIME, Role.INPUT) and set(rows) == set(lengths):
            found[name] = np.concatenate([variable.read()] * len(lengths))
        elif role is Role.PARAMETER and rows == (len(lengths),):
            found[name] = np.repeat(variable.read(), lengths, axis=0)
    return {name: Variable.of(array, dims=("time", "")[: array.ndim]) for name, array in found.items()}


def _main(catalog: Catalog) -> str:
    return max(catalog, key=lambda name: 0 if catalog[name].sparse else catalog[name].size)


def are_runs(titles: Sequence[str], first: Catalog, shared: Catalog, request: Request) -> bool:
    """As the caller says, or if the parts are called runs and their matrices are no grids."""
    if request.parts_are_runs or request.has_no_runs:
        return request.parts_are_runs
    return called_runs(titles) and _is_bare_matrix(first, shared)


def _is_bare_matrix(first: Catalog, shared: Catalog) -> bool:
    """Whether nothing shows that the largest array of a part is a single snapshot."""
    main = _main(first)
    extent = first[main].extent
    one_time = any(is_clock(name, variable) and variable.size == 1 for name, variable in first.items())
    is_matrix = len(extent) > 1 and min(extent[:2]) > _VECTOR
    return is_matrix and not one_time and not coordinates.fits(main, extent, shared | first)


def _time_axes(first: Catalog, shared: Catalog, request: Request, as_runs: bool) -> dict[str, int]:
    """For each array that has one, the axis along which one part holds several snapshots."""
    named = {name: v.dims.index("time") for name, v in first.items() if "time" in v.dims}
    if named:
        return named
    main = _main(first)
    clocks = [v.size for name, v in (first | shared).items() if is_clock(name, v) and v.size > 1]
    shape = first[main].shape
    if len(first[main].extent) < 2 or not (as_runs or set(clocks) & set(shape)):
        return {}
    axis, _ = find_time_axis(main, shared | first, replace(request, named={}), [])
    found = {}
    for name, variable in first.items():
        if variable.shape == shape:
            found[name] = axis
        elif shape[axis] in variable.shape and not variable.sparse and not _is_mesh(name):
            ends = [variable.shape.index(shape[axis]), len(variable.shape) - 1]
            found[name] = ends[axis > 0 and variable.shape[-1] == shape[axis]]
    return found


def _fixed(parts: Sequence[Part], first: Catalog, axes: dict[str, int]) -> list[str]:
    """Arrays that describe the mesh, or are the same in all parts while others change."""
    timeless = [name for name in first if name not in axes and len(first) > 1]
    sure = [n for n in timeless if _is_mesh(n) and (axes or names.axis_of(n) is None)]
    in_vectors = {name for vector in names.vectors(list(first)) for name in vector}
    same = {
        n: first[n].read() for n in timeless if n not in sure and n not in in_vectors and first[n].size > 1
    }
    for index in spread(len(parts))[1:] if same else ():
        with blaming(parts[index].title), ExitStack() as stack:
            other = parts[index].open(stack)
            same = {
                name: array
                for name, array in same.items()
                if name in other and _close(other[name].read(), array)
            }
        if index == 1:  # a coordinate that moves only later is a fault, and no field
            sure += [name for name in same if _is_mesh(name)]
    rest = [name for name in first if name not in sure and name not in same and first[name].size > _SMALL]
    return list(dict.fromkeys([*sure, *(same if rest else ())]))


def _close(one: np.ndarray, other: np.ndarray) -> bool:
    if one.dtype.kind not in "fc":
        return np.array_equal(one, other)
    return one.shape == other.shape and np.allclose(one, other, rtol=1e-6, atol=0, equal_nan=True)


def _is_small(variable: Variable, axis: int | None) -> bool:
    return variable.size <= _SMALL * (1 if axis is None else variable.shape[axis])


def _gather(
    parts: Sequence[Part], first: Catalog, small: list[str], axes: dict[str, int]
) -> tuple[list[int], dict[str, np.ndarray]]:
    """The number of snapshots in each part, and the small arrays with one row a snapshot."""
    if not small and not axes:
        return [1] * len(parts), {}
    lengths: list[int] = []
    found: dict[str, list[np.ndarray]] = {name: [] for name in small}
    main = _main({name: first[name] for name in axes}) if axes else None
    for part in parts:
        with blaming(part.title), ExitStack() as stack:
            catalog = part.open(stack)
            length = 1 if main is None else _like(part, catalog, first, main, axes[main]).shape[axes[main]]
            for name in list(found):
                if name not in catalog and not is_clock(name, first[name]) and name != _main(first):
                    del found[name]
                    continue
                variable = _like(part, catalog, first, name, axes.get(name))
                rows = _rows(variable, axes.get(name))
                rows = np.asarray(rows) if name in axes else np.repeat(rows, length, axis=0)
                rows = rows.reshape(len(rows), *_space(variable, axes.get(name)))
                found[name].append(in_units(rows, variable.units, first[name].units))
        lengths.append(length)
    return lengths, {name: np.concatenate(rows) for name, rows in found.items()}


def _like(part: Part, catalog: Catalog, first: Catalog, name: str, axis: int | None) -> Variable:
    """The array of this name, if it has the first part's shape apart from time."""

    variable = catalog.get(name)
    if variable is None or _space(variable, axis) != _space(first[name], axis):
        found = "no such array" if variable is None else f"shape {variable.shape}"
        raise InputError(f"{name} has shape {first[name].shape} at first, but {part.title} has {found}")
    return variable


def _space(variable: Variable, axis: int | None) -> list[int]:
    return [length for i, length in enumerate(variable.shape) if i != axis and length != 1]


def _rows(variable: Variable, axis: int | None) -> lazy.Array:
    if axis is None:
        return variable.read()[None]
    return variable.view([axis, *(i for i in range(len(variable.shape)) if i != axis)])


def _collect(parts: Sequence[Part], first: Catalog, name: str, axis: int | None, total: int) -> lazy.Array:
    shape = _space(first[name], axis)

    def steps() -> Iterator[np.ndarray]:
        for part in parts:
            with blaming(part.title), ExitStack() as stack:
                rows = _rows(_like(part, part.open(stack), first, name, axis), axis)
                yield from (row.reshape(shape) for _, block in lazy.blocks(rows) for row in block)

    return lazy.collect(steps(), total)


def _same_in_all(parts: Sequence[Part], first: Catalog, name: str) -> np.ndarray:
    array = first[name].read()
    for part in parts[1:]:
        with blaming(part.title), ExitStack() as stack:
            if not _close(_like(part, part.open(stack), first, name, None).read(), array):
                raise InputError(
                    f"{name} in {part.title} differs from that in {parts[0].title}; "
                    "snapshots must share one mesh"
                )
    return array.reshape(first[name].shape)


def is_clock(name: str, variable: Variable) -> bool:
    return names.is_surely_time(names.field_label(name)) and len(variable.extent) <= 1


def _is_mesh(name: str) -> bool:
    listed = names.key(name) in names.NODES | names.CELLS | names.MASSES
    return listed or (names.axis_of(name) is not None and "*" not in name[-2:])
