"""Numbered arrays of one file, such as `u/0`, `u/1`, ... or `run0/u`, `run1/u`, ..., as steps or runs."""

import re
from collections import defaultdict
from dataclasses import replace

from keras_pae.data.reading import marks, names
from keras_pae.data.reading.catalog import Catalog, span
from keras_pae.data.reading.names import Role
from keras_pae.data.reading.request import Request
from keras_pae.data.reading.roles.stacks import Part, are_runs, is_clock, stack_parts

Family = dict[str, list[str]]  # for each pattern its arrays, in order. All patterns have the same numbers


def stack_numbered(catalog: Catalog, request: Request) -> Catalog:
    """Add `u/*` for `u/0`, `u/1`, ..., which are then read only by name."""
    usable = [name for name, variable in catalog.items() if not variable.sparse and not variable.hidden]
    by_pattern = defaultdict(list)
    for name in usable:
        by_pattern[names.pattern(_decimal(name))].append(name)
    if request.parts_are_runs and len(by_pattern) == len(usable):
        return _stack_groups(catalog, usable, request)
    families: dict[tuple[str, ...], Family] = defaultdict(dict)
    for pattern, members in by_pattern.items():
        if len(members) > 1:
            members = [members[i] for i in marks.order([_decimal(name) for name in members])]
            families[tuple(map(_title, members))][pattern] = members
    for titles, family in families.items():
        catalog = _stack_family(catalog, titles, family, request)
    return catalog


def _stack_groups(catalog: Catalog, usable: list[str], request: Request) -> Catalog:
    """Groups that have words for names, such as `cold/u` and `hot/u`, as runs."""
    groups: dict[str, list[str]] = defaultdict(list)
    for name in usable:
        if found := re.fullmatch(r"([^/.]+)([/.].+)", name):
            groups[found[2]].append(found[1])
    titles = max(groups.values(), key=len, default=[])
    family = {f"*{rest}": [title + rest for title in titles] for rest in groups if groups[rest] == titles}
    return _stack_family(catalog, tuple(titles), family, request) if len(titles) > 1 else catalog


def _stack_family(catalog: Catalog, titles: tuple[str, ...], family: Family, request: Request) -> Catalog:
    used = {name for members in family.values() for name in members}
    shared = {name: variable for name, variable in catalog.items() if name not in used}
    first = {pattern: catalog[members[0]] for pattern, members in family.items()}
    clocks = {v.size for name, v in shared.items() if is_clock(name, v) and v.size > 1}
    fits_clock = any("time" in v.dims or clocks & set(v.extent) for v in first.values())
    timed = fits_clock and len(titles) not in clocks
    own_clock = len(first) > 1 and any(is_clock(name, v) and v.size > 1 for name, v in first.items())
    named = any(names.suggests(name) in (Role.RUN, Role.PARAMETER) for name in marks.labels(titles))
    several = own_clock or (timed and named) or are_runs(titles, first, shared, request)
    if several and all(len(variable.extent) < 2 for variable in first.values()):
        return catalog  # numbered signals
    if not several:
        family = {
            p: members for p, members in family.items() if len({catalog[n].shape for n in members}) == 1
        }
        if timed or len(titles) < marks.FEWEST_STEPS or not family:
            return catalog
        shared = {name: v for name, v in shared.items() if v.extent not in {(size,) for size in clocks}}
    groups = [{p: catalog[members[i]] for p, members in family.items()} for i in range(len(titles))]
    parts = [Part.of(title, group) for title, group in zip(titles, groups, strict=True)]
    stacked = stack_parts(parts, groups[0], shared, request, checked=several)
    result = catalog | {name: v for name, v in stacked.items() if name in shared or name not in catalog}
    for pattern, members in family.items():
        result[pattern] = replace(stacked[pattern], source=span(members))
        result |= {name: replace(catalog[name], hidden=True, source=pattern) for name in members}
    return result


def _title(name: str) -> str:
    """The name up to its last number, which the arrays of one step share."""
    decimal = _decimal(name)
    return decimal[: max((number.end() for number in names.NUMBER.finditer(decimal)), default=0)]


def _decimal(name: str) -> str:
    """DOLFINx writes the time 0.25 as `0_25`."""
    group, _, last = name.rpartition("/")
    return f"{group}/{last.replace('_', '.')}" if group and last.replace("_", "", 1).isdigit() else name
