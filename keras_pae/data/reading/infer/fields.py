"""Which arrays hold the snapshots."""

import re
from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np

from keras_pae.data.reading import names
from keras_pae.data.reading.apply import having
from keras_pae.data.reading.concat import unchanging
from keras_pae.data.reading.dataset import TIME, Arrays, Dataset, Variable, describe
from keras_pae.data.reading.names import Role
from keras_pae.data.reading.request import EVERYTHING, FLAGS, Request, find_name, matches
from keras_pae.data.reading.schema import Schema
from keras_pae.errors import InputError

_MINOR = 8  # an array this many times smaller than another is no rival to it


def choose_fields(dataset: Dataset, request: Request, schema: Schema) -> None:
    """Give the role of field to the arrays that the caller names, or else to the only ones that can be it."""
    arrays = dataset.arrays
    on_mesh = [name for name, variable in arrays.items() if variable.mesh]
    if dataset.origin and not on_mesh and not any(len(variable.shape) > 1 for variable in arrays.values()):
        raise InputError(
            f"{dataset.origin[0].title} holds no field on any points: it is a mesh, or truncated"
        )
    chosen, reason = [name for name in having(Role.FIELD, dataset, schema) if name in schema.roles.given], ""
    if not chosen:
        chosen, reason = _requested(request, on_mesh or list(arrays), arrays), "as requested"
    if not chosen:
        told = {name for name, role in request.roles(list(arrays)).items() if role is not Role.FIELD}
        free = [n for n in on_mesh or arrays if not arrays[n].hidden and n not in schema.roles.given | told]
        chosen, reason = _on_mesh(free, dataset) if on_mesh else _among_arrays(free, arrays, request)
    for name in chosen:
        if arrays[name].sparse:
            raise InputError(f"{name} is a sparse matrix, not snapshots; a mass matrix goes to --mass")
        is_made = arrays[name].source and request.field is None and not arrays[name].hidden
        schema.assign([name], Role.FIELD, f"made of {arrays[name].source}" if is_made else reason)
    for name in set(having(Role.UNREAD, dataset, schema)) - schema.roles.given:
        schema.assign([name], Role.UNREAD, "another field is read")


def _requested(request: Request, available: Sequence[str], arrays: Arrays) -> list[str]:
    words = request.field_words(available)
    if words is None or (len(words) == 1 and words[0] in EVERYTHING and not matches(words[0], available)):
        return []
    chosen = []
    for word in words:
        parts = [name for name in available if name.startswith((f"{word}:", f"{word}_"))]
        vector = next((group for group in names.vectors(parts) if word not in available), None)
        chosen += vector or [find_name(word, available, FLAGS[Role.FIELD], describe(arrays))]
    if not chosen or len(set(chosen)) < len(chosen):
        raise InputError(f"--field (field=) must name each field once, but is {request.field!r}")
    is_hidden = any(arrays[name].hidden and not arrays[name].mesh for name in chosen)
    return [] if request.field is None and is_hidden else chosen


def _on_mesh(free: list[str], dataset: Dataset) -> tuple[list[str], str]:
    """Fields other than bookkeeping: all columns of a table, or else the only one that changes."""
    arrays = dataset.arrays
    found = [name for name in free if not names.is_bookkeeping(name)] or free
    if not found:
        raise InputError(
            f"found no field among {describe(arrays, list(arrays))}; name one with --field (field=)"
        )
    if len(found) == 1:
        return found, "the only field"
    if dataset.together:
        found = [name for name in found if (mesh := arrays[name].mesh) and not mesh.in_cells] or found
        in_order = [*(name for vector in names.vectors(found) for name in vector), *found]
        return list(dict.fromkeys(in_order)), "it has a value at each point"
    with ExitStack() as stack:
        first = dataset.origin[0].open(stack).arrays
        static = unchanging(dataset.origin, {name: first[name].read() for name in found})[-1]
    in_vectors = [name for group in names.vectors(found) if not set(group) <= static for name in group]
    found = [name for name in found if name not in static or name in in_vectors] or found
    found = [name for name in found if name.removesuffix("_cells") not in set(found) - {name}]
    return _settle(found, arrays), "the only field that changes"


def _among_arrays(free: list[str], arrays: Arrays, request: Request) -> tuple[list[str], str]:
    dense = [
        n for n in free if not arrays[n].sparse and arrays[n].size > 1 and arrays[n].dtype.kind in "fiubc"
    ]
    found = [name for name in dense if len(arrays[name].extent) > 1 or TIME in arrays[name].dims]
    found = [name for name in found if len(arrays[name].shape) > 1] or found
    found = found or [name for name in dense if len(arrays[name].shape) > 1 or request.like is not None]
    for keep in (
        lambda name: names.key(name) == "snapshots",
        lambda name: not _describes_mesh(name, arrays),
        lambda name: names.suggests(name) not in (Role.PARAMETER, Role.INPUT) or _is_largest(name, arrays),
        lambda name: len(arrays[name].shape) > 1 and (TIME in arrays[name].dims or _outweighs(name, arrays)),
        lambda name: len(arrays[name].extent) > 1,
        lambda name: not _is_narrow(name, arrays),
        lambda name: not any(_is_slice(arrays[name].extent, arrays[other].extent) for other in dense),
        lambda name: request.like is not None and arrays[name].size % request.like.size == 0,
    ):
        found = [name for name in found if keep(name)] or found
    largest = max((arrays[name].size for name in found), default=0)
    found = [name for name in found if _MINOR * arrays[name].size > largest]
    operators = any(variable.sparse for variable in arrays.values())
    if not found or all(_is_narrow(n, arrays) and (operators or _describes_mesh(n, arrays)) for n in found):
        hint = "; a mass matrix goes to --mass" if operators else ""
        raise InputError(
            f"found no snapshots, which need an axis for time and one for space. The file holds "
            f"{describe(arrays)}. Name an array with --field (field=){hint}"
        )
    return _settle(found, arrays), "the only large array that describes neither the mesh nor the times"


def _settle(candidates: list[str], arrays: Arrays) -> list[str]:
    """The only candidate, or the components of the only vector."""
    vectors = names.vectors(candidates)
    if len(candidates) == 1:
        return candidates
    vectors = [own for own in vectors if len({arrays[name].shape for name in own}) == 1]
    if vectors and len(vectors[0]) == len(candidates):
        return vectors[0]
    example = ",".join(vectors[0]) if vectors else candidates[0]
    in_groups = len({re.split("[/.]", name, maxsplit=1)[-1] for name in candidates}) == 1
    are_alike = (in_groups or len(set(map(names.pattern, candidates))) == 1) and not arrays[
        candidates[0]
    ].mesh
    raise InputError(
        f"several fields could be the snapshots: {describe(arrays, candidates)}. Choose with --field "
        f"(field=), as in --field {example}; commas stack fields on the same points"
        + (". If each is a run, pass --runs groups" if are_alike else "")
    )


def meshgrid_axis(variable: Variable) -> int | None:
    """The one axis along which a matrix changes, if it comes from `meshgrid`."""
    if len(variable.extent) != 2 or variable.size > 10**7 or variable.sparse:
        return None
    grid = variable.read()
    return 1 if (grid == grid[:1]).all() else 0 if (grid == grid[:, :1]).all() else None


def _describes_mesh(name: str, arrays: Arrays) -> bool:
    """By name and shape both: X may be the snapshot matrix, and T a temperature."""
    variable, key = arrays[name], names.key(name)
    if key in names.MASSES:
        return len(set(variable.extent)) == 1 or key not in ("m", "mass")
    is_temperature = TIME in variable.dims and not names.is_surely_time(name)
    if names.axis_of(name) is not None or (key in names.TIMES and not is_temperature):
        per_run = key in names.TIMES and any(
            variable.extent == v.extent[:2] != v.extent for v in arrays.values()
        )
        return per_run or _is_narrow(name, arrays) or meshgrid_axis(variable) is not None
    listed = key in names.NODES | names.CELLS | names.PARAMETERS and min(variable.extent, default=1) <= 10
    return listed or key in names.QUALITY


def _is_largest(name: str, arrays: Arrays) -> bool:
    return all(arrays[name].size >= other.size for other in arrays.values() if not other.sparse)


def _outweighs(name: str, arrays: Arrays) -> bool:
    """Whether an array whose axes have no names is larger than all that are known to have a time axis."""
    timed = [other.size for other in arrays.values() if TIME in other.dims]
    return not arrays[name].dims and arrays[name].size > max(timed, default=0)


def _is_narrow(name: str, arrays: Arrays) -> bool:
    """Shaped like coordinates, cells or a few signals."""
    variable = arrays[name]
    widest = 10 if np.issubdtype(variable.dtype, np.integer) else 3
    return len(variable.extent) <= 2 and min(variable.extent, default=1) <= widest


def _is_slice(shape: tuple[int, ...], other: tuple[int, ...]) -> bool:
    """Shaped like one snapshot of the other array, as a mean or a mask is."""
    return len(shape) < len(other) and shape in (other[1 : len(shape) + 1], other[: len(shape)])
