"""Tecplot's ASCII format, which many PIV programs write. A snapshot is one zone, or all zones of one time."""

import math
import re
from typing import NamedTuple

import numpy as np

from keras_pae.data.geometry.cells import Block
from keras_pae.data.reading import names
from keras_pae.data.reading.dataset import SHEETS, Dataset, Part
from keras_pae.data.reading.formats.text import Parsed, parse_table
from keras_pae.errors import InputError

_ZONE = re.compile(r"\bZONE\b(?=[\s,]+\w+\s*=|\s*$)", re.IGNORECASE | re.MULTILINE)
_VARIABLES = re.compile(r"\bVARIABLES\s*=", re.IGNORECASE)
# Records that annotate a plot. One lasts until the next zone.
_RECORD = re.compile(
    r"^[ \t]*(?:(?:TEXT|GEOMETRY)[\s,]+\w+\s*=|CUSTOMLABELS\b|(?:DATASET|VAR)AUXDATA\b)", re.I | re.M
)
_AFTER_VARIABLES = re.compile(
    rf"{_RECORD.pattern}|\bZONE\b|\b\w*AUXDATA\b|\b\w+\s*=|\n\s*[-+.\d]", re.I | re.M
)
_NUMBERS = re.compile(r"^[ \t]*([-+.]?\d|[-+]\.\d|-?nan)", re.IGNORECASE | re.MULTILINE)
_LONGEST_HEADER = 20_000  # characters
_ELEMENTS = {
    "LINESEG": "line",
    "TRIANGLE": "triangle",
    "QUADRILATERAL": "quad",
    "TETRAHEDRON": "tetra",
    "BRICK": "hexahedron",
}


class _Zone(NamedTuple):
    values: np.ndarray
    blocks: tuple[Block, ...]
    time: float | None


def is_tecplot(text: str) -> bool:
    return bool(re.search(r"^\s*(TITLE\s*=.*)?VARIABLES\s*=", text[:4000], re.IGNORECASE | re.MULTILINE))


def read_zones(text: str, source: object) -> Dataset:
    """One table a snapshot."""
    start = _VARIABLES.split(text, maxsplit=1)[1]
    listed = _AFTER_VARIABLES.split(_blank_quotes(start[:_LONGEST_HEADER]), maxsplit=1)[0]
    quoted = re.findall(r""""[^"]*"|'[^']*'|[^\s,]+""", start[: len(listed)])
    header = tuple(name.strip("\"'") for name in quoted)
    starts = [match.start() for match in _ZONE.finditer(_blank_quotes(text))]
    starts = starts or [len(text) - len(start) + len(listed)]
    zones: list[_Zone] = []
    line = text.count("\n", 0, starts[0]) + 1
    for begin, end in zip(starts, [*starts[1:], len(text)], strict=True):
        zones.append(_zone(text[begin:end], header, zones, source, line))
        line += text.count("\n", begin, end)
    titled = ((f"{source}/zone {n}", own) for n, own in enumerate(_by_snapshot(zones, header), 1))
    parts = [Part.of(title, _joined(own, header, title)) for title, own in titled]
    left_out = {"text and geometry records": "they annotate a plot"} if _RECORD.search(text) else {}
    return Dataset(parts=parts, level=SHEETS, title=str(source), left_out=left_out, named=False)


def _blank_quotes(text: str) -> str:
    return re.sub('"[^"\n]*"', lambda match: "_" * len(match[0]), text)


def _by_snapshot(zones: list[_Zone], header: tuple[str, ...]) -> list[list[_Zone]]:
    """A zone starts a snapshot if it has a new time, or lies where the first of the last one does."""
    axes = [column for column, name in enumerate(header) if names.axis_of(name) is not None] or [0]
    snapshots: list[list[_Zone]] = []
    latest: dict[float | None, list[_Zone]] = {}
    for zone in zones:
        time = zone.time
        if time not in latest or _same_place(zone.values[:, axes], latest[time][0].values[:, axes]):
            latest[time] = []
            snapshots.append(latest[time])
        latest[time].append(zone)
    return snapshots


def _same_place(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two zones have nearly the same centre and size. Measured or moving points stray a little."""
    reach = 0.1 * np.ptp(one, axis=0)
    return bool(
        all((np.abs(end(one, axis=0) - end(other, axis=0)) <= reach).all() for end in (np.min, np.max))
    )


def _joined(zones: list[_Zone], header: tuple[str, ...], title: str) -> Dataset:
    starts = np.cumsum([0, *(len(zone.values) for zone in zones[:-1])])
    blocks = [
        (kind, cells + start)
        for zone, start in zip(zones, starts, strict=True)
        for kind, cells in zone.blocks
    ]
    settings = {} if zones[0].time is None else {"time": zones[0].time}
    table = Parsed(np.vstack([zone.values for zone in zones]), header, settings=settings).table(title)
    table.blocks = blocks
    return table


def _zone(text: str, header: tuple[str, ...], earlier: list[_Zone], source: object, line: int) -> _Zone:
    first = _NUMBERS.search(text)
    if first is None:
        raise InputError(f"{source}, line {line}: the zone holds no numbers")
    head, body = _blank_quotes(text[: first.start()]).upper(), _RECORD.split(text[first.start() :])[0]
    settings = dict(re.findall(r"(\w+)\s*=\s*([^\s,]+)", head))
    if re.search("CELLCENTERED|PASSIVEVARLIST", head):
        raise InputError(
            f"{source}, line {line}: zones with cell-centred or passive variables are not supported"
        )
    shared = _shared_columns(head, earlier)
    own = [column for column in range(len(header)) if column not in shared]
    nodes = settings.get("N") or settings.get("NODES")
    count = int(nodes) if nodes else math.prod(int(settings.get(key, 1)) for key in "IJK")
    in_blocks = "BLOCK" in settings.get("F", "") + settings.get("DATAPACKING", "")
    blocks: tuple[Block, ...] = ()
    if not in_blocks and not nodes and (count == 1 or body.strip().count("\n") + 1 <= count):
        numbers = parse_table(body, source, line + head.count("\n")).values
        if numbers.shape[1] != len(own) or count not in (1, len(numbers)):
            raise InputError(
                f"{source} announces {count} points with {len(own)} variables, but holds {numbers.shape}; "
                "the file is truncated, or its zone lacks DATAPACKING=BLOCK"
            )
    else:
        numbers, blocks = _stream(body, (count, len(own)), in_blocks, settings, source)
    if "CONNECTIVITYSHAREZONE" in settings:
        blocks = earlier[int(settings["CONNECTIVITYSHAREZONE"]) - 1].blocks
    columns = shared | dict(zip(own, numbers.T, strict=True))
    values = np.column_stack([columns[column] for column in range(len(header))])
    time = float(settings["SOLUTIONTIME"].replace("D", "E")) if "SOLUTIONTIME" in settings else None
    return _Zone(values, blocks, time)


def _shared_columns(head: str, earlier: list[_Zone]) -> dict[int, np.ndarray]:
    """`VARSHARELIST=([1-2,4]=1)` takes those variables from zone 1, or without a number from the last."""
    shared = {}
    listed = re.search(r"VARSHARELIST\s*=\s*\(([^)]*)\)", head)
    for ranges, zone in re.findall(r"\[([^\]]*)\]\s*(?:=\s*(\d+))?", listed[1] if listed else ""):
        for first, last in re.findall(r"(\d+)(?:\s*-\s*(\d+))?", ranges):
            for column in range(int(first) - 1, int(last or first)):
                shared[column] = earlier[int(zone or 0) - 1].values[:, column]
    return shared


def _stream(
    body: str, shape: tuple[int, int], in_blocks: bool, settings: dict[str, str], source: object
) -> tuple[np.ndarray, tuple[Block, ...]]:
    """The values and the elements of a zone whose lines break anywhere."""
    tokens = re.sub("(?m)^#.*", "", body).replace(",", " ").lower().replace("d", "e").split()
    numbers, size = np.array(tokens, float), math.prod(shape)
    listed = "CONNECTIVITYSHAREZONE" not in settings
    elements = int(settings.get("E") or settings.get("ELEMENTS") or 0) if listed else 0
    rest = len(numbers) - size
    if rest < elements or (rest % elements if elements else rest):
        raise InputError(
            f"{source} announces {shape[0]} points with {shape[1]} variables, "
            f"but holds {len(numbers)} numbers"
        )
    values = numbers[:size].reshape(shape, order="F" if in_blocks else "C")
    kind = _ELEMENTS.get((settings.get("ET") or settings.get("ZONETYPE", "")).removeprefix("FE"))
    if kind is None or not elements:
        return values, ()
    return values, ((kind, numbers[size:].astype(np.int64).reshape(elements, -1) - 1),)
