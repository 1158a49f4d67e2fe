"""How files, sheets, steps and numbered arrays are to be joined."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace

from keras_pae.data.reading import marks, names, numbered
from keras_pae.data.reading.arrange import Arranger, sheet_name
from keras_pae.data.reading.concat import SMALL, differing_axis, is_clock, unchanging
from keras_pae.data.reading.dataset import FILES, SHEETS, STEPS, TIME, Arrays, Dataset, Part, listing, spread
from keras_pae.data.reading.groups import length
from keras_pae.data.reading.infer import columns, coordinates, tables
from keras_pae.data.reading.infer.run_axes import ask_if_runs, called_runs
from keras_pae.data.reading.infer.time_axis import find_time_axis
from keras_pae.data.reading.merge import stem
from keras_pae.data.reading.names import Role
from keras_pae.data.reading.request import Request, matches
from keras_pae.data.reading.schema import (
    ARRAYS,
    COLUMNS,
    RUNS,
    SEPARATE,
    SHARED,
    SNAPSHOTS,
    STACKED,
    STRETCHES,
    Schema,
)
from keras_pae.errors import InputError

_VECTOR = 3  # a matrix this narrow is one snapshot by point
_MOST_ARRAYS = 32  # files with words for names that may each hold another array


def infer_structure(dataset: Dataset, request: Request, schema: Schema, stack: ExitStack) -> Dataset:
    """Fill `schema.structure`, and return the dataset joined accordingly."""
    arranger = Arranger(schema, request.missing)
    shaped = arranger.shape(_Survey(request, schema, arranger, stack).visit(dataset, alone=True), stack)
    if len(shaped.parts) > 2 and not shaped.together and (skipped := _bare_start(shaped.parts, request)):
        reason = "solvers write derived fields only after the initial state"
        schema.structure.decide("first snapshots left out", skipped, reason)
    return arranger.join(shaped, stack)


class _Survey:
    """Goes down the first branch of the tree of parts. What holds there is applied to all."""

    def __init__(self, request: Request, schema: Schema, arranger: Arranger, stack: ExitStack) -> None:
        self.request, self.schema, self.arranger, self.stack = request, schema, arranger, stack
        self.structure = schema.structure

    def visit(self, dataset: Dataset, alone: bool) -> Dataset:
        """Returns the dataset without the parts that are left out. `alone` tells that it is all the data."""
        if dataset.parts and dataset.level != STEPS:
            self._select(dataset)
            dataset = self.arranger.select(dataset, self.stack)
        if dataset.columns:
            tables.infer_table(dataset, self.request, self.schema, self.arranger, self.stack)
        elif not dataset.parts:
            self._numbered(dataset.arrays)
        elif dataset.level != STEPS:
            self._parts(dataset)
        elif alone and len(dataset.parts) == 1:
            step = dataset.parts[0].open(self.stack)
            dataset = replace(dataset, parts=[Part.of(dataset.parts[0].title, step)])
            tables.infer_unfolding(step, self.request, self.schema)
        return dataset

    def _select(self, dataset: Dataset) -> None:
        """Decide which sheets are read, and whether files lie side by side or follow each other."""
        parts, request = dataset.parts, self.request
        if dataset.level == SHEETS and dataset.named and "sheets left out" not in self.structure:
            self._sheets(dataset)
        if dataset.level != FILES or FILES in self.structure:
            return
        by_folder: dict[str, list[str]] = {}
        for part in parts:
            by_folder.setdefault(part.title.rpartition("/")[0], []).append(stem(part))
        stems, first = next(iter(by_folder.values())), parts[0].open(self.stack)
        has_words = 1 < len(stems) <= _MOST_ARRAYS and len(marks.families(stems)) == len(stems)
        has_words = has_words and "date" not in marks.labels(stems)
        if len(by_folder) > 1:
            folders = [folder.rpartition("/")[2] for folder in by_folder]
            are_times = all(names.pattern(name) == "*" for name in folders)
            if has_words and (are_times or self._are_arrays(parts[: len(stems)], stems)):
                kind = COLUMNS if first.columns else ARRAYS
                self.structure.decide("files in a folder", kind, f"each folder has {listing(stems)}")
        elif request.parts_are_runs:
            return
        elif first.columns and tables.hold_other_columns(
            [part.title for part in parts], first, parts[1].open(self.stack)
        ):
            self.structure.decide(FILES, COLUMNS, "they have the same times or points, and other columns")
        elif has_words and not first.parts and self._are_arrays(parts, stems):
            self.structure.decide(FILES, ARRAYS, "their names or shapes are those of different things")

    def _are_arrays(self, parts: Sequence[Part], stems: list[str]) -> bool:
        """Whether the files hold different things, and not snapshots or runs of one field."""
        contents, shapes = set(), set()
        for part in parts:
            with ExitStack() as stack:
                own = part.open(stack)
                if own.parts or not own.arrays:
                    return False
                main = own.arrays[_main(own.arrays)]
                contents.add(
                    frozenset(own.columns if own.named else ()) if own.columns else _main(own.arrays)
                )
                is_bare = not own.named if own.columns else len(own.arrays) == 1 and not main.dims
                shapes.add((len(own.columns), main.shape) if is_bare else None)
        if None in shapes:  # their contents have names
            return len(contents) == len(parts) and not own.columns
        usual = names.NODES | names.CELLS | names.MASSES
        known = any(names.suggests(s) or names.axis_of(s) is not None or names.key(s) in usual for s in stems)
        is_asked = any(word in stems for word in self.request.field_words(stems) or ())
        return known or is_asked or bool(names.vectors(stems)) or len(shapes) > 1

    def _sheets(self, book: Dataset) -> None:
        widths = {sheet_name(part): part.open(self.stack).columns for part in book.parts}
        main = max(widths, key=lambda name: len(widths[name]) * length(widths[name]))
        kept = [name for name, own in widths.items() if len(own) == len(widths[main])]
        reason = f"other columns than {main}"
        if self.request.sheet is not None:
            kept, reason = matches(self.request.sheet, list(widths)), "another was asked for"
        is_series = len(marks.families(kept)) == 1 or self.request.parts_are_runs or SHEETS in self.structure
        if not kept or not is_series:
            options = kept or list(widths)
            raise InputError(
                f"{book.title} has several sheets: {listing(options)}. Give one as DATA, as in "
                f"{book.title}:{options[0]}" + ", or pass --runs groups if each is a run" * bool(kept)
            )
        if len(kept) < len(widths):
            self.structure.decide("sheets left out", [name for name in widths if name not in kept], reason)

    def _parts(self, dataset: Dataset) -> None:
        level, parts, request = dataset.level, dataset.parts, self.request
        titles, first = [part.title for part in parts], parts[0].open(self.stack)
        if first.columns:
            tables.infer_quantities(first, self.schema)
            clean = self.arranger.clean
            if level not in self.structure and not tables.holds_many(
                titles, clean(first), clean(parts[1].open(self.stack)), request
            ):
                self.structure.decide(level, SNAPSHOTS, "no table has several times")
            if self.structure.get(level) == SNAPSHOTS:
                samples = [clean(parts[index].open(self.stack)) for index in spread(len(parts))]
                return columns.infer_points(samples, request, self.schema)
        if level == FILES and request.named.get(Role.RUN) == ("files",):  # and not the groups within them
            self.request = replace(
                request, named={r: w for r, w in request.named.items() if r is not Role.RUN}
            )
        shaped = self.arranger.shape(self.visit(first, alone=False), self.stack)
        self.request = request
        if request.parts_are_runs:
            self.structure.decide(level, RUNS, "as requested")
        if shaped.parts:
            kind = STRETCHES if len(shaped.parts) > 1 else SNAPSHOTS
            self.structure.decide(
                level, self.structure.get(level, kind), f"the first has {len(shaped.parts)} steps"
            )
            return None
        opened = [Part(p.title, lambda stack, p=p: self.arranger.shape(p.open(stack), stack)) for p in parts]  # type: ignore[misc]
        return self._join(level, [level], [Part.of(titles[0], shaped), *opened[1:]], {})

    def _numbered(self, arrays: Arrays) -> None:
        """Decide for `u/0`, `u/1`, ... whether they are snapshots, runs, or separate arrays."""
        by_number: dict[tuple[str, ...], numbered.Family] = {}
        for pattern, members in numbered.numbered_arrays(arrays).items():
            has_numbers = all(map(names.NUMBER.search, numbered.numbers(pattern, members)))
            if has_numbers or self.request.parts_are_runs or pattern in self.structure:
                by_number.setdefault(numbered.numbers(pattern, members), {})[pattern] = members
        for family in by_number.values():
            by_title: dict[tuple[str, ...], numbered.Family] = {}
            for pattern, members in family.items():
                by_title.setdefault(numbered.titles(pattern, members), {})[pattern] = members
            for own in [family] if self._hold_several(arrays, family) else by_title.values():
                self._family(arrays, own)

    def _hold_several(self, arrays: Arrays, family: numbered.Family) -> bool:
        """Whether each member of the family is a run, or a stretch of time."""
        first = {pattern: arrays[members[0]] for pattern, members in family.items()}
        if all(len(variable.extent) < 2 for variable in first.values()):
            return False
        if given := [self.structure[pattern] for pattern in family if pattern in self.structure.given]:
            return given[0] in (RUNS, STRETCHES)
        titles = [part.title for part in numbered.as_parts(arrays, family)]
        own_clock = any(is_clock(name, variable) and variable.size > 1 for name, variable in first.items())
        named = any(names.suggests(name) in (Role.RUN, Role.PARAMETER) for name in marks.labels(titles))
        beside = _beside(arrays, family)
        is_timed = named and _are_timed(first, beside, len(titles))
        return (
            own_clock or is_timed or _has_input_signal(first, beside) or self._are_runs(titles, first, beside)
        )

    def _family(self, arrays: Arrays, family: numbered.Family) -> None:
        beside = _beside(arrays, family)
        if not self._hold_several(arrays, family):
            family = {p: own for p, own in family.items() if len({arrays[name].shape for name in own}) == 1}
            first = {pattern: arrays[members[0]] for pattern, members in family.items()}
            count = max(map(len, family.values()), default=0)
            is_given = any(self.structure.get(pattern) == SNAPSHOTS for pattern in family)
            if not is_given and (count < marks.FEWEST_STEPS or _are_timed(first, beside, count)):
                return
            if self.request.parts_are_runs:  # numbered signals
                return
            clocks = {v.extent for name, v in beside.items() if is_clock(name, v) and v.size > 1}
            beside = {name: variable for name, variable in beside.items() if variable.extent not in clocks}
        self._join("groups", list(family), numbered.as_parts(arrays, family), beside)

    def _are_runs(self, titles: Sequence[str], first: Arrays, beside: Arrays) -> bool:
        """As the caller says, or if the parts are called runs and their matrices are no grids."""
        if self.request.parts_are_runs or self.request.has_no_runs:
            return self.request.parts_are_runs
        return called_runs(titles) and _is_bare_matrix(first, beside)

    def _join(self, level: str, entries: list[str], parts: Sequence[Part], beside: Arrays) -> None:
        """Decide how parts that hold arrays are joined: the kind, under `entries`, and each array's axis."""
        titles, first = [part.title for part in parts], parts[0].open(self.stack).arrays
        given = next((self.structure[entry] for entry in entries if entry in self.structure.given), None)
        if given == SEPARATE:
            return
        as_runs = given == RUNS if given else self._are_runs(titles, first, beside)
        several = as_runs or given == STRETCHES or self.request.time_axis == "last"
        axes = {name: variable.dims.index(TIME) for name, variable in first.items() if TIME in variable.dims}
        kind, reason = STRETCHES, "each has a time axis"
        if not axes and given != SNAPSHOTS:
            axes, reason = self._time_axes(level, parts, beside, several)
        if as_runs:
            kind, reason = RUNS, "as requested" if self.request.parts_are_runs else "their names say so"
        elif not axes:
            kind, reason = SNAPSHOTS, "none has a time axis"
            if _is_bare_matrix(first, beside) and not given and not self.request.has_no_runs:
                if len(first) == 1:
                    ask_if_runs(titles, first[_main(first)].shape, self.request)
                self.schema.notes.append(
                    columns.EACH_A_GRID.replace(
                        "--runs files", f"--runs {'files' if level == FILES else 'groups'}"
                    )
                )
        for entry in entries:
            self.structure.decide(entry, given or kind, reason)
        for name, axis in axes.items():
            if TIME not in first[name].dims:
                self.structure.decide(f"{level}: {name}", axis, "the axis that it is joined along")
        for name in _fixed(parts, first, axes):
            self.structure.decide(f"{level}: {name}", SHARED, "it is the same in all")

    def _time_axes(
        self, level: str, parts: Sequence[Part], beside: Arrays, several: bool
    ) -> tuple[dict, str]:
        """For each array that has one, the axis along which one part holds several snapshots."""
        first = parts[0].open(self.stack).arrays
        main, every = _main(first), {**beside, **first}
        clocks = {v.size for name, v in every.items() if is_clock(name, v) and v.size > 1}
        several = several or _has_input_signal(first, beside)
        shape, axis = first[main].shape, self.structure.get(f"{level}: {main}")
        reason = "the schema says so"
        if not isinstance(axis, int):
            if len(first[main].extent) < 2 or not (several or clocks & set(shape)) or axis == STACKED:
                return {}, ""
            for part in parts[1:] if not (self.request.time_axis or clocks & set(shape)) else ():
                with ExitStack() as stack:
                    if (
                        axis := differing_axis(first[main], part.open(stack).arrays.get(main, first[main]))
                    ) is not None:
                        reason = "they differ in the length of one axis"
                        break
            if not isinstance(axis, int):
                axis, reason = find_time_axis(main, every, replace(self.request, named={}), [])
                reason = f"each has a time axis: {reason}"
        found = {main: axis}
        for name, variable in first.items() if axis in range(len(shape)) else ():
            if variable.shape == shape:
                found[name] = axis
            elif shape[axis] in variable.shape and not variable.sparse and not _is_mesh(name):
                ends = [variable.shape.index(shape[axis]), len(variable.shape) - 1]
                found[name] = ends[axis > 0 and variable.shape[-1] == shape[axis]]
        return found, reason


def _bare_start(steps: Sequence[Part], request: Request) -> int:
    """The number of steps before the first that has the field, if at least two follow."""
    for number, step in enumerate(steps[: len(steps) // 2 + 1 if request.field else 2]):
        with ExitStack() as stack:
            arrays = step.open(stack).arrays
            words = request.field_words(list(arrays)) or ()
            if all(matches(word, list(arrays)) for word in words) and (words or _has_field(arrays)):
                return number if len(steps) - number > 1 else 0
    return 0


def _has_field(arrays: Arrays) -> bool:
    try:
        return any(variable.mesh for variable in arrays.values())
    except InputError:
        return True


def _beside(arrays: Arrays, family: numbered.Family) -> Arrays:
    used = {name for members in family.values() for name in members}
    return {name: variable for name, variable in arrays.items() if name not in used}


def _are_timed(first: Arrays, beside: Arrays, count: int) -> bool:
    """Whether numbered arrays have a time axis of their own, so that their numbers are no steps."""
    clocks = {v.size for name, v in beside.items() if is_clock(name, v) and v.size > 1}
    return count not in clocks and any(TIME in v.dims or clocks & set(v.extent) for v in first.values())


def _main(arrays: Arrays) -> str:
    return max(arrays, key=lambda name: 0 if arrays[name].sparse else arrays[name].size)


def _is_bare_matrix(first: Arrays, beside: Arrays) -> bool:
    """Whether nothing shows that the largest array of a part is a single snapshot."""
    main = _main(first)
    extent = first[main].extent
    one_time = any(is_clock(name, variable) and variable.size == 1 for name, variable in first.items())
    is_matrix = len(extent) > 1 and min(extent[:2]) > _VECTOR
    return is_matrix and not one_time and not coordinates.fits(main, extent, {**beside, **first})


def _has_input_signal(first: Arrays, beside: Arrays) -> bool:
    """Whether a part has inputs with a row for each entry of an axis of its matrix, which is then time."""
    main = first[_main(first)]
    signals = [
        v for name, v in first.items() if names.suggests(name) is Role.INPUT and 0 < v.size < main.size / 3
    ]
    lengths = {max(variable.shape) for variable in signals if variable.size > _VECTOR}
    return bool(lengths & {*main.shape[:1], *main.shape[-1:]}) and _is_bare_matrix(first, beside)


def _fixed(parts: Sequence[Part], arrays: Arrays, axes: dict[str, int]) -> list[str]:
    """Arrays that describe the mesh, or are the same in all parts while others change."""
    first = {name: v for name, v in arrays.items() if not v.sparse and not v.hidden and v.size}
    timeless = [name for name in first if name not in axes and len(first) > 1]
    sure = [n for n in timeless if _is_mesh(n) and (axes or names.axis_of(n) is None)]
    in_vectors = {name for vector in names.vectors(list(first)) for name in vector}
    doubtful = [n for n in timeless if n not in sure and n not in in_vectors and first[n].size > 1]
    _, at_first, *later = unchanging(parts, {name: first[name].read() for name in doubtful}, 1e-6)
    sure += [name for name in at_first if _is_mesh(name)]  # a coordinate that moves later is a fault
    same = [name for name in doubtful if name in (later or [at_first])[-1]]
    rest = [name for name in first if name not in sure and name not in same and first[name].size > SMALL]
    return list(dict.fromkeys([*sure, *(same if rest else ())]))


def _is_mesh(name: str) -> bool:
    listed = names.key(name) in names.NODES | names.CELLS | names.MASSES
    return listed or (names.axis_of(name) is not None and "*" not in name[-2:])
