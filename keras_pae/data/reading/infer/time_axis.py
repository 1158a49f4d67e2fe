"""Which axis of an array counts the snapshots."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from keras_pae.data import limits
from keras_pae.data.domain import whole_size
from keras_pae.data.reading import names
from keras_pae.data.reading.dataset import TIME, Arrays, Shape, Variable
from keras_pae.data.reading.infer import coordinates
from keras_pae.data.reading.infer.coordinates import shares
from keras_pae.data.reading.infer.fields import meshgrid_axis
from keras_pae.data.reading.infer.run_axes import ask_for_runs
from keras_pae.data.reading.names import Role
from keras_pae.data.reading.points import MOST_COMPONENTS
from keras_pae.data.reading.request import Request, matches
from keras_pae.errors import InputError

_ASSUMED = "assumed; if it is the last, pass --time-axis last"
_VECTOR = 3  # components, at most, that a mass matrix or a MATLAB array is taken to have


@dataclass(frozen=True)
class _Clue:
    """A test on the number of snapshots and on the shape of one."""

    reason: str
    fits: Callable[[int, Shape], bool]
    by_length: bool = False  # it looks at the number alone, and so can find a middle axis
    is_sweep: bool = False  # its entries may be runs


def find_time_axis(name: str, arrays: Arrays, request: Request, runs: list[int]) -> tuple[int, str]:
    """The axis, and the reason for it. Each clue rules axes out; one that fits no axis is passed over."""
    variable = arrays[name]
    shape = variable.shape
    long = [axis for axis, length in enumerate(shape) if length > 1 and axis not in runs]
    ends = [long[0], long[-1]] if len(long) > 1 else [0, len(shape) - 1]
    named = _named_time_axis(variable, runs if len(long) < 2 else [])
    if request.time_axis is not None:
        axis = ends[request.time_axis == "last"]
        if named is None or variable.dims[named : named + 1] != (TIME,) or named == axis:
            return axis, "as requested"
        if shape[named] > 1:
            raise InputError(
                f"the file says that time is axis {named} of {name} {shape}; "
                f"leave out --time-axis {request.time_axis} (time_axis=)"
            )
    if named is not None:
        return named, "as the file says"

    may_be_runs = not request.has_no_runs and _first_may_be_runs(name, long, arrays)
    fitting = False
    for clue in _clues(name, arrays, request):
        left = [axis for axis in ends if clue.fits(shape[axis], tuple(shape[a] for a in long if a != axis))]
        middle = [axis for axis in long[1:-1] if clue.by_length and clue.fits(shape[axis], ())]
        if may_be_runs and left == long[:1] and clue.is_sweep:
            return long[1], "the only axis that is left"
        if may_be_runs and left == long[:1] and middle:
            ask_for_runs(name, shape, long[0], f"{clue.reason}, but so is that of axis {middle[0]}")
        if len(left) == 1 or (middle and not left):
            return (left or middle)[0], clue.reason
        fitting |= bool(left)
    if may_be_runs:
        ask_for_runs(name, shape, long[0], "nothing in the file tells the times")
    first, last = shape[ends[0]], shape[ends[1]]
    if len(long) > 2:
        customary = not variable.matlab or last <= _VECTOR
    else:
        ours = name == "snapshots" and not variable.matlab
        customary = (first < last and not fitting) or ours or bool(runs)
    if customary or (request.like is not None and not fitting):  # the latter is then refused for its size
        return ends[0], _ASSUMED
    raise InputError(
        f"nothing in the file tells which axis of {name} {shape} is time. Pass --time-axis first "
        f'(time_axis="first") for {first} snapshots, or --time-axis last for {last}'
    )


def timelines(name: str, arrays: Arrays, request: Request) -> list[str]:
    """Arrays that may have one entry a snapshot, the likeliest first."""
    usable = [other for other, v in arrays.items() if other != name and not v.sparse and not v.hidden]
    told = [n for word in request.named.get(Role.TIME, ()) for n in matches(word, usable)]
    kinds = (names.TIMES, names.STEPS, names.PARAMETERS)
    return told + [other for keys in kinds for other in usable if names.key(other) in keys]


def _named_time_axis(variable: Variable, only_runs: list[int]) -> int | None:
    """The axis that the file calls time, or steps. A steady sweep has only axes of runs."""
    if TIME in variable.dims:
        return variable.dims.index(TIME)
    timed = [axis for axis, dim in enumerate(variable.dims) if names.suggests(dim) is Role.TIME]
    swept = [
        axis for axis, dim in enumerate(variable.dims) if names.suggests(dim) in (Role.PARAMETER, Role.RUN)
    ]
    return next(reversed(timed or swept or only_runs), None)


def _first_may_be_runs(name: str, long: list[int], arrays: Arrays) -> bool:
    """Whether the second axis is too long for components, and the coordinates fit only those after it."""
    rest = tuple(arrays[name].shape[axis] for axis in long[1:])
    if len(rest) < 2 or rest[0] <= MOST_COMPONENTS:
        return False
    return not coordinates.fits(name, rest, arrays) and coordinates.fits(name, rest[1:], arrays)


def _clues(name: str, arrays: Arrays, request: Request) -> Iterator[_Clue]:
    """The most trusted first."""
    own = arrays[name].extent
    for other in timelines(name, arrays, request):
        extent = arrays[other].extent
        is_sweep = names.key(other) in names.PARAMETERS
        lengths = {}
        if len(extent) == 1 or (extent and is_sweep and extent != own):
            lengths[f"its length is that of {other}"] = max(extent)
        elif extent == own and (axis := meshgrid_axis(arrays[other])) is not None:
            lengths[f"the one along which {other} changes"] = extent[axis]
        elif len(own) > 2 and extent == own[:2]:  # the times of each run
            lengths[f"its length is that of the rows of {other}"] = extent[1]
        if len(extent) == 1 and len(own) > 2 and names.is_surely_time(other):  # the last step's end too
            lengths[f"its length is one less than that of {other}"] = extent[0] - 1
        for reason, length in lengths.items():
            yield _Clue(reason, partial(_counts, length), by_length=True, is_sweep=is_sweep)
    if (like := request.like) is not None:
        yield _Clue("to fit the model", lambda _, shape: math.prod(shape) in (like.size, whole_size(like)))
    if (nodes := request.nodes) is not None:
        yield _Clue("to fit the nodes", lambda _, shape: shares(shape, len(nodes), limits.MAX_COMPONENTS))
    if (mass := request.mass) is not None:
        yield _Clue("to fit the mass matrix", lambda _, shape: shares(shape, mass.shape[0], _VECTOR))
    yield _Clue("to fit the coordinates", lambda _, shape: coordinates.fits(name, shape, arrays))
    masses = [v for other, v in arrays.items() if other != name and names.key(other) in names.MASSES]
    sizes = [max(variable.shape) for variable in masses if variable.extent]
    yield _Clue(
        "to fit the mass matrix", lambda _, shape: any(shares(shape, size, _VECTOR) for size in sizes)
    )
    for other, variable in arrays.items():
        if (
            other != name
            and names.suggests(other) is Role.INPUT
            and _VECTOR < variable.size < arrays[name].size / 3
        ):
            yield _Clue(f"its length is that of {other}", partial(_counts, max(variable.shape)))


def _counts(expected: int, count: int, _: Shape) -> bool:
    return count == expected
