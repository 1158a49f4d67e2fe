"""The roles of the columns of tables that hold one snapshot each, with one row a point.

A column that is the same in all rows describes the snapshot. One that is the same in all snapshots
describes the points. The others are fields.
"""

from collections.abc import Sequence

import numpy as np

from keras_pae.data.reading import marks, names, pivot
from keras_pae.data.reading.dataset import Columns, Dataset
from keras_pae.data.reading.groups import codes, count, joint, length
from keras_pae.data.reading.names import Role
from keras_pae.data.reading.request import Request
from keras_pae.data.reading.schema import GRID, POINTS, Schema

EACH_A_GRID = "each file or group is one snapshot on a grid (assumed; if each is a run, pass --runs files)"
_MOST_UNNAMED = 12  # a wider table without names is a grid of values
_MOST_BARE = 3  # and so is one wider than a vector, if it has no coordinates
_JITTER = 1e-3  # of its range: how far a measured coordinate may stray between snapshots


def infer_points(tables: Sequence[Dataset], request: Request, schema: Schema) -> None:
    """Give each column a role, from a few snapshots. Labels get their final roles with the timeline."""
    shape = (length(tables[0].columns), len(tables[0].columns))
    alike = [table for table in tables if (length(table.columns), len(table.columns)) == shape]
    samples = [pivot.matched(table, tables[0]) for table in alike]
    first, named = samples[0], tables[0].named
    told = told_roles(first, request, schema)
    counters = [name for name in first if name not in told and is_counter(name, first[name])]
    numeric = [name for name in numeric_columns(first) if name not in counters]
    axes = _axes(samples, numeric, told, named)
    if not named and len(axes) > 1 and _counts_rows(first[axes[0]]) and axes[0] not in told:
        counters.append(axes.pop(0))
    rest = [name for name in numeric if name not in axes[:3] and name not in counters]
    roles = dict.fromkeys(axes[:3], (Role.COORDINATE, "it tells the points apart in every snapshot"))
    roles |= dict.fromkeys(counters, (Role.BOOKKEEPING, "it counts rows"))
    is_bare = False
    if not axes:
        titles = [name for name in first if (name and name in counters) or first[name].dtype.kind == "U"]
        naming = [name for name in titles if tell_rows_apart(first, [name])][:1]
        roles |= dict.fromkeys(naming, (Role.POINT, "it tells the rows apart"))
        is_grid = len(rest) > _MOST_BARE and (not named or len(marks.families(rest)) == 1)
        is_bare = len(samples) > 1 and (is_grid or shape[0] == 1) and Role.FIELD not in told.values()
    if "rows" not in schema.structure:
        schema.structure.decide(
            "rows", GRID if is_bare else POINTS, f"it has {'' if axes else 'no '}coordinates"
        )
    if schema.structure["rows"] == GRID:
        assign_family(
            [name for name in rest if told.get(name, Role.FIELD) is Role.FIELD], "values on a grid", schema
        )
        schema.notes += [EACH_A_GRID] * (shape[0] > 1 and "rows" not in schema.structure.given)
    else:
        roles = _other_roles(samples, rest, axes, counters, told) | roles
    for name in dict.fromkeys([*axes[:3], *first]):
        role, reason = roles.get(name, (Role.BOOKKEEPING, "it is the same in all snapshots"))
        if schema.column_role(name) is None:
            schema.assign([name], role, "as requested" if told.get(name) is role else reason)


def _other_roles(
    samples: list[Columns], rest: list[str], axes: list[str], counters: list[str], told: dict[str, Role]
) -> dict[str, tuple[Role, str]]:
    first, field = samples[0], (Role.UNREAD, "it changes between points and between snapshots")
    static = _static(samples, axes[:3] or counters)
    wanted = {name for vector in names.vectors(rest) if not set(vector) <= static for name in vector}
    wanted |= {name for name in rest if told.get(name) is Role.FIELD or names.key(name) in names.QUALITY}
    roles = {}
    for name in [name for name in first if name not in axes[:3] and name not in counters]:
        uniform = all(_is_uniform(sample[name]) for sample in samples)
        is_label = name not in rest or name in told or names.suggests(name) is not None
        if name in wanted:
            roles[name] = field
        elif uniform and (is_label or len(samples) > 1):
            roles[name] = Role.LABEL, "one value a snapshot"
        elif (
            name in rest and names.key(name) in names.SIZES and axes and (name in static or len(samples) == 1)
        ):
            roles[name] = Role.MASS, "its name"
        elif name in rest and name not in static and not _copies(name, axes, first):
            roles[name] = field
    if all(
        names.key(name) in names.QUALITY for name, role in roles.items() if role is field
    ):  # nothing changes
        labels = [name for name, (role, _) in roles.items() if role is Role.LABEL and names.suggests(name)]
        roles |= {name: field for name in rest if name not in labels}
    return roles


def told_roles(columns: Columns, request: Request, schema: Schema) -> dict[str, Role]:
    """The roles that the caller gave to some columns, by an option or in a schema."""
    given = {name: role for name in columns if (role := schema.column_role(name)) not in (None, Role.UNREAD)}
    return given | request.roles(list(columns))


def assign_family(chosen: Sequence[str], reason: str, schema: Schema) -> None:
    """Make these columns fields, with one entry such as `u*` for a numbered family."""
    by_pattern: dict[str, list[str]] = {}
    for name in chosen:
        by_pattern.setdefault(names.pattern(name), []).append(name)
    for pattern, own in by_pattern.items():
        schema.roles.forget(set(own) - schema.roles.given)
        schema.assign([pattern] if len(own) > 1 else own, Role.FIELD, reason)


def numeric_columns(columns: Columns) -> list[str]:
    return [name for name, values in columns.items() if values.dtype.kind in "fc"]


def label_role(name: str, columns: Columns, told: dict[str, Role]) -> Role | None:
    """The role that the caller gave a column, or that its name or its dates suggest."""
    return told.get(name, Role.TIME if columns[name].dtype.kind == "M" else names.suggests(name))


def axis_columns(columns: Columns, told: dict[str, Role]) -> list[str]:
    """The columns that the caller calls coordinates, or else those named x, y and z."""
    if Role.COORDINATE in told.values():
        return [name for name, role in told.items() if role is Role.COORDINATE]
    found: dict[int, str] = {}
    for name, values in columns.items():
        if name not in told and values.dtype.kind in "fc" and (axis := names.axis_of(name)) is not None:
            found.setdefault(axis, name)
    return [found[axis] for axis in sorted(found)]


def is_counter(name: str, values: np.ndarray) -> bool:
    """Whole numbers under a name such as `node`, or whatever stands in a column without a name."""
    if names.key(name) not in names.COUNTERS:
        return False
    if not name or values.dtype.kind not in "fc":
        return True
    return bool((values == values.round()).all() and 0 <= values.real.min() < values.real.max())


def tell_rows_apart(columns: Columns, chosen: Sequence[str]) -> bool:
    rows = length(columns)
    return count(joint((codes(columns[name]) for name in chosen), rows)) == rows


def _axes(samples: list[Columns], numeric: list[str], told: dict[str, Role], named: bool) -> list[str]:
    """Coordinates by name, less those that prove to be fields, and with those that repeat."""
    first = samples[0]
    axes = axis_columns(first, told)
    if Role.COORDINATE in told.values():
        return axes
    if not named and len(numeric) > _MOST_UNNAMED:
        return []
    steady = [name for name in axes if _repeats(samples, name, _JITTER)]
    no_field_left = all(name in axes or _is_uniform(first[name]) for name in numeric)
    if no_field_left or (steady and tell_rows_apart(first, steady)):
        axes = steady  # z may be the height of a surface
    complete = bool(axes) and tell_rows_apart(first, axes)
    if complete and len(axes) > 1:
        return axes

    others = [name for name in numeric if name not in axes and name not in told]
    repeating = _repeating(samples, others, axes)
    extra = [name for name in repeating if names.key(name) in names.CURVILINEAR]
    if len(samples) == 1:  # all columns repeat, so only their place can tell
        extra = [name for name in extra if name in numeric[:-1][: len(axes) + len(extra)]]
    elif not complete and not (extra and tell_rows_apart(first, axes + extra)):
        varied = [name for name in repeating if not _is_uniform(first[name])]
        guess = varied if named else _leading(numeric[:-1], repeating)
        if len(guess) < len(others) and tell_rows_apart(first, axes + guess):
            extra = guess
    if not extra:
        return axes
    return [name for name in numeric if name in axes + extra and not _copies(name, axes, first)]


def _repeating(samples: list[Columns], others: list[str], axes: list[str]) -> list[str]:
    """The columns that are the same in all snapshots: row by row, or failing that in any order."""
    static = _static(samples, axes)
    return [name for name in others if name in static or (not static and _repeats(samples, name))]


def _leading(every: list[str], chosen: list[str]) -> list[str]:
    return every[: next((place for place, name in enumerate(every) if name not in chosen), len(every))]


def _is_uniform(values: np.ndarray) -> bool:
    return len(values) > 1 and bool((values == values[0]).all())


def _counts_rows(values: np.ndarray) -> bool:
    return values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _copies(name: str, axes: list[str], columns: Columns) -> bool:
    return name not in axes and any(np.array_equal(columns[name], columns[axis]) for axis in axes)


def _repeats(samples: list[Columns], name: str, tolerance: float = 1e-6) -> bool:
    """Whether all snapshots have the same values in a column, in any order of rows."""
    first, *rest = (np.sort(sample[name].real) for sample in samples)
    return all(np.allclose(other, first, 0, tolerance * np.ptp(np.nan_to_num(first))) for other in rest)


def _static(samples: list[Columns], places: list[str]) -> set[str]:
    """The columns that have the same value at the same place in all snapshots."""
    if len(samples) == 1:
        return set()
    first, *rest = samples
    orders = [np.lexsort([sample[name] for name in places]) if places else slice(None) for sample in samples]

    def same(name: str) -> bool:
        model = first[name][orders[0]]
        others = (sample[name][order] for sample, order in zip(rest, orders[1:], strict=True))
        return all(np.array_equal(other, model, equal_nan=model.dtype.kind == "f") for other in others)

    return set(filter(same, first))
