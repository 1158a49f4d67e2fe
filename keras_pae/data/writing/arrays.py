"""States and tables of latent codes as files. Each appears whole or not at all."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from keras_pae._support.files import PathLike, atomic
from keras_pae.data import lazy, rows
from keras_pae.data.domain import Domain
from keras_pae.data.geometry.mesh import real_array
from keras_pae.data.snapshots import write_npy
from keras_pae.data.writing.paraview import write_pvd, write_xdmf
from keras_pae.errors import InputError


def write_states(path: PathLike, values: Any, domain: Domain, times: Any = None) -> None:
    """Write states (T, n) as `.npy`, or as a `.pvd` or `.xdmf` series for ParaView.

    Masked points come back as NaN. A `.npy` file holds one state a row, in the domain's layout.
    """
    path = Path(path)
    suffix = _suffix(path, "states", (".npy", ".pvd", ".xdmf"))
    states = rows.as_array(values)
    if states.shape[1:] != (domain.size,):
        raise InputError(f"states must have shape (T, {domain.size}), but has shape {states.shape}")
    if suffix == ".npy":
        source = lazy.LazyRows(lambda a, b: np.asarray(states[a:b]), states.shape, states.dtype)
        with atomic(path) as scratch, scratch.open("wb") as stream:
            write_npy(stream, lazy.map_rows(source, domain.restore))
        return
    steps = np.arange(len(states)) if times is None else real_array("times", times)
    if steps.shape != (len(states),):
        raise InputError(f"times has shape {steps.shape} but there are {len(states)} states")
    if (np.diff(steps) <= 0).any():  # ParaView sorts steps by time, and merges equal ones
        steps = np.arange(len(states))
    (write_pvd if suffix == ".pvd" else write_xdmf)(path, states, domain, steps)


def write_table(path: PathLike, array: Any, column_names: Sequence[str]) -> None:
    """Write a matrix as `.npy`, or as `.csv` with a header and every digit."""
    path, table = Path(path), np.asarray(array)
    suffix = _suffix(path, "a table", (".npy", ".csv"))
    if table.ndim != 2 or table.shape[1] != len(column_names):
        raise InputError(f"a table with {len(column_names)} column names cannot have shape {table.shape}")
    with atomic(path) as scratch:
        if suffix == ".npy":
            with scratch.open("wb") as stream:
                np.save(stream, table, allow_pickle=False)
            return
        with scratch.open("w", newline="", encoding="utf-8") as text:
            writer = csv.writer(text)
            writer.writerow(map(_as_text, column_names))
            writer.writerows(map(str, row) for row in table)


def _suffix(path: Path, what: str, allowed: tuple[str, ...]) -> str:
    if path.suffix.lower() not in allowed:
        raise InputError(f"cannot write {what} to {path.name}: the name must end in {' or '.join(allowed)}")
    if path.is_dir():
        raise InputError(f"cannot write {what} to {path}: it is a folder")
    return path.suffix.lower()


def _as_text(name: str) -> str:
    """Keep a spreadsheet from running a name as a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) or name[:1] in ("\t", "\r") else name
