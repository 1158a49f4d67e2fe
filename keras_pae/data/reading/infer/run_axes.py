"""Which axes of an array count runs: those that are neither time, nor space, nor components."""

import math
from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from keras_pae.data.domain import whole_size
from keras_pae.data.reading import names
from keras_pae.data.reading.dataset import Arrays, Shape, Variable
from keras_pae.data.reading.infer import coordinates
from keras_pae.data.reading.names import Role
from keras_pae.data.reading.origins import path_labels
from keras_pae.data.reading.points import MOST_COMPONENTS
from keras_pae.data.reading.request import Request
from keras_pae.errors import InputError

_MOST_COMPONENTS = 4  # on an axis outside time and space: a density and a velocity
_LISTS = ("param", "params", "parameter", "parameters")  # a few of these are the settings of one run
_FEW = 8  # fewer snapshots than this are hardly a data set
_ALIKE = 0.5  # the relative distance below which two components look like runs of one system


def named_run_axes(name: str, variable: Variable, request: Request) -> list[int]:
    """The axes that the caller calls runs, by number or name, or else the file."""
    count, dims = len(variable.shape), variable.dims
    words = request.named.get(Role.RUN, ())
    numbers = [int(word) for word in words if word.lstrip("-").isdigit()]
    if any(not -count <= number < count for number in numbers):
        raise InputError(
            f"--runs (runs=) names an axis that {name} {variable.shape} lacks; they count from 0"
        )
    told = [number % count for number in numbers] + [axis for axis, dim in enumerate(dims) if dim in words]
    if request.has_no_runs:
        return []
    outer = (Role.RUN, Role.PARAMETER, Role.TIME)  # of samples and times, the samples are runs
    named = [
        axis for axis, dim in enumerate(dims) if names.suggests(dim) in outer and variable.shape[axis] > 1
    ]
    return sorted({*told, *named})


def find_run_axes(name: str, time: int, known: list[int], arrays: Arrays, request: Request) -> dict[int, str]:
    """The unnamed axes of runs beside the `known` ones, each with the reason to say so."""
    shape = arrays[name].shape
    rest = [axis for axis, length in enumerate(shape) if length > 1 and axis != time and axis not in known]
    fits_model = request.like is not None and math.prod(shape[a] for a in rest) == whole_size(request.like)
    if len(rest) < 2 or fits_model or _placed(name, rest, arrays, request):
        return {}
    space = anchored(name, rest, arrays, request)
    if not known and (not space or len(rest) == len(space) + 1):
        found = _sole_run_axis(name, time, rest, space, arrays, request)
        return found and found | find_run_axes(name, time, list(found), arrays, request)

    # Beside space there can be one axis of components. Any other counts runs, or lacks coordinates.
    spare = [axis for axis in rest if axis not in space and not _is_spatial(axis, arrays[name])]
    start = (space or rest[-1:])[0]
    outer = [
        a
        for a in spare
        if a < min(start, time) or any(min(a, start) < b < max(a, start) for b in (time, *known))
    ]
    found, counted = {}, {shape[axis] for axis in known}
    for axis in sorted(spare, key=lambda axis: axis not in outer):
        counter = _counting(name, axis, arrays, request)
        if counter and shape[axis] not in counted and not _may_be_coordinate(counter, arrays, request):
            found |= (
                {axis: f"its length is that of {counter}"}
                if axis in outer or (space and len(spare) > 1)
                else {}
            )
            counted.add(shape[axis])
    left = [axis for axis in spare if axis not in found] if space else []
    short = [axis for axis in left if shape[axis] <= _MOST_COMPONENTS]
    if not any(axis not in space and axis not in spare for axis in rest):  # none is called components
        choice = [axis for axis in short if axis not in outer] or short
        if len(choice) > 1 and choice[0] in outer:
            ask_for_runs(name, shape, choice[0], f"axis {choice[1]} could count components", [*known, *found])
        left = [axis for axis in left if axis not in choice[-1:]]
    for axis in left:
        if axis in outer:
            found[axis] = "the coordinates fit other axes"
        elif known or found:
            ask_for_runs(name, shape, axis, "the coordinates fit other axes", [*known, *found])
    return found


def anchored(name: str, rest: list[int], arrays: Arrays, request: Request) -> list[int]:
    """Axes in a row that the coordinates fit. Of several such rows the largest, and then the last."""
    shape = arrays[name].shape
    rows = [rest[start : start + count] for count in (3, 2, 1) for start in range(len(rest) - count + 1)]
    fitting = [axes for axes in rows if axes != rest and _placed(name, axes, arrays, request)]
    return max(fitting, key=lambda axes: (math.prod(shape[axis] for axis in axes), axes), default=[])


def _sole_run_axis(
    name: str, time: int, rest: list[int], space: list[int], arrays: Arrays, request: Request
) -> dict[int, str]:
    """An axis at either end that could as well count components or, without coordinates, be space."""
    variable = arrays[name]
    shape, dims = variable.shape, variable.dims
    ends = [axis for axis in (rest[0], rest[-1]) if not _is_spatial(axis, variable) and axis not in space]
    spare = ends if space else []
    between = rest[0] < time < rest[-1]
    outer = [axis for axis in spare if axis < time or between]  # time parts them from space
    guessed = not outer and between and rest[0] in ends
    outer = [rest[0]] if guessed else outer
    leading = [axis for axis in ends if axis < time and not dims]
    long = [axis for axis in spare + leading if shape[axis] > _MOST_COMPONENTS]
    dimension = request.nodes.shape[1] if request.nodes is not None else coordinates.dimension(name, arrays)
    for axis in outer + long + [axis for axis in spare if shape[axis] != dimension]:
        counter = _counting(name, axis, arrays, request)
        if counter is None:
            continue
        if axis in outer or (axis in long and not _may_be_coordinate(counter, arrays, request)):
            return {axis: f"its length is that of {counter}"}
        if names.key(counter) not in _LISTS:
            ask_for_runs(name, shape, axis, f"its length is that of {counter}")
    if not outer:
        return {}
    axis = outer[0]
    if guessed and (variable.matlab or shape[axis] > math.prod(shape[other] for other in rest[1:])):
        ask_for_runs(name, shape, axis, "time is a middle axis")
    if shape[axis] > _MOST_COMPONENTS:
        return {axis: "assumed" + "; if they are not, pass --runs none" * _fits_one_snapshot(shape)}
    return _short_run_axis(name, axis, time, between and axis < time, variable, dimension)


def ask_for_runs(name: str, shape: Shape, axis: int, reason: str, known: Sequence[int] = ()) -> NoReturn:
    flag = ",".join(map(str, sorted([*known, axis])))
    otherwise = ", or --runs none if no axis does" * (not known and _fits_one_snapshot(shape))
    raise InputError(
        f"axis {axis} of {name} {shape} could count runs: {reason}. Pass --runs {flag} (runs=) if it does"
        f"{otherwise}. A schema can give each axis any role (see inspect --save-schema)"
    )


def _fits_one_snapshot(shape: Shape) -> bool:
    """Whether all axes but that of time can be space and components."""
    return sum(length > 1 for length in shape) <= 5


def called_runs(titles: Sequence[str]) -> bool:
    """Whether each name has a number of its own after a word such as `run`."""
    labels = path_labels(titles)
    return any(
        names.key(name) in names.RUNS and len(set(found)) == len(titles) for name, found in labels.items()
    )


def ask_if_runs(titles: Sequence[str], shape: tuple[int, ...], request: Request) -> None:
    """Refuse a few matrices without coordinates that are named for cases or parameters."""
    roles = {names.suggests(name) for name in path_labels(titles)}
    doubtful = len(titles) < _FEW and bool(roles) and roles <= {Role.RUN, Role.PARAMETER}
    if doubtful and request.like is None and request.nodes is None and Role.RUN not in request.named:
        raise InputError(
            f"each of the {len(titles)} arrays of shape {shape} could be a run, or one snapshot on a grid. "
            'Pass --runs files (runs="files") for runs, or --runs none for snapshots'
        )


def _is_spatial(axis: int, variable: Variable) -> bool:
    """Whether the name of the axis says that it is space, or counts components."""
    usual = names.COMPONENTS | names.NODES | names.CELLS | names.COUNTERS - {""}
    dim = variable.dims[axis] if variable.dims else ""
    return names.axis_of(dim) is not None or names.key(dim) in usual


def _placed(name: str, axes: list[int], arrays: Arrays, request: Request) -> bool:
    """Whether there are coordinates for just these axes."""
    space = tuple(arrays[name].shape[axis] for axis in axes)
    if request.nodes is not None:
        return coordinates.shares(space, len(request.nodes), MOST_COMPONENTS if len(space) == 1 else 1)
    return coordinates.find_points(name, space, (), arrays) is not None


def _counting(name: str, axis: int, arrays: Arrays, request: Request) -> str | None:
    """An array with a parameter or a label for each entry of the axis."""
    field = arrays[name]
    told = request.roles(list(arrays))
    for other, variable in arrays.items():
        is_label = told.get(other, names.suggests(other)) in (Role.RUN, Role.PARAMETER)
        is_own_axis = bool(field.dims) and variable.dims == (other,) == (field.dims[axis],)
        lengths = variable.extent if variable.matlab else variable.extent[:1]
        if other != name and (is_label or is_own_axis) and field.shape[axis] in lengths:
            return other
    return None


def _may_be_coordinate(name: str, arrays: Arrays, request: Request) -> bool:
    """Whether the values along a dimension could be heights, say, since they do not just count."""
    is_label = name in request.roles(list(arrays)) or names.suggests(name) is not None
    return not is_label and bool((np.diff(arrays[name].read()) != 1).any())


def _short_run_axis(
    name: str, axis: int, time: int, leads: bool, variable: Variable, dimension: int
) -> dict[int, str]:
    """Two to four entries are components if they fit a vector and differ as components do."""
    others = [other for other in range(len(variable.shape)) if other not in (axis, time)]
    steps = variable.view([time, axis, *others])
    first, last = (
        np.nan_to_num(np.asarray(steps[[row]])).reshape(variable.shape[axis], -1) for row in (0, -1)
    )
    if np.ptp(np.abs(first[0])) > 0 and (first == first[0]).all():
        return {axis: "they start from the same state"}
    distances = np.linalg.norm(last - last.mean(axis=0), axis=1)
    if distances.max() < _ALIKE * np.linalg.norm(last - last.mean(), axis=1).min():
        ask_for_runs(name, variable.shape, axis, "its entries are much alike")
    if leads and variable.shape[axis] > 2 and (variable.shape[axis] > 3 or dimension < 2):
        ask_for_runs(name, variable.shape, axis, "it comes before time, and fits no vector")
    return {}
