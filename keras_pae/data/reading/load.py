"""Snapshots from files: open, infer what the file settles, apply the caller's choices, validate."""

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
from keras_pae.data.domain import (
    FORMAT_KEY,
    LAYOUTS,
    Domain,
    all_cells,
    all_nodes,
    by_point,
    from_arrays,
    whole_size,
)
from keras_pae.data.geometry import mesh
from keras_pae.data.reading import parts
from keras_pae.data.reading.catalog import Catalog, Reading, Request, blaming
from keras_pae.data.reading.conform import conform, unweighted
from keras_pae.data.reading.formats import open_source
from keras_pae.data.reading.roles.arrays import read_arrays
from keras_pae.data.reading.roles.components import drop_padding, settle_layout
from keras_pae.data.reading.roles.series import Series, read_series
from keras_pae.data.snapshots import Snapshots
from keras_pae.data.weights import Weights
from keras_pae.errors import InputError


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
) -> Snapshots:
    """Read snapshots, inferring what the file settles. The result's `notes` say what that was.

    Args:
        path: A NumPy, HDF5, MATLAB, NetCDF, Zarr, PVD, XDMF or text file; or a folder, an archive or a
            pattern with one file a snapshot.
        field: The array to read, or several to stack as components: "u,v,p".
        time_axis: "first" or "last".
        nodes: Coordinates: an array, `file`, `file:variable`, or a mesh file, which brings its cells too.
        cells: Node numbers of each cell, given likewise.
        mass: A mass matrix or a vector of weights, given likewise, or "identity".
        layout: "blocked" or "interleaved": the order of components in a flat state.
        weights: A factor on each component inside the norm: a list, a dict by name, or "auto".
        like: The domain of a trained model. It settles what the file leaves open, and the result has its
            order of points, its mask and its norm. Data that does not fit it is refused.

    Raises:
        InputError: If the file cannot be read, or can be read in several ways.
    """
    if time_axis not in (None, "first", "last"):
        raise InputError(f'time_axis must be "first" or "last", but is {time_axis!r}')
    if layout not in (None, *LAYOUTS):
        raise InputError(f'layout must be "blocked" or "interleaved", but is {layout!r}')
    file, variable = parts.split_spec(path)
    notes: list[str] = []
    identity = isinstance(mass, str) and mass == "identity"
    nodes, mesh_cells = (None, None) if nodes is None else parts.read_nodes(nodes, file, notes)
    cells = mesh_cells if cells is None else parts.read_cells(cells, file, notes)
    mass = None if mass is None or identity else parts.read_mass(mass, file)
    request = Request(variable if field is None else field, time_axis, layout, nodes, mass, like)

    with ExitStack() as stack, blaming(file):
        reading = _read(file, open_source(file, stack), request)
        _keep_open_or_load(reading, stack)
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
    if identity:
        mass = reading.mass = parts.read_mass(np.ones(math.prod(reading.values.shape[1:])))
    if like is not None:
        return conform(reading, like, mass, weights)

    data = Snapshots(
        reading.values,
        reading.nodes,
        reading.cells,
        reading.mass,
        reading.times,
        reading.layout,
        weights=reading.weights if weights is None else weights,
        name=reading.name,
        component_names=reading.component_names,
        **reading.labels,
    )
    data.notes = (*reading.notes, *data.notes)
    if identity or (reading.mass_source and mass is None):
        data.domain = replace(data.domain, mass_source="identity" if identity else str(reading.mass_source))
    return data


def _read(file: Path, source: Catalog | Series, request: Request) -> Reading:
    try:
        if isinstance(source, Series):
            return read_series(source, request)
        if FORMAT_KEY in source and "snapshots" in source:
            return _read_saved(source, request)
        return read_arrays(source, request)
    except InputError as error:
        if file.name in str(error):
            raise
        raise InputError(f"{file}: {error}") from error


def _read_saved(catalog: Catalog, request: Request) -> Reading:
    """A file written by `Snapshots.save`, taken back to its original points so that any option applies."""
    if request.time_axis == "last":
        raise InputError("the file holds one snapshot a row; leave out --time-axis last (time_axis=)")
    domain = from_arrays({name: v.open() for name, v in catalog.items() if name not in ("snapshots", "mass")})
    count, layout = domain.n_components, request.layout or domain.layout
    source = replace(domain, layout=layout)
    points = whole_size(domain) // count

    def shaped(block: np.ndarray) -> np.ndarray:
        fields = by_point(source.restore(block), count, layout)
        return fields.reshape(len(block), *(domain.grid_shape or (points,)), count)

    reading = Reading(
        lazy.map_rows(catalog["snapshots"].view([0, 1]), shaped), domain.name, domain.component_names
    )
    if count == 1 and domain.nodes is None:
        reading.values = lazy.map_rows(reading.values, lambda block: block[..., 0])
        reading.component_names = None
    reading.layout, reading.nodes, reading.cells = layout, all_nodes(domain), all_cells(domain)
    reading.times = catalog["times"].read() if "times" in catalog else None
    for name in ("runs", "parameters", "inputs", "parameter_names", "input_names"):
        if name in catalog:
            reading.labels[name] = np.asarray(catalog[name].open())
    reading.weights, reading.saved = domain.weights, True
    if domain.mass_source != "identity":
        reading.mass, reading.mass_source = unweighted(domain), domain.mass_source
    return reading


def _keep_open_or_load(reading: Reading, stack: ExitStack) -> None:
    """Load small snapshots. Large ones keep their files open for as long as they are in use."""
    values = reading.values
    if values.dtype.kind == "c":
        raise InputError(f"{reading.name} is complex; save its real and imaginary parts as two real fields")
    if lazy.in_memory(values):
        return
    if math.prod(values.shape) * values.dtype.itemsize <= limits.LAZY_BYTES:
        reading.values = np.asarray(values)
    else:
        weakref.finalize(values, stack.pop_all().close)
        reading.notes.append("the snapshots stay on disk and are read in blocks")
