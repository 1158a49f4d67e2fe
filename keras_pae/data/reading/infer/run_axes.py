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
    found: dict[int, str] = {}
    while axis := _next_run_axis(name, time, [*known, *found], arrays, request):
        found[axis[0]] = axis[1]
    return found


def _next_run_axis(
    name: str, time: int, known: list[int], arrays: Arrays, request: Request
) -> tuple[int, str] | None:
    variable = arrays[name]
    shape, dims = variable.shape, variable.dims
    rest = [axis for axis, length in enumerate(shape) if length > 1 and axis != time and axis not in known]
    size = math.prod(shape[axis] for axis in rest)
    fits_model = request.like is not None and size == whole_size(request.like)
    if len(rest) < 2 or fits_model or _placed(name, rest, arrays, request, scalar=True):
        return None
    ends = [axis for axis in (rest[0], rest[-1]) if not dims or not _is_spatial(dims[axis])]
    spare = [axis for axis in ends if _placed(name, [a for a in rest if a != axis], arrays, request)]
    between = rest[0] < time < rest[-1]
    outer = [axis for axis in spare if axis < time or between]  # time parts them from space
    guessed = not outer and between and rest[0] in ends
    outer = [rest[0]] if guessed else outer
    leading = [axis for axis in ends if axis < time and not dims]
    long = [axis for axis in spare + leading if shape[axis] > _MOST_COMPONENTS]
    dimension = request.nodes.shape[1] if request.nodes is not None else coordinates.dimension(name, arrays)
    for axis in outer + long + [axis for axis in spare if shape[axis] != dimension]:
        counter = _counting(name, axis, arrays, request)
        if counter is None or (shape[axis] in [shape[other] for other in known] and not dims):
            continue
        if axis in outer or (axis in long and not _may_be_coordinate(counter, arrays, request)):
            return axis, f"its length is that of {counter}"
        if names.key(counter) not in _LISTS and not known:
            ask_for_runs(name, shape, axis, f"its length is that of {counter}")
    if not outer:
        return None
    axis = outer[0]
    after = [other for other in rest if other != axis]
    if axis < time and axis in spare and not _placed(name, after, arrays, request, scalar=True):
        return axis, "the coordinates fit the rest, which has components of its own"
    if known:  # a second one must be too long for components, and lie beyond time or the first
        is_outside = axis < max(time, *known) if axis < after[0] else axis > min(time, *known)
        return (
            (axis, "it fits no vector")
            if shape[axis] > _MOST_COMPONENTS and axis in spare and is_outside
            else None
        )
    if guessed and (variable.matlab or shape[axis] > math.prod(shape[other] for other in rest[1:])):
        ask_for_runs(name, shape, axis, "time is a middle axis")
    if shape[axis] > _MOST_COMPONENTS:
        return axis, "assumed; if they are components, pass --runs none"
    return _short_run_axis(name, axis, time, between and axis < time, variable, dimension)


def ask_for_runs(name: str, shape: Shape, axis: int, reason: str, known: Sequence[int] = ()) -> NoReturn:
    flag = ",".join(map(str, sorted([*known, axis])))
    raise InputError(
        f"axis {axis} of {name} {shape} could count runs: {reason}. Pass --runs {flag} (runs=) if it does, "
        + ("or give the axes in a schema" if known else "another axis's number if that does, or --runs none")
    )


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


def _is_spatial(dimension: str) -> bool:
    usual = names.COMPONENTS | names.NODES | names.CELLS | names.COUNTERS - {""}
    return names.axis_of(dimension) is not None or names.key(dimension) in usual


def _placed(name: str, axes: list[int], arrays: Arrays, request: Request, scalar: bool = False) -> bool:
    """Whether there are coordinates for these axes, one of which may count components unless `scalar`."""
    space = tuple(arrays[name].shape[axis] for axis in axes)
    if request.nodes is not None:
        return coordinates.shares(space, len(request.nodes), 1 if scalar else MOST_COMPONENTS)
    if scalar:
        return coordinates.find_points(name, space, (), arrays) is not None
    return coordinates.fits(name, space, arrays)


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
) -> tuple[int, str] | None:
    """Two to four entries are components if they fit a vector and differ as components do."""
    others = [other for other in range(len(variable.shape)) if other not in (axis, time)]
    steps = variable.view([time, axis, *others])
    first, last = (
        np.nan_to_num(np.asarray(steps[[row]])).reshape(variable.shape[axis], -1) for row in (0, -1)
    )
    if np.ptp(np.abs(first[0])) > 0 and (first == first[0]).all():
        return axis, "they start from the same state"
    distances = np.linalg.norm(last - last.mean(axis=0), axis=1)
    if distances.max() < _ALIKE * np.linalg.norm(last - last.mean(), axis=1).min():
        ask_for_runs(name, variable.shape, axis, "its entries are much alike")
    if leads and variable.shape[axis] > 2 and (variable.shape[axis] > 3 or dimension < 2):
        ask_for_runs(name, variable.shape, axis, "it comes before time, and fits no vector")
    return None
