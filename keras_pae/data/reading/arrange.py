"""From the tree of files, sheets and steps to one dataset of arrays, as a schema's structure says."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import groupby

import numpy as np

from keras_pae.data.reading import names, numbered, pivot
from keras_pae.data.reading.concat import concat, flatten
from keras_pae.data.reading.dataset import (
    FILES,
    SHEETS,
    STEPS,
    TIME,
    Dataset,
    Part,
    Variable,
    along_time,
    span,
)
from keras_pae.data.reading.merge import merge_arrays, merge_columns
from keras_pae.data.reading.names import Role
from keras_pae.data.reading.origins import NAMES, path_labels
from keras_pae.data.reading.schema import (
    ARRAYS,
    COLUMNS,
    GRID,
    LONG,
    POINTS,
    RUNS,
    SEPARATE,
    SNAPSHOTS,
    Schema,
)
from keras_pae.errors import InputError

_MERGES = {ARRAYS: merge_arrays, COLUMNS: merge_columns}


class Arranger:
    """Applies the structure of a schema. `missing` is the caller's choice for gaps."""

    def __init__(self, schema: Schema, missing: str | None) -> None:
        self._schema, self._structure, self._missing = schema, schema.structure, missing

    def join(self, shaped: Dataset, stack: ExitStack) -> Dataset:
        """One dataset of arrays, from what `shape` gives."""
        if not shaped.parts:
            return shaped
        skipped = self._structure.get("first snapshots left out", 0)
        if skipped >= len(shaped.parts):
            raise InputError(f"the schema leaves out {skipped} snapshots, but there are {len(shaped.parts)}")
        labels = {
            n: Variable.of(v.read()[skipped:], dims=v.dims, source=v.source) for n, v in shaped.arrays.items()
        }
        result = concat(replace(shaped, arrays=labels, parts=shaped.parts[skipped:]), {}, stack)
        result.notes += [f"{part.title} lacks the field, and is left out" for part in shaped.parts[:skipped]]
        return result

    def shape(self, dataset: Dataset, stack: ExitStack) -> Dataset:
        """A dataset of arrays, or a series of steps on meshes that is yet to be joined."""
        dataset = self.select(dataset, stack)
        if dataset.columns:
            return self._table(dataset, stack)
        if not dataset.parts:
            return self._numbered(dataset, stack)
        if dataset.level == STEPS:
            return self._unfolded(dataset, stack)

        kind, first = self._structure[dataset.level], dataset.parts[0].open(stack)
        if kind == SNAPSHOTS and first.columns:
            return self._placed(self._labelled(dataset, kind, several=False), self.clean(first))
        parts = [Part(part.title, partial(self._shape_part, part, first)) for part in dataset.parts]
        start = parts[0].open(stack)
        if start.parts or first.columns:  # series are cheap to open, and tables too costly to parse twice
            opened = [start, *(part.open(stack) for part in parts[1:])]
            parts = [Part.of(part.title, own) for part, own in zip(parts, opened, strict=True)]
        if start.parts:
            if odd := [part.title for part, own in zip(parts, opened, strict=True) if not own.parts]:
                raise InputError(f"{odd[0]} is another kind of file than {parts[0].title}")
            several = any(len(own.parts) > 1 for own in opened)
            return flatten(self._labelled(dataset, kind, several), opened)
        whole = self._labelled(replace(dataset, parts=parts), kind, several=kind != SNAPSHOTS)
        return concat(whole, self._along(dataset.level), stack)

    def select(self, dataset: Dataset, stack: ExitStack) -> Dataset:
        """The dataset without the sheets left out, and with files that lie side by side made one."""
        if dataset.parts and dataset.level == SHEETS:
            unread = self._structure.get("sheets left out", ())
            kept = [part for part in dataset.parts if sheet_name(part) not in unread]
            dataset.left_out |= {
                f"sheet {name}": self._structure.reasons["sheets left out"] for name in unread
            }
            if not kept:
                raise InputError(f"the schema leaves out every sheet of {dataset.title}")
            dataset = replace(dataset, parts=kept) if len(kept) > 1 else _within(dataset, kept[0].open(stack))
        merge = _MERGES.get(self._structure.get("files in a folder", SEPARATE))
        if dataset.parts and dataset.level == FILES and merge and not dataset.parts[0].title.endswith("/"):
            by_folder = groupby(dataset.parts, lambda part: part.title.rpartition("/")[0])
            parts = [Part(f"{folder}/", partial(merge, list(own))) for folder, own in by_folder]
            dataset = replace(dataset, parts=parts)
        if dataset.parts and (merge := _MERGES.get(self._structure.get(dataset.level, SEPARATE))):
            return _within(dataset, merge(dataset.parts, stack))
        return dataset

    def clean(self, table: Dataset) -> Dataset:
        """A table with one column a quantity."""
        return pivot.spread_quantities(table, self._structure.get("column of quantities"))

    def _shape_part(self, part: Part, first: Dataset, stack: ExitStack) -> Dataset:
        own = part.open(stack)
        if own.columns and own.columns.keys() == first.columns.keys():
            own = own.with_columns(pivot.matched(own, first))
        return self.shape(own, stack)

    def _table(self, table: Dataset, stack: ExitStack) -> Dataset:
        table, rows = self.clean(table), self._structure["rows"]
        if rows in (POINTS, GRID):
            return self._unfolded(
                self._placed(Dataset.steps([Part.of(table.title, table)]), table, False), stack
            )
        keys, places = (
            [name for name in self._schema.having(*roles) if name in table.columns]
            for roles in (pivot.KEYS, (Role.COORDINATE, Role.POINT))
        )
        if rows != LONG:
            clocks = [n for n, v in table.columns.items() if names.is_surely_time(n) or v.dtype.kind == "M"]
            table = pivot.filled_rows(table, clocks[:1] if rows == SNAPSHOTS else [], self._missing)
            return pivot.stack_columns(table, self._schema)
        table = pivot.filled_rows(table, keys + places, self._missing)
        steps = pivot.pivot(table, keys, places, self._structure.get("table starts over", False))
        return self._placed(steps, steps.parts[0].open(stack), False)

    def _placed(self, tables: Dataset, first: Dataset, raw: bool = True) -> Dataset:
        """Tables with one row a point, as steps on meshes. `raw` ones are yet to be cleaned."""

        def step(part: Part, stack: ExitStack) -> Dataset:
            table = part.open(stack)
            if not table.columns:
                raise InputError(f"{part.title} does not hold one table, as {first.title} does")
            table = replace(self.clean(table) if raw else table, title=part.title)
            return pivot.place(table, first, self._schema)

        parts = [Part(part.title, partial(step, part)) for part in tables.parts]
        return replace(tables, parts=parts, level=STEPS, together=True)

    def _unfolded(self, series: Dataset, stack: ExitStack) -> Dataset:
        if len(series.parts) > 1 or self._structure.get("numbered fields") != SNAPSHOTS:
            return series
        return _within(series, numbered.unfold(series.parts[0].open(stack), series.parts[0].title))

    def _numbered(self, dataset: Dataset, stack: ExitStack) -> Dataset:
        """Add `u/*` for `u/0`, `u/1`, ..., which are then read only by name."""
        if not any("*" in name for name in self._structure):
            return dataset
        families: dict[tuple, numbered.Family] = {}
        for pattern, members in numbered.numbered_arrays(dataset.arrays).items():
            if (kind := self._structure.get(pattern, SEPARATE)) != SEPARATE:
                mark = numbered.titles if kind == SNAPSHOTS else numbered.numbers
                families.setdefault((kind, mark(pattern, members)), {})[pattern] = members
        arrays = dict(dataset.arrays)
        for (kind, _), family in families.items():
            whole = Dataset(parts=numbered.as_parts(dataset.arrays, family))
            along = {name: how for name, how in self._along("groups").items() if name in family}
            joined = concat(self._labelled(whole, kind, kind != SNAPSHOTS), along, stack)
            timed = any(names.is_surely_time(name) for name in arrays)
            for name, variable in joined.arrays.items():
                if name in family:
                    arrays[name] = replace(variable, source=span(family[name]))
                elif name not in arrays and not (timed and names.is_surely_time(name)):
                    arrays[name] = variable
            for pattern, members in family.items():
                arrays |= {name: replace(arrays[name], hidden=True, source=pattern) for name in members}
            if kind != SNAPSHOTS:
                main = max((name for name in family if name in joined.arrays), key=lambda n: arrays[n].size)
                axis = along.get(main)
                axis = axis if isinstance(axis, int) else arrays[family[main][0]].dims.index(TIME)
                beside = {name: v for name, v in dataset.arrays.items() if arrays[name] is v}
                arrays |= _for_each_run(beside, [arrays[name].shape[axis] for name in family[main]])
            dataset.absorb(joined)
        return replace(dataset, arrays=arrays)

    def _labelled(self, whole: Dataset, kind: str, several: bool) -> Dataset:
        labels = path_labels([part.title for part in whole.parts], are_runs=kind == RUNS, several=several)
        return replace(whole, arrays=along_time(labels, NAMES))

    def _along(self, level: str) -> dict[str, int | str]:
        start = f"{level}: "
        return {n.removeprefix(start): self._structure[n] for n in self._structure if n.startswith(start)}


def sheet_name(part: Part) -> str:
    return part.title.rpartition("/")[2]


def _within(outer: Dataset, inner: Dataset) -> Dataset:
    inner.absorb(outer)
    return inner


def _for_each_run(beside: Mapping[str, Variable], lengths: Sequence[int]) -> dict[str, Variable]:
    """Times that all runs share, and parameters with one row a run, repeated for each snapshot."""
    found = {}
    for name, variable in beside.items():
        role, rows = names.suggests(name), variable.extent[:1]
        if role in (Role.TIME, Role.INPUT) and set(rows) == set(lengths):
            found[name] = np.concatenate([variable.read()] * len(lengths))
        elif role is Role.PARAMETER and rows == (len(lengths),):
            found[name] = np.repeat(variable.read(), lengths, axis=0)
    return {name: Variable.of(array, dims=(TIME, "")[: array.ndim]) for name, array in found.items()}
