"""Snapshots from a series of steps, each with its own points and fields."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from keras_pae.data import lazy
from keras_pae.data.geometry.cells import Block, cell_centres, join_blocks
from keras_pae.data.geometry.mesh import match_points
from keras_pae.data.reading.catalog import Reading, Request, blaming, listing
from keras_pae.data.reading.roles import names
from keras_pae.data.reading.roles.fields import requested, settle
from keras_pae.data.snapshots import name_components
from keras_pae.errors import InputError


@dataclass(frozen=True)
class Field:
    """Values (N, C) at the points of a mesh, or in its cells."""

    values: np.ndarray
    points: np.ndarray | None
    blocks: Sequence[Block] = ()
    in_cells: bool = False
    grid_shape: tuple[int, ...] | None = None


Frame = dict[str, Callable[[], Field]]


@dataclass
class Series:
    """Steps in order, each with a label for messages and a function that reads it."""

    steps: Sequence[tuple[str, Callable[[], Frame]]]
    times: np.ndarray | None = None
    columns: bool = False  # the fields are the columns of a table, which belong together
    notes: list[str] = field(default_factory=list)


def read_series(series: Series, request: Request) -> Reading:
    label, load = series.steps[0]
    with blaming(label):
        frame = load()
        chosen = requested(request, list(frame)) or _choose(series, frame)
        fields = [frame[name]() for name in chosen]
    first, notes = fields[0], [f"field {listing(chosen)}", *series.notes]
    if unread := [name for name in frame if name not in chosen]:
        notes.append(f"not read: {listing(unread)} (see --field)")
    if any(f.in_cells != first.in_cells or len(f.values) != len(first.values) for f in fields):
        raise InputError(f"{listing(chosen)} cannot be stacked: they do not lie on the same points")

    labels = [names.field_label(name) for name in chosen]
    labels = labels if len(set(labels)) == len(labels) else chosen
    components = [name_components(n, f.values.shape[1]) for n, f in zip(labels, fields, strict=True)]
    values = lazy.collect(_states(series, chosen, fields, len(frame) == 1, notes), len(series.steps))
    reading = Reading(values, ",".join(labels), sum(components, ()), times=series.times, notes=notes)
    reading.layout = "blocked"
    if first.points is not None and first.in_cells:
        reading.nodes, reading.mass = cell_centres(first.points, first.blocks)
        notes.append("cell data: the points are the cell centres")
        if reading.mass is not None:
            notes.append("mass matrix from the cell sizes")
    elif first.points is not None:
        reading.nodes, reading.cells = first.points, join_blocks(first.points, first.blocks, notes)
    if (grid := first.grid_shape) is not None:
        reading.values = lazy.map_rows(values, lambda block: block.reshape(len(block), *grid, -1))
    return reading


def _choose(series: Series, frame: Frame) -> list[str]:
    """Fields other than bookkeeping: all columns of a table, or else the only one that changes."""
    found = [n for n in frame if names.key(n) not in names.QUALITY and not n.startswith("vtk")] or list(frame)
    if not found:
        raise InputError(f"{series.steps[0][0]} holds points but no field on them")
    if series.columns or len(found) == 1:
        return list(dict.fromkeys([*(name for vector in names.vectors(found) for name in vector), *found]))
    label, load = series.steps[-1]
    with blaming(label):
        last = load()
        static = [n for n in found if n in last and np.array_equal(last[n]().values, frame[n]().values, True)]
    in_vectors = [n for group in names.vectors(found) if not set(group) <= set(static) for n in group]
    found = [name for name in found if name not in static or name in in_vectors] or found
    found = [name for name in found if name.removesuffix("_cells") not in set(found) - {name}]
    return settle(found, listing(found))


def _states(
    series: Series, chosen: list[str], models: list[Field], only: bool, notes: list[str]
) -> Iterator[np.ndarray]:
    start, missing = series.steps[0][0], None
    for number, (label, load) in enumerate(series.steps):
        with blaming(label):
            frame, parts = load(), []
            for name, model in zip(chosen, models, strict=True):
                if only and len(frame) == 1 and names.pattern(name) == names.pattern(*frame):
                    (name,) = frame  # FEniCS numbers unnamed functions anew at each step
                if name not in frame:
                    raise InputError(
                        f"{label} has no field {name!r}, which {start} has; it holds {listing([*frame])}"
                    )
                current = frame[name]()
                if current.values.shape != model.values.shape:
                    raise InputError(
                        f"{label} has {name} of shape {current.values.shape}, but {start} has "
                        f"{model.values.shape}; all snapshots must be whole and on the same points"
                    )
                parts.append(_aligned(current, models[0], f"{label} has other points than {start}", notes))
        state = np.hstack(parts)
        missing = np.isnan(state) if missing is None else missing
        if (wrong := np.isfinite(state) == missing).any():
            point, component = np.argwhere(wrong)[0]
            where = f"snapshot 0 ({start})" if missing[point, component] else f"snapshot {number} ({label})"
            at = "" if models[0].points is None else f" at {tuple(_places(models[0])[point].tolist())}"
            raise InputError(
                f"{where} has a NaN, empty or infinite value in point {point}{at}, counting from 0; "
                "only points that are missing in every snapshot can be left out"
            )
        yield state.astype(lazy.float_type(state.dtype), copy=False)


def _places(found: Field) -> np.ndarray:
    points = np.asarray(found.points)
    return cell_centres(points, found.blocks)[0] if found.in_cells else points


def _aligned(current: Field, model: Field, complaint: str, notes: list[str]) -> np.ndarray:
    """The values in the order of the model's points."""
    if current.points is None or model.points is None:
        return current.values
    same_cells = len(current.blocks) == len(model.blocks) and all(
        a is b or np.array_equal(a, b) for (_, a), (_, b) in zip(current.blocks, model.blocks, strict=True)
    )
    if np.array_equal(current.points, model.points) and (same_cells or not current.in_cells):
        return current.values
    order = match_points(_places(model), _places(current))
    if order is None and not (same_cells and model.blocks):
        raise InputError(f"{complaint}; interpolate all snapshots to one mesh first")
    if order is None:
        note = "the mesh moves: its first position is used"
    elif (np.diff(order) != 1).any():
        note = "the points come in differing orders: matched by their coordinates"
    else:
        return current.values
    if note not in notes:
        notes.append(note)
    return current.values if order is None else current.values[order]
