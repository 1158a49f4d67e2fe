"""The one place where parts are joined along time: files, sheets, steps and groups of arrays."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from keras_pae.data import lazy
from keras_pae.data.geometry.mesh import match_points
from keras_pae.data.reading import names
from keras_pae.data.reading.dataset import TIME, Dataset, Mesh, Part, Variable, blaming, listing, spread
from keras_pae.data.reading.dates import in_units
from keras_pae.data.reading.origins import NAMES
from keras_pae.data.reading.schema import SHARED
from keras_pae.errors import InputError

SMALL = 16  # values a snapshot: such arrays are read along with any other, since they may be labels


def concat(whole: Dataset, along: Mapping[str, int | str], stack: ExitStack) -> Dataset:
    """Join the arrays of the same name in all parts, each with time as its first axis. Nothing is read yet.

    An array is joined along its time dimension, or along the axis that `along` gives it. One that `along`
    calls shared must be the same in all parts. Any other is one snapshot, or holds for all of its part.
    """
    return _Join(whole, along, stack).result


def flatten(whole: Dataset, series: Sequence[Dataset]) -> Dataset:
    """The steps of several series as one, where `series` are the opened parts of `whole`."""
    lengths = [len(part.parts) for part in series]
    arrays = {name: _repeated(variable, lengths) for name, variable in whole.arrays.items()}
    for name, variable in series[0].arrays.items():
        if all(name in part.arrays for part in series):
            values = np.concatenate([part.arrays[name].read() for part in series])
            arrays.pop(name, None)
            arrays = {name: Variable.of(values, dims=(TIME,), source=variable.source)} | arrays
    result = Dataset(arrays, [step for part in series for step in part.parts], together=series[0].together)
    for part in (whole, *series):
        result.absorb(part)
    return result


def unchanging(
    parts: Sequence[Part], first: Mapping[str, np.ndarray], tolerance: float = 0
) -> list[set[str]]:
    """For each of a few parts in turn: those of the first part's arrays that have been the same so far."""
    found = [set(first)]
    for index in spread(len(parts))[1:]:
        with blaming(parts[index].title), ExitStack() as stack:
            later = parts[index].open(stack).arrays if found[-1] else {}
            found.append(
                {n for n in found[-1] if n in later and _close(later[n].read(), first[n], tolerance)}
            )
    return found


def point_order(mesh: Mesh, model: Mesh, complaint: str, notes: list[str]) -> np.ndarray | slice:
    """The order that puts values on `mesh` onto the points of `model`."""
    unchanged = slice(None)
    if mesh.points is None or model.points is None:
        if mesh.ids is None or model.ids is None:
            return unchanged
        if not np.array_equal(np.sort(mesh.ids), np.sort(model.ids)):
            raise InputError(f"{complaint}: their names or numbers differ")
        return np.argsort(mesh.ids)[np.argsort(np.argsort(model.ids))]
    pairs = zip(mesh.blocks, model.blocks, strict=False)
    same_cells = len(mesh.blocks) == len(model.blocks) and all(
        one is other or np.array_equal(one, other) for (_, one), (_, other) in pairs
    )
    if mesh is model or (np.array_equal(mesh.points, model.points) and (same_cells or not mesh.in_cells)):
        return unchanged
    order = match_points(model.measures[0], mesh.measures[0])
    if order is None and not (same_cells and model.blocks):
        raise InputError(f"{complaint}; interpolate all snapshots to one mesh first")
    if order is None:
        note = "the mesh moves: its first position is used"
    elif (np.diff(order) != 1).any():
        note = "the points come in differing orders: matched by their coordinates"
    else:
        return unchanged
    if note not in notes:
        notes.append(note)
    return unchanged if order is None else order


class _Join:
    def __init__(self, whole: Dataset, along: Mapping[str, int | str], stack: ExitStack) -> None:
        self._parts = whole.parts
        first = self._parts[0].open(stack)
        self._models = {name: _header(first, name, self._parts[0].title) for name in first.arrays}
        self._axes = {n: v.dims.index(TIME) for n, v in self._models.items() if TIME in v.dims}
        self._axes |= {name: axis for name, axis in along.items() if isinstance(axis, int)}
        for name in along:
            if name not in self._models or self._axes.get(name) not in (
                None,
                *range(len(self._models[name].shape)),
            ):
                raise InputError(f"the schema joins {name} along an axis that {self._parts[0].title} lacks")
        self._lengths = [self._length(part) if self._axes else 1 for part in self._parts]
        self._loaded: dict[str, lazy.Array] = {}
        self._unchecked: set[str] = set()  # shared arrays that are yet to be compared among the parts
        self._joined: set[str] = set()
        self._small: list[str] = []
        self._arrays: dict[str, Variable] = {}
        self.result = Dataset(self._arrays, origin=self._parts, together=whole.together, load=self._load)
        self.result.absorb(whole)
        self.result.absorb(first)

        for name, model in self._models.items():
            axis = self._axes.get(name)
            is_small = not model.mesh and model.size <= SMALL * (1 if axis is None else model.shape[axis])
            is_static = model.hidden and model.size > 1 and axis is None and not model.mesh
            if along.get(name) == SHARED or model.sparse or not (model.size or model.mesh) or is_static:
                self._arrays[name] = model
                self._unchecked |= {name} if along.get(name) == SHARED and not model.sparse else set()
            elif self._axes and axis is None and not is_small:
                self.result.left_out[name] = "differs between the parts, but has no time axis"
            else:
                self._arrays[name] = self._stacked(name, model)
                self._joined.add(name)
                self._small += [name] if is_small and (not model.hidden or model.dtype.kind in "US") else []
        self._add_labels(whole)

    def _add_labels(self, whole: Dataset) -> None:
        """An index's times come before those in the files, and those before the numbers in file names."""
        before, own, listed = dict(self._arrays), dict(self._arrays), {}
        for name, variable in whole.arrays.items():
            rivals = [n for n in own if n == name or (names.is_surely_time(name) and is_clock(n, own[n]))]
            if variable.source != NAMES:
                listed[name] = _repeated(variable, self._lengths)
            elif not any(self._tells_more(rival) for rival in rivals):
                own[name] = _repeated(variable, self._lengths)
        self._arrays.clear()
        self._arrays |= listed | {name: variable for name, variable in own.items() if name not in listed}
        self._joined = {name for name in self._joined if self._arrays[name] is before[name]}
        self._small = [name for name in self._small if name in self._joined]

    def _tells_more(self, name: str) -> bool:
        """Whether an array in the parts is more than one constant, which the names of files would beat."""
        model = self._models.get(name)
        return model is not None and (model.size > 1 or not unchanging(self._parts, {name: model.read()})[-1])

    def _length(self, part: Part) -> int:
        main = max(self._axes, key=lambda name: self._models[name].size)
        with blaming(part.title), ExitStack() as stack:
            return self._like(part, part.open(stack), main).shape[self._axes[main]]

    def _kept(self, name: str, variable: Variable) -> list[int]:
        """The axes of one snapshot. Those of length 1 are dropped, but for that of a sole unknown."""
        others = [axis for axis in range(len(variable.shape)) if axis != self._axes.get(name)]
        long = [axis for axis in others if variable.shape[axis] != 1 or variable.mesh]
        return long or others[: TIME in variable.dims]

    def _space(self, name: str, variable: Variable) -> list[int]:
        return [variable.shape[axis] for axis in self._kept(name, variable)]

    def _stacked(self, name: str, model: Variable) -> Variable:
        dims = (TIME, *(model.dims[axis] if model.dims else "" for axis in self._kept(name, model)))
        shape = (sum(self._lengths), *self._space(name, model))
        return replace(model, shape=shape, open=partial(self._open, name), dims=dims, reversed=False)

    def _open(self, name: str) -> lazy.Array:
        self._load([name])
        return self._loaded[name]

    def _load(self, wanted: Iterable[str]) -> None:
        """Read these arrays, and the first time all small ones too, in one pass over the parts."""
        wanted = [name for name in dict.fromkeys(wanted) if name in self._arrays]
        shared = [name for name in wanted if name in self._unchecked]
        wanted = [name for name in wanted if name in self._joined and name not in self._loaded]
        large = [name for name in wanted if name not in self._small]
        small: dict[str, list[np.ndarray]] = {name: [] for name in self._small}
        if not (shared or large or small):
            return
        types = {name: self._models[name].dtype for name in large}
        rows = self._rows(large, types, small, {name: self._models[name].read() for name in shared}, wanted)
        joint = lazy.collect(rows, sum(self._lengths)) if large else None
        for _ in rows:  # without large arrays, this is the pass
            pass
        self._loaded |= {name: np.concatenate(pieces) for name, pieces in small.items()}
        self._loaded |= _split(joint, {name: self._arrays[name].shape for name in large}, types)
        self._small, self._unchecked = [], self._unchecked - set(shared)

    def _rows(
        self,
        large: list[str],
        types: dict[str, np.dtype],
        small: dict[str, list[np.ndarray]],
        shared: dict[str, np.ndarray],
        needed: list[str],
    ) -> Iterator[np.ndarray]:
        """The large arrays of each snapshot, side by side. On the way, fill `types` and `small`."""
        start = self._parts[0].title
        for part, length in zip(self._parts, self._lengths, strict=True):
            with blaming(part.title), ExitStack() as stack:
                dataset = part.open(stack)
                dataset.load(large)
                for name in [name for name in dataset.arrays if name not in self._models]:
                    if not any(names.pattern(name) == names.pattern(own) for own in large):  # see `_like`
                        self.result.left_out[name] = "not in the first snapshot"
                for name, array in shared.items():
                    if not _close(self._like(part, dataset, name).read(), array):
                        raise InputError(
                            f"{name} in {part.title} differs from that in {start}; "
                            "snapshots must share one mesh"
                        )
                for name in list(small):
                    if name in dataset.arrays or name in needed or is_clock(name, self._models[name]):
                        small[name].append(np.asarray(self._piece(part, dataset, name, length, {})))
                    else:
                        del small[name], self._arrays[name]
                        self.result.left_out[name] = "not in every snapshot"
                orders: dict[tuple[Mesh, Mesh], np.ndarray | slice] = {}
                pieces = [self._piece(part, dataset, name, length, orders) for name in large]
                self.result.absorb(dataset)
                for name, piece in zip(large, pieces, strict=True):
                    types[name] = np.result_type(types[name], piece.dtype)
                for row, block in lazy.blocks(pieces[0]) if pieces else ():
                    others = (np.asarray(piece[row : row + len(block)]) for piece in pieces[1:])
                    yield from np.hstack([one.reshape(len(block), -1) for one in (block, *others)])

    def _piece(
        self,
        part: Part,
        dataset: Dataset,
        name: str,
        length: int,
        orders: dict[tuple[Mesh, Mesh], np.ndarray | slice],
    ) -> lazy.Array:
        """The part's `length` snapshots of one array, on the points and in the units of the first part."""
        variable, model, axis = self._like(part, dataset, name), self._models[name], self._axes.get(name)
        space = self._space(name, variable)
        if axis is not None:
            if variable.shape[axis] != length:
                raise InputError(f"{part.title} has {length} snapshots, but {variable.shape[axis]} of {name}")
            rows = variable.view([axis, *self._kept(name, variable)])
            return rows if variable.units is None else in_units(np.asarray(rows), variable.units, model.units)
        values = in_units(variable.read().reshape(space), variable.units, model.units)
        if variable.mesh is not None and model.mesh is not None:
            meshes = (variable.mesh, model.mesh)
            if meshes not in orders:
                complaint = f"{part.title} has other points than {self._parts[0].title}"
                orders[meshes] = point_order(*meshes, complaint, self.result.notes)
            values = values.astype(lazy.float_type(values.dtype), copy=False)[orders[meshes]]
        return np.broadcast_to(values, (length, *space))

    def _like(self, part: Part, dataset: Dataset, name: str) -> Variable:
        """The array of this name, if it has the first part's shape apart from time."""
        model, start = self._models[name], self._parts[0].title
        found = [name] if name in dataset.arrays else []
        if not found and model.mesh:  # FEniCS numbers unnamed functions anew at each step
            found = [
                n for n in dataset.arrays if n not in self._models and names.pattern(n) == names.pattern(name)
            ]
        if len(found) != 1:
            held = listing(list(dataset.arrays))
            raise InputError(f"{part.title} has no {name!r}, which {start} has; it holds {held}")
        variable = dataset.arrays[found[0]]
        if self._space(name, variable) != self._space(name, model):
            raise InputError(
                f"{part.title} has {name} of shape {variable.shape}, but {start} has {model.shape}; "
                "all snapshots must be whole and on the same points"
                + (". If each is a run, pass --runs files" if self._may_be_runs(variable, model) else "")
            )
        return variable

    def _may_be_runs(self, one: Variable, other: Variable) -> bool:
        is_matrix = not self._axes and not one.mesh and len(one.extent) > 1
        return is_matrix and differing_axis(one, other) is not None


def is_clock(name: str, variable: Variable) -> bool:
    return names.is_surely_time(names.field_label(name)) and len(variable.extent) <= 1 and not variable.mesh


def differing_axis(one: Variable, other: Variable) -> int | None:
    """The only axis whose length differs, as time does between runs of unequal length."""
    axes = [axis for axis, (a, b) in enumerate(zip(one.shape, other.shape, strict=False)) if a != b]
    is_sole = len(axes) == 1 and len(one.shape) == len(other.shape)
    return axes[0] if is_sole and one.size > 3 * one.shape[axes[0]] else None  # and no list of vectors


def _header(first: Dataset, name: str, title: str) -> Variable:
    """A field that cannot be read is an error only if it is wanted. The values of a field are not kept."""
    try:
        with blaming(title):
            variable = first.arrays[name]
    except InputError:
        variable = Variable.on(Mesh(), np.empty((1, 1)))
    return replace(variable, open=lambda: first.arrays[name].open()) if variable.mesh else variable


def _repeated(variable: Variable, lengths: Sequence[int]) -> Variable:
    """From one entry a part to one a snapshot."""
    values = np.repeat(np.asarray(variable.open()), lengths, axis=0)
    return Variable.of(values, dims=variable.dims, source=variable.source)


def _split(
    joint: lazy.Array, shapes: Mapping[str, tuple[int, ...]], types: Mapping[str, np.dtype]
) -> dict[str, lazy.Array]:
    """The arrays that lie side by side in the rows of `joint`."""
    if len(shapes) > 1 and not lazy.in_memory(joint):  # each array then asks for the same rows in turn
        whole = joint
        joint = lazy.LazyRows(lru_cache(1)(lambda a, b: np.asarray(whole[a:b])), whole.shape, whole.dtype)

    def cut(start: int, name: str, block: np.ndarray) -> np.ndarray:
        part = block[:, start : start + math.prod(shapes[name][1:])].reshape(len(block), *shapes[name][1:])
        return (part if types[name].kind == "c" else part.real).astype(types[name], copy=False)

    starts = np.cumsum([0, *(math.prod(shape[1:]) for shape in shapes.values())])
    return {
        name: lazy.map_rows(joint, partial(cut, start, name))
        for start, name in zip(starts, shapes, strict=False)
    }


def _close(one: np.ndarray, other: np.ndarray, tolerance: float = 1e-6) -> bool:
    if one.dtype.kind not in "fc":
        return np.array_equal(one, other)
    return one.shape == other.shape and np.allclose(one, other, rtol=tolerance, atol=0, equal_nan=True)
