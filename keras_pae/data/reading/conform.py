"""New snapshots brought onto the domain that a model was trained on, or refused."""

from dataclasses import replace
from typing import Any

import numpy as np

from keras_pae.data import lazy, rows
from keras_pae.data.domain import Domain, all_nodes, by_column, by_point, whole_size
from keras_pae.data.fitting import per_column
from keras_pae.data.geometry import mass as masses
from keras_pae.data.geometry import mesh
from keras_pae.data.reading.apply import Reading
from keras_pae.data.snapshots import Snapshots
from keras_pae.data.weights import Weights
from keras_pae.errors import InputError


def conform(
    reading: Reading, like: Domain, mass: Any, weights: Weights | None, missing: str | None
) -> Snapshots:
    """The snapshots in the model's order, with its mask and, unless others are given, its norm."""
    count, notes = like.n_components, reading.notes
    named = reading.component_names
    flat = rows.flatten(
        rows.as_array(reading.values), None, None if named is None else len(named), like.layout
    )
    values, size = flat.values, flat.values.shape[1]
    whole = whole_size(like)
    if size not in (like.size, whole):
        masked = "" if like.mask is None else f" ({whole} with its masked points)"
        hint = "; if time runs the other way, pass --time-axis" if len(values) in (like.size, whole) else ""
        raise InputError(
            f"the data has a state size of {size} (field {reading.name}), but the model's state size is "
            f"{like.size}{masked} (field {like.name}){hint}"
        )
    if like.nodes is not None or count > 1:  # else the model knows its state only as one long vector
        if named is not None and len(named) != count:
            raise InputError(f"the data has {len(named)} components but the model has {count}")
        if named is None and count > 1 and reading.layout not in (None, like.layout):
            raise InputError(
                f"the data's layout is {reading.layout} but the model's is {like.layout}; "
                f"if the data is {like.layout} after all, pass --layout {like.layout}"
            )
        values = _reordered(
            values, reading, flat.grid_shape, like, all_nodes(like) if size == whole else like.nodes
        )
    elif named is not None:
        values = rows.flatten(rows.as_array(reading.values), None, len(named), reading.layout).values
    if like.mask is not None and size == whole:
        kept = by_column(~like.mask, count, like.layout)
        values = lazy.map_rows(values, lambda block: block[:, kept])
        notes.append(f"{like.mask.sum()} points are left out, as in the model")
        if mass is not None and mass.shape[0] in (whole, whole // count):
            keep = kept if mass.shape[0] == whole else ~like.mask
            mass = mass[keep][:, keep]

    if missing == "drop" and any(np.isnan(block).any() for _, block in lazy.blocks(values)):
        raise InputError(
            "the data lacks values at points that the model needs; pass --missing fill (missing=)"
        )

    own_norm = mass is not None or weights is not None
    data = Snapshots(
        values,
        mass=unweighted(like) if mass is None and own_norm else mass,
        layout=like.layout,
        weights=like.weights if weights is None and own_norm else weights,
        component_names=like.component_names,
        missing="fill" if missing == "fill" else None,
        **reading.per_snapshot,
    )
    if data.domain.mask is not None:
        raise InputError(
            f"the data is NaN or masked at {data.domain.mask.sum()} points that the model needs, "
            f"the first being point {data.domain.mask.argmax()}"
        )
    source = like.mass_source if mass is None else "given"
    data.domain = (
        replace(like, mass=data.mass, mass_source=source, weights=data.domain.weights) if own_norm else like
    )
    data.notes = (*notes, *(note for note in data.notes if own_norm or "mass matrix" not in note))
    return data


def unweighted(domain: Domain) -> Any:
    """The mass matrix without the factors on the components."""
    if domain.weights is None:
        return domain.mass
    return masses.scale(domain.mass, 1 / per_column(domain.weights, domain.size, domain.layout))


def _reordered(
    values: lazy.Array,
    reading: Reading,
    grid: tuple[int, ...] | None,
    like: Domain,
    target: np.ndarray | None,
) -> lazy.Array:
    """Match points by their coordinates, and components by their names."""
    columns = by_point(np.arange(values.shape[1]), like.n_components, like.layout)
    source, order = columns, None
    if reading.nodes is not None and target is not None:
        order = mesh.match_points(target, reading.nodes[:, mesh.varying_axes(reading.nodes)])
    if order is not None:
        source = source[order]
    elif None not in (grid, like.grid_shape) and grid != like.grid_shape:
        raise InputError(f"the data's grid has shape {grid} but the model's has {like.grid_shape}")
    elif reading.nodes is not None and target is not None:
        reading.notes.append(
            "the points lie elsewhere than the model's: taken to be the same points in the same order"
        )
    named = reading.component_names
    if named is not None and sorted(named) == sorted(like.component_names):
        source = source[:, [named.index(name) for name in like.component_names]]
    if np.array_equal(source, columns):
        return values
    reading.notes.append("points and components are put in the model's order")
    permutation = np.empty(values.shape[1], int)
    permutation[columns] = source
    return lazy.map_rows(values, lambda block: block[:, permutation])
