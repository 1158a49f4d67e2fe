"""What only the values of a field tell: the order of its points and components, and padding among those."""

import math

import numpy as np

from keras_pae.data import lazy
from keras_pae.data.domain import LAYOUTS, Domain, all_nodes, whole_size
from keras_pae.data.geometry import mesh
from keras_pae.data.reading import apply, names
from keras_pae.data.reading.apply import Reading, having
from keras_pae.data.reading.dataset import Dataset
from keras_pae.data.reading.infer import layout
from keras_pae.data.reading.names import Role
from keras_pae.data.reading.points import ORDERS, is_list
from keras_pae.data.reading.request import Request
from keras_pae.data.reading.schema import Schema

_ROUNDING = 1e-14  # of the largest component


def infer_components(dataset: Dataset, request: Request, schema: Schema) -> None:
    fields, main = having(Role.FIELD, dataset, schema), apply.main_field(dataset, schema)
    if dataset.arrays[main].mesh is None:
        _infer_point_order(main, dataset, request, schema)
        if len(fields) > 1:
            _infer_layout_of_each(fields, main, dataset, request, schema)
    reading = apply.read_state(dataset, schema, request)
    # A few probes in a plane do not show that the flow is planar, so that only exact zeros count there.
    tolerance = 0 if "probe" in dataset.arrays[main].dims and request.like is None else _ROUNDING
    if "padding" not in schema.structure and (padding := _padding(reading, request.like, tolerance)):
        schema.structure.decide("padding", padding, "always zero, and out of the plane of the points")
        schema.notes.append(f"dropped {', '.join(padding)}: padding that is always zero")
    if request.layout is not None:
        schema.structure.decide("layout", request.layout, "as requested")
    if reading.component_names is None:
        _infer_flat_layout(reading, request, schema)
    elif reading.mass is not None and "layout" not in schema.structure:
        # Any order can be made from an axis of components, so make the one that a whole mass matrix has.
        count = len(reading.component_names) - len(schema.structure.get("padding", ()))
        is_whole = count > 1 and reading.mass.shape[0] == math.prod(reading.values.shape[1:-1]) * count
        if is_whole and (found := layout.layout_of_mass(reading.mass, count)):
            schema.structure.decide("layout", found, "from the pattern of the mass matrix")


def _infer_point_order(main: str, dataset: Dataset, request: Request, schema: Schema) -> None:
    """Where a grid meets a list of points or a flat state, the points can be numbered in two ways."""
    chosen, variable = having(Role.COORDINATE, dataset, schema), dataset.arrays[main]
    if not chosen or request.nodes is not None or "point order" in schema.structure:
        return
    space, dims = apply.space_of(variable, schema.axes[main])
    points = apply.fit_points(chosen, dataset, space, dims)
    orders = list(ORDERS)[:: -1 if variable.matlab else 1]
    if len(points.grid) < 2:
        return
    if len(space) == 1:
        states = layout.sample(apply.read_field(main, dataset, schema, request))
        winner = layout.clear_winner([layout.grid_roughness(states, points.grid, ORDERS[o]) for o in orders])
        order = orders[winner or 0]
        reason = (
            "assumed; pass --nodes if not"
            if winner is None
            else "the only order in which the field is smooth"
        )
        schema.notes.append(f"the grid is flattened in {order} order ({reason})")
    elif len(chosen) == 1 and is_list(dataset.arrays[chosen[0]]):
        usual, other = (_wiring(points.read(order).reshape(*space, -1)) for order in orders)
        order, reason = orders[int(other < 0.99 * usual)], "the lines of the grid are shortest so"
    else:
        order, reason = "row-major", f"assumed: {chosen[0]} runs along the last axis"
        schema.notes.append(f"the grid is square, and {chosen[0]} is taken to run along its last axis")
    schema.structure.decide("point order", order, reason)


def _wiring(grid: np.ndarray) -> float:
    """The total length of a grid's lines, which a wrong numbering of its points stretches."""
    return sum(np.abs(np.diff(grid, axis=axis)).sum() for axis in range(grid.ndim - 1))


def _infer_layout_of_each(
    fields: list[str], main: str, dataset: Dataset, request: Request, schema: Schema
) -> None:
    """A flat field among several may hold more than one component."""
    nodes = apply.read_nodes(dataset, schema, request, [])
    points = apply.read_field(main, dataset, schema, request).shape[1] if nodes is None else len(nodes)
    for name in fields:
        values = apply.read_field(name, dataset, schema, request)
        count, rest = divmod(values.shape[1], points)
        if values.ndim == 2 and count > 1 and not rest:
            found = (
                (request.layout, "as requested")
                if request.layout
                else layout.infer_layout(values, count, nodes, None)
            )
            order = schema.structure.decide(f"layout of {name}", *found or ("blocked", "assumed"))
            schema.notes.append(f"{name} holds {count} components, read as {order}")


def _padding(reading: Reading, like: Domain | None, tolerance: float) -> list[str]:
    """Vector components that are zero throughout and point out of the plane or line of the points."""
    components = reading.component_names
    if components is None or reading.nodes is None or (like and like.n_components == len(components)):
        return []
    spanned = np.flatnonzero(mesh.varying_axes(reading.nodes))
    suspects = [
        components.index(name)
        for vector in names.vectors(components)
        for axis, name in enumerate(vector)
        if axis not in spanned and len(vector) == 3
    ]
    for _, block in lazy.blocks(reading.values) if suspects else ():
        largest = np.fmax.reduce(np.abs(block).reshape(-1, len(components)), axis=0)
        suspects = [i for i in suspects if not largest[i] > tolerance * np.nan_to_num(largest).max()]
        if not suspects:
            break
    return [components[i] for i in suspects] if len(suspects) < len(components) else []


def _infer_flat_layout(reading: Reading, request: Request, schema: Schema) -> None:
    """The layout as the nodes, the mass matrix or the values show it."""
    found, like, size = None, request.like, reading.values.shape[1]
    has_cells = request.cells is not None or schema.having(Role.CELLS)
    is_one_each = reading.nodes is not None and len(reading.nodes) == size and not has_cells
    if is_one_each and (repeated := layout.repeated_nodes(np.asarray(reading.nodes))):
        reading.nodes, found = repeated[0], (repeated[1], "the nodes repeat in that order")
        schema.structure.decide("repeats of each node", size // len(repeated[0]), "once for each component")
    count, nodes = apply.flat_components(reading), reading.nodes
    if nodes is None and like is not None:
        count = like.n_components if size in (like.size, whole_size(like)) else 1
        nodes = like.nodes if size == like.size else all_nodes(like)
    if "layout" in schema.structure or count < 2:
        return
    found = found or layout.infer_layout(reading.values, count, nodes, reading.mass)
    if found is None and like is None:
        found = LAYOUTS[0], "assumed; if they alternate, pass --layout interleaved"
    if found is not None:
        schema.structure.decide("layout", *found)
        schema.notes.append(f"{count} components, {found[0]} ({found[1]})")
