"""Snapshots from files."""

from typing import Any

import numpy as np
from scipy import sparse

from keras_pae._files import PathLike
from keras_pae.data.domain import FORMAT_KEY, Domain, from_arrays
from keras_pae.data.mass import as_matrix, check_mass
from keras_pae.data.snapshots import Snapshots


def load_snapshots(
    path: PathLike,
    *,
    field: str | None = None,
    time_axis: str | None = None,
    nodes: Any = None,
    cells: Any = None,
    mass: Any = None,
    layout: str | None = None,
    weights: Any = None,
    like: Domain | None = None,
) -> Snapshots:
    """Read snapshots from an `.npz` or `.npy` file."""
    arrays = np.load(path)
    if isinstance(arrays, np.ndarray):
        arrays = {"snapshots": arrays}
    values = arrays[field or "snapshots"]
    if mass is None and "mass_data" in arrays:
        mass = sparse.csr_matrix((arrays["mass_data"], arrays["mass_indices"], arrays["mass_indptr"]))
    nodes = arrays.get("nodes") if nodes is None else nodes
    cells = arrays.get("cells") if cells is None else cells
    values = values.T if time_axis == "last" else values
    data = Snapshots(values, nodes, cells, mass, arrays.get("times"), layout, weights=weights)
    if FORMAT_KEY in arrays:
        data.domain = from_arrays(arrays)
    return data


def load_mass(spec: PathLike) -> sparse.csr_matrix:
    """Read a mass matrix."""
    return check_mass(as_matrix(sparse.load_npz(spec)))
