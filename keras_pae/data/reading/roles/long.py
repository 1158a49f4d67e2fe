"""Tables with one row for each snapshot and point: which columns tell the snapshots apart."""

import numpy as np

from keras_pae.data.reading import names
from keras_pae.data.reading.catalog import listing
from keras_pae.data.reading.names import Role
from keras_pae.data.reading.roles.columns import (
    Columns,
    axis_columns,
    is_counter,
    label_role,
    length,
    numeric_columns,
)
from keras_pae.data.reading.roles.groups import codes, count, crossed, joint, members, occurrence, pace
from keras_pae.errors import InputError

Groupings = dict[str, np.ndarray]
_KEYS = (Role.TIME, Role.RUN, Role.PARAMETER)
_REPEATS = 0.75  # distinct values a row: two snapshots give a half, and a little more if rows are missing
_SPLITS = 1.5  # a column of runs about doubles the number of distinct rows, or more


def cut(columns: Columns, told: dict[str, Role], numbered: bool = False) -> list[Columns] | None:
    """The rows of each snapshot, or None unless the table has several snapshots of several rows.

    `numbered` tells that the table has columns such as u1, u2, ..., which may be snapshots themselves.
    """
    rows = length(columns)
    every = {name: codes(values) for name, values in columns.items() if told.get(name) is not Role.FIELD}
    repeating = {name: group for name, group in every.items() if 1 < count(group) <= _REPEATS * rows}
    places = _places(columns, repeating, told)
    keys = _named_keys(columns, repeating, places, told)
    unnamed = _unnamed_keys(columns, repeating, keys, places, told)
    if numbered and unnamed and not keys:
        name = next(iter(unnamed))
        raise InputError(
            f"{name} could tell snapshots apart, or be a coordinate beside one column a snapshot. "
            f"Pass --times {name} (times=), or --nodes {','.join([*places, *unnamed])} (nodes=)"
        )
    keys |= unnamed
    if places:
        again = occurrence(joint([*keys.values(), *places.values()], rows))
        if _lists_all_again(again, keys):
            columns = columns | {"run": again.astype(float)} if keys else columns
            keys["run"] = again
    snapshot = joint(keys.values(), rows)
    if len(keys) == 1 and keys.keys() <= set(numeric_columns(columns)) and pace(snapshot) >= count(snapshot):
        snapshot = np.unique(columns[next(iter(keys))], return_inverse=True)[1]  # the rows have no order
    sizes = np.bincount(snapshot)
    if len(sizes) == 1 or np.median(sizes) == 1:
        return None
    if not places and not _has_points(snapshot, repeating.keys() - keys.keys(), columns, told):
        return None
    sheets = [{name: values[part] for name, values in columns.items()} for part in members(snapshot)]
    if places and np.ptp(sizes):
        return _completed(sheets, columns, snapshot, places)
    return sheets


def _places(columns: Columns, repeating: Groupings, told: dict[str, Role]) -> Groupings:
    """The columns that name the points, if the points repeat."""
    axes = axis_columns(columns, told)
    others = [name for name in repeating if name not in told and name not in axes]
    if Role.COORDINATE not in told.values():
        axes += [name for name in others if names.key(name) in names.CURVILINEAR]
    chosen = axes or [name for name in others if is_counter(name, columns[name])]
    places = {name: repeating[name] for name in chosen if name in repeating}
    rows = length(columns)
    strays = [name for name in chosen if name not in places and count(codes(columns[name])) > 1]
    if places and count(joint(places.values(), rows)) <= _REPEATS * rows:
        return places if not strays or _varies_like_a_field(strays, places, columns) else {}
    return {}


def _varies_like_a_field(strays: list[str], places: Groupings, columns: Columns) -> bool:
    """Whether coordinates that never repeat are values over the others: all points come equally often."""
    rows = len(columns[strays[0]])
    timed = any(names.suggests(name) is Role.TIME for name in columns)
    return timed and np.ptp(np.bincount(joint(places.values(), rows))) == 0


def _named_keys(
    columns: Columns, repeating: Groupings, places: Groupings, told: dict[str, Role]
) -> Groupings:
    """Columns whose name suggests a time, a run or a parameter, and whose values bear it out."""
    rows = length(columns)
    point = joint(places.values(), rows)
    points_differ = not places and bool(axis_columns(columns, told))

    def is_key(name: str, group: np.ndarray) -> bool:
        role = label_role(name, columns, told)
        if role not in _KEYS or name in told:
            return role in _KEYS
        sure = names.is_surely_time(name) or columns[name].dtype.kind == "M" or role is Role.RUN
        if places:
            tells_apart = count(joint([group, point], rows)) >= _SPLITS * count(point)
            return crossed(group, point) or (sure and tells_apart)
        sizes = np.bincount(group)
        return not points_differ or (sure and sizes.max() <= 2 * sizes.min())

    return {name: group for name, group in repeating.items() if is_key(name, group)}


def _unnamed_keys(
    columns: Columns, repeating: Groupings, keys: Groupings, places: Groupings, told: dict[str, Role]
) -> Groupings:
    """Columns of any name without which rows would coincide. The order of the rows tells what they are.

    What changes more slowly than the times and the points is a run. What changes within the rows of one
    time is a coordinate, and is added to `places`.
    """
    found: Groupings = {}
    rows = length(columns)
    clocks = [group for name, group in keys.items() if label_role(name, columns, told) is Role.TIME]
    others = [name for name in repeating if name not in keys | places and name not in told]
    for name in sorted(others, key=lambda name: pace(repeating[name])):
        group = repeating[name]
        known = joint([*keys.values(), *found.values(), *places.values()], rows)
        if count(joint([known, group], rows)) < _SPLITS * count(known) or names.key(name) in names.QUALITY:
            continue
        if not places:
            fractional = columns[name].dtype.kind == "f" and (columns[name] % 1 != 0).any()
            is_last = count(joint([known, group], rows)) == rows
            if clocks and pace(group) < pace(clocks[0]) and (fractional or not is_last):
                found[name] = group
            continue
        point = joint(places.values(), rows)
        if not crossed(group, point) and not (clocks and pace(group) > pace(clocks[0])):
            continue
        slowest_place = min(map(pace, places.values()))
        if pace(group) < min([slowest_place, *map(pace, clocks)]) or not (keys or found):
            found[name] = group
        elif clocks and pace(clocks[0]) < min(pace(group), slowest_place) and _adjoins(name, places, columns):
            places[name] = group
        else:
            raise InputError(
                f"the rows with the same {listing([*keys, *found, *places])} differ in {name}. Pass "
                f"--runs {name} or --parameters {name} if it tells snapshots apart, or "
                f"--nodes {','.join([*places, name])} if it is a coordinate"
            )
    return found


def _adjoins(name: str, places: Groupings, columns: Columns) -> bool:
    """Whether a column of numbers stands next to a coordinate, as another coordinate would."""
    titles = list(columns)
    beside = any(abs(titles.index(name) - titles.index(place)) == 1 for place in places)
    return beside and columns[name].dtype.kind == "f"


def _lists_all_again(again: np.ndarray, keys: Groupings) -> bool:
    """Whether the table starts over, with no column to say so."""
    in_stretches = again.any() and (np.diff(again) >= 0).all()
    sizes = np.bincount(again)
    return bool(in_stretches and (np.ptp(sizes) == 0 or keys and 2 * sizes.min() >= sizes.max()))


def _has_points(snapshot: np.ndarray, others: set[str], columns: Columns, told: dict[str, Role]) -> bool:
    """Without names for the points: rows of one time stand together, or some column repeats for each.

    Otherwise each row is a snapshot, and the times start again with each run.
    """
    if any(crossed(codes(columns[name]), snapshot) for name in others):
        return True
    clocks = [
        codes(values) for name, values in columns.items() if label_role(name, columns, told) is Role.TIME
    ]
    together = pace(snapshot) == count(snapshot) - 1 and np.ptp(np.bincount(snapshot)) == 0
    return bool(together and clocks and max(map(pace, clocks)) <= pace(snapshot))


def _completed(
    sheets: list[Columns], columns: Columns, snapshot: np.ndarray, places: Groupings
) -> list[Columns]:
    """Give every snapshot a row for every point, with NaN where the table has none."""
    point = joint(places.values(), len(snapshot))
    if count(joint([snapshot, point], len(point))) < len(point) or not crossed(snapshot, point):
        return sheets
    _, first_rows = np.unique(point, return_index=True)
    of_point = {name for name, values in columns.items() if (values == values[first_rows][point]).all()}
    _, starts = np.unique(snapshot, return_index=True)
    of_snapshot = {name for name, values in columns.items() if (values == values[starts][snapshot]).all()}
    for sheet, rows in zip(sheets, members(snapshot), strict=True):
        for name, values in sheet.items():
            if name in of_point:
                sheet[name] = columns[name][first_rows]
            else:
                gap = values[0] if name in of_snapshot or values.dtype.kind not in "fc" else np.nan
                sheet[name] = np.full(len(first_rows), gap, values.dtype)
                sheet[name][point[rows]] = values
    return sheets


def spread_quantities(columns: Columns) -> Columns:
    """A column that names the quantity in each row, beside one of values, becomes one column a quantity."""
    which = [
        n for n, v in columns.items() if v.dtype.kind == "U" and names.key(n) in names.COMPONENTS | {"name"}
    ]
    numeric = numeric_columns(columns)
    if len(which) != 1 or not numeric:
        return columns
    quantities, values = columns[which[0]], columns[numeric[-1]]
    rest = {name: column for name, column in columns.items() if name not in (which[0], numeric[-1])}
    row = joint(map(codes, rest.values()), len(values))
    kind = codes(quantities)
    if count(row) == 1 or not crossed(row, kind) or count(joint([row, kind], len(row))) < len(row):
        return columns
    spread = np.full((count(kind), count(row)), np.nan, values.dtype)
    spread[kind, row] = values
    _, first_rows = np.unique(row, return_index=True)
    fields = dict(zip(dict.fromkeys(quantities.tolist()), spread, strict=True))
    return {name: column[first_rows] for name, column in rest.items()} | fields
