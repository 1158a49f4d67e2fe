"""Everything about a set of snapshots that does not change from one snapshot to the next."""

import os
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from keras_pae._support.files import PathLike, atomic
from keras_pae._support.versions import check_version
from keras_pae.errors import InputError

FORMAT_VERSION = 2  # of a snapshot file, which holds a domain: 2 added runs, parameters and inputs
DOMAIN_VERSION = 3  # of a domain stored alone, as in a model: 3 leaves out what repeats in the mass matrix
FORMAT_KEY = "keras_pae_domain"
LAYOUTS = ("blocked", "interleaved")
_QUICKEST = 1  # higher levels of compression take several times as long, and save little
_CSR_PARTS = ("data", "indices", "indptr")
_OPTIONAL_ARRAYS = ("nodes", "cells", "mask", "masked_nodes")


@dataclass(frozen=True, eq=False, repr=False)
class Domain:
    """The points, cells, inner product and component order of a state vector. `Snapshots` builds it.

    Attributes:
        mass: The (n, n) inner product in CSR form, with `weights` folded in.
        mass_source: "given", "assembled" or "identity".
        nodes: (N, d) coordinates of the points that are kept. Constant coordinates are dropped.
        cells: (cells, m) rows of `nodes` in VTK's order. Lines have m = 2 (3 if quadratic, in 1-D),
            triangles 3 or 6, quadrilaterals 4 (in 2-D), tetrahedra 4 or 10 and hexahedra 8 (in 3-D).
        layout: "blocked" (all of the first component, then all of the second) or "interleaved".
        component_names: One name a component.
        name: The field's name.
        mask: True at each of the original points that is left out.
        masked_nodes: The coordinates of those points.
        grid_shape: The original (H, W), or (D, H, W), of gridded data.
        weights: The factor on each component inside the norm.
    """

    mass: sparse.csr_matrix
    mass_source: str = "given"
    nodes: np.ndarray | None = None
    cells: np.ndarray | None = None
    layout: str = "blocked"
    component_names: tuple[str, ...] = ("state",)
    name: str = "state"
    mask: np.ndarray | None = None
    masked_nodes: np.ndarray | None = None
    grid_shape: tuple[int, ...] | None = None
    weights: tuple[float, ...] | None = None

    def __repr__(self) -> str:
        return f"Domain(size={self.size}, components={self.component_names}, layout={self.layout!r})"

    @property
    def size(self) -> int:
        """The length n of a state vector."""
        return self.mass.shape[0]

    @property
    def n_components(self) -> int:
        return len(self.component_names)

    @property
    def index(self) -> np.ndarray:
        """(N, C): the state column of each node and component."""
        return by_point(np.arange(self.size), self.n_components, self.layout)

    def fields(self, values: ArrayLike) -> np.ndarray:
        """View states (..., n) by node and component: (..., N, C)."""
        return by_point(self._states(values), self.n_components, self.layout)

    def restore(self, values: ArrayLike) -> np.ndarray:
        """States (..., n) in the same layout over all the original points, with NaN at the masked ones."""
        states = self._states(values)
        if self.mask is None:
            return states
        shape = (*states.shape[:-1], len(self.mask) * self.n_components)
        restored = np.full(shape, np.nan, np.result_type(states, np.float32))
        restored[..., by_column(~self.mask, self.n_components, self.layout)] = states
        return restored

    def save(self, file: PathLike | IO[bytes]) -> None:
        """Write one compressed `.npz` to a path or a binary file."""
        if isinstance(file, str | os.PathLike):
            with atomic(file) as scratch, scratch.open("wb") as stream:
                self.save(stream)
        else:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=_QUICKEST) as archive:
                write_arrays(archive, to_arrays(self, compact=True))

    @classmethod
    def load(cls, file: PathLike | IO[bytes]) -> "Domain":
        """Read what `save` wrote, in this or any earlier release."""
        if isinstance(file, str | os.PathLike):
            with Path(file).open("rb") as stream:
                return cls.load(stream)
        try:
            with np.load(file, allow_pickle=False) as arrays:
                return from_arrays(arrays, DOMAIN_VERSION)
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
            raise InputError(f"the stored domain is damaged or is not a domain ({error})") from error

    def _states(self, values: ArrayLike) -> np.ndarray:
        states = np.asarray(values)
        if states.shape[-1:] != (self.size,):
            raise InputError(f"states must have {self.size} values a row, but their shape is {states.shape}")
        return states


def by_point(states: np.ndarray, n_components: int, layout: str) -> np.ndarray:
    """View (..., n) as (..., N, C)."""
    *rest, size = states.shape
    if layout == "interleaved":
        return states.reshape(*rest, size // n_components, n_components)
    return states.reshape(*rest, n_components, size // n_components).swapaxes(-1, -2)


def by_column(per_point: np.ndarray, n_components: int, layout: str) -> np.ndarray:
    """Give each state column the entry of its point."""
    return np.repeat(per_point, n_components) if layout == "interleaved" else np.tile(per_point, n_components)


def expand(mass: sparse.csr_matrix, n_components: int, layout: str) -> sparse.csr_matrix:
    """The mass matrix of all components, from that of one."""
    if n_components == 1:
        return mass
    factors = (sparse.identity(n_components), mass)
    return sparse.kron(*(factors if layout == "blocked" else factors[::-1]), format="csr")


def whole_size(domain: Domain) -> int:
    """The length of a state over the original points, masked ones included."""
    return domain.size if domain.mask is None else len(domain.mask) * domain.n_components


def all_nodes(domain: Domain) -> np.ndarray | None:
    """The coordinates of the original points, masked ones included."""
    if domain.nodes is None or domain.mask is None:
        return domain.nodes
    nodes = np.empty((len(domain.mask), domain.nodes.shape[1]))
    nodes[~domain.mask], nodes[domain.mask] = domain.nodes, domain.masked_nodes
    return nodes


def all_cells(domain: Domain) -> np.ndarray | None:
    """The cells as rows of `all_nodes`."""
    if domain.cells is None or domain.mask is None:
        return domain.cells
    return np.flatnonzero(~domain.mask)[domain.cells]


def to_arrays(domain: Domain, *, compact: bool = False) -> dict[str, Any]:
    """The stored form. Saved models hold it: add keys if need be, and never change the meaning of one.

    If `compact`, a mass matrix is stored for one component if all have the same, and as its upper triangle if
    it is symmetric to the last bit.
    """
    arrays = {FORMAT_KEY: DOMAIN_VERSION if compact else FORMAT_VERSION, "size": domain.size}
    for key in (
        "mass_source",
        "layout",
        "component_names",
        "name",
        "grid_shape",
        "weights",
        *_OPTIONAL_ARRAYS,
    ):
        if getattr(domain, key) is not None:
            arrays[key] = getattr(domain, key)
    if domain.mass_source != "identity" or domain.weights is not None:
        name, matrix = _without_repeats(domain) if compact else ("mass", domain.mass)
        arrays |= {f"{name}_{part}": getattr(matrix, part) for part in _CSR_PARTS}
    return {key: np.asarray(value) for key, value in arrays.items()}


def write_arrays(archive: zipfile.ZipFile, arrays: Mapping[str, np.ndarray]) -> None:
    """Add arrays to an open `.npz` file."""
    for key, array in arrays.items():
        with archive.open(f"{key}.npy", "w", force_zip64=True) as member:
            np.lib.format.write_array(member, array, allow_pickle=False)


def from_arrays(arrays: Mapping[str, np.ndarray], newest: int = FORMAT_VERSION) -> Domain:
    check_version("the file", int(arrays[FORMAT_KEY]), newest)
    size = int(arrays["size"])
    name = next((name for name in ("mass", "block", "triangle") if f"{name}_data" in arrays), None)
    if name is None:
        mass = sparse.identity(size, format="csr")
    else:
        data, indices, indptr = (arrays[f"{name}_{part}"] for part in _CSR_PARTS)
        side = size if name == "mass" else len(indptr) - 1
        mass = sparse.csr_matrix((data, indices, indptr), shape=(side, side))
        mass.check_format(full_check=True)
        if name == "triangle":
            mass = sparse.csr_matrix(mass + sparse.triu(mass, 1).T)
        mass = expand(mass, size // side, str(arrays["layout"]))
    stored: dict[str, Any] = {key: arrays[key] for key in _OPTIONAL_ARRAYS if key in arrays}
    stored |= {key: str(arrays[key]) for key in ("mass_source", "layout", "name")}
    for key in ("component_names", "grid_shape", "weights"):
        if key in arrays:
            stored[key] = tuple(arrays[key].tolist())
    return Domain(mass, **stored)


def _without_repeats(domain: Domain) -> tuple[str, sparse.csr_matrix]:
    """The least part of the mass matrix that gives it back exactly, and the name that it is stored under."""
    first, *others = domain.index.T
    block = domain.mass[first][:, first] if others else domain.mass
    repeats = block.nnz * domain.n_components == domain.mass.nnz and not any(
        (domain.mass[columns][:, columns] != block).nnz for columns in others
    )
    block = block if repeats else domain.mass
    return ("block", block) if (block != block.T).nnz else ("triangle", sparse.triu(block, format="csr"))
