"""Nodes, cells, mass matrices, labels and codes from their own files, as `file` or `file:variable`."""

import os
import re
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from keras_pae._support.files import PathLike
from keras_pae.data.geometry import mesh
from keras_pae.data.geometry.cells import Block, join_blocks
from keras_pae.data.geometry.mass import as_matrix, check_mass
from keras_pae.data.labels import check_runs
from keras_pae.data.reading import formats, names
from keras_pae.data.reading.dataset import Columns, Dataset, Variable, blaming, describe
from keras_pae.data.reading.formats import meshio_reader, vtk_files, xdmf
from keras_pae.data.reading.infer.columns import axis_columns, is_counter, tell_rows_apart
from keras_pae.data.reading.infer.structure import infer_structure
from keras_pae.data.reading.names import Role
from keras_pae.data.reading.request import FLAGS, NONE, Request, find_name, find_names
from keras_pae.data.reading.schema import Schema
from keras_pae.data.reading.sources import open_source
from keras_pae.errors import InputError

_OTHER_MESHES = (".msh", ".xml", ".mesh", ".inp", ".stl", ".obj", ".ply")
_MESH_SUFFIXES = (*vtk_files.SUFFIXES, ".xdmf", ".xmf", *_OTHER_MESHES)
_USUAL = {
    Role.TIME: names.TIMES,
    Role.RUN: names.RUNS,
    Role.PARAMETER: names.PARAMETERS,
    Role.INPUT: names.INPUTS,
}


def load_mass(spec: PathLike) -> sparse.csr_matrix:
    """Read and check a mass matrix, or a vector of weights, from `file` or `file:variable`.

    The file may be Matrix Market, a SciPy or NumPy `.npz`, `.npy`, MATLAB, HDF5, NetCDF or text.
    """
    return check_mass(read_mass(spec))


def read_table(path: PathLike) -> np.ndarray:
    """Read latent codes (T, r) from `.npy`, delimited text or any `file:variable`."""
    file, _ = split_spec(path)
    if _is_table(file):
        columns = _numbers(_table(file).columns)
        labels = takewhile(lambda name: names.suggests(name) in (Role.TIME, Role.RUN), columns)
        codes = _matrix(columns)[:, len(list(labels)) :]
    else:
        codes = np.atleast_2d(
            _read_array(path, "the table", frozenset(["latent", "rho"]), lambda v: v.size > 1)
        )
    if codes.ndim != 2 or not codes.size:
        raise InputError(f"{path} must hold a table with one row a snapshot, but its shape is {codes.shape}")
    return mesh.real_array(str(path), codes)


def read_columns(spec: PathLike) -> tuple[np.ndarray, tuple[str, ...] | None]:
    """All columns of numbers in a table, an array or `file:variable`, and their names if a header has any."""
    file, wanted = split_spec(spec)
    if not _is_table(file):
        values = _read_array(spec, "the table", names.PARAMETERS, lambda v: len(v.extent) < 3, squeeze=False)
        return mesh.real_array(str(spec), values).reshape(len(values), -1), None
    table = _table(file)
    chosen = [name for name, values in table.columns.items() if values.dtype.kind in "fc" and name]
    if wanted is not None:
        chosen = [name for word in wanted.split(",") for name in find_names(word, chosen, str(spec))]
    return mesh.real_array(str(spec), _matrix(table.columns, chosen)), tuple(chosen) if table.named else None


def split_spec(spec: PathLike, home: Path | None = None) -> tuple[Path, str | None]:
    """The file and the variable. A name that is no file is a variable in `home`, the file of snapshots."""
    text = os.fspath(spec)
    if not Path(text).exists():
        for colon in (i for i, letter in enumerate(text) if letter == ":" and i):
            if Path(text[:colon]).exists():
                return Path(text[:colon]), text[colon + 1 :]
        if (
            home is not None
            and home.is_file()
            and (text.startswith(":") or text.replace(",", "").isidentifier())
        ):
            return home, text.removeprefix(":")
    return Path(text), None


def is_workbook(file: Path) -> bool:
    return file.suffix.lower() in (".xlsx", ".xlsm")


def column_names(nodes: Any, home: Path | None) -> tuple[str, ...]:
    """The names, if `nodes` means columns of the tables that hold the snapshots, or arrays beside them."""
    if not isinstance(nodes, str) or split_spec(nodes)[0].exists() or not re.fullmatch(r":?[^./\\]+", nodes):
        return ()
    if home is not None and home.is_file() and not _is_table(home):
        return ()
    return tuple(word.strip() for word in nodes.removeprefix(":").split(","))


def read_labels(specs: dict[Role, Any]) -> tuple[dict[Role, tuple[str, ...]], dict[Role, Columns]]:
    """Of what the caller gave for each role: the names of things in the data, and the values."""
    named: dict[Role, tuple[str, ...]] = {}
    given: dict[Role, Columns] = {}
    for role, spec in specs.items():
        if spec is None:
            continue
        is_axis = role is Role.RUN and isinstance(spec, int | np.integer)
        if _is_spec(spec) and (not isinstance(spec, str) or _is_labels_file(spec)):
            given[role] = _labels_in(spec, role)
        elif isinstance(spec, str) or is_axis:
            named[role] = () if spec == NONE else tuple(word.strip() for word in str(spec).split(","))
        elif (
            role is not Role.RUN and isinstance(spec, list | tuple) and all(isinstance(w, str) for w in spec)
        ):
            named[role] = tuple(spec)
        else:
            given[role] = _as_labels(spec, role)
    return named, given


def read_mass(spec: Any, home: Path | None = None) -> sparse.csr_matrix:
    def fits(variable: Variable) -> bool:
        return len(variable.extent) == 1 or (len(variable.extent) == 2 and len(set(variable.extent)) == 1)

    return as_matrix(_read_array(spec, "--mass", names.MASSES, fits, home) if _is_spec(spec) else spec)


def read_nodes(spec: Any, home: Path | None, notes: list[str]) -> tuple[np.ndarray, np.ndarray | None]:
    """Coordinates, and the cells too if the file is a mesh."""
    if not _is_spec(spec):
        return mesh.check_nodes(spec), None
    file, variable = split_spec(spec, home)
    if file.is_file() and file.suffix.lower() in _MESH_SUFFIXES:
        with blaming(file):
            points, blocks = _read_mesh(file)
            return mesh.check_nodes(points), join_blocks(points, blocks, notes)
    if variable is None and _is_table(file):
        columns = _numbers(_table(file).columns)
        return mesh.check_nodes(_matrix(columns, axis_columns(columns, {}))), None
    if variable is not None and "," in variable:
        axes = [read_nodes(f"{file}:{name}", home, notes)[0] for name in variable.split(",")]
        if len({axis.shape for axis in axes}) > 1:
            raise InputError(f"{variable} in {file} must each hold one value a point, but differ in length")
        return mesh.check_nodes(np.hstack(axes)), None

    def fits(variable: Variable) -> bool:
        return not variable.sparse and (len(variable.extent) == 1 or min(variable.extent, default=9) <= 3)

    return mesh.check_nodes(_read_array(spec, "--nodes", names.NODES, fits, home)), None


def read_cells(spec: Any, home: Path | None, notes: list[str]) -> Any:
    if not _is_spec(spec):
        return spec
    if split_spec(spec, home)[0].suffix.lower() in _MESH_SUFFIXES:
        return read_nodes(spec, home, notes)[1]
    return np.atleast_2d(_read_array(spec, "--cells", names.CELLS, lambda v: len(v.extent) == 2, home))


def _is_spec(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def _is_labels_file(spec: str) -> bool:
    """A word such as `Re` or `0` means something in the data, even if a folder has that name."""
    return split_spec(spec)[0].is_file() and not spec.isalnum()


def _read_mesh(file: Path) -> tuple[np.ndarray, Sequence[Block]]:
    if file.suffix.lower() in (".xdmf", ".xmf"):
        found = xdmf.Document(file).mesh()
    elif file.suffix.lower() in _OTHER_MESHES:
        found = meshio_reader.read_other_mesh(file)
    else:
        found = vtk_files.read_mesh(file)
    return np.asarray(found.points), found.blocks


def _is_table(file: Path) -> bool:
    with blaming(file):
        return file.is_file() and formats.identify(file) in ("text", "xlsx")


def _table(file: Path) -> Dataset:
    with blaming(file), ExitStack() as stack:
        table = formats.open_file(file, stack)
    if table.parts:
        raise InputError(f"{file} must hold one table, but holds {len(table.parts)}")
    return table


def _numbers(columns: Columns) -> Columns:
    """The columns of numbers, without a leading one that only counts the rows."""
    numeric = {name: values for name, values in columns.items() if values.dtype.kind in "fc"}
    first = next(iter(numeric))
    if len(numeric) > 1 and is_counter(first, numeric[first]) and tell_rows_apart(numeric, [first]):
        del numeric[first]
    return numeric


def _matrix(columns: Columns, chosen: Sequence[str] = ()) -> np.ndarray:
    return np.column_stack([columns[name] for name in chosen or columns])


def _labels_in(spec: PathLike, role: Role) -> Columns:
    file, wanted = split_spec(spec)
    if not _is_table(file):
        return _as_labels(
            _read_array(spec, FLAGS[role], _USUAL[role], lambda variable: len(variable.extent) < 3), role
        )
    columns = _table(file).columns
    if wanted is not None:
        return {
            name: columns[name]
            for word in wanted.split(",")
            for name in find_names(word, list(columns), FLAGS[role])
        }
    if role in (Role.TIME, Role.RUN):
        fitting = [name for name in columns if names.suggests(name) is role] or list(columns)
        return {fitting[0]: columns[fitting[0]]}
    return {n: v for n, v in _numbers(columns).items() if names.suggests(n) not in (Role.TIME, Role.RUN)}


def _as_labels(values: Any, role: Role) -> Columns:
    if role is Role.RUN:
        return {"runs": check_runs(values, len(values))}
    table = np.atleast_1d(mesh.real_array(f"{role}s", values))
    if table.ndim > 2 or not table.size:
        raise InputError(f"{role}s must have one row a snapshot or a run, but has shape {table.shape}")
    columns = table.reshape(len(table), -1).T
    return {f"{role}_{n}" if len(columns) > 1 else str(role): column for n, column in enumerate(columns, 1)}


def _read_array(
    spec: PathLike,
    flag: str,
    usual: frozenset[str],
    fits: Callable[[Variable], bool],
    home: Path | None = None,
    squeeze: bool = True,
) -> Any:
    """The variable that is named, or the one with a usual name, or the only one of a fitting shape."""
    file, wanted = split_spec(spec, home)
    with blaming(file), ExitStack() as stack:
        if _is_table(file):
            columns = _numbers(_table(file).columns)
            return _matrix(columns) if wanted is None else columns[find_name(wanted, list(columns), flag)]
        dataset = infer_structure(open_source(file, stack)[0], Request(), Schema(), stack)
        arrays = dataset.arrays
        if any(variable.mesh for variable in arrays.values()):
            raise InputError(f"{file} is a series of snapshots, which {flag} cannot use")
        found = [name for name, variable in arrays.items() if not variable.hidden]
        found = [name for name in found if fits(arrays[name])] or found
        found = [name for name in found if names.key(name) in usual] or found
        if flag == "--mass":
            found = [name for name in found if arrays[name].sparse] or found
        if wanted is not None:
            found = [find_name(wanted, list(arrays), flag, describe(arrays))]
        if len(found) != 1:
            raise InputError(
                f"{file} holds {describe(arrays, found)}; name the one for {flag} as {file}:VARIABLE"
            )
        variable = arrays[found[0]]
        return variable.read() if squeeze else variable.read().reshape(variable.shape or -1)
