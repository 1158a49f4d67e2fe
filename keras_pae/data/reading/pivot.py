"""The one place where the rows of a table become arrays. The schema tells what the rows and columns are."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from keras_pae.data.reading import marks
from keras_pae.data.reading.dataset import (
    TIME,
    Columns,
    Dataset,
    Mesh,
    OnDemand,
    Part,
    Variable,
    listing,
    scalars,
    span,
)
from keras_pae.data.reading.groups import codes, count, crossed, joint, length, members, occurrence, pace
from keras_pae.data.reading.names import Role
from keras_pae.data.reading.request import FLAGS, find_names
from keras_pae.data.reading.schema import GRID, LABELS, SNAPSHOTS, Schema
from keras_pae.errors import InputError

KEYS = (Role.KEY, Role.TIME, Role.RUN, Role.PARAMETER)  # the roles that tell snapshots apart


def pivot(table: Dataset, keys: Sequence[str], places: Sequence[str], starts_over: bool) -> Dataset:
    """A long table as one table a snapshot. `keys` tell the snapshots apart, and `places` the points."""
    columns, rows = table.columns, length(table.columns)
    groups = [codes(columns[name]) for name in keys]
    point = joint((codes(columns[name]) for name in places), rows)
    if starts_over:
        groups.append(occurrence(joint([*groups, point], rows)))
        columns = columns | {"run": groups[-1].astype(float)} if keys else columns
    snapshot = joint(groups, rows)
    if keys and columns[keys[0]].dtype.kind == "f" and pace(snapshot) >= count(snapshot) == count(groups[0]):
        snapshot = np.unique(columns[keys[0]], return_inverse=True)[1]  # the rows have no order
    parts = members(snapshot)
    has_gaps = bool(places) and len(set(map(len, parts))) > 1 and crossed(snapshot, point)
    if has_gaps and count(joint([snapshot, point], rows)) == rows:
        columns, parts = _completed(columns, snapshot, point)

    def sheet(part: np.ndarray) -> Dataset:
        return Dataset().with_columns({name: values[part] for name, values in columns.items()})

    def title(number: int, row: int) -> str:  # with the run and the time, in which a typing error may show
        return ", ".join([table.title, f"step {number}", *(f"{name} {columns[name][row]}" for name in keys)])

    result = Dataset(parts=[Part.later(title(n, part[0]), sheet, part) for n, part in enumerate(parts, 1)])
    result.absorb(table)
    return result


def spread_quantities(table: Dataset, which: str | None) -> Dataset:
    """Make one column a quantity of the last column of numbers. `which` names the quantity in each row."""
    if which is None:
        return table
    columns = table.columns
    if which not in columns:
        raise InputError(f"{table.title} lacks the column {which}, which names the quantities")
    last = [name for name, values in columns.items() if values.dtype.kind in "fc"][-1]
    rest = {name: values for name, values in columns.items() if name not in (which, last)}
    row, kind = joint(map(codes, rest.values()), length(columns)), codes(columns[which])
    if count(joint([row, kind], len(row))) < len(row):
        raise InputError(f"{table.title} has several rows with the same {listing([*rest, which])}")
    spread = np.full((count(kind), count(row)), np.nan, columns[last].dtype)
    spread[kind, row] = columns[last]
    _, first_rows = np.unique(row, return_index=True)
    fields = dict(zip(map(str, dict.fromkeys(columns[which].tolist())), spread, strict=True))
    return _rows_of(table.with_columns(rest), first_rows, fields)


def filled_rows(table: Dataset, needed: Sequence[str], missing: str | None) -> Dataset:
    """A row that lacks its time, run or place belongs nowhere. `missing` allows leaving it out."""
    blank = np.zeros(length(table.columns), bool)
    word, numbers = ("row", np.arange(len(blank)) + 1) if table.lines is None else ("line", table.lines)
    for name in needed:
        blank |= is_blank(table.columns[name])
        if blank.any() and (missing not in ("drop", "fill") or blank.all()):
            way_on = (
                "" if blank.all() else ", or pass --missing fill or --missing drop to leave out such rows"
            )
            place = f"{table.title}, {word} {numbers[blank.argmax()]}"
            raise InputError(f"{place}: {name} is empty or not finite. Fill it in{way_on}")
    if not blank.any():
        return table
    table.left_out[f"{word} {listing(list(map(str, numbers[blank])))}"] = f"without {' or '.join(needed)}"
    return _rows_of(table, np.flatnonzero(~blank), {})


def is_blank(values: np.ndarray) -> np.ndarray:
    return values == "" if values.dtype.kind == "U" else ~np.isfinite(values)


def place(table: Dataset, first: Dataset, schema: Schema) -> Dataset:
    """A table with one row a point, as one step on a mesh. `first` is the first table of its series."""
    columns = matched(table, first)
    roles = {name: schema.column_role(name) for name in columns}
    labels = [name for name, role in roles.items() if role in (*LABELS, Role.KEY, Role.LABEL)]
    arrays: dict = scalars({name: _uniform(name, columns[name], table.title) for name in labels})
    arrays |= {name: variable for name, variable in table.arrays.items() if not variable.shape}
    absorbed = set()
    if schema.structure["rows"] == GRID:
        chosen = [name for name, role in roles.items() if role is Role.FIELD]
        grid = np.column_stack([columns[name] for name in chosen])
        mesh = Mesh(grid_shape=grid.shape if len(grid) > 1 else None)
        arrays["state"], absorbed = Variable.on(mesh, grid.ravel(), source=span(chosen)), set(chosen)
    else:
        mesh = _mesh(table, columns, schema)
    for name, role in roles.items():
        if name not in arrays and name not in absorbed:
            hidden = role not in (Role.FIELD, Role.UNREAD, Role.VALID, Role.FLAG)
            arrays[name] = partial(Variable.on, mesh, columns[name], hidden=hidden)
    step = Dataset(OnDemand(arrays), title=table.title, together=True, absorbed=absorbed)
    step.absorb(table)
    return step


def matched(table: Dataset, first: Dataset) -> Columns:
    """The columns under the names that they have in the first table: by name, or else by place."""
    lacking = [name for name in first.columns if name not in table.columns]
    if not lacking:
        return {name: table.columns[name] for name in first.columns} | table.columns
    renumbered = not (table.named and first.named) or all(marks.quantity(name) != name for name in lacking)
    if len(table.columns) != len(first.columns) or not renumbered:
        raise InputError(f"{table.title} lacks the columns {listing(lacking)}, which {first.title} has")
    return dict(zip(first.columns, table.columns.values(), strict=True))


def stack_columns(table: Dataset, schema: Schema) -> Dataset:
    """A table that is a matrix of snapshots: its field columns as one array, and each other column."""
    columns = table.columns
    state = [name for name in columns if schema.column_role(name) is Role.FIELD]
    dims = (TIME, "") if schema.structure["rows"] == SNAPSHOTS else ()
    words = schema.structure.get("fields of columns", ())
    fields = {word: find_names(word, state, FLAGS[Role.FIELD]) for word in words} or {"state": state}
    absorbed = {name for chosen in fields.values() for name in chosen}
    arrays = {name: variable for name, variable in table.arrays.items() if not variable.shape}
    for name, values in columns.items():
        if name not in absorbed:
            arrays[name or "index"] = Variable.of(
                values.real if values.dtype.kind == "c" else values, dims=dims[:1]
            )
    if dims and (ticks := _ticks(state)) is not None:
        arrays["x"] = Variable.of(ticks)
    for name, chosen in fields.items():
        if chosen:
            source = ", ".join(map(span, marks.families(chosen).values()))
            arrays[name] = Variable.of(
                np.column_stack([columns[n] for n in chosen]), dims=dims, source=source
            )
    return replace(table, arrays=arrays, absorbed=absorbed)


def _mesh(table: Dataset, columns: Columns, schema: Schema) -> Mesh:
    axes, sizes, ids = (
        [columns[name] for name in schema.having(role) if name in columns]
        for role in (Role.COORDINATE, Role.MASS, Role.POINT)
    )
    if not axes:
        return Mesh(ids=ids[0] if ids else None)
    nodes = np.column_stack([axis.real for axis in axes])
    if not np.isfinite(nodes).all():
        row = np.argwhere(~np.isfinite(nodes))[0, 0] + 1
        raise InputError(f"{table.title}: row {row} of the numbers has no coordinates")
    return Mesh(nodes, table.blocks, measure=lambda: (nodes, sizes[0].real if sizes else None))


def _uniform(name: str, values: np.ndarray, title: str) -> object:
    if (values[1:] != values[0]).any():
        raise InputError(
            f"{name} should have one value a snapshot, but has several in {title}; "
            f"if it is a field, name it among those of --field (field=)"
        )
    return values[0].real if values.dtype.kind == "c" else values[0]


def _rows_of(table: Dataset, rows: np.ndarray, more: Columns) -> Dataset:
    lines = None if table.lines is None else table.lines[rows]
    return table.with_columns(
        {name: values[rows] for name, values in table.columns.items()} | more, lines=lines
    )


def _completed(columns: Columns, snapshot: np.ndarray, point: np.ndarray) -> tuple[Columns, list[np.ndarray]]:
    """Give every snapshot a row for every point, with NaN where the table has none."""
    shape = (count(snapshot), count(point))
    by_snapshot, by_point = (np.unique(group, return_index=True)[1] for group in (snapshot, point))
    completed = {}
    for name, values in columns.items():
        if (values == values[by_point][point]).all():
            whole = np.tile(values[by_point], (shape[0], 1))
        elif values.dtype.kind not in "fc" or (values == values[by_snapshot][snapshot]).all():
            whole = np.tile(values[by_snapshot, None], shape[1])
        else:
            whole = np.full(shape, np.nan, values.dtype)
        whole[snapshot, point] = values
        completed[name] = whole.ravel()
    return completed, list(np.arange(shape[0] * shape[1]).reshape(shape))


def _ticks(titles: list[str]) -> np.ndarray | None:
    """Coordinates that stand in the header, as `0.25` or `x=0.25`."""
    try:
        return np.array([float(title.rpartition("=")[2].replace(",", ".")) for title in titles])
    except ValueError:
        return None
