"""Arrays that hold one step each, in one file or in many, joined into arrays with a time axis."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from keras_pae.data import lazy
from keras_pae.data.reading.catalog import Catalog, Variable, blaming
from keras_pae.data.reading.roles import names
from keras_pae.errors import InputError

_FEWEST = 4  # u1, u2 and u3 are components, not steps


def stack_numbered(catalog: Catalog) -> Catalog:
    """Join `u/0`, `u/1`, ... into `u/*`."""
    groups = defaultdict(list)
    for name, variable in catalog.items():
        if not variable.sparse and not variable.hidden:
            groups[names.pattern(_decimal(name))].append(name)
    clocks = {v.size for name, v in catalog.items() if _is_clock(name, v) and v.size > 1}
    for pattern, members in groups.items():
        if len(members) not in clocks and clocks & set(catalog[members[0]].extent):
            continue  # runs, each with a time axis of its own
        if len(members) < _FEWEST or len({catalog[name].shape for name in members}) > 1:
            continue
        parts = [catalog[name] for name in sorted(members, key=lambda name: names.natural(_decimal(name)))]
        catalog |= {name: replace(catalog[name], hidden=True) for name in members}
        if _is_fixed(pattern):
            catalog[pattern] = parts[0]
        else:
            catalog[pattern] = _joined(parts[0], None, len(parts), partial(map, Variable.read, parts))
    return catalog


def stack_files(files: list[Path], opener: Callable[[Path, ExitStack], Catalog], stack: ExitStack) -> Catalog:
    """Join the arrays of the same name in files of one snapshot each, or of a stretch of time each."""
    first = opener(files[0], stack)
    clock = next((n for n, v in first.items() if _is_clock(n, v)), None)

    def each(name: str) -> Iterator[Variable]:
        for file in files:
            with blaming(file), ExitStack() as own:
                variable, axis = opener(file, own).get(name), _time_axis(first[name], first.get(clock or ""))
                if variable is None or _space(variable, axis) != _space(first[name], axis):
                    found = "no such array" if variable is None else f"shape {variable.shape}"
                    raise InputError(
                        f"{name} has shape {first[name].shape} in {files[0]}, but {file} has {found}"
                    )
                yield variable

    def steps(name: str, axis: int | None) -> Iterator[np.ndarray]:
        for file, variable in zip(files, each(name), strict=True):
            with blaming(file):
                if axis is None:
                    yield variable.read()
                else:
                    view = variable.view([axis, *(i for i in range(len(variable.shape)) if i != axis)])
                    yield from (row for _, block in lazy.blocks(view) for row in block)

    def fixed(name: str) -> np.ndarray:
        array = first[name].read()
        for file, other in zip(files, steps(name, None), strict=True):
            if not np.allclose(other, array, rtol=1e-6, atol=0, equal_nan=True):
                raise InputError(
                    f"{name} in {file} differs from that in {files[0]}; snapshots must share one mesh"
                )
        return array.reshape(first[name].shape)

    catalog, count = {}, len(files)
    if clock is not None and (axis := _time_axis(first[clock], first[clock])) is not None:
        count = sum(variable.shape[axis] for variable in each(clock))
    for name, variable in first.items():
        axis = _time_axis(variable, first.get(clock or ""))
        if variable.sparse or variable.hidden:
            catalog[name] = variable
        elif _is_fixed(name) and len(first) > 1:
            catalog[name] = replace(variable, open=cache(partial(fixed, name)), reversed=False)
        elif axis is not None or count == len(files):
            total = count if clock or axis is None else sum(part.shape[axis] for part in each(name))
            catalog[name] = _joined(variable, axis, total, partial(steps, name, axis))
    return catalog


def _joined(
    part: Variable, axis: int | None, count: int, steps: Callable[[], Iterator[np.ndarray]]
) -> Variable:
    kept = [i for i, length in enumerate(part.shape) if i != axis and length != 1]
    shape = tuple(part.shape[i] for i in kept)
    dims = ("time", *(part.dims[i] if part.dims else "" for i in kept))
    collect = cache(lambda: lazy.collect((step.reshape(shape) for step in steps()), count))
    return Variable((count, *shape), part.dtype, collect, dims, matlab=part.matlab)


def _time_axis(variable: Variable, clock: Variable | None) -> int | None:
    """The axis along which one file holds several snapshots, if it does."""
    if "time" in variable.dims:
        return variable.dims.index("time")
    if variable.dims or clock is None or clock.size == 1 or variable.shape.count(clock.size) != 1:
        return None
    return variable.shape.index(clock.size)


def _space(variable: Variable, axis: int | None) -> list[int]:
    return [length for i, length in enumerate(variable.shape) if i != axis and length != 1]


def _is_clock(name: str, variable: Variable) -> bool:
    temperature = "T" in re.split(r"[/._\d]", name)
    return names.key(name) in names.TIMES and len(variable.extent) <= 1 and not temperature


def _is_fixed(name: str) -> bool:
    """Coordinates, cells and weights are repeated at each step, and are no field."""
    key = names.key(name)
    return key in names.NODES | names.CELLS | names.MASSES or (
        names.axis_of(name) is not None and "*" not in name[-2:]
    )


def _decimal(name: str) -> str:
    """DOLFINx writes the time 0.25 as `0_25`."""
    group, _, last = name.rpartition("/")
    return f"{group}/{last.replace('_', '.')}" if group and last.replace("_", "", 1).isdigit() else name
