"""`load_snapshots`: open, infer a schema, apply it, account for the rest, and validate."""

import math
import os
import re
import weakref
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from keras_pae._support.files import PathLike
from keras_pae.data import lazy, limits
from keras_pae.data.domain import LAYOUTS, Domain
from keras_pae.data.gaps import GapError
from keras_pae.data.reading import names, options, saved
from keras_pae.data.reading.account import account, summary
from keras_pae.data.reading.apply import Reading, apply
from keras_pae.data.reading.conform import conform
from keras_pae.data.reading.dataset import Dataset, blaming, listing
from keras_pae.data.reading.formats.memory import open_object
from keras_pae.data.reading.infer.roles import infer_roles, overrule
from keras_pae.data.reading.infer.structure import infer_structure
from keras_pae.data.reading.names import Role
from keras_pae.data.reading.request import Request
from keras_pae.data.reading.schema import Schema
from keras_pae.data.reading.sources import open_source
from keras_pae.data.snapshots import Snapshots
from keras_pae.data.weights import Weights
from keras_pae.errors import InputError

_CHOICES = {"time_axis": ("first", "last"), "layout": LAYOUTS, "missing": ("drop", "fill", "keep")}
_SAMPLED = 8  # snapshots, which tell the order of magnitude
_DROWNED = 20  # losing the whole of the smaller quantity then costs 5 % of the variation


def load_snapshots(
    path: Any,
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
    schema: PathLike | Schema | Mapping[str, Any] | None = None,
) -> Snapshots:
    """Read snapshots, inferring what the file settles. The result's `schema` and `notes` say what that was.

    Args:
        path: A NumPy, HDF5, MATLAB, NetCDF, Zarr, VTK, XDMF, Exodus, EnSight, Excel or text file; an
            OpenFOAM case; a folder, an archive or a pattern with one file a snapshot or a run; or data in
            memory: an xarray object, a data frame, a dict of arrays, or an array.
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
        schema: Decisions that are not to be inferred: the `schema` of an earlier result, the file that
            its `save` wrote, or a dict of the same form. It may be incomplete. Other options overrule it.

    Raises:
        InputError: If the file cannot be read, or can be read in several ways. Its `schema` then
            holds what had been decided so far.
    """
    for name, value in (("time_axis", time_axis), ("layout", layout), ("missing", missing)):
        if value is not None and value not in _CHOICES[name]:
            choices = " or ".join(f'"{choice}"' for choice in _CHOICES[name])
            raise InputError(f"{name} must be {choices}, but is {value!r}")
    file, variable = options.split_spec(path) if isinstance(path, str | os.PathLike) else (None, None)
    decided = Schema() if schema is None else Schema.load(schema)
    labels = {Role.TIME: times, Role.RUN: runs, Role.PARAMETER: parameters, Role.INPUT: inputs}
    named, values = options.read_labels(labels)
    if columns := options.column_names(nodes, file):
        named[Role.COORDINATE], nodes = columns, None
    identity = isinstance(mass, str) and mass == "identity"
    nodes, mesh_cells = (None, None) if nodes is None else options.read_nodes(nodes, file, decided.notes)
    cells = mesh_cells if cells is None else options.read_cells(cells, file, decided.notes)
    mass = None if mass is None or identity else options.read_mass(mass, file)
    sheet, variable = (variable, None) if file and options.is_workbook(file) else (None, variable)
    field = variable if field is None else field
    request = Request(field, time_axis, layout, nodes, cells, mass, like, missing, sheet, named, values)
    overrule(decided, request)

    try:
        reading, roles = _read(path if file is None else file, decided, request)
        if identity:
            mass = reading.mass = options.read_mass(np.ones(math.prod(reading.values.shape[1:])))
            reading.notes = [note for note in reading.notes if not note.startswith("mass matrix from")]
        data = _validate(reading, like, mass, weights, None if missing == "keep" else missing)
    except InputError as error:
        error.schema = decided  # type: ignore[attr-defined]
        raise
    if like is None and (identity or (reading.mass_source and mass is None)):
        data.domain = replace(data.domain, mass_source="identity" if identity else str(reading.mass_source))
    data.schema, data.roles = decided, roles
    return data


def _read(source: Any, schema: Schema, request: Request) -> tuple[Reading, dict[str, str]]:
    is_file, dataset = isinstance(source, Path), Dataset()
    try:
        with ExitStack() as stack, blaming(source if is_file else "the data"):
            dataset, folders = open_source(source, stack) if is_file else (open_object(source), [])
            if saved.is_saved(dataset):
                reading = saved.read_saved(dataset, schema, request)
            else:
                dataset = infer_structure(dataset, request, schema, stack)
                infer_roles(dataset, request, schema)
                reading = apply(dataset, schema, request)
            left_out = account(folders, dataset, schema)
            reading.notes = list(dict.fromkeys([*dataset.notes, *schema.notes, *reading.notes, *left_out]))
            _keep_open_or_load(reading, stack)
    except InputError as error:
        schema.leave_open(name for name, own in dataset.arrays.items() if not own.hidden)
        if not is_file or source.name in str(error):
            raise
        raise InputError(f"{source}: {error}") from error
    return reading, summary(dataset, schema, request)


def _validate(
    reading: Reading, like: Domain | None, mass: Any, weights: Weights | None, missing: str | None
) -> Snapshots:
    try:
        if like is not None:
            return conform(reading, like, mass, weights, missing)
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
    except GapError as gap:
        flags = list(+reading.flagged)
        if not reading.titles and not flags:
            raise
        title = f" ({reading.titles[gap.row]})" if reading.titles else ""
        cause = f", or one flagged invalid by {listing(flags)}," if flags else ""
        is_placed = like is None and reading.nodes is not None
        place = f" at {tuple(np.asarray(reading.nodes)[gap.point].tolist())}" if is_placed else ""
        raise InputError(
            f"snapshot {gap.row}{title} has a NaN, empty or infinite value{cause} "
            f"in point {gap.point}{place}, counting from 0. {gap.advice}"
            + ". --missing keep reads flagged values as they are"
            * bool(flags)
        ) from gap
    advice = _drowning_note(data) if data.domain.weights is None else None
    data.notes = (*reading.notes, *data.notes, *filter(None, [advice]))
    return data


def _drowning_note(data: Snapshots) -> str | None:
    """Advice, if one quantity varies so much more than another that the norm sees only the first."""
    components = data.domain.component_names
    if len(components) < 2 or len(data) < 2:
        return None
    some = np.unique(np.linspace(0, len(data) - 1, _SAMPLED).astype(int))
    variances = data.domain.fields(np.asarray(data.values[some])).var(axis=0, dtype=np.float64).mean(axis=0)
    vector = {name: "/".join(group) for group in names.vectors(components) for name in group}
    totals: dict[str, float] = defaultdict(float)
    for name, variance in zip(components, variances, strict=True):
        totals[vector.get(name, re.sub("_(real|imag)$", "", name))] += variance
    varying = {name: math.sqrt(total) for name, total in totals.items() if total > 0}
    if len(varying) < 2:
        return None
    small, *_, large = sorted(varying, key=varying.__getitem__)
    ratio = varying[large] / varying[small]
    if ratio < _DROWNED:
        return None
    return f"{large} varies {ratio:,.0f} times as much as {small}, and drowns it; consider --weights auto"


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
