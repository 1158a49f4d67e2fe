"""What the caller says about some data, and which columns or arrays the caller's words mean."""

import dataclasses
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from keras_pae.data.domain import Domain
from keras_pae.data.reading import marks, names
from keras_pae.data.reading.dataset import Columns, listing
from keras_pae.data.reading.names import Role
from keras_pae.errors import InputError

NONE = "none"  # as the value of --runs, --parameters or --inputs
EACH_PART = ("files", "groups")  # as the value of --runs
EVERYTHING = ("state", "all")  # as --field: the usual choice, and every column of a matrix
FLAGS = {
    Role.TIME: "--times (times=)",
    Role.RUN: "--runs (runs=)",
    Role.PARAMETER: "--parameters (parameters=)",
    Role.INPUT: "--inputs (inputs=)",
    Role.COORDINATE: "--nodes (nodes=)",
    Role.FIELD: "--field (field=)",
}


@dataclass(frozen=True)
class Request:
    """The options of `load_snapshots`, with the files that they name read."""

    field: str | Sequence[str] | None = None
    time_axis: str | None = None
    layout: str | None = None
    nodes: np.ndarray | None = None
    cells: np.ndarray | None = None
    mass: sparse.csr_matrix | None = None
    like: Domain | None = None
    missing: str | None = None
    sheet: str | None = None
    named: dict[Role, tuple[str, ...]] = dataclasses.field(default_factory=dict)  # columns or arrays
    values: dict[Role, Columns] = dataclasses.field(default_factory=dict)  # a row a snapshot or a run

    @property
    def parts_are_runs(self) -> bool:
        return any(word in EACH_PART for word in self.named.get(Role.RUN, ()))

    @property
    def has_no_runs(self) -> bool:
        return self.named.get(Role.RUN) == ()

    def field_words(self, available: Sequence[str]) -> list[str] | None:
        """The fields that the caller named, or else those that the model was trained on, if all are there."""
        field = self.field
        if field is None and self.like is not None:
            trained = self.like.name.split(",")
            by_label = {names.field_label(name): name for name in available}
            return [by_label[name] for name in trained] if set(trained) <= set(by_label) else None
        if isinstance(field, str):
            field = [field] if field in available else field.split(",")
        return None if field is None else [word.strip() for word in field]

    def roles(self, available: Sequence[str]) -> dict[str, Role]:
        """The roles that the caller gave to some of these columns or arrays."""
        words = {Role.FIELD: tuple(self.field_words(available) or ()), **self.named}
        for word in self.named.get(Role.COORDINATE, ()):
            find_names(word, available, FLAGS[Role.COORDINATE])
        return {n: role for role, given in words.items() for word in given for n in matches(word, available)}


def matches(wanted: str, available: Sequence[str]) -> list[str]:
    """The names that `wanted` may mean: as written, or else without its group, unit or case."""

    def path(name: str) -> str:
        return "/" + re.sub(r"[/._]?\*", "", name).strip("/").replace(".", "/")

    bare = path(names.label(wanted))
    tests = (
        lambda name: name == wanted,
        lambda name: path(name) == path(wanted),
        lambda name: path(names.label(name)).endswith(bare),
        lambda name: marks.quantity(name) == wanted,
        lambda name: path(names.label(name)).lower().endswith(bare.lower()),
    )
    for test in tests:
        if found := [name for name in available if test(name)]:
            return [name for name in found if "*" in name] or found  # a series before its steps
    return []


def find_names(wanted: str, available: Sequence[str], flag: str, contents: str | None = None) -> list[str]:
    """The name that `wanted` means, or all of its numbered family: `mu` is `mu1` and `mu2`."""
    found = matches(wanted, available)
    if not found:
        raise InputError(
            f"there is no {wanted!r} for {flag}; the file holds {contents or listing(available)}"
        )
    if len(marks.families(found)) > 1:
        raise InputError(f"{wanted!r} could be {listing(found)}; give {flag} the whole name")
    return found


def find_name(wanted: str, available: Sequence[str], flag: str, contents: str | None = None) -> str:
    first, *more = find_names(wanted, available, flag, contents)
    if more:
        raise InputError(f"{wanted!r} could be {listing([first, *more])}; give {flag} the whole name")
    return first
