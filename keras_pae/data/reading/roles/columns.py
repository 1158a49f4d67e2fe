"""The roles of the columns of tables that hold one snapshot each, with one row a point.

A column that is the same in all rows describes the snapshot. One that is the same in all snapshots
describes the points. The others are fields.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from keras_pae.data.geometry.cells import Block
from keras_pae.data.reading import marks, names
from keras_pae.data.reading.catalog import blaming, listing
from keras_pae.data.reading.frames import Field, Frame, Series
from keras_pae.data.reading.names import Role
from keras_pae.data.reading.request import Request
from keras_pae.data.reading.roles.fields import named_roles, spread
from keras_pae.data.reading.roles.groups import codes, count, joint
from keras_pae.data.reading.roles.origins import EACH_A_GRID
from keras_pae.errors import InputError

Columns = dict[str, np.ndarray]
_MOST_UNNAMED = 12  # a wider table without names is a grid of values
_MOST_BARE = 3  # and so is one wider than a vector, if it has no coordinates
_JITTER = 1e-3  # of its range: how far a measured coordinate may stray between snapshots


@dataclass(frozen=True)
class Sheet:
    """The rows of one snapshot."""

    columns: Columns
    named: bool = True  # by a header
    blocks: Sequence[Block] = ()
    facts: dict[str, float] = field(default_factory=dict)


@dataclass
class Plan:
    """The columns by what is done with them."""

    axes: list[str] = field(default_factory=list)
    facts: list[str] = field(default_factory=list)
    fields: list[str] = field(default_factory=list)
    sizes: str | None = None
    numbering: str | None = None  # of points without coordinates
    bare: bool = False  # the fields are one grid of values


def read_sheets(sheets: Sequence[tuple[str, Callable[[], Sheet]]], request: Request) -> Series:
    samples = []
    for index in spread(len(sheets)):
        title, load = sheets[index]
        with blaming(title):
            samples.append(load())
    first = samples[0]
    alike = [sheet.columns for sheet in samples if _shape(sheet) == _shape(first)]
    plan = _plan([_matched(columns, first) for columns in alike], first.named, request)
    steps = [(title, partial(_frame, load, plan, first, title)) for title, load in sheets]
    roles: dict[str, str] = dict.fromkeys(first.columns, Role.BOOKKEEPING)
    roles |= dict.fromkeys(plan.axes, Role.COORDINATE)
    if plan.bare:
        roles = {name: role for name, role in roles.items() if name not in plan.fields}
    notes = [f"coordinates from {listing(plan.axes)}"] if plan.axes else []
    if plan.sizes is not None:
        roles[plan.sizes] = f"{Role.COORDINATE} (weights)"
    if plan.bare and length(first.columns) > 1:
        notes.append(EACH_A_GRID)
    return Series(steps, columns=True, notes=notes, roles=roles)


def length(columns: Columns) -> int:
    return len(next(iter(columns.values())))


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


def _shape(sheet: Sheet) -> tuple[int, int]:
    return length(sheet.columns), len(sheet.columns)


def _matched(columns: Columns, first: Sheet) -> Columns:
    """Columns are matched with those of the first snapshot by name, or else by place."""
    if columns.keys() >= first.columns.keys():
        return {name: columns[name] for name in first.columns}
    return dict(zip(first.columns, columns.values(), strict=True))


def _plan(samples: list[Columns], named: bool, request: Request) -> Plan:
    first = samples[0]
    told = named_roles(list(first), request)
    counters = [name for name in first if name not in told and is_counter(name, first[name])]
    numeric = [name for name in numeric_columns(first) if name not in counters]
    axes = _axes(samples, numeric, told, named)
    if not named and len(axes) > 1 and _counts_rows(first[axes[0]]):
        counters.append(axes.pop(0))
    plan = Plan(axes[:3])
    rest = [name for name in numeric if name not in plan.axes and name not in counters]
    if not axes:
        titles = [name for name in first if (name and name in counters) or first[name].dtype.kind == "U"]
        plan.numbering = next((name for name in titles if tell_rows_apart(first, [name])), None)
        is_grid = len(rest) > _MOST_BARE and (not named or len(marks.families(rest)) == 1)
        plan.bare = len(samples) > 1 and (is_grid or length(first) == 1) and Role.FIELD not in told.values()
    if plan.bare:
        plan.fields = rest
        return plan

    static = _static(samples, plan.axes or counters)
    wanted = {name for vector in names.vectors(rest) if not set(vector) <= static for name in vector}
    wanted |= {name for name in rest if told.get(name) is Role.FIELD or names.key(name) in names.QUALITY}
    for name in [name for name in first if name not in plan.axes and name not in counters]:
        uniform = all(_is_uniform(sample[name]) for sample in samples)
        is_label = name not in rest or name in told or names.suggests(name) is not None
        unchanging = name in static or len(samples) == 1
        if name in wanted:
            plan.fields.append(name)
        elif uniform and (is_label or len(samples) > 1):
            plan.facts.append(name)
        elif name in rest and names.key(name) in names.SIZES and axes and unchanging:
            plan.sizes = name
        elif name in rest and name not in static and not _copies(name, axes, first):
            plan.fields.append(name)
    if all(names.key(name) in names.QUALITY for name in plan.fields):  # nothing changes
        plan.fields = [name for name in rest if not (name in plan.facts and names.suggests(name))]
        plan.facts = [name for name in plan.facts if name not in plan.fields]
    return plan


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


def _frame(load: Callable[[], Sheet], plan: Plan, first: Sheet, title: str) -> Frame:
    sheet = load()
    lacking = [name for name in first.columns if name not in sheet.columns]
    renumbered = not (sheet.named and first.named) or all(marks.quantity(name) != name for name in lacking)
    if lacking and (len(sheet.columns) != len(first.columns) or not renumbered):
        raise InputError(f"{title} lacks the columns {listing(lacking)}, which the first snapshot has")
    columns = _matched(sheet.columns, first)
    if plan.numbering is not None:
        own, model = columns[plan.numbering], first.columns[plan.numbering]
        if not np.array_equal(np.sort(own), np.sort(model)):
            raise InputError(f"{title} has other values of {plan.numbering} than the first snapshot")
        order = np.argsort(own)[np.argsort(np.argsort(model))]
        columns = {name: values[order] for name, values in columns.items()}
    facts = {name: _fact(name, columns[name], title) for name in plan.facts} | sheet.facts
    if plan.bare:
        grid = np.column_stack([columns[name] for name in plan.fields])
        shape = grid.shape if len(grid) > 1 else None
        return Frame({"state": partial(Field, grid.reshape(-1, 1), None, grid_shape=shape)}, facts)
    nodes = np.column_stack([columns[name].real for name in plan.axes]) if plan.axes else None
    if nodes is not None and not np.isfinite(nodes).all():
        row = np.argwhere(~np.isfinite(nodes))[0, 0] + 1
        raise InputError(f"{title}: row {row} of the numbers has no coordinates")
    sizes = None if plan.sizes is None else columns[plan.sizes].real
    measure = None if nodes is None else lambda: (nodes, sizes)
    fields: dict[str, Callable[[], Field]] = {
        name: partial(Field, columns[name][:, None], nodes, sheet.blocks, measure=measure)
        for name in plan.fields
    }
    return Frame(fields, facts)


def _fact(name: str, values: np.ndarray, title: str) -> object:
    if len(values) > 1 and not _is_uniform(values):
        raise InputError(
            f"{name} is the same in all rows of other snapshots, but not in {title}; "
            "name the fields with --field (field=)"
        )
    return values[0].real if values.dtype.kind == "c" else values[0]
