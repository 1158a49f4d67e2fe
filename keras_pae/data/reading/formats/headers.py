"""The names of a table's columns, among the lines above its numbers."""

import re
from collections.abc import Callable, Iterator

from keras_pae.data.reading import names

_MOST_LINES = 20  # between the header and the numbers
_UNIT = re.compile(r"[\[(].*[\])]|[-1]?|([mcµuk]?m|px|pixels?|m?s|k?Pa|K|deg|°C)(/\w+)?")
# A word with its unit and, as COMSOL writes it, its time: `u (m/s) @ t=0.1`.
_VALUE = r"(?:[^\s,]|,(?=\d))+"
_ITS_UNIT = r"(?: (?![^\s,]+(?: [\[(]\S*[\])])? @)[^\s,=]+(?![^\s,]))?"  # a word that starts no new name
_STEP = rf" @ (?:\d+: )?{_VALUE}{_ITS_UNIT}(?:,? \w+={_VALUE}{_ITS_UNIT})*"
_DAVIS = re.compile(r"#DaVis \S+ \dD-vector")  # it tells the kind of file in place of the columns' names
_VECTORS = {4: "xyuv", 5: "xyuvw", 6: "xyzuvw"}
_NAME = re.compile(rf'"[^"]*"|[^\s",]+(?: [\[(][^\])]*[\])])?(?:{_STEP})?')


def find_header(
    preamble: list[str], split: Callable[[str], list[str]], kept: list[int], width: int
) -> list[str] | None:
    """A name for each of `width` columns, of which the `kept` hold numbers.

    They come from the nearest line that names all of those, and is not just units.
    """
    if preamble and _DAVIS.match(preamble[0]) and len(kept) in _VECTORS:
        return _placed(list(_VECTORS[len(kept)]), kept, width)
    found = []
    for line in reversed(preamble[-_MOST_LINES:]):
        bare = re.sub(r"^\s*(#+|%|!|//) ?", "", line)
        bare = re.sub(r'^\s*\((".*")\)\s*$', r"\1", bare)  # Fluent puts the names in brackets
        for cells in _splits(bare, split):
            header = _placed(cells, kept, width)
            named = [] if header is None else [header[i] for i in kept]
            if header is not None and all(named[1:]) and not all(map(_UNIT.fullmatch, named)):
                found.append([_corner(header[0]), *header[1:]])
                break
    with_axes = (header for header in found if any(names.axis_of(name) is not None for name in header))
    return next(with_axes, found[0] if found else None)


def _placed(cells: list[str], kept: list[int], width: int) -> list[str] | None:
    """The names above their columns. Columns of text, and empty ones, may lack a name."""
    while len(cells) > width and not cells[-1]:
        cells = cells[:-1]
    if len(cells) == len(kept):
        by_column = dict(zip(kept, cells, strict=True))
        return [by_column.get(column, "") for column in range(width)]
    if kept[-1] < len(cells) <= width:
        return cells + [""] * (width - len(cells))
    if len(kept) < len(cells) == width - 1:  # a space divides a date from its time of day
        return [cells[0], "", *cells[1:]] if kept[0] > 1 else None
    return None


def _corner(name: str) -> str:
    """The first name may label rows and columns at once, as `t/x` does. The rows' label comes first."""
    first, *rest = re.split(r"\s*[\\/]\s*", name)
    return first if rest and names.TIMES & {first.lower(), rest[0].lower()} else name


def _splits(line: str, split: Callable[[str], list[str]]) -> Iterator[list[str]]:
    """The header need not be divided as the numbers are."""
    plain, words = split(line), [word.strip('"') for word in _NAME.findall(line)]
    if plain != line.replace('"', " ").split():
        yield plain
    if ";" not in re.sub(r"; \w+=", "", line):
        yield words
    for pattern in (r"\s*[;\t]\s*", r"\s*,\s*", r"\s{2,}"):
        yield [cell.strip('"') for cell in re.split(pattern, line.strip())]
