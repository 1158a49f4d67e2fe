"""The names of a table's columns, among the lines above its numbers."""

import re
from collections.abc import Callable, Iterator

from keras_pae.data.reading.roles import names

_UNIT = re.compile(r"[\[(].*[\])]|[-1]?|([mcµuk]?m|px|pixels?|m?s|k?Pa|K|deg|°C)(/\w+)?")
# A word with its unit and, as COMSOL writes it, its time: `u (m/s) @ t=0.1`.
_NAME = re.compile(r'"[^"]*"|[^\s",]+(?: [\[(][^\])]*[\])])?(?: @ \S+)?')


def find_header(
    preamble: list[str], split: Callable[[str], list[str]], kept: list[int], width: int
) -> tuple[str, ...] | None:
    """Names for the `kept` of `width` columns: the nearest line that has as many, and is not just units."""
    found = []
    for line in reversed(preamble[-20:]):
        for cells in _splits(re.sub(r"^\s*(#+|%|!|//) ?", "", line), split):
            while len(cells) > width and not cells[-1]:
                cells.pop()
            if len(cells) >= width or (len(cells) > kept[-1] and len(cells) != len(kept)):
                cells = [cells[i] for i in kept] if len(cells) <= width else []
            if len(cells) == len(kept) and all(cells[1:]) and not all(map(_UNIT.fullmatch, cells)):
                found.append((_corner(cells[0]), *cells[1:]))
                break
    with_axes = (header for header in found if any(names.axis_of(name) is not None for name in header))
    return next(with_axes, found[0] if found else None)


def _corner(name: str) -> str:
    """The first name may label rows and columns at once, as `t/x` does. The rows' label comes first."""
    first, *rest = re.split(r"\s*[\\/]\s*", name)
    return first if rest and names.TIMES & {first.lower(), rest[0].lower()} else name


def _splits(line: str, split: Callable[[str], list[str]]) -> Iterator[list[str]]:
    """The header need not be divided as the numbers are."""
    plain, words = split(line), [word.strip('"') for word in _NAME.findall(line)]
    if plain != line.replace('"', " ").split():
        yield plain
    if ";" not in line:
        yield words
    for pattern in (r"\s*[;\t]\s*", r"\s*,\s*", r"\s{2,}"):
        yield [cell.strip('"') for cell in re.split(pattern, line.strip())]
