"""The roles of everything that has one value a snapshot: time, run, parameter, input or bookkeeping.

Columns of tables, arrays, attributes and the numbers in names all arrive here as labels, so that one set
of rules serves every format.
"""

from collections.abc import Sequence

import numpy as np

from keras_pae.data.reading import names
from keras_pae.data.reading.dataset import Columns, listing
from keras_pae.data.reading.groups import codes, count, joint, members, pace
from keras_pae.data.reading.names import Role
from keras_pae.data.reading.origins import FOLDER, PART
from keras_pae.data.reading.request import EACH_PART, FLAGS, Request, find_names
from keras_pae.data.reading.schema import LABELS, Schema
from keras_pae.data.reading.timeline import CALENDAR, RESTART, read_times, stretches, superseded

_REASONS = {
    Role.TIME: "it holds dates",
    Role.RUN: "its groups cover the same times",
    Role.PARAMETER: "it is constant along each run, or the snapshots are steady",
    Role.INPUT: "its name",
}


def infer_timeline(
    labels: Columns, total: int, schema: Schema, request: Request, run_dims: Sequence[str] = ()
) -> None:
    """Give each label its roles. `run_dims` are the names of the field's axes of runs."""
    told = {role: given for role in LABELS if (given := [n for n in labels if _has(role, n, schema)])}
    told |= _told(labels, request, run_dims)
    own = list(labels)
    for role, table in request.values.items():
        told[role] = [name for name, values in table.items() if len(values) == total]
        labels = labels | {name: table[name] for name in told[role]}
    taken = {name for chosen in told.values() for name in chosen} | schema.roles.given
    free = {name: values for name, values in labels.items() if name not in taken}

    clocks = told[Role.TIME][:1] if Role.TIME in request.named else told.get(Role.TIME, _clocks(free, total))
    times = read_times(labels, clocks, [])
    varying = {name: values for name, values in free.items() if name not in clocks and _varies(values)}
    is_restarted = times is not None and PART in labels and _start_as_named(times, labels[PART])
    if Role.RUN in told or RESTART in schema.roles.given:
        markers = {name: labels[name] for name in told.get(Role.RUN, ())}
    else:
        settings = {name: labels[name] for name in told.get(Role.PARAMETER, ())}
        candidates = {name: values for name, values in varying.items() if not (is_restarted and name == PART)}
        markers = _run_markers(candidates, settings, times, is_restarted)
    if times is not None and schema.role(RESTART) is Role.RUN:
        markers[RESTART] = stretches(times)
    run = joint(map(codes, markers.values()), total)

    found: dict[Role, list[str]] = {Role.PARAMETER: [], Role.INPUT: []}
    steady = not clocks or names.key(clocks[0]) in ("sample", "samples", "snapshot", "snapshots")
    for name, values in varying.items():
        if (use := _setting_or_signal(name, values, run, steady)) is not None:
            found[use].append(name)
    found = found | told | {Role.TIME: clocks, Role.RUN: list(markers)}
    _record(own, {role: chosen for role, chosen in found.items() if role not in request.values}, told, schema)
    unused = [name for name in varying if schema.role(name) in (Role.LABEL, Role.KEY) and name != PART]
    if unused:
        schema.notes.append(f"not used: {listing(unused)} (see --parameters and --inputs)")
    is_ordered = times is not None and schema.structure.get("order") != "as stored"
    if times is not None and is_ordered and _is_overwritten(times, run, labels, is_restarted):
        schema.structure.decide("restarts", "take over", "the times go back to one that a run has passed")


def _has(role: Role, name: str, schema: Schema) -> bool:
    """An array passes its role on to those of its columns that have none."""
    array, _, number = name.rpartition("_")
    return role in (schema.roles.get(name) or (schema.roles.get(array, ()) if number.isdigit() else ()))


def _record(
    own: list[str], found: dict[Role, list[str]], told: dict[Role, list[str]], schema: Schema
) -> None:
    order = (Role.TIME, Role.PARAMETER, Role.INPUT, Role.RUN)
    for name in dict.fromkeys([*(name for role in order for name in found.get(role, ())), *own]):
        roles = tuple(role for role in order if name in found.get(role, ()))
        if not roles:
            schema.assign([name] * (schema.role(name) is not Role.KEY), Role.LABEL, "one value a snapshot")
        elif name in told.get(roles[0], ()):
            schema.roles.decide(
                name, roles, schema.roles.reasons[name] if roles[0] is schema.role(name) else "as requested"
            )
        else:
            schema.roles.decide(
                name, roles, "its name" if names.suggests(name) in roles else _REASONS[roles[0]]
            )


def _told(labels: Columns, request: Request, run_dims: Sequence[str]) -> dict[Role, list[str]]:
    """The labels that the caller named for each role."""
    told: dict[Role, list[str]] = {}
    contents = f"{listing(list(labels)) or 'nothing'} with one value a snapshot"
    for role, words in request.named.items():
        if role is Role.RUN:  # axes, and each file or group, are labelled "run"
            is_axis = {word: word.lstrip("-").isdigit() or word in run_dims for word in words}
            own = [word for word in words if word in labels or not (is_axis[word] or word in EACH_PART)]
            words = (*own, *["run"] * (len(own) < len(words) or (len(run_dims) > 1 and "run" in labels)))
        if role is not Role.COORDINATE:
            told[role] = [
                name for word in words for name in find_names(word, list(labels), FLAGS[role], contents)
            ]
    return told


def _start_as_named(times: np.ndarray, part: np.ndarray) -> bool:
    """Whether each file lies in a folder that is named for its first time, as OpenFOAM's restarts do."""
    step, starts = np.abs(np.diff(times)).max(initial=0), set()
    for rows in members(codes(part)):
        folder = f"/{part[rows[0]]}".split("/")[-2]
        if names.pattern(folder) != "*" or "p" in folder or not 0 <= times[rows[0]] - float(folder) <= step:
            return False
        starts.add(times[rows[0]])
    return len(starts) > 1


def _is_overwritten(times: np.ndarray, run: np.ndarray, labels: Columns, is_restarted: bool) -> bool:
    """Whether a run goes back, and then has some of its times again. Rows in no order do so all the time."""
    replaced = superseded(times, run, labels)
    repeats = len(times) - count(joint([run, codes(times)], len(times)))
    starts = np.diff(stretches(times), prepend=0) > 0
    if PART in labels:
        starts[1:] |= labels[PART][1:] != labels[PART][:-1]
    are_distinct = count(joint([run[starts], codes(times[starts])], starts.sum())) == starts.sum()
    is_orderly = 2 * starts.sum() <= len(times) and replaced.sum() <= 2 * repeats
    return bool(replaced.any() and are_distinct and (is_restarted or is_orderly))


def _varies(values: np.ndarray) -> bool:
    return bool((values != values[0]).any()) and (values.dtype.kind != "f" or np.isfinite(values).all())


def _counts(values: np.ndarray) -> bool:
    return values.dtype.kind in "fiu" and bool((values == values.round()).all())


def _clocks(labels: Columns, total: int) -> list[str]:
    """A year with its month; else a time before a step, and the file's own before one in its name."""
    by_key = {names.key(name): name for name, values in labels.items() if values.dtype.kind in "fiu"}
    found = [
        name
        for name, values in labels.items()
        if values.dtype.kind == "M" or (values.dtype.kind in "fiu" and names.suggests(name) is Role.TIME)
        if total == 1 or (values != values[0]).any()
    ]
    if "year" in by_key and "month" in by_key and "date" not in labels:
        return [by_key[key] for key in CALENDAR if key in by_key]

    def is_step(name: str) -> bool:
        return (names.key(name) in names.STEPS or "step" in names.key(name)) and _counts(labels[name])

    return sorted(found, key=lambda name: (is_step(name), not names.is_surely_time(name)))[:1]


def _run_markers(labels: Columns, settings: Columns, times: np.ndarray | None, is_restarted: bool) -> Columns:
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
        are_long = bool(swept) and 2 * pace(joint(map(codes, every), len(every[0]))) < len(every[0])
        folder = {FOLDER: repeated[FOLDER]} if FOLDER in repeated else {}
        return markers or folder or (swept if are_long else {})

    total, moment = len(times), codes(times)
    starts = np.flatnonzero(np.diff(times, prepend=np.inf) < 0)
    slack = 2 * np.median(np.abs(np.diff(times))) if 1 < len(starts) <= total / 8 else 0  # for long ones
    if 1 < len(starts) <= total / 2 and np.ptp(times[starts]) <= slack and not is_restarted:
        repeated[RESTART] = stretches(times)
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


def _setting_or_signal(name: str, values: np.ndarray, run: np.ndarray, steady: bool) -> Role | None:
    """A parameter stays the same along a run, or is all that changes in a steady sweep."""
    role = names.suggests(name)
    if values.dtype.kind not in "fiu" or (names.key(name) in names.COUNTERS and _counts(values)):
        return None
    if role is not None:
        return role if role in (Role.PARAMETER, Role.INPUT) else None
    constant_in_runs = count(joint([run, codes(values)], len(run))) == count(run)
    return Role.PARAMETER if constant_in_runs or (steady and count(run) == 1) else None
