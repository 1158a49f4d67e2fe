"""Arrays with numbers in their names, such as `u/0`, `run1/u` or `T @ t=0.1`, as the parts of a series."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import partial

from keras_pae.data.reading import marks, names
from keras_pae.data.reading.dataset import Arrays, Dataset, OnDemand, Part, Variable, along_time, span
from keras_pae.errors import InputError

Family = dict[str, list[str]]  # for each name of a series, the arrays that it is made of, in order


def numbered_arrays(arrays: Arrays) -> Family:
    """`u/*` for `u/0`, `u/1`, ... Without numbers, `*/u` for `cold/u`, ... or `u_*` for `u_cold`, ..."""
    usable = [name for name, variable in arrays.items() if not variable.sparse and not variable.hidden]
    found: Family = defaultdict(list)
    for name in usable:
        found[names.pattern(_decimal(name))].append(name)
    if len(found) < len(usable):
        ordered = {p: [own[i] for i in marks.order(list(map(_decimal, own)))] for p, own in found.items()}
        return {pattern: own for pattern, own in ordered.items() if len(own) > 1}
    found = defaultdict(list)
    for name in usable:
        if match := re.fullmatch(r"[^/.]+([/.].+)", name):
            found[f"*{match[1]}"].append(name)
        elif match := re.fullmatch(r"(.+_)[^_]+", name):
            found[f"{match[1]}*"].append(name)
    longest = max(map(len, found.values()), default=0)
    return {pattern: own for pattern, own in found.items() if len(own) == longest > 1}


def titles(pattern: str, members: Sequence[str]) -> tuple[str, ...]:
    """The names up to their last star, which the arrays of one step or run share."""
    rest = len(pattern.rpartition("*")[2])
    return tuple(name[: len(name) - rest] for name in map(_decimal, members))


def numbers(pattern: str, members: Sequence[str]) -> tuple[str, ...]:
    """What differs among the names. `u_0` and `t_0` belong to one run."""
    start = pattern.index("*")
    return tuple(
        " ".join(names.NUMBER.findall(own[start:])) or own[start:] for own in titles(pattern, members)
    )


def as_parts(arrays: Arrays, family: Family) -> list[Part]:
    """One part for each number. The largest arrays give the titles."""
    main = max(family, key=lambda pattern: arrays[family[pattern][0]].size)
    return [
        Part.of(title, Dataset({pattern: arrays[members[i]] for pattern, members in family.items()}))
        for i, title in enumerate(titles(main, family[main]))
    ]


def numbered_fields(step: Dataset) -> Family:
    """The longest families among the fields of one step, each in the order of its marks."""
    fields = [n for n, v in step.arrays.items() if v.mesh and not v.hidden and not names.is_bookkeeping(n)]
    families = marks.families(fields)
    longest = max([2, *map(len, families.values())])
    families = {quantity: found for quantity, found in families.items() if len(found) == longest}
    if len(families) == 1 and "=" in next(iter(families.values()))[0]:
        return families  # a sweep keeps its order
    return {quantity: [found[i] for i in marks.order(found)] for quantity, found in families.items()}


def unfold(step: Dataset, title: str) -> Dataset:
    """One step whose fields are `u_0`, `u_1`, ... or `T @ t=0.1`, `T @ t=0.2`, ... as many steps."""
    families = numbered_fields(step)
    if not families:
        raise InputError(f"the schema takes numbered fields for snapshots, but {title} has none")
    (quantity, model), *others = families.items()
    labels = marks.labels(model)
    for _, found in others:
        own = marks.labels(found)
        if not all(name in own and (own[name] == values).all() for name, values in labels.items()):
            raise InputError(f"{span(found)} are not for the same snapshots as {span(model)}")
    if not others and "@" not in model[0] and (not quantity or names.suggests(quantity) and quantity != "T"):
        families = {"state": model}  # the names tell only the step
    used = {name for found in families.values() for name in found}

    def member(found: list[str], index: int) -> Variable:
        variable = step.arrays[found[index]]
        return Variable.on(variable.mesh, variable.open(), source=span(found))  # type: ignore[arg-type]

    rest = {name: step.arrays[name] for name in step.arrays if name not in used and name not in families}
    rest = {n: Variable.on(v.mesh, v.open(), hidden=True) if v.mesh else v for n, v in rest.items()}
    parts = [
        Part.of(
            f"{title}, {name}",
            Dataset(OnDemand(rest | {q: partial(member, f, i) for q, f in families.items()})),
        )
        for i, name in enumerate(model)
    ]
    result = Dataset(along_time(labels), parts, together=step.together, absorbed=used)
    result.notes.append(f"one snapshot for each of {span(model)}")
    result.left_out |= {name: "belongs to no snapshot" for name in step.arrays if name in families}
    result.absorb(step)
    return result


def _decimal(name: str) -> str:
    """DOLFINx writes the time 0.25 as `0_25`."""
    group, _, last = name.rpartition("/")
    return f"{group}/{last.replace('_', '.')}" if group and last.replace("_", "", 1).isdigit() else name
