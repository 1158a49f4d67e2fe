"""What kind of table a file is: one snapshot, a long list of snapshots, or a matrix of them."""

import re
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import takewhile

import numpy as np

from keras_pae.data.reading import marks, names, numbered, pivot
from keras_pae.data.reading.arrange import Arranger
from keras_pae.data.reading.dataset import Columns, Dataset, spread
from keras_pae.data.reading.dates import DATE
from keras_pae.data.reading.groups import codes, count, crossed, joint, length, pace
from keras_pae.data.reading.infer import long, wide
from keras_pae.data.reading.infer.columns import (
    assign_family,
    axis_columns,
    infer_points,
    is_counter,
    label_role,
    numeric_columns,
    tell_rows_apart,
    told_roles,
)
from keras_pae.data.reading.infer.run_axes import ask_if_runs, called_runs
from keras_pae.data.reading.names import Role
from keras_pae.data.reading.origins import path_labels
from keras_pae.data.reading.request import Request
from keras_pae.data.reading.schema import GRID, LONG, POINTS, SEPARATE, SNAPSHOTS, Schema
from keras_pae.errors import InputError

_MOST_QUANTITIES = 12  # a family with more columns is a state, unless there are coordinates too
_FEW_BLANKS = 0.2  # the share of blank cells up to which a column may still label the rows


def infer_table(
    table: Dataset, request: Request, schema: Schema, arranger: Arranger, stack: ExitStack
) -> None:
    """Decide what the rows and columns of a table are that is all of the data, or all of one run."""
    infer_quantities(table, schema)
    table = arranger.clean(table)
    columns, rows = table.columns, schema.structure.get("rows")
    if table.named and Role.COORDINATE not in request.named and not schema.having(Role.COORDINATE):
        schema.assign(_before_steps(columns), Role.COORDINATE, "it stands before the columns of snapshots")
    if rows in (None, SNAPSHOTS) and request.field is None:
        _infer_signals(columns, request, schema)
    told = told_roles(columns, request, schema)
    family, others, axes = _survey(columns, told)
    if rows is None and not table.named and not told:
        _refuse_unnamed_list(columns, request)
    elif rows == LONG or (rows is None and _may_be_long(family, others, axes, told)):
        whole = _without_blank_labels(table, told)
        keys = long.find_keys(whole.columns, told, bool(family) and rows is None)
        if rows == LONG and (given := [name for name, role in told.items() if role in pivot.KEYS]):
            places = [name for name, role in told.items() if role in (Role.COORDINATE, Role.POINT)]
            keys = long.Keys(given, places or (keys.places if keys else []), bool(keys and keys.starts_over))
        if keys is not None:
            return _infer_long(whole, keys, request, schema, stack)
        if rows == LONG:
            raise InputError(
                "the schema must give a time, run or snapshot name that tells the snapshots apart"
            )

    by_row = Role.TIME in told.values() or any(
        wide.describes_rows(n, v, bool(axes)) for n, v in others.items()
    )
    has_steps = table.named and _has_steps(list(columns))
    if rows in (POINTS, GRID) or (rows is None and not by_row and (_has_values(columns, axes) or has_steps)):
        infer_points([table], request, schema)
        return infer_unfolding(pivot.place(table, table, schema), request, schema)
    return wide.infer_matrix(columns, table.named, told, request, schema)


def infer_quantities(table: Dataset, schema: Schema) -> None:
    """Find a column that names the quantity in each row, beside one column of values."""
    columns, numeric = table.columns, numeric_columns(table.columns)
    which = [
        n for n, v in columns.items() if v.dtype.kind == "U" and names.key(n) in names.COMPONENTS | {"name"}
    ]
    if len(which) == 1 and numeric and which[0] not in schema.roles:
        rest = (codes(values) for name, values in columns.items() if name not in (which[0], numeric[-1]))
        row, kind = joint(rest, length(columns)), codes(columns[which[0]])
        if count(row) > 1 and crossed(row, kind) and count(joint([row, kind], len(row))) == len(row):
            schema.structure.decide("column of quantities", which[0], f"it tells what {numeric[-1]} is")


def infer_unfolding(step: Dataset, request: Request, schema: Schema) -> None:
    """Decide whether the numbered fields of a single step are snapshots."""
    families = numbered.numbered_fields(step)
    if not families:
        return
    fields = [n for n, v in step.arrays.items() if v.mesh and not v.hidden and not names.is_bookkeeping(n)]
    members = [name for found in families.values() for name in found]
    wanted = request.field_words(fields)
    is_marked = "@" in members[0] or "=" in members[0] or (step.together and len(members) == len(fields))
    are_steps = is_marked or len(members) >= marks.FEWEST_STEPS * len(families)
    if wanted and set(wanted) <= set(fields):
        kind, reason = SEPARATE, "some were asked for by name"
    else:
        kind, reason = (
            (SNAPSHOTS, "their names count or give times") if are_steps else (SEPARATE, "they are few")
        )
    if schema.structure.decide("numbered fields", kind, reason) == SNAPSHOTS and step.together:
        assign_family(members, "each is one snapshot", schema)


def hold_other_columns(titles: Sequence[str], first: Dataset, second: Dataset) -> bool:
    """Whether two tables have the same times and other quantities, or one each, as monitors write them."""
    one, other = first.columns, second.columns
    clocks = [name for name in one if name in other and names.suggests(name) is Role.TIME]
    clocks = [name for name in clocks if length(one) > 1 and wide.describes_rows(name, one[name], True)]
    if not first.named or not any(one[name][0] == other[name][0] for name in clocks):
        return False
    quantities = [name for name in one if name not in clocks and not is_counter(name, one[name])]
    if (
        len(quantities) == 1
        and names.axis_of(quantities[0]) is None
        and not any(map(names.suggests, path_labels(titles)))
    ):
        return any(map(names.is_surely_time, clocks))
    return (
        bool(quantities)
        and not any(name in other and not names.suggests(name) for name in quantities)
        and one.keys() != other.keys()
    )


def holds_many(titles: Sequence[str], first: Dataset, second: Dataset, request: Request) -> bool:
    """Whether each table of a series has snapshots of its own."""
    columns = first.columns
    told = request.roles(list(columns))
    family, others, axes = _survey(columns, told)
    is_matrix = len(family) > _MOST_QUANTITIES
    if request.parts_are_runs or (is_matrix and not axes and called_runs(titles) and not request.has_no_runs):
        return True
    if is_matrix and not first.named and not request.has_no_runs and wide.leading_ramp(columns, request):
        return _same_values(columns["column1"], second.columns.get("column1"))
    if request.time_axis == "last" and not axes and len(family) > 1:
        return True
    if is_matrix and not axes and not others:
        ask_if_runs(titles, (length(columns), len(family)), request)
    clocks = [name for name in others if label_role(name, columns, told) is Role.TIME]
    if clocks and (axes or not is_matrix) and long.find_keys(columns, told) is not None:
        return True
    if axes and all(_same_values(columns[name], second.columns.get(name)) for name in axes):
        return is_matrix or _has_steps(list(columns))
    doubtful = bool(axes) or not family
    return any(name in told or wide.describes_rows(name, columns[name], doubtful) for name in clocks)


def _infer_long(table: Dataset, keys: long.Keys, request: Request, schema: Schema, stack: ExitStack) -> None:
    schema.structure.decide("rows", LONG, "the same points come in several snapshots")
    if keys.starts_over:
        schema.structure.decide("table starts over", True, "the same rows come again")
    starts_over = schema.structure.get("table starts over", False)
    parts = pivot.pivot(table, keys.snapshots, keys.places, starts_over).parts
    schema.assign(keys.snapshots, Role.KEY, "it tells the snapshots apart")
    infer_points([parts[index].open(stack) for index in spread(len(parts))], request, schema)


def _without_blank_labels(table: Dataset, told: dict[str, Role]) -> Dataset:
    """The rows that have their time and place. A blank would else hide that a column is one of those."""
    labels = [
        name
        for name, values in table.columns.items()
        if label_role(name, table.columns, told) in pivot.KEYS or name in axis_columns(table.columns, told)
        if 0 < pivot.is_blank(values).mean() <= _FEW_BLANKS
    ]
    return pivot.filled_rows(replace(table, left_out={}), labels, "drop")


def _infer_signals(columns: Columns, request: Request, schema: Schema) -> None:
    """python-control writes a response with the inputs `u[0]`, the outputs `y[0]` and the states `x[0]`."""
    u, x, y = ([name for name in columns if re.fullmatch(rf"{letter}\[\d+\]", name)] for letter in "uxy")
    if "time" in columns and u and (x or y) and not request.roles(u + x + y):
        reason = "python-control's name"
        schema.assign(u, Role.LABEL if Role.INPUT in request.named else Role.INPUT, reason)
        schema.assign(y, Role.LABEL if x else Role.FIELD, reason)
        schema.assign(x, Role.FIELD, reason)


def _may_be_long(family: set[str], others: Columns, axes: list[str], told: dict[str, Role]) -> bool:
    """A numbered family without places is a state if it is large, or if a label changes only between runs."""
    if axes or any(names.key(name) in names.PLACES for name in others):
        return True
    clocks = [values for name, values in others.items() if label_role(name, others, told) is Role.TIME]
    is_run_by_run = bool(clocks) and pace(codes(clocks[0])) == len(clocks[0]) - 1
    is_state = bool(family) or any(
        name.startswith("u[") and role is Role.INPUT for name, role in told.items()
    )
    is_located = any(names.key(name) in names.SITES for name in others)
    return len(family) <= _MOST_QUANTITIES and (is_located or not (is_run_by_run and is_state))


def _survey(columns: Columns, told: dict[str, Role]) -> tuple[set[str], Columns, list[str]]:
    """The numbered columns, the others, and the coordinates among those."""
    family = set(wide.state_columns(columns))
    others = {name: values for name, values in columns.items() if name not in family}
    return family, others, _axes(others, told)


def _before_steps(columns: Columns) -> tuple[str, ...]:
    """Coordinates of any name: the few columns before those that the header marks as snapshots."""
    titles = [name for name in numeric_columns(columns) if not is_counter(name, columns[name])]
    if not titles or not _has_steps(titles):
        return ()
    leading = tuple(takewhile(lambda name: marks.quantity(name) == name and not names.suggests(name), titles))
    known = axis_columns(columns, {})
    is_complete = bool(known) and tell_rows_apart(columns, known)
    return () if is_complete or len(leading) > 3 or not tell_rows_apart(columns, leading) else leading


def _same_values(one: np.ndarray, other: np.ndarray | None) -> bool:
    return other is not None and np.array_equal(np.sort(one), np.sort(other))


def _axes(columns: Columns, told: dict[str, Role]) -> list[str]:
    leading = [
        name for name in list(columns)[:2] if names.key(name) in names.CURVILINEAR and name not in told
    ]
    return axis_columns(columns, told) or leading


def _has_values(columns: Columns, axes: list[str]) -> bool:
    return bool(axes) and any(
        name not in axes and values.dtype.kind in "fc" for name, values in columns.items()
    )


def _has_steps(titles: list[str]) -> bool:
    """Whether the header marks columns as snapshots: `u @ t=0.1`, `t=0.1`, `snapshot_1` or a date."""
    largest = max(marks.families(titles).values(), key=len)
    if len(largest) > 1 and all(map(DATE.fullmatch, largest)):
        return True
    if len(largest) < 2 or not all("=" in title or "@" in title or title[:1].isalpha() for title in largest):
        return False
    marked = marks.labels(largest)
    return "@" in largest[0] or any(
        names.suggests(name) is Role.TIME and name in largest[0] for name in marked
    )


def _refuse_unnamed_list(columns: Columns, request: Request) -> None:
    """Without names, a list of times and points looks just like one snapshot on a grid."""
    if request.time_axis or request.like or not 2 < len(columns) <= _MOST_QUANTITIES:
        return
    first, second = (codes(values) for values in list(columns.values())[:2])
    if 1 < count(first) == pace(first) + 1 < len(first) / 2 and count(second) > 1 and crossed(first, second):
        raise InputError(
            "the table has no header, and column 2 repeats for each value of column 1. If column 1 is time, "
            "pass --times column1 (times=); if the table is a matrix of snapshots, pass --time-axis"
        )
