"""How many components a field really has, and in which order a state holds them."""

import math
import re
from collections import defaultdict

import numpy as np

from keras_pae.data import lazy, limits
from keras_pae.data.domain import Domain, all_nodes, by_point, whole_size
from keras_pae.data.fitting import name_components
from keras_pae.data.geometry import mesh
from keras_pae.data.geometry.mass import as_matrix, expand
from keras_pae.data.reading import names
from keras_pae.data.reading.request import Reading
from keras_pae.data.reading.roles.layout import infer_layout, layout_of_mass, repeated_nodes
from keras_pae.data.snapshots import Snapshots

_PARTS = ("real", "imag")
_SAMPLED = 8  # snapshots, which tell the order of magnitude
_DROWNED = 20  # losing the whole of the smaller quantity then costs 5 % of the variation


def drop_padding(reading: Reading, like: Domain | None) -> None:
    """Drop vector components that are zero throughout and point out of the plane or line of the points."""
    components = reading.component_names
    if components is None or reading.nodes is None or reading.saved:
        return
    if like is not None and like.n_components == len(components):
        return
    spanned = np.flatnonzero(mesh.varying_axes(reading.nodes))
    suspects = [
        components.index(name)
        for vector in names.vectors(components)
        for axis, name in enumerate(vector)
        if axis not in spanned and len(vector) == 3
    ]
    for _, block in lazy.blocks(reading.values) if suspects else ():
        largest = np.fmax.reduce(np.abs(block).reshape(-1, len(components)), axis=0)
        suspects = [i for i in suspects if not largest[i] > 1e-14 * np.nan_to_num(largest).max()]
        if not suspects:
            return
    if suspects:
        kept = [i for i in range(len(components)) if i not in suspects]
        reading.notes.append(
            f"dropped {', '.join(components[i] for i in suspects)}: padding that is always zero"
        )
        reading.values = lazy.map_rows(reading.values, lambda block: block[..., kept])
        reading.component_names = tuple(components[i] for i in kept)
        for name in {components[i] for i in suspects} & reading.roles.keys():
            reading.roles[name] = f"{names.Role.BOOKKEEPING} (padding)"


def settle_layout(reading: Reading, requested: str | None, like: Domain | None) -> None:
    """Set the layout: as requested, or as the nodes, the mass matrix or the values show it."""
    found = None
    if reading.nodes is not None and reading.component_names is None and reading.cells is None:
        repeated = repeated_nodes(reading.nodes) if len(reading.nodes) == reading.values.shape[1] else None
        if repeated is not None:
            reading.nodes, found = repeated[0], (repeated[1], "the nodes repeat in that order")
    if reading.mass is not None:
        reading.mass = as_matrix(reading.mass)
    if reading.component_names is not None:
        # Any order can be made from an axis of components, so make the one that a whole mass matrix has.
        count, size = len(reading.component_names), int(np.prod(reading.values.shape[1:]))
        whole = count > 1 and reading.mass is not None and reading.mass.shape[0] == size and not reading.saved
        reading.layout = (
            requested or (layout_of_mass(reading.mass, count) if whole else None) or reading.layout
        )
        return
    count = _count(reading, like)
    if requested is not None or count < 2:
        reading.layout = requested
        return
    nodes = (
        _model_nodes(like, reading.values.shape[1])
        if reading.nodes is None and like is not None
        else reading.nodes
    )
    found = found or infer_layout(reading.values, count, nodes, reading.mass)
    if found is None and like is None:
        found = "blocked", "assumed; if they alternate, pass --layout interleaved"
    if found is not None:
        reading.layout = found[0]
        reading.notes.append(f"{count} components, {found[0]} ({found[1]})")


def split_complex(reading: Reading) -> None:
    """Make the real and imaginary parts two components. The norm stays that of the complex state."""
    if reading.values.dtype.kind != "c":
        return
    if reading.component_names is None:
        count, layout = _count(reading, None), reading.layout or "blocked"
        reading.values = lazy.map_rows(reading.values, lambda block: by_point(block, count, layout))
        reading.component_names = name_components(reading.name, count)
    size = math.prod(reading.values.shape[1:])
    if reading.mass is not None and reading.mass.shape[0] == size:
        blocked = by_point(
            np.arange(size), len(reading.component_names), reading.layout or "blocked"
        ).T.ravel()
        reading.mass = expand(reading.mass[blocked][:, blocked], 2, "blocked")
    reading.values = lazy.map_rows(reading.values, lambda block: np.concatenate([block.real, block.imag], -1))
    reading.component_names = tuple(f"{name}_{part}" for part in _PARTS for name in reading.component_names)
    reading.layout = "blocked"
    reading.notes.append(f"{reading.name} is complex: its real and imaginary parts are components")


def drowning_note(data: Snapshots) -> str | None:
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


def _model_nodes(like: Domain, size: int) -> np.ndarray | None:
    return like.nodes if size == like.size else all_nodes(like)


def _count(reading: Reading, like: Domain | None) -> int:
    """The number of components in a flat state, or 1 if nothing that is known fits it."""
    size = reading.values.shape[1]
    if reading.nodes is not None:
        count, rest = divmod(size, len(reading.nodes))
        return count if not rest and count <= limits.MAX_COMPONENTS else 1
    if like is not None:
        return like.n_components if size in (like.size, whole_size(like)) else 1
    count, rest = (1, 0) if reading.mass is None else divmod(size, max(1, reading.mass.shape[0]))
    return count if not rest and count <= 3 else 1
