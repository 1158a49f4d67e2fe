"""The role of each array and axis of a joined dataset."""

import math

from keras_pae.data.reading import names, timeline
from keras_pae.data.reading.apply import (
    having,
    is_flag_of,
    main_field,
    read_field,
    unpadded_rows,
    used_arrays,
)
from keras_pae.data.reading.dataset import TIME, Arrays, Dataset, describe
from keras_pae.data.reading.infer import coordinates
from keras_pae.data.reading.infer.axes import infer_axes
from keras_pae.data.reading.infer.components import infer_components
from keras_pae.data.reading.infer.fields import choose_fields
from keras_pae.data.reading.infer.time_axis import timelines
from keras_pae.data.reading.infer.timeline import infer_timeline
from keras_pae.data.reading.names import Role
from keras_pae.data.reading.request import EACH_PART, Request, matches
from keras_pae.data.reading.schema import LABELS, Schema
from keras_pae.errors import InputError


def overrule(schema: Schema, request: Request) -> None:
    """Forget those decisions of a given schema that the caller's other options make anew."""
    roles = {*request.named, *request.values}
    arrays = {Role.COORDINATE: request.nodes, Role.CELLS: request.cells, Role.MASS: request.mass}
    roles |= {role for role, given in (arrays | {Role.FIELD: request.field}).items() if given is not None}
    words = [*(request.field_words([]) or ()), *(word for own in request.named.values() for word in own)]
    schema.roles.forget(
        schema.having(*roles) + [name for word in words for name in matches(word, list(schema.roles))]
    )
    if request.field is not None:
        schema.structure.forget(["fields of columns", "padding"])
        schema.roles.forget(schema.having(Role.VALID, Role.FLAG))
    if request.time_axis is not None or Role.RUN in request.named:
        schema.axes.forget(schema.axes)
    if request.has_no_runs or request.parts_are_runs:
        schema.structure.forget(
            n for n in schema.structure if n.startswith((*EACH_PART, "sheets")) or "*" in n
        )
    schema.structure.forget(["layout"] * bool(request.layout) + ["sheets left out"] * bool(request.sheet))


def infer_roles(dataset: Dataset, request: Request, schema: Schema) -> None:
    arrays = dataset.arrays
    choose_fields(dataset, request, schema)
    fields = having(Role.FIELD, dataset, schema)
    schema.notes.insert(0, f"field {describe(arrays, fields)}")
    schema.notes += [mesh.note for name in fields if (mesh := arrays[name].mesh) and mesh.note]
    for name, role in request.roles(list(arrays)).items():
        if role is Role.COORDINATE:
            schema.assign([name], role, "as requested")

    main = main_field(dataset, schema)
    free = {n: v for n, v in arrays.items() if n not in fields and _may_be_geometry(n, schema)}
    for name in fields:
        infer_axes(
            name, {name: arrays[name]} | _clues(free, arrays, fields, schema), request, schema, name == main
        )
    for name, variable in arrays.items():
        flag = names.flag_role(name)
        if flag and name not in fields and (variable.source in fields or not variable.hidden):
            is_flag = any(is_flag_of(variable, field, dataset) for field in fields)
            schema.assign([name], flag if is_flag else Role.BOOKKEEPING, "its name")
    if arrays[main].mesh is None:
        coordinates.infer_geometry(main, free, dataset, request, schema)
    dataset.load(used_arrays(dataset, schema))
    infer_components(dataset, request, schema)

    field, axes = arrays[main], schema.axes[main]
    labels = timeline.labels_of(arrays, _possible_labels(main, arrays, request, schema), field, axes)
    total = math.prod(field.shape[axis] for axis in timeline.outer_axes(axes))
    if "run" in axes:
        rows = unpadded_rows(read_field(main, dataset, schema, request), field, axes)
        if len(rows) < total and schema.structure.decide("runs are padded", True, "some end in NaN alone"):
            labels, total = {name: values[rows] for name, values in labels.items()}, len(rows)
    if not any(name in labels for name in schema.having(Role.TIME)):
        _check_clocks(main, total, labels, arrays, request, schema)
    if not field.dims and ((fields == ["snapshots"] and "times" in arrays) or "T" in labels):
        schema.structure.decide("order", "as stored", "the times may be the values of a parameter")
    run_dims = [field.dims[axis] for axis, role in enumerate(axes) if role == "run" and field.dims]
    infer_timeline(labels, total, schema, request, run_dims)

    for name, variable in arrays.items():
        if name in schema.roles or (variable.hidden and variable.source):
            continue
        is_rival = len(variable.extent) > 1 and (variable.size >= field.size / 3 or TIME in variable.dims)
        is_field = (is_rival or variable.mesh) and not (variable.sparse or variable.hidden)
        if f"{name}_1" in labels:
            schema.assign([name], Role.BOOKKEEPING, timeline.IN_COLUMNS)
        elif is_field and not names.is_bookkeeping(name):
            schema.assign([name], Role.UNREAD, "another field is read")
        else:
            schema.assign([name], Role.BOOKKEEPING, "it fits no other role")


def _may_be_geometry(name: str, schema: Schema) -> bool:
    return schema.role(name) in (None, Role.COORDINATE, Role.CELLS, Role.MASS)


def _clues(free: Arrays, arrays: Arrays, fields: list[str], schema: Schema) -> dict:
    """The arrays that may tell the axes of a field."""
    return {n: v for n, v in arrays.items() if n in free or (n not in fields and schema.role(n) in LABELS)}


def _possible_labels(main: str, arrays: Arrays, request: Request, schema: Schema) -> dict[str, Role | None]:
    """The arrays that may have a value for each snapshot or run, with the roles that their names suggest."""
    told = request.roles(list(arrays)) | {name: schema.roles[name][0] for name in schema.having(*LABELS)}
    field, found = arrays[main], {}
    for name, variable in arrays.items():
        role = told.get(name, names.suggests(name))
        is_taken = (
            schema.role(name) not in (None, *LABELS, Role.KEY, Role.LABEL) and f"{name}_1" not in schema.roles
        )
        is_hidden = variable.hidden and variable.dtype.kind not in "US"
        is_geometry = names.axis_of(name) is not None or names.key(name) in names.MASSES
        is_field = variable.size >= field.size and (role is None or variable.shape == field.shape)
        if is_taken or variable.sparse or variable.mesh or variable.dtype.kind == "c":
            continue
        if name in told or not (
            is_hidden or is_field or (is_geometry and role is None and not variable.dims)
        ):
            found[name] = role
    return found


def _check_clocks(
    main: str, total: int, labels: dict, arrays: Arrays, request: Request, schema: Schema
) -> None:
    """Times that do not fit are a mistake in our own names, and else worth a note."""
    clocks = [name for name in timelines(main, arrays, request) if names.key(name) in names.TIMES]
    for name in () if any(name in labels for name in clocks) else clocks:
        if len(arrays[name].extent) == 1 and name not in schema.roles:
            mismatch = f"{name} has {arrays[name].size} values but there are {total} snapshots"
            if name == "times" and main == "snapshots":
                raise InputError(mismatch)
            schema.notes.append(f"{mismatch}: not used")
