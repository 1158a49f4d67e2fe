"""Times, runs, parameters and inputs, from whatever has one value a snapshot. Such arrays are labels."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from keras_pae.data.geometry.mesh import real_array
from keras_pae.data.reading import dates, names
from keras_pae.data.reading.dataset import Arrays, Columns, Variable, listing
from keras_pae.data.reading.groups import codes, count, joint, members
from keras_pae.data.reading.names import Role
from keras_pae.data.reading.origins import PART
from keras_pae.data.reading.request import FLAGS, Request
from keras_pae.data.reading.schema import Schema
from keras_pae.errors import InputError

RESTART = "times that start again"  # a label that counts how often they have
IN_COLUMNS = "its columns have the roles"  # as the reason of an array such as `params`
CALENDAR = {"year": ("Y", 1970), "month": ("M", 1), "day": ("D", 1), "hour": ("h", 0)}  # unit, first value


def labels_of(
    arrays: Arrays, roles: Mapping[str, Role | None], field: Variable, axes: Sequence[str]
) -> Columns:
    """Of the arrays in `roles`, those with an entry or a row for each run or step, with one a snapshot.

    An array with several columns gives `name_1`, `name_2` and so on. Axes of runs give the label `run`.
    """
    outer = outer_axes(axes)
    lengths = [field.shape[axis] for axis in outer]
    dims = [field.dims[axis] if field.dims else "" for axis in outer]
    labels: Columns = {}
    for name, role in roles.items() if outer else ():
        table = _broadcast(arrays[name], role, lengths, dims)
        if table is not None and table.shape[1] == 1:
            labels[name] = table[:, 0]
        elif table is not None:
            labels |= {f"{name}_{number}": column for number, column in enumerate(table.T, 1)}
    if len(outer) > 1:
        labels.setdefault("run", np.repeat(np.arange(math.prod(lengths[:-1])), lengths[-1]))
    return labels


def outer_axes(axes: Sequence[str]) -> list[int]:
    """The axes that count snapshots: those of runs, and then that of time."""
    return [axis for role in ("run", "time") for axis, own in enumerate(axes) if own == role]


def read_times(labels: Columns, chosen: Sequence[str], notes: list[str]) -> np.ndarray | None:
    """Numbers from one label of numbers or dates, or from a year, a month and so on."""
    if not chosen:
        return None
    values = labels[chosen[0]]
    if len(chosen) > 1:
        if not all(names.key(name) in CALENDAR for name in chosen):
            raise InputError(f"only one of {listing(chosen)} can be the time")
        values = np.asarray(np.datetime64("1970"))
        for key, (unit, first) in CALENDAR.items():
            for name in (name for name in chosen if names.key(name) == key):
                values = values + (real_array(name, labels[name]).astype(int) - first).astype(f"m8[{unit}]")
        values = values.astype("M8[us]")
    if values.dtype.kind != "M":
        notes.append(f"times from {chosen[0]}")
        return real_array(chosen[0], values)
    times, meaning = dates.elapsed(values)
    notes.append(f"times from {listing(chosen)}, as {meaning}")
    return times


def stretches(times: np.ndarray) -> np.ndarray:
    """For each snapshot, the number of the stretch of rising times that it is in, from 1."""
    return np.cumsum(np.diff(times, prepend=np.inf) < 0)


def superseded(times: np.ndarray, run: np.ndarray, labels: Columns) -> np.ndarray:
    """True where a run was later started again from this time or an earlier one."""
    piece = joint([stretches(times), *([codes(labels[PART])] if PART in labels else [])], len(times))
    replaced = np.zeros(len(times), bool)
    for rows in members(run):
        pieces = sorted((rows[own] for own in members(codes(piece[rows]))), key=lambda own: times[own[0]])
        for earlier, later in zip(pieces, pieces[1:], strict=False):
            replaced[earlier] = times[earlier] >= times[later[0]]
    return replaced


def read_timeline(
    labels: Columns, total: int, schema: Schema, request: Request, notes: list[str]
) -> tuple[dict[str, Any], np.ndarray]:
    """The keywords of `Snapshots`, and the rows that they are for, in the order of their runs and times."""
    labels, found = dict(labels), {}
    for role in (Role.TIME, Role.RUN, Role.PARAMETER, Role.INPUT):
        given = request.values.get(role, {})
        labels |= {name: values for name, values in given.items() if len(values) == total}
        found[role] = list(given) or [
            name for name in schema.having(role) if name in labels or name == RESTART
        ]
        for name in given.keys() - labels.keys() if role in (Role.TIME, Role.RUN) else ():
            raise InputError(
                f"{FLAGS[role]} needs one value for each of {total} snapshots, but has {len(given[name])}"
            )
    times = read_times(labels, found[Role.TIME], notes)
    if RESTART in found[Role.RUN]:
        labels[RESTART] = np.zeros(total) if times is None else stretches(times)
    markers = {name: labels[name] for name in found[Role.RUN]}
    run = joint(map(codes, markers.values()), total)

    result: dict[str, Any] = {}
    if markers:
        own = [values for name, values in markers.items() if name != RESTART and values.dtype.kind != "M"]
        result["runs"] = next((values for values in own if count(codes(values)) == count(run)), run)
        notes.append(f"{count(run)} runs, told apart by {listing(list(markers))}, are joined along time")
        sizes = np.bincount(run)
        if np.median(sizes) > 2 and (lone := np.unique(result["runs"][sizes[run] == 1])).size:
            notes.append(f"only one snapshot is in the run {listing(list(map(str, lone)))}; is it misspelt?")
    for role in (Role.PARAMETER, Role.INPUT):
        if found[role]:
            table = labels | request.values.get(role, {})
            result[f"{role}s"] = np.column_stack([_each(name, table[name], run) for name in found[role]])
            result[f"{role}_names"] = [names.field_label(name).rpartition("/")[2] for name in found[role]]
            notes.append(f"{role}s from {listing(found[role])}")
    if times is None:
        is_sweep = not markers and len(found[Role.PARAMETER]) == 1  # which has its parameter as its times
        return result | ({"times": result["parameters"][:, 0]} if is_sweep else {}), np.arange(total)

    rows, clock = np.arange(total), listing(found[Role.TIME])
    if schema.structure.get("restarts") == "take over":
        rows = rows[~superseded(times, run, labels)]
        schema.left_out[f"{total - len(rows)} snapshots"] = "a restart computed their times again"
    if schema.structure.get("order") != "as stored":
        rows = rows[np.lexsort((times[rows], run[rows]))]
        if (np.diff(rows) < 0).any():
            notes.append(f"the snapshots are put in the order of {clock}")
        if repeats := len(rows) - count(joint([run[rows], codes(times[rows])], len(rows))):
            notes.append(f"{repeats} snapshots repeat the {clock} of another")
    result["times"] = times
    return {
        key: value[rows] if isinstance(value, np.ndarray) else value for key, value in result.items()
    }, rows


def _each(name: str, values: np.ndarray, run: np.ndarray) -> np.ndarray:
    """One number a snapshot, from that or from one a run."""
    if len(values) not in (len(run), count(run)):
        raise InputError(
            f"{name} has {len(values)} rows, but there are {len(run)} snapshots in {count(run)} runs"
        )
    return real_array(name, values if len(values) == len(run) else values[run])


def _broadcast(
    variable: Variable, role: Role | None, lengths: list[int], dims: list[str]
) -> np.ndarray | None:
    """(snapshots, columns) from an array over all of the outer axes or over one, or None if it is neither."""
    every = list(range(len(lengths)))
    single = every[::-1] if role in (Role.TIME, Role.INPUT) else every
    own = [dim for dim, length in zip(variable.dims, variable.shape, strict=False) if length > 1]
    extent = variable.extent
    for chosen in (every, *([axis] for axis in single)):
        chosen = [axis for axis in chosen if lengths[axis] > 1]
        wanted = tuple(lengths[axis] for axis in chosen)
        if not wanted and math.prod(lengths) > 1:
            continue
        if own and any(dims[axis] and dims[axis] not in own for axis in chosen):
            continue
        has_columns = role in (Role.PARAMETER, Role.INPUT)
        if extent == wanted or (has_columns and extent[:-1] == wanted):
            array = variable.read()
        elif extent[::-1] == wanted or (has_columns and extent[:0:-1] == wanted):
            array = variable.read().T
        else:
            continue
        array = array.reshape(*(lengths[axis] if axis in chosen else 1 for axis in every), -1)
        return np.broadcast_to(array, (*lengths, array.shape[-1])).reshape(math.prod(lengths), -1)
    return None
