"""What the caller says about a file, and what is then found in it."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from keras_pae.data import lazy
from keras_pae.data.domain import Domain
from keras_pae.data.reading.marks import Labels
from keras_pae.data.reading.names import Role

NONE = "none"  # as the value of --runs, --parameters or --inputs
EACH_PART = ("files", "groups")  # as the value of --runs
PART = "file"  # the label that tells which file or group a snapshot comes from
FOLDER = "folder"  # the same for folders whose files have the same names
FLAGS = {
    Role.TIME: "--times (times=)",
    Role.RUN: "--runs (runs=)",
    Role.PARAMETER: "--parameters (parameters=)",
    Role.INPUT: "--inputs (inputs=)",
    Role.COORDINATE: "--nodes (nodes=)",
}


@dataclass(frozen=True)
class Request:
    """What the caller says about a file. `named` has the names of columns or arrays for some roles."""

    field: str | Sequence[str] | None = None
    time_axis: str | None = None
    layout: str | None = None
    nodes: np.ndarray | None = None
    mass: sparse.csr_matrix | None = None
    like: Domain | None = None
    missing: str | None = None
    sheet: str | None = None
    named: dict[Role, tuple[str, ...]] = dataclasses.field(default_factory=dict)

    @property
    def parts_are_runs(self) -> bool:
        return any(word in EACH_PART for word in self.named.get(Role.RUN, ()))

    @property
    def has_no_runs(self) -> bool:
        return self.named.get(Role.RUN) == ()


@dataclass
class Reading:
    """Snapshots as found, not yet validated: flat (T, n), or (T, ..., C) with `component_names`."""

    values: lazy.Array
    name: str
    component_names: tuple[str, ...] | None = None
    layout: str | None = None
    nodes: np.ndarray | None = None
    cells: np.ndarray | None = None
    mass: Any = None
    labels: Labels = dataclasses.field(default_factory=dict)  # whose roles are still to be decided
    per_snapshot: dict[str, Any] = dataclasses.field(
        default_factory=dict
    )  # times, runs and so on, for `Snapshots`
    roles: dict[str, str] = dataclasses.field(default_factory=dict)
    notes: list[str] = dataclasses.field(default_factory=list)
    weights: tuple[float, ...] | None = None
    mass_source: str | None = None
    keeps_order: bool = False  # the times may be values of a parameter
    saved: bool = False  # by `Snapshots.save`, so that nothing is left to infer
