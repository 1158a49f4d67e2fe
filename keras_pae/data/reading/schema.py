"""Every decision about how to read some data, with its reason. It can be saved, edited and passed back."""

import json
import os
import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from keras_pae._support.files import PathLike, atomic
from keras_pae._support.versions import check_version
from keras_pae.data.domain import LAYOUTS
from keras_pae.data.reading import names
from keras_pae.data.reading.dataset import listing
from keras_pae.data.reading.names import Role
from keras_pae.errors import InputError

FORMAT_KEY, FORMAT_VERSION = "keras_pae_schema", 1
LABELS = (Role.TIME, Role.RUN, Role.PARAMETER, Role.INPUT)  # the roles with one value a snapshot

# What each file, sheet or numbered array is. The last three are not joined along time.
SNAPSHOTS, STRETCHES, RUNS = "snapshots", "stretches of time", "runs"
ARRAYS, COLUMNS, SEPARATE = "arrays", "columns", "separate"
JOINS = (SNAPSHOTS, STRETCHES, RUNS, ARRAYS, COLUMNS, SEPARATE)
# An array in each of those is joined along an axis, given by its number, or is one of these.
SHARED, STACKED = "shared", "stacked"
# What the rows of a table are, beside SNAPSHOTS. The axes of a matrix have roles like those of any array.
POINTS, LONG, GRID, MATRIX = "points", "snapshots and points", "lines of a grid", "lines of a matrix"
AXES = ("time", "run", "space", "component", "none")

_CHOICES: dict[str, Any] = {  # the values of each entry of the structure, or their type
    "files": JOINS[:5],
    "sheets": JOINS[:5],
    "files in a folder": (ARRAYS, COLUMNS, SEPARATE),
    "sheets left out": list,
    "rows": (POINTS, SNAPSHOTS, LONG, GRID, MATRIX),
    "column of quantities": str,
    "table starts over": bool,
    "fields of columns": list,
    "numbered fields": (SNAPSHOTS, SEPARATE),
    "first snapshots left out": int,
    "point order": ("row-major", "column-major"),
    "repeats of each node": int,
    "layout": LAYOUTS,
    "padding": list,
    "runs are padded": bool,
    "order": ("by time", "as stored"),
    "restarts": ("take over", "keep all"),
}
_WIDTH = 110


class Section(dict[str, Any]):
    """Decisions by name, each with its reason. What the user gave is never changed."""

    def __init__(self) -> None:
        self.reasons: dict[str, str] = {}
        self.given: set[str] = set()
        self.used: set[str] = set()  # those that have been looked up

    def __getitem__(self, name: str) -> Any:
        self.used.add(name)
        return super().__getitem__(name)

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401

    def decide(self, name: str, value: Any, reason: str) -> Any:
        """Record a decision, unless the user has made it. Returns the one that holds."""
        if name not in self.given:
            self.pop(name, None)  # fields and coordinates are used in the order of their entries
            self[name], self.reasons[name] = value, reason
        return self[name]

    def forget(self, chosen: Iterable[str]) -> None:
        for name in list(chosen):
            self.pop(name, None)
            self.given.discard(name)


@dataclass
class Schema:
    """How some data is read. `print` shows it, and `load_snapshots(..., schema=)` takes it or its file.

    Attributes:
        structure: How files, rows and numbered arrays are joined, and the order of points and snapshots.
        roles: The roles of each column and array. A star in the name of a column stands for any number.
        axes: For each field, the role of each of its axes.
        left_out: The files, folders, regions and arrays that are not read, each with the reason.
        notes: What was inferred, in words.
    """

    structure: Section = field(default_factory=Section)
    roles: Section = field(default_factory=Section)
    axes: Section = field(default_factory=Section)
    left_out: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def assign(self, chosen: Iterable[str], role: Role, reason: str) -> None:
        for name in list(chosen):
            self.roles.decide(name, (role,), reason)

    def role(self, name: str) -> Role | None:
        return (self.roles.get(name) or (None,))[0]

    def column_role(self, name: str) -> Role | None:
        """The role of a column, or else of its numbered family."""
        return self.role(name) or self.role(names.pattern(name))

    def having(self, *roles: Role) -> list[str]:
        return [name for name, own in self.roles.items() if any(role in own for role in roles)]

    def leave_open(self, every: Iterable[str]) -> None:
        """After a refusal: enter all arrays that have no final role, for the user to fill in."""
        pending = [name for name in self.having(Role.UNREAD, Role.LABEL) if name not in self.roles.given]
        for name in [*pending, *(name for name in every if not self.column_role(name))]:
            self.roles.decide(name, (), "undecided")

    def save(self, path: PathLike) -> None:
        """Write JSON, with one line a decision."""
        sections = [f'"{FORMAT_KEY}": {FORMAT_VERSION}']
        for title, entries in self._entries().items():
            lines = (f"\n    {_json(name)}: {_json(entry)}" for name, entry in entries.items())
            sections.append(f'"{title}": {{{",".join(lines)}\n  }}')
        with atomic(path) as scratch:
            scratch.write_text("{\n  " + ",\n  ".join(sections) + "\n}\n", encoding="utf-8")

    @classmethod
    def load(cls, source: "PathLike | Schema | Mapping[str, Any]") -> "Schema":
        """Read what `save` wrote, or a dict of the same form. Any entry, and any reason, may be left out."""
        if isinstance(source, str | os.PathLike):
            try:
                source = json.loads(Path(source).read_bytes())
            except (OSError, ValueError) as error:
                raise InputError(f"cannot read the schema {source}: {error}") from error
        content: Any = source._entries() if isinstance(source, Schema) else source
        known = {FORMAT_KEY: int} | dict.fromkeys(("structure", "roles", "axes", "left out"), Mapping)
        if not isinstance(content, Mapping) or not all(
            isinstance(content[k], known.get(k, ())) for k in content
        ):
            raise InputError('a schema must hold only the sections "structure", "roles" and "axes", by name')
        check_version("the schema", content.get(FORMAT_KEY, FORMAT_VERSION), FORMAT_VERSION)
        schema = cls()
        for title, check in (("structure", _structure), ("roles", _roles), ("axes", _axes)):
            section = getattr(schema, title)
            for name, entry in content.get(title, {}).items():
                value = entry.get("is", entry) if isinstance(entry, Mapping) else entry
                if value is not None:
                    section.decide(name, check(name, value), "the schema says so")
                    section.given.add(name)
            section.used.clear()
        return schema

    def __str__(self) -> str:
        by_role: dict[tuple[str, str], list[str]] = {}
        for name, own in sorted(self.roles.items(), key=lambda item: [list(Role).index(r) for r in item[1]]):
            by_role.setdefault((", ".join(own), self.roles.reasons[name]), []).append(name or '""')
        by_reason: dict[str, list[str]] = {}
        for name, reason in self.left_out.items():
            by_reason.setdefault(reason, []).append(name)
        sections = {
            "Structure": [
                f"{n}: {_words(v)} ({self.structure.reasons[n]})" for n, v in self.structure.items()
            ],
            "Roles": [f"{role}: {listing(found, 40)} ({why})" for (role, why), found in by_role.items()],
            "Axes": [f"{n}: {_words(v)} ({self.axes.reasons[n]})" for n, v in self.axes.items()],
            "Left out": [f"{listing(found, 40)} ({reason})" for reason, found in by_reason.items()],
        }
        wrap = textwrap.TextWrapper(_WIDTH, initial_indent="  ", subsequent_indent="      ").fill
        return "\n".join("\n".join([title, *map(wrap, lines)]) for title, lines in sections.items() if lines)

    def _entries(self) -> dict[str, dict[str, Any]]:
        entries = {
            title: {
                name: {
                    "is": ", ".join(value) or None if title == "roles" else value,
                    "why": section.reasons[name],
                }
                for name, value in section.items()
            }
            for title, section in (("structure", self.structure), ("roles", self.roles), ("axes", self.axes))
        }
        return {**entries, "left out": self.left_out}


def _json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)


def _words(value: Any) -> str:
    return (", ".join(value) or "none") if isinstance(value, list | tuple) else str(value)


def _one_of(name: str, value: Any, choices: Iterable[str]) -> Any:
    if value not in tuple(choices):
        raise InputError(
            f"in the schema, {name!r} must be one of {_json(list(choices))}, but is {_json(value)}"
        )
    return value


def _structure(name: str, value: Any) -> Any:
    if ": " in name:  # an array in each part
        return value if type(value) is int else _one_of(name, value, (SHARED, STACKED))
    choices = LAYOUTS if name.startswith("layout of ") else _CHOICES.get(name)
    if choices is None and "*" not in name:
        raise InputError(f"the schema's structure has no entry {name!r}; it has {_json(list(_CHOICES))}")
    if not isinstance(choices, type):
        return _one_of(name, value, choices or (*JOINS[:3], SEPARATE))
    is_wrong = type(value) is not choices or (isinstance(value, int) and value < 0)
    if is_wrong or (choices is list and not all(isinstance(word, str) for word in value)):
        wanted = {list: "a list of names", str: "a name", bool: "true or false", int: "a count"}[choices]
        raise InputError(f"in the schema, {name!r} must be {wanted}, but is {_json(value)}")
    return value


def _listed(value: Any) -> list[Any]:
    return (
        list(value) if isinstance(value, list | tuple) else [word.strip() for word in str(value).split(",")]
    )


def _roles(name: str, value: Any) -> tuple[Role, ...]:
    roles = tuple(Role(_one_of(name, word, Role)) for word in _listed(value) or [None])
    if len(roles) > 1 and not set(roles) <= {*LABELS, Role.KEY}:
        raise InputError(f"in the schema, {name!r} cannot be all of {_words(roles)}")
    return roles


def _axes(name: str, value: Any) -> list[str]:
    return [_one_of(f"each axis of {name}", word, AXES) for word in _listed(value)]
