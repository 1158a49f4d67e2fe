"""Nodes, cells, mass matrices and latent codes from their own files, given as `file` or `file:variable`."""

import os
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from keras_pae._support.files import PathLike
from keras_pae.data.geometry import mesh
from keras_pae.data.geometry.cells import join_blocks
from keras_pae.data.geometry.mass import as_matrix, check_mass
from keras_pae.data.reading import formats
from keras_pae.data.reading.catalog import Variable, blaming, describe
from keras_pae.data.reading.formats import tables, vtk, xdmf
from keras_pae.data.reading.roles import names
from keras_pae.data.reading.roles.fields import find_name
from keras_pae.errors import InputError

_MESH_SUFFIXES = (".vtu", ".vtk", ".msh", ".xdmf", ".xmf", ".xml", ".mesh", ".inp", ".stl", ".obj", ".ply")


def load_mass(spec: PathLike) -> sparse.csr_matrix:
    """Read and check a mass matrix, or a vector of weights, from `file` or `file:variable`.

    The file may be Matrix Market, a SciPy or NumPy `.npz`, `.npy`, MATLAB, HDF5, NetCDF or text.
    """
    return check_mass(read_mass(spec))


def read_table(path: PathLike) -> np.ndarray:
    """Read latent codes (T, r) from `.npy`, delimited text or any `file:variable`."""
    file, _ = split_spec(path)
    if file.is_file() and _is_text(file):
        with blaming(file):
            table = tables.numbers(file)
        timed = table.header is not None and names.key(table.header[0]) in names.TIMES | names.STEPS
        codes = table.values[:, int(timed) :]
    else:
        codes = np.atleast_2d(
            _read_array(path, "the table", frozenset(["latent", "rho"]), lambda v: v.size > 1)
        )
    if codes.ndim != 2 or not codes.size:
        raise InputError(f"{path} must hold a table with one row a snapshot, but its shape is {codes.shape}")
    return mesh.real_array(str(path), codes)


def split_spec(spec: PathLike, home: Path | None = None) -> tuple[Path, str | None]:
    """The file and the variable. A name that is no file is a variable in `home`, the file of snapshots."""
    text = os.fspath(spec)
    if not Path(text).exists():
        for colon in (i for i, letter in enumerate(text) if letter == ":" and i):
            if Path(text[:colon]).exists():
                return Path(text[:colon]), text[colon + 1 :]
        if home is not None and home.is_file() and (text.startswith(":") or text.isidentifier()):
            return home, text.removeprefix(":")
    return Path(text), None


def read_mass(spec: Any, home: Path | None = None) -> sparse.csr_matrix:
    def fits(variable: Variable) -> bool:
        return len(variable.extent) == 1 or (len(variable.extent) == 2 and len(set(variable.extent)) == 1)

    return as_matrix(_read_array(spec, "--mass", names.MASSES, fits, home) if _is_spec(spec) else spec)


def read_nodes(spec: Any, home: Path, notes: list[str]) -> tuple[np.ndarray, np.ndarray | None]:
    """Coordinates, and the cells too if the file is a mesh."""
    if not _is_spec(spec):
        return mesh.check_nodes(spec), None
    file, variable = split_spec(spec, home)
    if file.is_file() and file.suffix.lower() in _MESH_SUFFIXES:
        with blaming(file):
            if file.suffix.lower() in (".xdmf", ".xmf"):
                points, blocks, _ = xdmf.Document(file).mesh()
            else:
                found = vtk.read_mesh(file)
                points, blocks = found.points, [(block.type, block.data) for block in found.cells]
            return mesh.check_nodes(points), join_blocks(points, blocks, notes)
    if file.is_file() and _is_text(file):
        with blaming(file):
            return mesh.check_nodes(tables.points(tables.numbers(file))), None
    if variable is not None and "," in variable:
        columns = [read_nodes(f"{file}:{name}", home, notes)[0] for name in variable.split(",")]
        if len({column.shape for column in columns}) > 1:
            raise InputError(f"{variable} in {file} must each hold one value a point, but differ in length")
        return mesh.check_nodes(np.hstack(columns)), None

    def fits(variable: Variable) -> bool:
        return not variable.sparse and (len(variable.extent) == 1 or min(variable.extent, default=9) <= 3)

    return mesh.check_nodes(_read_array(spec, "--nodes", names.NODES, fits, home)), None


def read_cells(spec: Any, home: Path, notes: list[str]) -> Any:
    if not _is_spec(spec):
        return spec
    if split_spec(spec, home)[0].suffix.lower() in _MESH_SUFFIXES:
        return read_nodes(spec, home, notes)[1]
    return np.atleast_2d(_read_array(spec, "--cells", names.CELLS, lambda v: len(v.extent) == 2, home))


def _is_spec(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def _is_text(file: Path) -> bool:
    with blaming(file):
        return formats.identify(file) == "text"


def _read_array(
    spec: PathLike,
    flag: str,
    usual: frozenset[str],
    fits: Callable[[Variable], bool],
    home: Path | None = None,
) -> Any:
    """The variable that is named, or the one with a usual name, or the only one of a fitting shape."""
    file, wanted = split_spec(spec, home)
    with blaming(file), ExitStack() as stack:
        if file.is_file() and _is_text(file):
            table = tables.numbers(file)
            if wanted is not None:
                header = table.header or ()
                return table.values[
                    :, header.index(find_name(wanted, header, flag, ", ".join(header) or "no names"))
                ]
            return table.values
        catalog = formats.open_source(file, stack)
        if not isinstance(catalog, dict):
            raise InputError(f"{file} is a series of snapshots, which {flag} cannot use")
        if wanted is not None:
            return catalog[find_name(wanted, list(catalog), flag, describe(catalog))].read()
        found = [name for name, variable in catalog.items() if not variable.hidden]
        found = [name for name in found if fits(catalog[name])] or found
        found = [name for name in found if names.key(name) in usual] or found
        if flag == "--mass":
            found = [name for name in found if catalog[name].sparse] or found
        if len(found) != 1:
            raise InputError(
                f"{file} holds {describe(catalog, found)}; name the one for {flag} as {file}:VARIABLE"
            )
        return catalog[found[0]].read()
