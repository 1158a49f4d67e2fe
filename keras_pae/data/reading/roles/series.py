"""Snapshots from a series of steps, each with its own points and fields."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from keras_pae.data import lazy
from keras_pae.data.fitting import name_components
from keras_pae.data.gaps import WAYS_ON
from keras_pae.data.geometry.cells import join_blocks
from keras_pae.data.geometry.mesh import match_points
from keras_pae.data.reading import marks, names
from keras_pae.data.reading.catalog import blaming, listing
from keras_pae.data.reading.frames import Field, Frame, Series
from keras_pae.data.reading.names import Role
from keras_pae.data.reading.request import Reading, Request
from keras_pae.data.reading.roles.fields import NOT_READ, field_words, matches, requested, settle, spread
from keras_pae.data.reading.roles.validity import Validity
from keras_pae.errors import InputError


def read_series(series: Series, request: Request) -> Reading:
    series = _without_bare_start(series, request)
    title, load = series.steps[0]
    with blaming(title):
        frame = load()
        if not frame.fields:
            raise InputError(f"{title} holds points but no field on them: it is a mesh, or truncated")
        chosen = requested(request, list(frame.fields)) or _choose(series, frame)
        fields = [frame.fields[name]() for name in chosen]
    first = fields[0]
    if any(f.in_cells != first.in_cells or len(f.values) != len(first.values) for f in fields):
        raise InputError(f"{listing(chosen)} cannot be stacked: they do not lie on the same points")
    notes = [f"field {listing(chosen)}", *series.notes, *filter(None, [first.note])]
    others = [name for name in frame.fields if name not in chosen]
    if unread := [name for name in others if not names.is_bookkeeping(name)]:
        notes.append(f"not read: {listing(unread)} (see --field)")

    facts: list[dict[str, Any]] = []
    validity = Validity(others, request.missing)
    states = _states(series, chosen, fields, validity, facts, notes)
    if request.missing in (None, "keep") and request.like is None:
        states = _checked(states, series, first, validity)
    values = lazy.collect(states, len(series.steps))
    notes += validity.notes()

    titles = [names.field_label(name) for name in chosen]
    titles = titles if len(set(titles)) == len(titles) else chosen
    components = [name_components(n, f.values.shape[1]) for n, f in zip(titles, fields, strict=True)]
    reading = Reading(values, ",".join(titles), sum(components, ()), "blocked", notes=notes)
    shared = [name for name in facts[0] if all(name in found for found in facts)]
    own = {name: np.array([found[name] for found in facts]) for name in shared}
    reading.labels = _merged_labels(series, own)
    reading.roles = series.roles | dict.fromkeys(others, Role.BOOKKEEPING) | dict.fromkeys(unread, NOT_READ)
    reading.roles |= {
        name: Role.FIELD for name in chosen if not series.roles.get(name, "").startswith("field")
    }
    _add_geometry(reading, first)
    return reading


def _merged_labels(series: Series, own: marks.Labels) -> marks.Labels:
    """An index's times come before those in the files, and those before the numbers in file names."""
    telling = {name: values for name, values in own.items() if (values != values[0]).any()}
    merged = dict(series.labels)
    for source in (telling, series.named, own):
        merged |= {name: values for name, values in source.items() if name not in merged}
    return merged


def _add_geometry(reading: Reading, first: Field) -> None:
    if first.points is not None:
        reading.nodes, reading.mass = first.measures()
        if first.in_cells:
            reading.notes.append("cell data: the points are the cell centres")
        else:
            reading.cells = join_blocks(first.points, first.blocks, reading.notes)
    if reading.mass is not None and (reading.mass <= 0).any():
        reading.notes.append(
            f"{(reading.mass <= 0).sum()} cells have no size: they get the smallest of any other"
        )
        positive = reading.mass[reading.mass > 0]
        reading.mass = np.maximum(reading.mass, positive.min()) if positive.size else None
    if reading.mass is not None:
        reading.notes.append("mass matrix from the cell sizes")
    if (grid := first.grid_shape) is not None:
        reading.values = lazy.map_rows(reading.values, lambda block: block.reshape(len(block), *grid, -1))


def _without_bare_start(series: Series, request: Request) -> Series:
    """Solvers write derived fields from the first step on, but not for the initial state."""
    if len(series.steps) < 3 or series.columns:
        return series
    if _has_field(series.steps[0], request) or not _has_field(series.steps[1], request):
        return series
    return replace(
        series,
        steps=series.steps[1:],
        labels={name: values[1:] for name, values in series.labels.items()},
        named={name: values[1:] for name, values in series.named.items()},
        notes=[*series.notes, f"{series.steps[0][0]} lacks the field, and is left out"],
    )


def _has_field(step: tuple[str, Callable[[], Frame]], request: Request) -> bool:
    title, load = step
    with blaming(title):
        available = list(load().fields)
    return bool(available) and all(matches(word, available) for word in field_words(request, available) or ())


def _choose(series: Series, frame: Frame) -> list[str]:
    """Fields other than bookkeeping: all columns of a table, or else the only one that changes."""
    found = [name for name in frame.fields if not names.is_bookkeeping(name)] or list(frame.fields)
    if series.columns or len(found) == 1:
        found = [name for name in found if not frame.fields[name]().in_cells] or found
        return list(dict.fromkeys([*(name for vector in names.vectors(found) for name in vector), *found]))
    static = {name: frame.fields[name]().values for name in found}
    for index in spread(len(series.steps))[1:]:
        title, load = series.steps[index]
        with blaming(title):
            later = load().fields
            static = {
                n: v for n, v in static.items() if n in later and np.array_equal(later[n]().values, v, True)
            }
    in_vectors = [n for group in names.vectors(found) if not set(group) <= set(static) for n in group]
    found = [name for name in found if name not in static or name in in_vectors] or found
    found = [name for name in found if name.removesuffix("_cells") not in set(found) - {name}]
    return settle(found, listing(found))


def _states(
    series: Series,
    chosen: list[str],
    models: list[Field],
    validity: Validity,
    facts: list[dict[str, Any]],
    notes: list[str],
) -> Iterator[np.ndarray]:
    """Each step as (N, C), in the order of the first step's points. Its facts are added to `facts`."""
    start = series.steps[0][0]
    for title, load in series.steps:
        with blaming(title):
            frame = load()
            parts: list[np.ndarray] = []
            for name, model in zip(chosen, models, strict=True):
                current = _field(frame.fields, name, f"{title} has no field {name!r}, which {start} has")
                if current.values.shape != model.values.shape:
                    raise InputError(
                        f"{title} has {name} of shape {current.values.shape}, but {start} has "
                        f"{model.values.shape}; all snapshots must be whole and on the same points"
                    )
                values = current.values.astype(lazy.float_type(current.values.dtype), copy=False)
                order = _order(current, models[0], f"{title} has other points than {start}", notes)
                parts.append(validity.blank(values, frame.fields, counted=not parts)[order])
        facts.append(frame.facts)
        yield np.hstack(parts)


def _field(fields: dict[str, Callable[[], Field]], name: str, complaint: str) -> Field:
    if len(fields) == 1 and names.pattern(name) == names.pattern(*fields):
        (name,) = fields  # FEniCS numbers unnamed functions anew at each step
    if name not in fields:
        raise InputError(f"{complaint}; it holds {listing(list(fields))}")
    return fields[name]()


def _checked(
    states: Iterator[np.ndarray], series: Series, model: Field, validity: Validity
) -> Iterator[np.ndarray]:
    """Refuse a gap here, where its file is known."""
    missing = None
    for number, state in enumerate(states):
        missing = np.isnan(state) if missing is None else missing
        if (wrong := np.isfinite(state) == missing).any():
            point, component = np.argwhere(wrong)[0]
            culprit = 0 if missing[point, component] else number
            at = "" if model.points is None else f" at {tuple(model.measures()[0][point].tolist())}"
            raise InputError(
                f"snapshot {culprit} ({series.steps[culprit][0]}) has a NaN, empty or infinite value"
                f"{validity.cause()} in point {point}{at}, counting from 0. "
                f"{WAYS_ON}{validity.way_on()}"
            )
        yield state


def _same_cells(one: Sequence[Any], other: Sequence[Any]) -> bool:
    pairs = zip(one, other, strict=False)
    return len(one) == len(other) and all(a is b or np.array_equal(a, b) for (_, a), (_, b) in pairs)


def _order(current: Field, model: Field, complaint: str, notes: list[str]) -> np.ndarray | slice:
    """The order that puts the values on the model's points."""
    unchanged = slice(None)
    if current.points is None or model.points is None:
        return unchanged
    same_cells = _same_cells(current.blocks, model.blocks)
    if np.array_equal(current.points, model.points) and (same_cells or not current.in_cells):
        return unchanged
    order = match_points(model.measures()[0], current.measures()[0])
    if order is None and not (same_cells and model.blocks):
        raise InputError(f"{complaint}; interpolate all snapshots to one mesh first")
    if order is None:
        note = "the mesh moves: its first position is used"
    elif (np.diff(order) != 1).any():
        note = "the points come in differing orders: matched by their coordinates"
    else:
        return unchanged
    if note not in notes:
        notes.append(note)
    return unchanged if order is None else order
