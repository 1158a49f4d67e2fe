"""Tables that are one matrix of snapshots, with a few other columns beside it."""

import numpy as np

from keras_pae.data.domain import whole_size
from keras_pae.data.reading import marks, names
from keras_pae.data.reading.dataset import Columns, listing
from keras_pae.data.reading.groups import codes, count, joint
from keras_pae.data.reading.infer.columns import assign_family, is_counter
from keras_pae.data.reading.names import Role
from keras_pae.data.reading.request import EVERYTHING, Request
from keras_pae.data.reading.schema import LABELS, MATRIX, SNAPSHOTS, Schema

_MINOR = 4  # a family this many times smaller than the largest is not part of the state
_ROUNDING = 0.01  # of a step, in a column that rises evenly
_RISING = 0.75  # the share of rising steps in times that start again with each run
_FOLLOWS = 0.9  # the correlation of a boundary value with the point beside it
_ABRUPT = 3  # how many times further a column of times lies from its neighbour than that from the next


def state_columns(columns: Columns) -> list[str]:
    """The columns of large numbered families, such as u0 to u34, if the table has such."""
    numeric = [name for name, values in columns.items() if values.dtype.kind in "fc"]
    families = marks.families([name for name in numeric if name != marks.quantity(name)])
    settings = (Role.PARAMETER, Role.INPUT)
    families = {stem: found for stem, found in families.items() if names.suggests(stem) not in settings}
    largest = max(map(len, families.values()), default=0)
    if largest < marks.FEWEST_STEPS:
        return []
    chosen = {
        name
        for found in families.values()
        if _MINOR * len(found) >= largest and len(found) > 1
        for name in found
    }
    return [name for name in numeric if name in chosen] if 2 * len(chosen) > len(numeric) else []


def describes_rows(name: str, values: np.ndarray, beside_axes: bool = False) -> bool:
    """Whether a column shows that each row is a snapshot. A temperature T does not rise evenly."""
    if len(values) > 1 and (values == values[0]).all():
        return False
    role = names.suggests(name)
    if values.dtype.kind == "M" or (names.is_surely_time(name) and not beside_axes):
        return True
    if values.dtype.kind not in "fc" or role is not Role.TIME:
        return role in (Role.RUN, Role.PARAMETER) and not beside_axes
    steps = np.diff(values.real)
    if names.is_surely_time(name) or names.key(name) in names.STEPS:
        return bool(not beside_axes or np.mean(steps > 0) > _RISING or (steps < 0).all())
    return bool((steps > 0).all()) and (not beside_axes or _is_ramp(values))


def infer_matrix(
    columns: Columns, named: bool, told: dict[str, Role], request: Request, schema: Schema
) -> None:
    """Decide which columns are the state, and whether each row is a snapshot."""
    if not named and "column1" not in told and (role := leading_ramp(columns, request)):
        told = told | {"column1": role}
        schema.assign(["column1"], role, "it rises evenly, unlike its neighbours")
        schema.notes.append(f"column 1 rises evenly, and is taken as {role}; if it is data, pass --field all")
    family = state_columns(columns)
    state = _state(columns, family, told, request)
    if named and not family and Role.FIELD not in told.values():
        schema.notes.append(
            f"the columns {listing(state)} are all unknowns (see --parameters, --inputs and --field)"
        )
    assign_family(state, "it is one of a numbered family" if family else "it labels no row", schema)
    inside = set(state)
    others = {name: values for name, values in columns.items() if name not in inside}
    schema.assign(
        [name for name in others if schema.column_role(name) is Role.FIELD], Role.LABEL, "no unknown"
    )
    by_row = [
        name for name, values in others.items() if describes_rows(name, values) or told.get(name) in LABELS
    ]
    reason = f"{by_row[0]} labels them" if by_row else "no column labels them"
    schema.structure.decide("rows", SNAPSHOTS if by_row else MATRIX, reason)
    if words := [word for word in request.field_words(list(columns)) or () if word not in EVERYTHING]:
        schema.structure.decide("fields of columns", words, "as requested")


def _state(columns: Columns, family: list[str], told: dict[str, Role], request: Request) -> list[str]:
    numeric = [name for name, values in columns.items() if values.dtype.kind in "fc"]
    if Role.FIELD in told.values():
        return [name for name in numeric if told.get(name) is Role.FIELD]
    numeric = [name for name in numeric if name not in told]
    if request.field == "all":
        return numeric
    if family:
        state = [name for name in family if name not in told]
    else:
        state = _without_labels({name: columns[name] for name in numeric}, columns)
    if (like := request.like) is not None and len(state) != like.size:  # it may have been trained on more
        timeless = [name for name in numeric if not names.is_surely_time(name) and name]
        return next((found for found in (timeless, numeric) if len(found) == whole_size(like)), state)
    return state


def _without_labels(numeric: Columns, columns: Columns) -> list[str]:
    """Where names such as x, y, energy make no family, all columns count but those that label the rows."""
    clocks = [
        name
        for name, values in columns.items()
        if names.suggests(name) is Role.TIME or values.dtype.kind == "M"
    ]
    clocks = [name for name in clocks if describes_rows(name, columns[name]) or len(set(columns[name])) == 1]
    clocks = [
        name for name in clocks if names.key(name) in names.STEPS or names.is_surely_time(name)
    ] or clocks[:1]
    rows = len(next(iter(columns.values())))
    run = np.zeros(rows, np.int64)
    if clocks and columns[clocks[0]].dtype.kind == "f":
        run[1:] = np.cumsum(np.diff(columns[clocks[0]]) < 0)
    whole = {name for name, values in numeric.items() if (values == values.round()).all()}

    def is_label(name: str, values: np.ndarray) -> bool:
        role = names.suggests(name)
        stands_out = name in whole and 2 * len(whole) < len(numeric)
        counts = _is_ramp(values) and (stands_out or is_counter(name, values))
        is_solvers = names.key(name) in names.SOLVER and name != "dT"
        if name in clocks or role in (Role.RUN, Role.INPUT) or counts or is_solvers:
            return True
        constant_in_runs = count(joint([run, codes(values)], rows)) == count(run)
        if role is Role.PARAMETER:
            return not clocks or constant_in_runs
        return not name or (constant_in_runs and count(codes(values)) > 1 and 2 * count(run) < rows)

    return [name for name, values in numeric.items() if not is_label(name, values)]


def _is_ramp(values: np.ndarray) -> bool:
    steps = np.diff(values.real)
    return bool(len(steps) > 2 and steps[0] > 0 and np.allclose(steps, steps[0], _ROUNDING, 0))


def leading_ramp(columns: Columns, request: Request) -> Role | None:
    """Without a header, a first column that rises evenly, unlike its neighbours, is time or a coordinate."""
    leading = [values for values in list(columns.values())[:3] if values.dtype.kind in "fc"]
    if len(leading) < 3 or request.field == "all" or request.named.get(Role.TIME):
        return None
    first, second, third = leading
    if not _is_ramp(first) or _is_ramp(second):
        return None
    is_near = np.linalg.norm(first - second) < _ABRUPT * np.linalg.norm(second - third)
    if is_near and np.ptp(second.real) > 0 and np.corrcoef(first.real, second.real)[0, 1] > _FOLLOWS:
        return None  # a boundary value that is driven evenly
    if request.time_axis is None and len(first) >= len(columns):
        return None  # the caller will be asked which way time runs
    if request.like is not None and len(columns) == whole_size(request.like):
        return None
    return Role.COORDINATE if request.time_axis == "last" else Role.TIME
