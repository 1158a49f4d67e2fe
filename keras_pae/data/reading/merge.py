"""Parts that are not joined along time: the pieces of a mesh, and files with one array or a few columns."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import PurePosixPath

import numpy as np

from keras_pae.data.geometry.cells import Block, dimension, merge_points
from keras_pae.data.reading import names
from keras_pae.data.reading.dataset import Columns, Dataset, Mesh, OnDemand, Part, Variable
from keras_pae.data.reading.groups import length
from keras_pae.errors import InputError

_CENTRE_DIGITS = 10  # two pieces may sum the corners of one cell in different orders


def merge_pieces(pieces: Sequence[Dataset], share_points: bool = True) -> Dataset:
    """One step from the pieces of a parallel run, or from the blocks of a mesh."""
    every = dict.fromkeys(name for piece in pieces for name in piece.arrays)
    step = Dataset()

    def read(name: str) -> Variable:
        """Shared points and ghost cells are kept once. Pieces that are only a boundary are left out."""
        found = [piece.arrays[name] for piece in pieces if name in piece.arrays]
        placed = [(variable.open(), variable.mesh) for variable in found if variable.mesh is not None]
        dimensions = [max((dimension(kind) for kind, _ in mesh.blocks), default=0) for _, mesh in placed]
        inner = [pair for pair, own in zip(placed, dimensions, strict=True) if own == max(dimensions)]
        if len(inner) < len(placed):
            step.left_out["boundary blocks"] = "they have a lower dimension than the mesh"
        return (
            _merged([values for values, _ in inner], [mesh for _, mesh in inner], share_points)
            if inner
            else found[0]
        )

    step.arrays = OnDemand({name: partial(read, name) for name in every})
    for piece in pieces:
        step.absorb(piece)
    return step


def merge_arrays(parts: Sequence[Part], stack: ExitStack) -> Dataset:
    """The arrays of all files, as in one `.npz`. An array that is alone in its file takes the file's name."""
    opened = {stem(part): part.open(stack) for part in parts}
    first = next(iter(opened.values()))
    if len(opened) < len(parts) or len({len(dataset.parts) for dataset in opened.values()}) > 1:
        raise _misfit(parts, "do not fit together")
    if first.parts:  # series of steps, with other fields in each
        steps = zip(*(dataset.parts for dataset in opened.values()), strict=True)
        result = replace(first, parts=[Part(own[0].title, partial(merge_arrays, own)) for own in steps])
    else:
        held = {own: _as_matrix(d) if d.columns else d.arrays for own, d in opened.items()}
        every = [name for arrays in held.values() for name in arrays]
        readers: dict[str, Callable[[], Variable]] = {}
        for own, arrays in held.items():
            for name in arrays:
                is_copy = every.count(name) > 1 and not _describes_places(name)
                title = own if name == "state" else f"{own}/{name}" if is_copy else name
                if title in readers and not np.array_equal(readers[title]().read(), arrays[name].read()):
                    raise _misfit(parts, f"differ in {name}")
                readers[title] = partial(arrays.__getitem__, name)
        result = Dataset(OnDemand(readers) if isinstance(first.arrays, OnDemand) else dict(OnDemand(readers)))
    for dataset in opened.values():
        result.absorb(dataset)
    return result


def merge_columns(parts: Sequence[Part], stack: ExitStack) -> Dataset:
    """One table from several with the same rows. The times or points that all of them list are kept once."""
    tables = [part.open(stack) for part in parts]
    first = tables[0]
    for part, table in zip(parts, tables, strict=True):
        if not table.columns or length(table.columns) != length(first.columns):
            raise _misfit([part], "hold other quantities, but not in the same rows")
    common = []
    for name, values in list(first.columns.items())[: None if first.named else -1]:
        is_same = all(np.array_equal(table.columns.get(name, ()), values) for table in tables)
        if not is_same and first.named and names.is_surely_time(name) and name in tables[-1].columns:
            raise _misfit(parts, f"differ in {name}")
        if is_same and (not first.named or _describes_places(name)):
            common.append(name)
        elif not first.named:
            break
    if not common and len(first.columns) > 1:
        raise _misfit(parts, "share neither times nor points")
    columns: Columns = {name: first.columns[name] for name in common}
    every = [name for table in tables for name in table.columns]
    for part, table in zip(parts, tables, strict=True):
        own = {name: values for name, values in table.columns.items() if name not in common}
        for name, values in own.items():
            is_clear = table.named and every.count(name) == 1
            columns[name if is_clear else stem(part) + (f"/{name}" if len(own) > 1 else "")] = values
    result = first.with_columns(columns)
    for table in tables[1:]:
        result.absorb(table)
    return result


def _misfit(parts: Sequence[Part], how: str) -> InputError:
    return InputError(
        f"{parts[0].title} and the files beside it {how}. "
        "Give one as DATA, or a quoted pattern for its series"
    )


def stem(part: Part) -> str:
    path = PurePosixPath(part.title.removesuffix(".gz"))
    return path.stem if len(path.suffix) <= 5 else path.name  # alpha.water has no suffix


def _describes_places(name: str) -> bool:
    """Whether the name is that of times or points, which each file may repeat."""
    usual = names.NODES | names.CELLS | names.COUNTERS | names.CURVILINEAR | {"distance"}
    is_label = names.suggests(name) is not None and name != "T"
    return names.axis_of(name) is not None or is_label or names.key(name) in usual


def _as_matrix(table: Dataset) -> dict[str, Variable]:
    numbers = [values for values in table.columns.values() if values.dtype.kind in "fc"]
    return {"state": Variable.of(np.column_stack(numbers))}


def _merged(arrays: Sequence[np.ndarray], meshes: Sequence[Mesh], share_points: bool) -> Variable:
    if len(meshes) == 1:
        return Variable.on(meshes[0], arrays[0])
    clouds = [np.asarray(mesh.points) for mesh in meshes]
    points, values = np.vstack(clouds), np.vstack(arrays)
    shifted = zip(meshes, np.cumsum([0, *map(len, clouds)]), strict=False)
    blocks = [(kind, cells + start) for mesh, start in shifted for kind, cells in mesh.blocks]
    numbers = [mesh.ids for mesh in meshes if mesh.ids is not None]
    ids = [np.concatenate(numbers)] if len(numbers) == len(meshes) else []  # part bodies that touch
    if meshes[0].in_cells:
        centres = np.vstack([mesh.measures[0] for mesh in meshes])
        rounded = (centres / (np.abs(centres).max() or 1)).round(_CENTRE_DIGITS)
        first, _ = merge_points(np.column_stack([rounded, *ids]))
        known = [sizes for mesh in meshes if (sizes := mesh.measures[1]) is not None]
        merged = centres[first], np.concatenate(known)[first] if len(known) == len(meshes) else None
        return Variable.on(Mesh(points, blocks, in_cells=True, measure=lambda: merged), values[first])
    if not share_points or (not ids and any(len(merge_points(cloud)[0]) < len(cloud) for cloud in clouds)):
        return Variable.on(
            Mesh(points, blocks), values
        )  # a discontinuous field has several values at a place
    first, number = merge_points(np.column_stack([points, *ids]))
    blocks = _distinct([(kind, number[cells]) for kind, cells in blocks])
    return Variable.on(Mesh(points[first], blocks, note=meshes[0].note), values[first])


def _distinct(blocks: list[Block]) -> list[Block]:
    by_kind: dict[tuple[str, int], list[np.ndarray]] = {}
    for kind, cells in blocks:
        by_kind.setdefault((kind, cells.shape[1]), []).append(cells)
    stacked = [(kind, np.vstack(parts)) for (kind, _), parts in by_kind.items()]
    return [(kind, cells[merge_points(np.sort(cells))[0]]) for kind, cells in stacked]
