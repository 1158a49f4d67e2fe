"""Which of a file's arrays hold the snapshots."""

import re
from collections.abc import Sequence

import numpy as np

from keras_pae.data.reading import marks, names
from keras_pae.data.reading.catalog import Catalog, Variable, describe, listing
from keras_pae.data.reading.names import Role
from keras_pae.data.reading.request import FLAGS, Request
from keras_pae.errors import InputError

NOT_READ = f"{Role.FIELD} (not read)"
EVERYTHING = ("state", "all")  # as --field: the usual choice, and every column of a matrix
_MINOR = 8  # an array this many times smaller than another is no rival to it


def spread(count: int) -> list[int]:
    """The steps that are compared to see what changes. Neither a period nor a start at rest hides it."""
    return sorted({0, min(1, count - 1), count // 2, count - 1})


def matches(wanted: str, available: Sequence[str]) -> list[str]:
    """The names that `wanted` may mean: as written, or else without its group, unit or case."""

    def path(name: str) -> str:
        return "/" + re.sub(r"[/._]?\*", "", name).strip("/").replace(".", "/")

    bare = path(names.label(wanted))
    tests = (
        lambda name: name == wanted,
        lambda name: path(name) == path(wanted),
        lambda name: path(names.label(name)).endswith(bare),
        lambda name: marks.quantity(name) == wanted,
        lambda name: path(names.label(name)).lower().endswith(bare.lower()),
    )
    for test in tests:
        if found := [name for name in available if test(name)]:
            return [name for name in found if "*" in name] or found  # a series before its steps
    return []


def find_names(wanted: str, available: Sequence[str], flag: str, contents: str | None = None) -> list[str]:
    """The name that `wanted` means, or all of its numbered family: `mu` is `mu1` and `mu2`."""
    found = matches(wanted, available)
    if not found:
        raise InputError(
            f"there is no {wanted!r} for {flag}; the file holds {contents or listing(available)}"
        )
    if len(marks.families(found)) > 1:
        raise InputError(f"{wanted!r} could be {listing(found)}; give {flag} the whole name")
    return found


def find_name(wanted: str, available: Sequence[str], flag: str, contents: str | None = None) -> str:
    first, *more = find_names(wanted, available, flag, contents)
    if more:
        raise InputError(f"{wanted!r} could be {listing([first, *more])}; give {flag} the whole name")
    return first


def field_words(request: Request, available: Sequence[str]) -> list[str] | None:
    """The fields that the caller named, or else those that the model was trained on, if all are there."""
    field = request.field
    if field is None:
        trained = [] if request.like is None else request.like.name.split(",")
        by_label = {names.field_label(name): name for name in available}
        return [by_label[name] for name in trained] if trained and set(trained) <= set(by_label) else None
    if isinstance(field, str):
        field = [field] if field in available else field.split(",")
    return [word.strip() for word in field]


def requested(request: Request, available: Sequence[str], contents: str | None = None) -> list[str] | None:
    """The whole names of `field_words`."""
    words = field_words(request, available)
    if words is None or (len(words) == 1 and words[0] in EVERYTHING and not matches(words[0], available)):
        return None
    chosen = []
    for word in words:
        parts = [name for name in available if name.startswith((f"{word}:", f"{word}_"))]
        vector = next((group for group in names.vectors(parts) if word not in available), None)
        chosen += vector or [find_name(word, available, "--field (field=)", contents)]
    if not chosen or len(set(chosen)) < len(chosen):
        raise InputError(f"--field (field=) must name each field once, but is {request.field!r}")
    return chosen


def named_roles(available: Sequence[str], request: Request) -> dict[str, Role]:
    """The roles that the caller gave to some of these columns or arrays."""
    words = {Role.FIELD: tuple(field_words(request, available) or ()), **request.named}
    told = {
        name: role for role, given in words.items() for word in given for name in matches(word, available)
    }
    for word in request.named.get(Role.COORDINATE, ()):
        find_names(word, available, FLAGS[Role.COORDINATE])
    return told


def settle(candidates: Sequence[str], contents: str) -> list[str]:
    """The only candidate, or the components of the only vector."""
    vectors = names.vectors(candidates)
    if len(candidates) == 1:
        return list(candidates)
    if vectors and len(vectors[0]) == len(candidates):
        return vectors[0]
    example = ",".join(vectors[0]) if vectors else candidates[0]
    in_groups = len({re.split("[/.]", name, maxsplit=1)[-1] for name in candidates}) == 1
    raise InputError(
        f"several fields could be the snapshots: {contents}. Choose with --field (field=), "
        f"as in --field {example}; commas stack fields on the same points"
        + (". If each is a run, pass --runs groups" if in_groups else "")
    )


def choose_arrays(catalog: Catalog, request: Request) -> list[str]:
    chosen = requested(request, list(catalog), describe(catalog))
    if chosen is not None and (request.field is not None or not any(catalog[n].hidden for n in chosen)):
        for name in chosen:
            if catalog[name].sparse:
                raise InputError(f"{name} is a sparse matrix, not snapshots; a mass matrix goes to --mass")
        return chosen
    told = named_roles(list(catalog), request)
    dense = [name for name, v in catalog.items() if not v.sparse and not v.hidden and v.size > 1]
    dense = [name for name in dense if name not in told and catalog[name].dtype.kind in "fiubc"]
    found = [name for name in dense if len(catalog[name].extent) > 1 or "time" in catalog[name].dims]
    found = [name for name in found if len(catalog[name].shape) > 1] or found
    found = found or [name for name in dense if len(catalog[name].shape) > 1 or request.like is not None]
    for keep in (
        lambda name: names.key(name) == "snapshots",
        lambda name: not _describes_mesh(name, catalog),
        lambda name: names.suggests(name) not in (Role.PARAMETER, Role.INPUT) or _is_largest(name, catalog),
        lambda name: (
            len(catalog[name].shape) > 1 and ("time" in catalog[name].dims or _outweighs(name, catalog))
        ),
        lambda name: len(catalog[name].extent) > 1,
        lambda name: not _is_narrow(name, catalog),
        lambda name: not any(_is_slice(catalog[name].extent, catalog[other].extent) for other in dense),
        lambda name: request.like is not None and catalog[name].size % request.like.size == 0,
    ):
        found = [name for name in found if keep(name)] or found
    largest = max((catalog[name].size for name in found), default=0)
    found = [name for name in found if _MINOR * catalog[name].size > largest]
    operators = any(variable.sparse for variable in catalog.values())
    if not found or all(_is_narrow(n, catalog) and (operators or _describes_mesh(n, catalog)) for n in found):
        hint = "; a mass matrix goes to --mass" if operators else ""
        raise InputError(
            f"found no snapshots, which need an axis for time and one for space. The file holds "
            f"{describe(catalog)}. Name an array with --field (field=){hint}"
        )
    return settle(found, describe(catalog, found))


def meshgrid_axis(variable: Variable) -> int | None:
    """The one axis along which a matrix changes, if it comes from `meshgrid`."""
    if len(variable.extent) != 2 or variable.size > 10**7 or variable.sparse:
        return None
    grid = variable.read()
    return 1 if (grid == grid[:1]).all() else 0 if (grid == grid[:, :1]).all() else None


def _describes_mesh(name: str, catalog: Catalog) -> bool:
    """By name and shape both: X may be the snapshot matrix, and T a temperature."""
    variable, key = catalog[name], names.key(name)
    if key in names.MASSES:
        return len(set(variable.extent)) == 1 or key not in ("m", "mass")
    if names.axis_of(name) is not None or key in names.TIMES:
        per_run = key in names.TIMES and any(
            variable.extent == v.extent[:2] != v.extent for v in catalog.values()
        )
        return per_run or _is_narrow(name, catalog) or meshgrid_axis(variable) is not None
    listed = key in names.NODES | names.CELLS | names.PARAMETERS and min(variable.extent, default=1) <= 10
    return listed or key in names.QUALITY


def _is_largest(name: str, catalog: Catalog) -> bool:
    return all(catalog[name].size >= other.size for other in catalog.values() if not other.sparse)


def _outweighs(name: str, catalog: Catalog) -> bool:
    """Whether an array whose axes have no names is larger than all that are known to have a time axis."""
    timed = [other.size for other in catalog.values() if "time" in other.dims]
    return not catalog[name].dims and catalog[name].size > max(timed, default=0)


def _is_narrow(name: str, catalog: Catalog) -> bool:
    """Shaped like coordinates, cells or a few signals."""
    variable = catalog[name]
    widest = 10 if np.issubdtype(variable.dtype, np.integer) else 3
    return len(variable.extent) <= 2 and min(variable.extent, default=1) <= widest


def _is_slice(shape: tuple[int, ...], other: tuple[int, ...]) -> bool:
    """Shaped like one snapshot of the other array, as a mean or a mask is."""
    return len(shape) < len(other) and shape in (other[1 : len(shape) + 1], other[: len(shape)])
