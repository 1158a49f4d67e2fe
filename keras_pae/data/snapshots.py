"""Snapshots, validated once."""

import copy
import re
import zipfile
from collections.abc import Sequence
from typing import IO, Any

import numpy as np
from scipy import sparse

from keras_pae._support.files import PathLike, atomic
from keras_pae.data import labels, lazy, rows
from keras_pae.data.domain import (
    FORMAT_KEY,
    FORMAT_VERSION,
    LAYOUTS,
    Domain,
    by_column,
    to_arrays,
    write_arrays,
)
from keras_pae.data.fitting import check_mesh, count_components, inner_product, name_components, per_column
from keras_pae.data.gaps import REPAIRS, drop_gaps, fill_gaps, find_mask
from keras_pae.data.geometry import mass as masses
from keras_pae.data.geometry import mesh
from keras_pae.data.splits import held_out, run_rows
from keras_pae.data.weights import Weights, resolve_weights
from keras_pae.errors import InputError

PER_SNAPSHOT = ("times", "runs", "parameters", "inputs")


class Snapshots:
    """States of a system, one a row, with the domain they live on.

    Points that are NaN or masked in every snapshot are left out. Any other gap is refused, unless
    `missing` is given. The given arrays are never changed.
    Memory maps, h5py datasets, Zarr and Dask arrays are not loaded whole.

    Args:
        values: (T, n), or (T, N, C) by point, or a grid (T, H, W), (T, H, W, C) or (T, C, H, W).
            An xarray DataArray may have its axis of time anywhere.
        nodes: (N, d) coordinates. The number of components is n / N.
        cells: (cells, m) node numbers, from which the mass matrix is assembled if none is given.
        mass: The inner product, as a matrix or a vector of weights, for all components or for one.
        times: (T,) times or parameter values, in any order.
        layout: The order of components in a row, "blocked" or "interleaved". Unless it is given, flat
            values are taken as blocked, and others keep the order that `reshape` gives them.
        weights: A factor on each component inside the norm: a list, a dict by name, or "auto".
        name: The field's name.
        component_names: One name a component.
        runs: (T,) labels, numbers or text. Snapshots with the same label form one trajectory.
        parameters: (T, p) settings that each snapshot was computed for. A 1-D array is one column.
        inputs: (T, m) control inputs or forcing at each snapshot. A 1-D array is one column.
        parameter_names: One name a column of `parameters`.
        input_names: One name a column of `inputs`.
        missing: "drop" leaves out the points that are ever missing, and "fill" interpolates gaps in time.

    Attributes:
        values: (T, n) float32 or float64. `np.asarray(values[a:b])` reads rows, whatever holds them.
        times, runs, parameters, inputs: As above, or None.
        parameter_names, input_names: One name a column, or empty.
        source_rows: (T,) the row of each snapshot in the set that these were sliced from, at any remove.
        domain: The `Domain`.
        notes: What was inferred, in words.
        roles: For each column, array and axis of the file, the role that it was given. Empty without a file.
        schema: The decisions by which `load_snapshots` read the data, with their reasons. Else None.

    Example:
        >>> train, test = Snapshots(np.ones((10, 6)), nodes=[0.0, 0.5, 1.0]).split(8)
        >>> train.values.shape, train.n_components
        ((8, 6), 2)
    """

    values: Any
    times: np.ndarray | None
    runs: np.ndarray | None
    parameters: np.ndarray | None
    inputs: np.ndarray | None
    parameter_names: tuple[str, ...]
    input_names: tuple[str, ...]
    source_rows: np.ndarray
    domain: Domain
    notes: tuple[str, ...]
    roles: dict[str, str]
    schema: Any = None

    def __init__(
        self,
        values: Any,
        nodes: Any = None,
        cells: Any = None,
        mass: Any = None,
        times: Any = None,
        layout: str | None = None,
        *,
        weights: Weights | None = None,
        name: str = "state",
        component_names: Sequence[str] | None = None,
        runs: Any = None,
        parameters: Any = None,
        inputs: Any = None,
        parameter_names: Sequence[str] | None = None,
        input_names: Sequence[str] | None = None,
        missing: str | None = None,
    ) -> None:
        if missing not in (None, *REPAIRS):
            raise InputError(f'missing must be "drop" or "fill", but is {missing!r}')
        if layout not in (None, *LAYOUTS):
            raise InputError(f'layout must be "blocked" or "interleaved", but is {layout!r}')
        notes: list[str] = []
        array = rows.as_array(_time_first(values))
        self.times = None if times is None else labels.check_times(times, array.shape)
        length = array.shape[0]
        self.source_rows = np.arange(length)
        self.runs = None if runs is None else labels.check_runs(runs, length)
        self.parameters, self.parameter_names = labels.check_columns(
            "parameter", parameters, parameter_names, length
        )
        self.inputs, self.input_names = labels.check_columns("input", inputs, input_names, length)
        nodes, cells = check_mesh(nodes, cells, notes)
        mass = None if mass is None else masses.as_matrix(mass)
        named = None if component_names is None else len(component_names)
        flat = rows.flatten(array, None if nodes is None else len(nodes), named, layout)
        values, layout = flat.values, flat.layout
        count = count_components(values.shape, flat.n_components or named, nodes, mass)
        names = name_components(name, count) if component_names is None else tuple(map(str, component_names))
        if nodes is None and flat.grid_shape is not None:
            nodes = mesh.grid_nodes(flat.grid_shape)

        self.values = values
        if missing == "drop":
            values = drop_gaps(values, count, layout, notes)
        elif missing == "fill":
            values = fill_gaps(values, count, layout, self.times, run_rows(self), notes)
        mask = find_mask(values, count, layout, flat.grid_shape)
        kept = np.ones(values.shape[1], bool) if mask is None else by_column(~mask, count, layout)
        mass, mass_source = inner_product(mass, nodes, cells, kept, count, layout, notes)
        masked_nodes = None
        if mask is not None:
            notes.append(f"{mask.sum()} of {len(mask)} points are masked in every snapshot and left out")
            values = lazy.map_rows(values, lambda block: block[:, kept])
            if nodes is not None:
                nodes, masked_nodes = nodes[~mask], nodes[mask]
            if cells is not None:
                cells = (np.cumsum(~mask) - 1)[cells[~mask[cells].any(axis=1)]]
                cells = cells if len(cells) else None

        factors = None if weights is None else resolve_weights(weights, names, values, layout)
        if factors is not None:
            mass = masses.scale(mass, per_column(factors, mass.shape[0], layout))
            notes.append("weights: " + ", ".join(f"{n} {w:.4g}" for n, w in zip(names, factors, strict=True)))
        self.values = values
        self.notes, self.roles = tuple(notes), {}
        self.domain = Domain(
            mass, mass_source, nodes, cells, layout, names, name, mask, masked_nodes, flat.grid_shape, factors
        )

    @property
    def nodes(self) -> np.ndarray | None:
        return self.domain.nodes

    @property
    def cells(self) -> np.ndarray | None:
        return self.domain.cells

    @property
    def mass(self) -> sparse.csr_matrix:
        return self.domain.mass

    @property
    def layout(self) -> str:
        return self.domain.layout

    @property
    def n_components(self) -> int:
        return self.domain.n_components

    def __len__(self) -> int:
        return self.values.shape[0]

    def __repr__(self) -> str:
        return f"Snapshots({len(self)} of {self.domain})"

    def __getitem__(self, key: slice | Sequence[int] | np.ndarray) -> "Snapshots":
        """Some of the snapshots, on the same domain. A slice copies nothing."""
        if not isinstance(key, slice):
            key = np.asarray(key)
            if key.ndim != 1:
                raise TypeError("index Snapshots with a slice or a list of rows; one state is data.values[i]")
        part = copy.copy(self)
        part.values = self.values[key]
        part.source_rows = self.source_rows[key]
        for name in PER_SNAPSHOT:
            if getattr(self, name) is not None:
                setattr(part, name, getattr(self, name)[key])
        return part

    def split(self, n_train: int) -> tuple["Snapshots", "Snapshots"]:
        """The first `n_train` snapshots and the rest, in order."""
        if not isinstance(n_train, int | np.integer) or not 0 < n_train <= len(self):
            raise InputError(
                f"the training size must be from 1 to the {len(self)} snapshots, but is {n_train}"
            )
        return self[:n_train], self[n_train:]

    def hold_out(
        self, fraction: float = 0.2, by: str = "last", seed: int = 0
    ) -> tuple["Snapshots", "Snapshots"]:
        """A training set and a test set, each in the order of these snapshots.

        Args:
            fraction: The share to hold out: of each run's snapshots, or of the runs.
            by: "last" holds out the end of each run. "blocks" holds out up to five stretches spread over
                each run, but never its first or last snapshot. "runs" holds out whole runs, and "random"
                single snapshots.
            seed: Picks the runs or snapshots, and shifts the blocks.
        """
        test = held_out(self, fraction, by, seed)
        return self[_as_key(~test)], self[_as_key(test)]

    def save(self, path: PathLike) -> None:
        """Write an `.npz` that `load_snapshots` reads back with its whole domain."""
        arrays = to_arrays(self.domain) | {FORMAT_KEY: np.asarray(FORMAT_VERSION)}
        for name in (*PER_SNAPSHOT, "parameter_names", "input_names"):
            value = getattr(self, name)
            if value is not None and len(value):
                arrays[name] = np.asarray(value)
        with atomic(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
            with archive.open("snapshots.npy", "w", force_zip64=True) as member:
                write_npy(member, self.values)
            write_arrays(archive, arrays)


def write_npy(stream: IO[bytes], values: lazy.Array) -> None:
    """Write the `.npy` format a block of rows at a time."""
    header = {"descr": values.dtype.str, "fortran_order": False, "shape": tuple(map(int, values.shape))}
    np.lib.format.write_array_header_1_0(stream, header)
    for _, block in lazy.blocks(values):
        stream.write(block.tobytes())


def _time_first(values: Any) -> Any:
    """An xarray object names its axes, and that of time need not be the first."""
    if hasattr(values, "data_vars"):
        raise InputError("snapshots is an xarray Dataset; pass one of its variables, or use load_snapshots")
    if not (hasattr(values, "dims") and hasattr(values, "coords")):
        return values
    timed = [
        d for d in values.dims if re.search("time|^t$|^date$", str(d).lower()) or values[d].dtype.kind in "mM"
    ]
    if len(timed) > 1 or any(
        re.fullmatch("runs?|members?|ensemble|realization", str(d)) for d in values.dims[not timed :]
    ):
        raise InputError(
            f"snapshots has the axes {values.dims}, of which several count snapshots; use load_snapshots"
        )
    return values.transpose(*timed, ...)


def _as_key(chosen: np.ndarray) -> slice | np.ndarray:
    """The chosen rows: as a slice, which copies nothing, if they follow one another."""
    picked = np.flatnonzero(chosen)
    first, last = int(picked[0]), int(picked[-1])
    return slice(first, last + 1) if last - first + 1 == len(picked) else picked
