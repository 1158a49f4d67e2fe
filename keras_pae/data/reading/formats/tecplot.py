"""Tecplot's ASCII format, which many PIV programs write: one zone a snapshot."""

import math
import re
from dataclasses import dataclass

import numpy as np

from keras_pae.data.geometry.cells import Block
from keras_pae.data.reading.formats.text import Table, parse_table
from keras_pae.errors import InputError

_ZONE = re.compile(r"\bZONE\b(?=[\s,]+\w+\s*=|\s*$)", re.IGNORECASE | re.MULTILINE)
_VARIABLES = re.compile(r"\bVARIABLES\s*=", re.IGNORECASE)
_NUMBERS = re.compile(r"^[ \t]*([-+.]?\d|[-+]\.\d|-?nan)", re.IGNORECASE | re.MULTILINE)
_ELEMENTS = {
    "LINESEG": "line",
    "TRIANGLE": "triangle",
    "QUADRILATERAL": "quad",
    "TETRAHEDRON": "tetra",
    "BRICK": "hexahedron",
}


@dataclass(frozen=True)
class Zone:
    table: Table
    blocks: tuple[Block, ...] = ()
    time: float | None = None


def is_tecplot(text: str) -> bool:
    return bool(re.search(r"^\s*(TITLE\s*=.*)?VARIABLES\s*=", text[:4000], re.IGNORECASE | re.MULTILINE))


def read_zones(text: str, source: object) -> list[Zone]:
    start = _VARIABLES.split(text, maxsplit=1)[1]
    listed = re.split(
        r"\bZONE\b|\b\w*AUXDATA\b|\b\w+\s*=|\n\s*[-+.\d]",
        _blank_quotes(start[:20000]),
        maxsplit=1,
        flags=re.I,
    )[0]
    header = tuple(
        name.strip("\"'") for name in re.findall(r""""[^"]*"|'[^']*'|[^\s,]+""", start[: len(listed)])
    )
    starts = [match.start() for match in _ZONE.finditer(_blank_quotes(text))] or [
        len(text) - len(start) + len(listed)
    ]
    ends = [*starts[1:], len(text)]
    return [
        _zone(text[a:b], header, source, text.count("\n", 0, a) + 1)
        for a, b in zip(starts, ends, strict=True)
    ]


def _blank_quotes(text: str) -> str:
    return re.sub('"[^"\n]*"', lambda match: "_" * len(match[0]), text)


def _zone(text: str, header: tuple[str, ...], source: object, line: int) -> Zone:
    first = _NUMBERS.search(text)
    if first is None:
        raise InputError(f"{source}, line {line}: the zone holds no numbers")
    head, body = text[: first.start()], text[first.start() :]
    settings = dict(re.findall(r"(\w+)\s*=\s*([^\s,]+)", _blank_quotes(head).upper()))
    if re.search("CELLCENTERED|VARSHARELIST|CONNECTIVITYSHAREZONE|PASSIVEVARLIST", head.upper()):
        raise InputError(f"{source}, line {line}: zones with cell-centred or shared data are not supported")
    nodes = settings.get("N") or settings.get("NODES")
    count = int(nodes) if nodes else math.prod(int(settings.get(key, 1)) for key in "IJK")
    time = float(settings["SOLUTIONTIME"].replace("D", "E")) if "SOLUTIONTIME" in settings else None
    in_blocks = "BLOCK" in settings.get("F", "") + settings.get("DATAPACKING", "")
    line += head.count("\n")
    if not in_blocks and not nodes and (count == 1 or body.strip().count("\n") + 1 <= count):
        values = parse_table(body, source, line).values
        if values.shape[1] != len(header) or count not in (1, len(values)):
            raise InputError(
                f"{source} announces {count} points with {len(header)} variables, but holds {values.shape}; "
                "the file is truncated, or its zone lacks DATAPACKING=BLOCK"
            )
        return Zone(Table(values, header), time=time)
    tokens = re.sub("(?m)^#.*", "", body).replace(",", " ").lower().replace("d", "e").split()
    numbers, size = np.array(tokens, float), count * len(header)
    elements = int(settings.get("E") or settings.get("ELEMENTS") or 0)
    if len(numbers) < size + elements or (len(numbers) - size) % (elements or len(numbers) + 1):
        raise InputError(
            f"{source} announces {count} points with {len(header)} variables, "
            f"but holds {len(numbers)} numbers"
        )
    values = numbers[:size].reshape(count, -1, order="F" if in_blocks else "C")
    kind = _ELEMENTS.get((settings.get("ET") or settings.get("ZONETYPE", "")).removeprefix("FE"))
    blocks = ((kind, numbers[size:].astype(np.int64).reshape(elements, -1) - 1),) if kind and elements else ()
    return Zone(Table(values, header), blocks, time)
