"""Snapshots from files: open, give everything a role, apply the caller's choices, validate."""

import math
import weakref
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from keras_pae._support.files import PathLike
from keras_pae.data import lazy, limits
from keras_pae.data.domain import LAYOUTS, Domain
from keras_pae.data.geometry import mesh
from keras_pae.data.reading import parts, saved
from keras_pae.data.reading.catalog import blaming
from keras_pae.data.reading.conform import conform
from keras_pae.data.reading.frames import Series
from keras_pae.data.reading.marks import Labels
from keras_pae.data.reading.names import Role
from keras_pae.data.reading.request import Reading, Request
from keras_pae.data.reading.roles.arrays import read_arrays
from keras_pae.data.reading.roles.components import drop_padding, drowning_note, settle_layout, split_complex
from keras_pae.data.reading.roles.series import read_series
from keras_pae.data.reading.roles.timeline import settle_timeline
from keras_pae.data.reading.sources import open_source
from keras_pae.data.snapshots import Snapshots
from keras_pae.data.weights import Weights
from keras_pae.errors import InputError

_CHOICES = {"time_axis": ("first", "last"), "layout": LAYOUTS, "missing": ("drop", "fill", "keep")}


def load_snapshots(
    path: PathLike,
    *,
    field: str | Sequence[str] | None = None,
    time_axis: str | None = None,
    nodes: Any = None,
    cells: Any = None,
    mass: Any = None,
    layout: str | None = None,
    weights: Weights | None = None,
    like: Domain | None = None,
    times: Any = None,
    runs: Any = None,
    parameters: Any = None,
    inputs: Any = None,
    missing: str | None = None,
) -> Snapshots:
    """Read snapshots, inferring what the file settles. The result's `notes` and `roles` say what that was.

    Args:
        path: A NumPy, HDF5, MATLAB, NetCDF, Zarr, VTK, XDMF, Exodus, Excel or text file; an OpenFOAM
            case; or a folder, an archive or a pattern with one file a snapshot or a run.
        field: The array to read, or several to stack as components: "u,v,p".
        time_axis: "first" or "last".
        nodes: Coordinates: an array, `file`, `file:variable`, columns of the table ("r,z"), or a mesh
            file, which brings its cells too.
        cells: Node numbers of each cell, given likewise.
        mass: A mass matrix or a vector of weights, given likewise, or "identity".
        layout: "blocked" or "interleaved": the order of components in a flat state.
        weights: A factor on each component inside the norm: a list, a dict by name, or "auto".
        like: The domain of a trained model. It settles what the file leaves open, and the result has its
            order of points, its mask and its norm. Data that does not fit it is refused.
        times: The name of a column or an array, `file`, `file:variable`, an array of values, or "none".
        runs: What tells the runs apart, given likewise, or the number of an axis, or "files" or "groups".
        parameters: Given as `times` is, with commas between names. Values have a row a snapshot or a run.
        inputs: Given as `parameters` is.
        missing: For values that are missing or flagged invalid in some snapshots: "drop" leaves those
            points out, and "fill" interpolates in time. "keep" reads flagged values as they are.

    Raises:
        InputError: If the file cannot be read, or can be read in several ways.
    """
    for name, value in (("time_axis", time_axis), ("layout", layout), ("missing", missing)):
        if value is not None and value not in _CHOICES[name]:
            choices = " or ".join(f'"{choice}"' for choice in _CHOICES[name])
            raise InputError(f"{name} must be {choices}, but is {value!r}")
    file, variable = parts.split_spec(path)
    notes: list[str] = []
    labels = {Role.TIME: times, Role.RUN: runs, Role.PARAMETER: parameters, Role.INPUT: inputs}
    named, given = parts.read_labels(labels)
    if columns := parts.column_names(nodes, file):
        named[Role.COORDINATE], nodes = columns, None
    identity = isinstance(mass, str) and mass == "identity"
    nodes, mesh_cells = (None, None) if nodes is None else parts.read_nodes(nodes, file, notes)
    cells = mesh_cells if cells is None else parts.read_cells(cells, file, notes)
    mass = None if mass is None or identity else parts.read_mass(mass, file)
    sheet, variable = (variable, None) if parts.is_workbook(file) else (None, variable)
    request = Request(
        variable if field is None else field, time_axis, layout, nodes, mass, like, missing, sheet, named
    )

    reading = _read(file, request, given)
    reading.notes += notes
    if nodes is not None:
        reading.nodes = nodes
    if cells is not None:
        reading.cells = cells
    if mass is not None or identity:
        reading.mass = mass
        reading.notes = [note for note in reading.notes if not note.startswith("mass matrix from")]
    if reading.nodes is not None:
        reading.nodes = mesh.check_nodes(reading.nodes)
    drop_padding(reading, like)
    settle_layout(reading, layout, like)
    split_complex(reading)
    if identity:
        mass = reading.mass = parts.read_mass(np.ones(math.prod(reading.values.shape[1:])))
    repair = None if missing == "keep" else missing
    data = (
        _validate(reading, weights, repair) if like is None else conform(reading, like, mass, weights, repair)
    )
    if like is None and (identity or (reading.mass_source and mass is None)):
        data.domain = replace(data.domain, mass_source="identity" if identity else str(reading.mass_source))
    data.roles = {name: str(role) for name, role in reading.roles.items()}
    return data


def _read(file: Path, request: Request, given: dict[Role, Labels]) -> Reading:
    notes: list[str] = []
    try:
        with ExitStack() as stack, blaming(file):
            source = open_source(file, request, stack, notes)
            if isinstance(source, Series):
                reading = read_series(source, request)
            elif saved.is_saved(source):
                reading = saved.read_saved(source, request)
            else:
                reading = read_arrays(source, request)
            if reading.saved and (request.named or given):
                request = saved.reopen(reading, request, set(given))
            if not reading.per_snapshot:
                settle_timeline(reading, request, given)
            _keep_open_or_load(reading, stack)
    except InputError as error:
        if file.name in str(error):
            raise
        raise InputError(f"{file}: {error}") from error
    reading.notes[:0] = notes
    return reading


def _validate(reading: Reading, weights: Weights | None, missing: str | None) -> Snapshots:
    data = Snapshots(
        reading.values,
        reading.nodes,
        reading.cells,
        reading.mass,
        layout=reading.layout,
        weights=reading.weights if weights is None else weights,
        name=reading.name,
        component_names=reading.component_names,
        missing=missing,
        **reading.per_snapshot,
    )
    advice = drowning_note(data) if data.domain.weights is None else None
    data.notes = (*reading.notes, *data.notes, *filter(None, [advice]))
    return data


def _keep_open_or_load(reading: Reading, stack: ExitStack) -> None:
    """Load small snapshots. Large ones keep their files open for as long as they are in use."""
    values = reading.values
    if lazy.in_memory(values):
        return
    if math.prod(values.shape) * values.dtype.itemsize <= limits.LAZY_BYTES:
        reading.values = np.asarray(values)
    else:
        weakref.finalize(values, stack.pop_all().close)
        reading.notes.append("the snapshots stay on disk and are read in blocks")
