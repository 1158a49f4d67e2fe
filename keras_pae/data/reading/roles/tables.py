"""What kind of table a file is: one snapshot, a long list of snapshots, or a matrix of them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import takewhile

import numpy as np

from keras_pae.data.reading import marks, names
from keras_pae.data.reading.catalog import Catalog
from keras_pae.data.reading.dates import DATE
from keras_pae.data.reading.formats.text import Table
from keras_pae.data.reading.frames import Series
from keras_pae.data.reading.names import Role
from keras_pae.data.reading.request import Request
from keras_pae.data.reading.roles import long, wide
from keras_pae.data.reading.roles.columns import (
    Columns,
    Sheet,
    axis_columns,
    is_counter,
    label_role,
    length,
    numeric_columns,
    read_sheets,
    tell_rows_apart,
)
from keras_pae.data.reading.roles.fields import named_roles
from keras_pae.data.reading.roles.groups import codes, count, crossed, pace
from keras_pae.data.reading.roles.origins import ask_if_runs, called_runs
from keras_pae.data.reading.roles.unfolding import unfold
from keras_pae.errors import InputError

_MOST_QUANTITIES = 12  # a family with more columns is a state, unless there are coordinates too


def as_sheet(table: Table) -> Sheet:
    """The columns by name, without units. Equal names get the numbers of their columns."""
    header = table.header or [f"column{number}" for number in range(1, table.values.shape[1] + 1)]
    titles = [names.label(name) for name in header]
    seen = Counter(titles)
    columns = dict(table.texts)
    for place, title in enumerate(titles):
        is_first_axis = title not in columns and names.axis_of(title) is not None
        name = title if seen[title] == 1 or is_first_axis else f"{title}{place + 1}"
        columns[name] = table.values[:, place]
    for name in filter(names.is_bookkeeping, table.texts):
        words = np.char.lower(columns[name].astype(str))
        if np.isin(words, ("true", "false")).all():
            columns[name] = (words == "true").astype(float)
    return Sheet(long.spread_quantities(columns), table.header is not None, table.blocks, table.facts)


def read_table(sheet: Sheet, title: str, request: Request) -> Catalog | Series:
    """A table that is all of the data, or all of one run."""
    columns = sheet.columns
    if sheet.named and Role.COORDINATE not in request.named and (leading := _before_steps(columns)):
        request = replace(request, named=request.named | {Role.COORDINATE: leading})
    told, family, others, axes = _survey(columns, request)
    has_places = bool(axes) or any(names.key(name) in names.PLACES for name in others)
    may_be_long = has_places or len(family) <= _MOST_QUANTITIES
    if not sheet.named and not told:
        _refuse_unnamed_list(columns, request)
    elif may_be_long and (parts := long.cut(columns, told, bool(family))) is not None:
        steps = [(_step_title(title, n, part), partial(Sheet, part)) for n, part in enumerate(parts, 1)]
        return read_sheets(steps, request)
    by_row = Role.TIME in told.values() or any(
        wide.describes_rows(n, v, bool(axes)) for n, v in others.items()
    )
    if by_row or not (_has_values(columns, axes) or sheet.named and _has_steps(list(columns))):
        return wide.read_matrix(columns, sheet.named, told, request)
    return unfold(read_sheets([(title, lambda: sheet)], request), request)


def holds_many(titles: Sequence[str], first: Sheet, second: Sheet, request: Request) -> bool:
    """Whether each table of a series has snapshots of its own."""
    columns = first.columns
    told, family, others, axes = _survey(columns, request)
    is_matrix = len(family) > _MOST_QUANTITIES
    if request.parts_are_runs or (is_matrix and not axes and called_runs(titles) and not request.has_no_runs):
        return True
    if is_matrix and not first.named and not request.has_no_runs and wide.leading_ramp(columns, request):
        return _same_values(columns["column1"], second.columns.get("column1"))
    if is_matrix and not axes and not others:
        ask_if_runs(titles, (length(columns), len(family)), request)
    clocks = [name for name in others if label_role(name, columns, told) is Role.TIME]
    if clocks and (axes or not is_matrix) and long.cut(columns, told) is not None:
        return True
    if axes and all(_same_values(columns[name], second.columns.get(name)) for name in axes):
        return is_matrix or _has_steps(list(columns))
    doubtful = bool(axes) or not family
    return any(name in told or wide.describes_rows(name, columns[name], doubtful) for name in clocks)


def _step_title(title: str, number: int, rows: Columns) -> str:
    """Where a snapshot is in a long table, with its run and time, in which a typing error may show."""
    keys = [name for name in rows if label_role(name, rows, {}) in (Role.RUN, Role.TIME)]
    told = [f"{name} {rows[name][0]}" for name in keys if (rows[name] == rows[name][0]).all()]
    return ", ".join([title, f"step {number}", *told])


def _survey(columns: Columns, request: Request) -> tuple[dict[str, Role], set[str], Columns, list[str]]:
    """The roles that the caller gave, the numbered columns, the others, and the coordinates among those."""
    told = named_roles(list(columns), request)
    family = set(wide.state_columns(columns))
    others = {name: values for name, values in columns.items() if name not in family}
    return told, family, others, _axes(others, told)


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
