"""The roles of everything that has one value a snapshot: time, run, parameter, input or bookkeeping.

Columns of tables, arrays, attributes and the numbers in names all arrive here as labels, so that one set
of rules serves every format.
"""

from collections.abc import Iterable

import numpy as np

from keras_pae.data.geometry.mesh import real_array
from keras_pae.data.reading import dates, names
from keras_pae.data.reading.catalog import listing
from keras_pae.data.reading.marks import Labels
from keras_pae.data.reading.names import Role
from keras_pae.data.reading.request import EACH_PART, FLAGS, FOLDER, PART, Reading, Request
from keras_pae.data.reading.roles.fields import find_names
from keras_pae.data.reading.roles.groups import codes, count, joint, pace
from keras_pae.errors import InputError

_CALENDAR = {
    "year": ("Y", 1970),
    "month": ("M", 1),
    "day": ("D", 1),
    "hour": ("h", 0),
}  # unit and first value
_RESTART = "times that start again"


def settle_timeline(reading: Reading, request: Request, tables: dict[Role, Labels]) -> None:
    """Fill `reading.per_snapshot`, and put the snapshots in the order of their runs and times.

    `tables` holds what the caller gave as numbers, with one row a snapshot or one row a run.
    """
    total = reading.values.shape[0]
    labels = _with_date(reading.labels, reading.roles)
    told = _told(labels, request)
    for role, table in tables.items():
        told[role] = list(table)
        labels |= {name: values for name, values in table.items() if len(values) == total}
    taken = {name for chosen in told.values() for name in chosen}
    free = {name: values for name, values in labels.items() if name not in taken}

    clock = next(iter(told[Role.TIME]), None) if Role.TIME in told else _clock(free, total)
    times = None if clock is None else _numbers(clock, labels[clock], reading.notes)
    varying = {name: values for name, values in free.items() if name != clock and _varies(values)}
    if Role.RUN in told:
        markers = {name: _whole(name, labels, tables.get(Role.RUN, {})) for name in told[Role.RUN]}
    else:
        settings = {name: labels[name] for name in told.get(Role.PARAMETER, ()) if name in labels}
        markers = _run_markers(varying, settings, times)
    run = joint(map(codes, markers.values()), total)
    for table in tables.values():
        labels |= {name: _by_run(name, values, run) for name, values in table.items() if name not in labels}

    found = {Role.TIME: [clock] if clock else [], Role.PARAMETER: [], Role.INPUT: []}
    steady = clock is None or names.key(clock) in ("sample", "samples", "snapshot", "snapshots")
    for name, values in varying.items():
        if (use := _setting_or_signal(name, values, run, steady)) is not None:
            found[use].append(name)
    found |= told
    result = _arguments(labels, found, markers, run, times)
    _report(reading, labels, found, markers, run)

    ordered = not reading.keeps_order
    order = np.lexsort((times, run)) if ordered and times is not None else np.arange(total)
    if (np.diff(order) < 0).any():
        reading.notes.append(f"the snapshots are put in the order of {clock}")
        reading.values = reading.values[order]
        result = {
            key: value[order] if isinstance(value, np.ndarray) else value for key, value in result.items()
        }
    if ordered and times is not None and (repeats := total - count(joint([run, codes(times)], total))):
        reading.notes.append(
            f"{repeats} snapshots repeat the {clock} of another; if they are runs, see --runs"
        )
    reading.per_snapshot |= result


def _told(labels: Labels, request: Request) -> dict[Role, list[str]]:
    """The labels that the caller named for each role."""
    told: dict[Role, list[str]] = {}
    contents = f"{listing(list(labels)) or 'nothing'} with one value a snapshot"
    for role, words in request.named.items():
        if role is Role.RUN:  # an axis, given by its number, and each file or group are labelled "run"
            words = tuple(
                "run" if word.lstrip("-").isdigit() or word in EACH_PART else word for word in words
            )
        if role is not Role.COORDINATE:
            told[role] = [
                name for word in words for name in find_names(word, list(labels), FLAGS[role], contents)
            ]
    return told


def _with_date(labels: Labels, roles: dict[str, str]) -> Labels:
    """Make one date of a year, a month and so on, which would else pass for runs and times."""
    by_key = {names.key(name): name for name, values in labels.items() if values.dtype.kind in "fiu"}
    if "year" not in by_key or "month" not in by_key:
        return dict(labels)
    parts = {by_key[key]: how for key, how in _CALENDAR.items() if key in by_key}
    date = np.datetime64("1970")
    for name, (unit, first) in parts.items():
        date = date + (real_array(name, labels[name]).astype(int) - first).astype(f"m8[{unit}]")
        roles[name] = Role.TIME
    rest = {name: values for name, values in labels.items() if name not in parts}
    return {"date": np.asarray(date, "M8[us]"), **rest}


def _varies(values: np.ndarray) -> bool:
    return bool((values != values[0]).any()) and (values.dtype.kind != "f" or np.isfinite(values).all())


def _counts(values: np.ndarray) -> bool:
    return values.dtype.kind in "fiu" and bool((values == values.round()).all())


def _clock(labels: Labels, total: int) -> str | None:
    """A time before a step, and the file's own before one in its name."""
    found = [
        name
        for name, values in labels.items()
        if values.dtype.kind == "M" or (values.dtype.kind in "fiu" and names.suggests(name) is Role.TIME)
        if total == 1 or (values != values[0]).any()
    ]

    def is_step(name: str) -> bool:
        return (names.key(name) in names.STEPS or "step" in names.key(name)) and _counts(labels[name])

    return min(found, key=lambda name: (is_step(name), not names.is_surely_time(name)), default=None)


def _numbers(clock: str, values: np.ndarray, notes: list[str]) -> np.ndarray:
    if values.dtype.kind != "M":
        notes.append(f"times from {clock}")
        return real_array(clock, values)
    times, meaning = dates.elapsed(values)
    notes.append(f"times from {clock}, as {meaning}")
    return times


def _run_markers(labels: Labels, settings: Labels, times: np.ndarray | None) -> Labels:
    """The labels that together tell the runs apart."""
    repeated = {
        name: values for name, values in (labels | settings).items() if count(codes(values)) < len(values)
    }
    markers = {name: values for name, values in repeated.items() if names.suggests(name) is Role.RUN}
    if times is None:  # only long stretches of one setting show trajectories
        swept = {n: v for n, v in repeated.items() if n in settings or names.suggests(n) is Role.PARAMETER}
        every = [v for n, v in labels.items() if names.suggests(n) is Role.PARAMETER] + list(
            settings.values()
        )
        stretches = bool(swept) and 2 * pace(joint(map(codes, every), len(every[0]))) < len(every[0])
        folder = {FOLDER: repeated[FOLDER]} if FOLDER in repeated else {}
        return markers or folder or (swept if stretches else {})

    total, moment = len(times), codes(times)
    starts = np.flatnonzero(np.diff(times, prepend=np.inf) < 0)
    if 1 < len(starts) <= total / 2 and np.ptp(times[starts]) == 0:
        repeated[_RESTART] = np.searchsorted(starts, np.arange(total), "right")
    candidates = {n: codes(v) for n, v in repeated.items() if names.suggests(n) in (None, Role.PARAMETER)}
    in_one_piece = {name for name, group in candidates.items() if pace(group) == count(group) - 1}
    run = joint(map(codes, markers.values()), total)
    for name in sorted(candidates, key=lambda name: (name not in in_one_piece, names.suggests(name) is None)):
        finer = joint([run, candidates[name]], total)
        separates = count(joint([finer, moment], total)) > count(joint([run, moment], total))
        divides = name in in_one_piece and count(finer) > count(run)
        if (separates or divides) and _overlap(times, finer, run):
            markers[name], run = repeated[name], finer
    return markers


def _overlap(times: np.ndarray, finer: np.ndarray, run: np.ndarray) -> bool:
    """Whether the finer groups cover the same times, as runs do, and do not follow on, as restarts do."""
    spans = _spans(times, finer)
    covered = _spans(times, run).sum()
    return bool(spans.min() > 0 and spans.sum() - covered > spans.min() * (count(finer) - count(run)) / 2)


def _spans(times: np.ndarray, group: np.ndarray) -> np.ndarray:
    first, last = np.full(count(group), np.inf), np.full(count(group), -np.inf)
    np.minimum.at(first, group, times)
    np.maximum.at(last, group, times)
    return last - first


def _whole(name: str, labels: Labels, table: Labels) -> np.ndarray:
    if name not in labels:
        raise InputError(f"{FLAGS[Role.RUN]} needs one label a snapshot, but has {len(table[name])}")
    return labels[name]


def _by_run(name: str, values: np.ndarray, run: np.ndarray) -> np.ndarray:
    if len(values) != count(run):
        raise InputError(
            f"{name} has {len(values)} rows, but there are {len(run)} snapshots in {count(run)} runs"
        )
    return values[run]


def _setting_or_signal(name: str, values: np.ndarray, run: np.ndarray, steady: bool) -> Role | None:
    """A parameter stays the same along a run, or is all that changes in a steady sweep."""
    role = names.suggests(name)
    if values.dtype.kind not in "fiu" or (names.key(name) in names.COUNTERS and _counts(values)):
        return None
    if role is not None:
        return role if role in (Role.PARAMETER, Role.INPUT) else None
    constant_in_runs = count(joint([run, codes(values)], len(run))) == count(run)
    return Role.PARAMETER if constant_in_runs or (steady and count(run) == 1) else None


def _arguments(
    labels: Labels, found: dict[Role, list[str]], markers: Labels, run: np.ndarray, times: np.ndarray | None
) -> dict[str, object]:
    """The keywords of `Snapshots`. A sweep over one parameter has that as its times."""
    result: dict[str, object] = {}
    for role in (Role.PARAMETER, Role.INPUT):
        if found[role]:
            result[f"{role}s"] = np.column_stack([real_array(name, labels[name]) for name in found[role]])
            result[f"{role}_names"] = [names.field_label(name).rpartition("/")[2] for name in found[role]]
    if markers:
        own = [values for name, values in markers.items() if name != _RESTART and values.dtype.kind != "M"]
        result["runs"] = next((values for values in own if count(codes(values)) == count(run)), run)
    elif times is None and len(found[Role.PARAMETER]) == 1:
        times = labels[found[Role.PARAMETER][0]]
    return result if times is None else result | {"times": times}


def _report(
    reading: Reading, labels: Labels, found: dict[Role, list[str]], markers: Iterable[str], run: np.ndarray
) -> None:
    roles = dict.fromkeys(labels, Role.BOOKKEEPING) | {name: Role.RUN for name in markers if name in labels}
    for role in (Role.TIME, Role.PARAMETER, Role.INPUT):
        roles |= dict.fromkeys(found[role], role)
    if roles.get(PART) is Role.BOOKKEEPING:
        del roles[PART]
    reading.roles |= roles
    if markers:
        reading.notes.append(
            f"{count(run)} runs, told apart by {listing(list(markers))}, are joined along time"
        )
    reading.notes += [
        f"{role}s from {listing(found[role])}" for role in (Role.PARAMETER, Role.INPUT) if found[role]
    ]
    unused = [name for name, role in roles.items() if role is Role.BOOKKEEPING and _varies(labels[name])]
    if unused:
        reading.notes.append(f"not used: {listing(unused)} (see --parameters and --inputs)")
