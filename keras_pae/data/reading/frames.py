"""What readers of meshes hand over: a series of steps, each with its own points and fields."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from keras_pae.data.geometry.cells import Block, cell_centres, dimension, merge_points
from keras_pae.data.reading.marks import Labels

Measures = tuple[np.ndarray, np.ndarray | None]  # the places of the values, and the size of each
_CENTRE_DIGITS = 10  # two pieces may sum the corners of one cell in different orders


@dataclass(frozen=True)
class Field:
    """Values (N, C) at the points of a mesh, or in its cells."""

    values: np.ndarray
    points: np.ndarray | None
    blocks: Sequence[Block] = ()
    in_cells: bool = False
    grid_shape: tuple[int, ...] | None = None
    measure: Callable[[], Measures] | None = None  # if the reader knows better than `blocks` tell
    note: str = ""

    def measures(self) -> Measures:
        if self.measure is not None:
            return self.measure()
        points = np.asarray(self.points)
        return cell_centres(points, self.blocks) if self.in_cells else (points, None)


@dataclass(frozen=True)
class Frame:
    """One step: its fields, each read on demand, and what holds for the whole of it, such as its time."""

    fields: dict[str, Callable[[], Field]]
    facts: dict[str, Any] = field(default_factory=dict)


@dataclass
class Series:
    """Steps in order, each with a title for messages and a function that reads it."""

    steps: Sequence[tuple[str, Callable[[], Frame]]]
    labels: Labels = field(default_factory=dict)
    columns: bool = False  # the fields belong together, as the columns of a table do
    notes: list[str] = field(default_factory=list)
    roles: dict[str, str] = field(default_factory=dict)
    named: Labels = field(default_factory=dict)  # labels from the names of the files


def name_fields(
    at_points: Mapping[str, Callable[[], Field]], in_cells: Mapping[str, Callable[[], Field]]
) -> dict[str, Callable[[], Field]]:
    """Cell data gets the suffix `_cells` where point data has the same name."""
    return {
        **at_points,
        **{f"{name}_cells" if name in at_points else name: read for name, read in in_cells.items()},
    }


def merge_frames(pieces: Sequence[Frame]) -> Frame:
    """One frame from the parts of a parallel run, or from the blocks of a mesh."""
    parts: dict[str, list[Callable[[], Field]]] = {}
    for piece in pieces:
        for name, read in piece.fields.items():
            parts.setdefault(name, []).append(read)
    facts = {name: value for piece in reversed(pieces) for name, value in piece.facts.items()}
    return Frame({name: partial(_merge_fields, reads) for name, reads in parts.items()}, facts)


def _merge_fields(reads: list[Callable[[], Field]]) -> Field:
    """Shared points and ghost cells are kept once. Pieces that are only a boundary are left out."""
    pieces = [read() for read in reads]
    dimensions = [max((dimension(kind) for kind, _ in piece.blocks), default=0) for piece in pieces]
    pieces = [piece for piece, own in zip(pieces, dimensions, strict=True) if own == max(dimensions)]
    if len(pieces) == 1:
        return pieces[0]
    clouds = [np.asarray(piece.points) for piece in pieces]
    points, values = np.vstack(clouds), np.vstack([piece.values for piece in pieces])
    starts = np.cumsum([0, *map(len, clouds)])[:-1]
    shifted = zip(pieces, starts, strict=True)
    blocks = [(kind, cells + start) for piece, start in shifted for kind, cells in piece.blocks]
    if pieces[0].in_cells:
        return _merge_cells(pieces, Field(values, points, blocks, in_cells=True))
    if any(len(merge_points(cloud)[0]) < len(cloud) for cloud in clouds):
        return Field(values, points, blocks)  # a discontinuous field has several values at one place
    first, number = merge_points(points)
    blocks = _distinct([(kind, number[cells]) for kind, cells in blocks])
    return Field(values[first], points[first], blocks, note=pieces[0].note)


def _merge_cells(pieces: list[Field], whole: Field) -> Field:
    measures = [piece.measures() for piece in pieces]
    centres = np.vstack([places for places, _ in measures])
    first, _ = merge_points((centres / (np.abs(centres).max() or 1)).round(_CENTRE_DIGITS))
    known = [sizes for _, sizes in measures if sizes is not None]
    merged = centres[first], np.concatenate(known)[first] if len(known) == len(pieces) else None
    return Field(whole.values[first], whole.points, whole.blocks, in_cells=True, measure=lambda: merged)


def _distinct(blocks: list[Block]) -> list[Block]:
    by_kind: dict[tuple[str, int], list[np.ndarray]] = {}
    for kind, cells in blocks:
        by_kind.setdefault((kind, cells.shape[1]), []).append(cells)
    stacked = [(kind, np.vstack(parts)) for (kind, _), parts in by_kind.items()]
    return [(kind, cells[merge_points(np.sort(cells))[0]]) for kind, cells in stacked]
