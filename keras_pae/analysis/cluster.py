"""A pass over the tiles of a Dask array, on the cluster of the active `dask.distributed.Client`."""

import sys
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from keras_pae.analysis.slabs import Share, Slabs
from keras_pae.data.columns import Columns
from keras_pae.data.lazy import Array, as_slice, is_dask

LEEWAY = 8


class _Slab:
    """What this process sends of a slab, in one message. `local` holds arrays by their place in the call."""

    def __init__(self, function: Callable[..., Any], share: Share, local: dict[int, np.ndarray]) -> None:
        self.function, self.share, self.local = function, share, local


def client_for(*arrays: Array) -> Any:
    """The active client if any of the arrays is a Dask array, else None."""
    if "distributed" not in sys.modules or not any(map(is_dask, arrays)):
        return None
    try:
        return sys.modules["distributed"].get_client()
    except ValueError:
        return None


def slab_width(values: Array, wanted: int) -> int:
    """The width of the array's chunks if that is near the wanted one, so that a tile lies on one worker."""
    chunk = values.chunks[1][0] if is_dask(values) else wanted
    return chunk if wanted / LEEWAY <= chunk <= wanted * LEEWAY else wanted


def results(
    client: Any,
    apply: Callable[..., Any],
    function: Callable[..., Any],
    slabs: Slabs,
    bands: list[slice],
    arrays: Sequence[Array],
    by_row: Sequence[np.ndarray],
) -> Iterator[tuple[slice, Columns, Any]]:
    """Yield `(rows, own columns, apply(function, share, by_row, *tiles of the arrays))` for each tile.

    Arrays of this process are sent a slab at a time. Those of Dask are cut where their chunks lie, so only
    the parts of a tile that lie on other workers move.
    """
    from dask import delayed

    chunks = [array.to_delayed(optimize_graph=False) if is_dask(array) else None for array in arrays]

    def cut(place: int, rows: slice, columns: Columns) -> Any:
        array = arrays[place]
        if chunks[place] is not None:
            return _gathered(array, chunks[place], rows, columns)
        return client.scatter([np.asarray(array[rows])[..., columns]], hash=False)[0]

    places, tasks = [], []
    for index in range(len(slabs)):
        own, columns, share = slabs.cut(index)
        local = {
            place: np.asarray(array)[..., columns]
            for place, array in enumerate(arrays[1:], 1)
            if chunks[place] is None
        }
        (slab,) = client.scatter([_Slab(function, share, local)], hash=False)
        remote = [cut(place, slice(None), columns) for place in range(1, len(arrays)) if place not in local]
        for rows in bands:
            of_rows = [array[rows] for array in by_row]
            tasks.append(delayed(_run)(apply, slab, of_rows, cut(0, rows, columns), *remote))
            places.append((rows, own))
    futures = client.compute(tasks)[::-1]
    for rows, own in places:
        yield rows, own, futures.pop().result()


def _gathered(array: Array, chunks: Any, rows: slice, columns: Columns) -> Any:
    """A task that assembles `array[rows, columns]` from the parts of the chunks that it overlaps."""
    from dask import delayed

    (row_count, row_parts), (column_count, column_parts) = (
        _overlaps(key, lengths) for key, lengths in zip((rows, columns), array.chunks, strict=True)
    )
    places, parts = [], []
    for i, tile_rows, chunk_rows in row_parts:
        for j, tile_columns, chunk_columns in column_parts:
            places.append((tile_rows, tile_columns))
            parts.append(delayed(_part)(chunks[i, j], chunk_rows, chunk_columns))
    order = "C" if isinstance(columns, slice) else "F"  # which suits the sparse products of a halo
    return delayed(_assemble)((row_count, column_count), order, places, *parts)


def _overlaps(key: Columns, lengths: Sequence[int]) -> tuple[int, list[tuple[int, Columns, Columns]]]:
    """The length of `key`, and for each chunk that it meets: its number, and where, in the key and in it."""
    edges = np.cumsum([0, *lengths])
    indices = np.arange(*key.indices(edges[-1])) if isinstance(key, slice) else key
    found = []
    for chunk, (low, high) in enumerate(pairwise(edges)):
        inside = np.flatnonzero((indices >= low) & (indices < high))
        if len(inside):
            found.append((chunk, as_slice(inside), as_slice(indices[inside] - low)))
    return len(indices), found


def _run(apply: Callable[..., Any], slab: _Slab, by_row: list, *remote: np.ndarray) -> Any:
    waiting = iter(remote)
    count = len(remote) + len(slab.local)
    tiles = [slab.local[place] if place in slab.local else next(waiting) for place in range(count)]
    return apply(slab.function, slab.share, by_row, *tiles)


def _part(chunk: np.ndarray, rows: slice, columns: Columns) -> np.ndarray:
    return np.asarray(chunk)[rows, columns]


def _assemble(shape: tuple[int, int], order: Any, places: list, *parts: np.ndarray) -> np.ndarray:
    tile = np.empty(shape, parts[0].dtype, order)
    for (rows, columns), part in zip(places, parts, strict=True):
        tile[rows, columns] = part
    return tile
