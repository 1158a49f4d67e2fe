"""Tables with one row for each snapshot and point: which columns tell the snapshots apart."""

from typing import NamedTuple

import numpy as np

from keras_pae.data.reading import names
from keras_pae.data.reading.dataset import Columns, listing
from keras_pae.data.reading.groups import codes, count, crossed, joint, length, occurrence, pace
from keras_pae.data.reading.infer.columns import (
    axis_columns,
    is_counter,
    label_role,
)
from keras_pae.data.reading.names import Role
from keras_pae.data.reading.pivot import KEYS
from keras_pae.errors import InputError

Groupings = dict[str, np.ndarray]
_REPEATS = 0.75  # distinct values a row: two snapshots give a half, and a little more if rows are missing
_SPLITS = 1.5  # a column of runs about doubles the number of distinct rows, or more


class Keys(NamedTuple):
    """How a long table is pivoted."""

    snapshots: list[str]  # the columns that tell the snapshots apart
    places: list[str]  # and those that tell the points apart
    starts_over: bool  # all rows come again, with no column to say so


def find_keys(columns: Columns, told: dict[str, Role], numbered: bool = False) -> Keys | None:
    """None unless the table has several snapshots of several rows.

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
    again = occurrence(joint([*keys.values(), *places.values()], rows))
    starts_over = bool(places) and _lists_all_again(again, keys)
    snapshot = joint([*keys.values(), *[again] * starts_over], rows)
    sizes = np.bincount(snapshot)
    if len(sizes) == 1 or np.median(sizes) == 1:
        return None
    if not places and not _has_points(snapshot, repeating.keys() - keys.keys(), columns, told):
        return None
    return Keys(list(keys), list(places), starts_over)


def _places(columns: Columns, repeating: Groupings, told: dict[str, Role]) -> Groupings:
    """The columns that name the points, if the points repeat."""
    axes = axis_columns(columns, told)
    others = [name for name in repeating if name not in told and name not in axes]
    if Role.COORDINATE not in told.values():
        axes += [name for name in others if names.key(name) in names.CURVILINEAR]
    named = [name for name, role in told.items() if role is Role.POINT]
    chosen = axes or named or [name for name in others if is_counter(name, columns[name])]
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
        if role not in KEYS or name in told:
            return role in KEYS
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
