"""What the rows and columns of text files mean: one matrix of snapshots, or one snapshot a file."""

import re
from functools import partial
from pathlib import Path

import numpy as np

from keras_pae.data.geometry.mesh import real_array
from keras_pae.data.reading.catalog import Catalog, Variable
from keras_pae.data.reading.formats.tecplot import Zone, is_tecplot, read_zones
from keras_pae.data.reading.formats.text import Table, parse_table, read_text
from keras_pae.data.reading.roles import names
from keras_pae.data.reading.roles.series import Field, Frame, Series
from keras_pae.errors import InputError

_MOST_COLUMNS = 12  # a wider table without names is a grid of values


def read_file(path: Path) -> list[Zone]:
    text = read_text(path)
    return read_zones(text, path) if is_tecplot(text) else [Zone(parse_table(text, path))]


def open_file(path: Path) -> Catalog | Series:
    zones = read_file(path)
    table = zones[0].table
    header = table.header or ()
    axes, clock = _axes(header), _clock(header)
    fields = [header[i] for i in _field_columns(table, axes)] if axes else []
    if len(zones) == 1 and not (fields and _are_quantities(fields)):
        return _matrix(table)
    if len(zones) == 1 and clock is not None:  # one row for each time and point
        times, step = np.unique(
            real_array(f"the time in {path}", table.values[:, clock]), return_inverse=True
        )
        if len(times) == len(step):
            return _matrix(table)
        parts = np.split(table.values[np.argsort(step, kind="stable")], np.cumsum(np.bincount(step))[:-1])
        zones = [Zone(Table(part, header), time=time) for part, time in zip(parts, times, strict=True)]
    labels = [f"{path}, step {number}" for number in range(1, len(zones) + 1)]
    steps = [(label, partial(_frame, zone, axes, label)) for label, zone in zip(labels, zones, strict=True)]
    timed = all(zone.time is not None for zone in zones)
    return Series(steps, np.array([zone.time for zone in zones]) if timed else None, columns=True)


def open_files(files: list[Path]) -> Series:
    first = _only_zone(files[0]).table
    axes, notes = _axes(first.header or ()), []
    if not axes and (axes := _constant_columns(first, files)):
        notes.append(
            f"columns {', '.join(str(i + 1) for i in axes)} are the same in each file: taken as coordinates"
        )
    elif axes and first.header:
        notes.append(f"coordinates from {', '.join(first.header[i] for i in axes)}")

    def load(file: Path) -> Frame:
        zone = _only_zone(file)
        if zone.table.values.shape[1] != first.values.shape[1]:
            raise InputError(
                f"{file} has {zone.table.values.shape[1]} columns but {files[0]} has {first.values.shape[1]}"
            )
        own = _axes(zone.table.header or ())
        if (
            first.header is None
            or zone.table.header is None
            or (not own and not _are_quantities(list(first.header)))
        ):
            return _frame(Zone(Table(zone.table.values, first.header), zone.blocks), axes, file)
        return _frame(zone, own or axes, file)

    return Series([(str(file), partial(load, file)) for file in files], columns=True, notes=notes)


def numbers(path: Path) -> Table:
    """A plain table, without a leading column that only counts the rows."""
    table = _only_zone(path).table
    if table.header and len(table.header) > 1 and _is_counter(table, 0) and _distinct(table, [0]):
        return Table(table.values[:, 1:], table.header[1:])
    return table


def points(table: Table) -> np.ndarray:
    """The columns named as coordinates, or else all."""
    return table.values[:, _axes(table.header or ()) or slice(None)]


def _only_zone(path: Path) -> Zone:
    zone, *more = read_file(path)
    if more:
        raise InputError(f"{path} holds {1 + len(more)} zones, but each file of a series must hold one")
    return zone


def _axes(header: tuple[str, ...]) -> list[int]:
    """The columns of x, y and z."""
    found: dict[int, int] = {}
    for column, name in enumerate(header):
        if (axis := names.axis_of(name)) is not None:
            found.setdefault(axis, column)
    return [found[axis] for axis in sorted(found)]


def _clock(header: tuple[str, ...]) -> int | None:
    """The column of times. A capital T beside other columns is a temperature unless it comes first."""
    for keys in (names.TIMES, names.STEPS | names.SWEEPS):
        for column, name in enumerate(header):
            if names.key(name) in keys and (column == 0 or keys is names.TIMES and names.label(name) != "T"):
                return column
    return None


def _is_counter(table: Table, column: int) -> bool:
    values = table.values[:, column]
    if table.header is None or names.key(table.header[column]) not in names.COUNTERS:
        return False
    return not table.header[column] or bool(
        (values == np.round(values)).all() and 0 <= values.min() < values.max()
    )


def _field_columns(table: Table, axes: list[int]) -> list[int]:
    skipped = [*axes, _clock(table.header or ())]
    return [i for i in range(table.values.shape[1]) if i not in skipped and not _is_counter(table, i)]


def _stem(name: str) -> str:
    """The quantity in a column name such as `u_12` or `u (m/s) @ t=0.1`."""
    return names.NUMBER.sub("", names.label(name.partition("@")[0])).strip(" _=-")


def _are_quantities(header: list[str]) -> bool:
    """Names such as u, v, p, as opposed to steps such as u_0, u_1, u_2."""
    stems = [name if ":" in name else _stem(name) for name in header]
    return len(set(stems)) == len(stems) and all(stems)


def _constant_columns(first: Table, files: list[Path]) -> list[int]:
    """Leading columns that the files share, in any order of rows, and that tell the rows apart."""
    rows, width = first.values.shape
    if width > _MOST_COLUMNS or min(rows, width) < 2:
        return []
    others = (_only_zone(files[i]).table.values for i in {1, len(files) // 2, len(files) - 1})
    ordered = [np.sort(values, axis=0) for values in others if values.shape == first.values.shape]
    same = (
        np.isclose(ordered, np.sort(first.values, axis=0), 1e-5, 0).all(axis=(0, 1)) if ordered else [False]
    )
    columns = list(range(min(int(np.cumprod(same).sum()), width - 1)))
    if len(columns) > 1 and (np.diff(first.values[:, 0]) == 1).all() and first.values[0, 0] in (0, 1):
        columns = columns[1:]  # node numbers
    return columns[:3] if columns and _distinct(first, columns[:3]) else []


def _distinct(table: Table, columns: list[int]) -> bool:
    return len(np.unique(table.values[:, columns], axis=0)) == len(table.values)


def _frame(zone: Zone, axes: list[int], source: object) -> Frame:
    table = zone.table
    rows, width = table.values.shape
    if not axes and (
        rows == 1 or (table.header is None or not _are_quantities(list(table.header))) and width > 3
    ):
        values = table.values[:, _field_columns(table, axes)]
        grid = values.shape if rows > 1 else None
        return {"state": partial(Field, values.reshape(-1, 1), None, grid_shape=grid)}
    nodes = table.values[:, axes] if axes else None
    if nodes is not None and not np.isfinite(nodes).all():
        raise InputError(
            f"{source}: row {np.argwhere(~np.isfinite(nodes))[0, 0] + 1} of the numbers has no coordinates"
        )
    columns = _field_columns(table, axes)
    if table.header is None:
        columns = [i for i in columns if i > max(axes, default=-1)]
    labels = [names.label(table.header[i]) if table.header else f"column{i + 1}" for i in columns]
    labels = [
        label if labels.count(label) == 1 else f"{label}{i + 1}"
        for i, label in zip(columns, labels, strict=True)
    ]
    return {
        label: partial(Field, table.values[:, [i]], nodes, zone.blocks)
        for label, i in zip(labels, columns, strict=True)
    }


def _matrix(table: Table) -> Catalog:
    """The table as named arrays. Its header may tell which way time runs, and hold times or coordinates."""
    if table.header is None:
        steps = np.diff(table.values[:, :2], axis=0).T
        ramps = [len(step) > 3 and step[0] > 0 and np.allclose(step, step[0], 1e-3, 0) for step in steps]
        note = (
            "column 1 rises evenly and is read as data; if it is t or x, give the file a header that says so"
        )
        return {"state": Variable.of(table.values, note=note if ramps == [True, False] else "")}
    axes, clock = _axes(table.header), _clock(table.header)
    if clock is not None or len(axes) == len(table.header):
        axes = []  # x, y and z are unknowns here
    columns = _field_columns(table, axes)
    labels = [table.header[i] for i in columns]
    catalog = {"xyz"[k]: Variable.of(table.values[:, i]) for k, i in enumerate(axes)}
    groups: dict[str, list[int]] = {}
    for column, name in zip(columns, labels, strict=True):
        groups.setdefault(_stem(name), []).append(column)
    stepwise = all(names.key(stem) in names.TIMES | names.STEPS and stem != "T" for stem in groups)
    dims = ("time", "") if clock is not None else ("", "time") if axes or stepwise else ()
    if clock is not None:
        catalog["time"] = Variable.of(table.values[:, clock], dims=("time",))
    if not axes or not groups or len({len(group) for group in groups.values()}) > 1 or len(groups) == 1:
        groups = {"state": columns}
    marks = [re.fullmatch(r"(?:.*=\s*)?([-+.,\deE]+)", table.header[i]) for i in next(iter(groups.values()))]
    if dims and all(marks) and columns:
        ticks = np.array([float(mark[1].replace(",", ".")) for mark in marks if mark])
        catalog["x" if clock is not None else "time"] = Variable.of(ticks)
    return catalog | {name: Variable.of(table.values[:, group], dims=dims) for name, group in groups.items()}
