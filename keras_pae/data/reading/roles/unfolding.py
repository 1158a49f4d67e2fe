"""One step whose fields are `u_0`, `u_1`, ... or `T @ t=0.1`, `T @ t=0.2`, ... is many steps."""

from dataclasses import replace
from functools import partial

import numpy as np

from keras_pae.data.reading import marks, names
from keras_pae.data.reading.catalog import blaming, listing, span
from keras_pae.data.reading.frames import Frame, Series
from keras_pae.data.reading.names import Role
from keras_pae.data.reading.request import Request
from keras_pae.data.reading.roles.fields import field_words
from keras_pae.errors import InputError


def unfold(series: Series, request: Request) -> Series:
    """The steps within a series of one step, if it has such."""
    title, load = series.steps[0]
    with blaming(title):
        frame = load()
    available = [name for name in frame.fields if not names.is_bookkeeping(name)]
    wanted = field_words(request, available)
    families = _stepwise(available, series.columns)
    if not families or (wanted and set(wanted) <= set(available)):
        return replace(series, steps=[(title, lambda: frame)])

    (quantity, model), *others = families.items()
    labels = marks.labels(model)
    for _, found in others:
        if not all(np.array_equal(marks.labels(found).get(name, ()), labels[name]) for name in labels):
            raise InputError(f"{span(found)} are not for the same snapshots as {span(model)}")
    if not others and "@" not in model[0] and (not quantity or names.suggests(quantity) and quantity != "T"):
        families = {"state": model}  # the names tell only the step

    steps = []
    for step, name in enumerate(model):
        fields = {quantity: frame.fields[found[step]] for quantity, found in families.items()}
        steps.append((f"{title}, {name}", partial(Frame, fields)))
    used = {name for found in families.values() for name in found}
    roles = dict.fromkeys(frame.fields, str(Role.BOOKKEEPING)) | series.roles
    roles = {name: role for name, role in roles.items() if name not in used}
    roles |= {quantity: f"{Role.FIELD} ({span(found)})" for quantity, found in families.items()}
    notes = [*series.notes, f"one snapshot for each of {span(model)}"]
    if unused := [name for name in available if name not in used]:
        notes.append(f"not read, since they belong to no snapshot: {listing(unused)}")
    constant = {name: np.full(len(model), value) for name, value in frame.facts.items()}
    return Series(steps, constant | labels, series.columns, notes, roles)


def _stepwise(available: list[str], in_table: bool) -> dict[str, list[str]]:
    """The longest families of names, each in the order of its marks, if these are steps."""
    families = marks.families(available)
    length = max(map(len, families.values()), default=0)
    if length < 2:
        return {}
    families = {quantity: found for quantity, found in families.items() if len(found) == length}
    example = next(iter(families.values()))[0]
    fill_the_table = in_table and length * len(families) == len(available)
    if length < marks.FEWEST_STEPS and not fill_the_table and "@" not in example and "=" not in example:
        return {}
    if len(families) == 1 and "=" in example:
        return families  # a sweep keeps its order
    return {quantity: [found[i] for i in marks.order(found)] for quantity, found in families.items()}
