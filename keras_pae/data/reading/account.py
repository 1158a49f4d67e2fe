"""The check that everything in the input is either read or named as left out. All formats pass through it."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from keras_pae.data.reading import names
from keras_pae.data.reading.dataset import Dataset, listing
from keras_pae.data.reading.names import Role
from keras_pae.data.reading.origins import PART
from keras_pae.data.reading.request import Request
from keras_pae.data.reading.schema import Schema
from keras_pae.data.reading.timeline import IN_COLUMNS, RESTART
from keras_pae.errors import InputError

_NO_DATA = "no part of the snapshots"
_OLD_ROLES = {  # `Snapshots.roles` has fewer kinds than a schema
    Role.CELLS: "coordinate (cells)",
    Role.MASS: "coordinate (mass matrix)",
    Role.UNREAD: "field (not read)",
    **dict.fromkeys((Role.POINT, Role.KEY, Role.VALID, Role.FLAG, Role.LABEL), "bookkeeping"),
}


def account(folders: Sequence[Path], dataset: Dataset, schema: Schema) -> list[str]:
    """Complete `schema.left_out`, and return notes on it. `folders` are those that the caller gave."""
    for name, variable in dataset.arrays.items():
        if name not in schema.roles and variable.source not in schema.roles and not schema.column_role(name):
            schema.left_out[name] = "it has no role"
    known = {*dataset.arrays, *dataset.absorbed, *dataset.left_out, "run", RESTART}
    known |= {names.pattern(name) for name in known}
    for name in schema.roles.given - known:
        if name.rpartition("_")[0] not in known:  # a column of an array
            raise InputError(f"the schema names {name!r}, but the data holds {listing(list(dataset.arrays))}")
    for name in schema.axes.given - set(schema.having(Role.FIELD, Role.UNREAD, Role.BOOKKEEPING)):
        raise InputError(f"the schema has axes for {name!r}, which is no field")

    reasons = dict(dataset.left_out)
    read = {file.absolute() for file in dataset.files}
    above = {parent for file in read for parent in file.parents}
    for folder in folders:
        for entry in _unread(folder.absolute(), read, above):
            reason = reasons.pop(str(entry), _NO_DATA)
            base = folder.absolute() if len(folders) == 1 else Path(os.path.commonpath(folders)).absolute()
            schema.left_out[entry.relative_to(base).as_posix() + "/" * entry.is_dir()] = reason
    schema.left_out |= {_short(name): reason for name, reason in reasons.items()}

    by_reason: dict[str, list[str]] = {}
    for name, reason in schema.left_out.items():
        by_reason.setdefault(reason, []).append(name)
    notes = [f"left out ({reason}): {listing(_condensed(found))}" for reason, found in by_reason.items()]
    if unused := sorted(schema.structure.given - schema.structure.used):
        notes.append(f"the schema's {listing(list(map(repr, unused)))} does not apply to this data")
    unread = [name for name in schema.having(Role.UNREAD) if name in dataset.arrays]
    return notes + [f"not read: {listing(unread)} (see --field)"] * bool(unread)


def summary(dataset: Dataset, schema: Schema, request: Request) -> dict[str, str]:
    """What `Snapshots.roles` holds."""
    roles = {}
    for name, own in schema.roles.items():
        variable = dataset.arrays.get(name)
        is_ours = (
            name == RESTART
            or (name == PART and own[0] is Role.LABEL)
            or schema.roles.reasons[name] == IN_COLUMNS
        )
        if is_ours or (variable is None and own[0] is Role.FIELD):
            continue  # listed with the array that it is part of
        roles[name] = str(_OLD_ROLES.get(own[0], own[0]))
        if own[0] is Role.FIELD and variable is not None and variable.source:
            roles[name] += f" ({variable.source})"
    roles |= {name: "bookkeeping (padding)" for name in schema.structure.get("padding", ()) if name in roles}
    roles |= {name: str(role) for role, table in request.values.items() for name in table}
    words = {"time": "time", "run": "run", "space": "coordinate", "component": "field (components)"}
    for name, axes in schema.axes.items():
        variable = dataset.arrays.get(name)
        for axis, role in enumerate(axes) if variable and not variable.mesh else ():
            roles |= (
                {f"{name}, axis {axis} ({dataset.arrays[name].shape[axis]})": words[role]}
                if role in words
                else {}
            )
    return roles


def _short(name: str) -> str:
    """A file by its folder and its name."""
    return "/".join(Path(name).parts[-2:]) if Path(name).is_absolute() else name


def _unread(folder: Path, read: set[Path], above: set[Path]) -> Iterator[Path]:
    """The topmost entries that hold nothing that was read."""
    for entry in sorted(folder.iterdir()) if folder not in read else ():
        if entry in above:
            yield from _unread(entry, read, above)
        elif entry not in read:
            yield entry


def _condensed(found: list[str]) -> list[str]:
    """`*/phi` for the same name in many time folders."""
    by_pattern: dict[str, list[str]] = {}
    for name in found:
        by_pattern.setdefault(names.pattern(name), []).append(name)
    return [name for pattern, own in by_pattern.items() for name in ([pattern] if len(own) > 3 else own)]
