"""Runs a function over the snapshot matrix, a tile at a time: on threads, or on a Dask cluster.

A tile is a slab of unknowns in up to a few thousand snapshots. Whatever a pass needs of a full-size vector,
it needs only on that slab, so neither its work nor its memory grows faster than the data.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse
from threadpoolctl import ThreadpoolController

from keras_pae._support.progress import tracked
from keras_pae.analysis import cluster
from keras_pae.analysis.slabs import Share, Slabs
from keras_pae.data.columns import ColumnReader, Columns
from keras_pae.data.lazy import Array

TILE_BYTES = 8 * 2**20  # in float64; it stays in the processor's cache from one operation to the next
REMOTE_TILE_BYTES = 64 * 2**20  # a task on a cluster has a millisecond or more of overhead
SLOW_TILE_BYTES = 512 * 2**20  # where each tile costs a reading of all its rows
LEAST_WIDTH = 2048
BAND = 2048  # rows of a tile, unless the snapshots are short enough for more
THREADS_BYTES = 256 * 2**20  # for the tiles of all threads; halos and results take a few times as much
EVERY_ROW = slice(None)


@dataclass(frozen=True)
class Tile:
    """What the function of a pass is given.

    Attributes:
        values: A float64 copy of the snapshots on the slab's unknowns and then its halo. It may be changed.
        mass: The slab's share of the mass matrix.
    """

    values: np.ndarray
    mass: Share

    def less(self, state: np.ndarray) -> np.ndarray:
        """Subtract a state from the values in place, and return them."""
        return np.subtract(self.values, state, out=self.values)

    def own(self, array: np.ndarray) -> np.ndarray:
        """An array over this tile's columns, without the halo."""
        return array[..., : self.mass.width]


def over_tiles(
    function: Callable[..., Any],
    values: Array,
    *by_column: Array,
    by_row: Sequence[np.ndarray] = (),
    mass: sparse.csr_matrix | None = None,
    shape: tuple[int, int] | None = None,
    whole_columns: bool = False,
    title: str,
) -> Iterator[tuple[slice, Columns, Any]]:
    """Yield `(rows, own columns, function(tile, *by_column, *by_row))`, slab by slab, in a fixed order.

    Args:
        function: It must not keep or change its other arguments, and a cluster must be able to pickle it.
        values: (T, n) the snapshots.
        by_column: Arrays (n,) or (m, n). The function gets the tile's columns of them, in float64.
        by_row: Arrays (T, ...). The function gets the tile's rows of them.
        mass: The mass matrix, if the function needs inner products.
        shape: That of a tile, for a function that needs whole rows.
        whole_columns: Whether a tile must hold all the snapshots, however many they are.
        title: Of the progress bar, which a long pass shows.
    """
    count, size = values.shape
    client = cluster.client_for(values, *by_column)
    tile_bytes = TILE_BYTES if client is None else REMOTE_TILE_BYTES
    other_rows = sum(array.shape[0] for array in by_column if array.ndim == 2)
    height, width = shape or _tile_shape(count, size, other_rows, tile_bytes)
    height = count if whole_columns else height
    if client is not None and shape is None:
        width = cluster.slab_width(values, width)
    slabs = Slabs(size, width, mass)
    arrays = [values, *by_column]
    bands = [slice(start, start + height) for start in range(0, count, height)]

    if client is not None:
        results = cluster.results(client, _apply, function, slabs, bands, arrays, by_row)
    else:
        readers = [_Reader(array, slabs) for array in arrays]
        threads = THREADS_BYTES // (8 * max(1, min(height, count)) * width)
        if not all(reader.is_direct for reader in readers):  # and the file's library may not be thread-safe
            slabs, threads = Slabs(size, max(width, SLOW_TILE_BYTES // (8 * (height + other_rows))), mass), 1
        results = _on_threads(function, slabs, bands, readers, by_row, threads)
    return tracked(results, title, len(slabs) * len(bands))


def _tile_shape(count: int, size: int, other_rows: int, tile_bytes: int) -> tuple[int, int]:
    height = max(1, min(count, max(BAND, tile_bytes // (8 * size))))
    return height, min(size, max(LEAST_WIDTH, tile_bytes // (8 * (height + other_rows))))


def _apply(function: Callable[..., Any], share: Share, by_row: list, values: np.ndarray, *others: Any) -> Any:
    tile = Tile(np.array(values, np.float64), share)
    return function(tile, *(np.asarray(array, np.float64) for array in others), *by_row)


class _Reader:
    """Reads tiles of a vector or a matrix. If they hold whole rows, any array can be read as it is."""

    def __init__(self, array: Array, slabs: Slabs) -> None:
        self._array = array
        self._columns = ColumnReader(array, slabs.order) if array.ndim == 2 and len(slabs) > 1 else None
        self.is_direct = isinstance(array, np.ndarray) or bool(self._columns and self._columns.is_direct)

    def read(self, rows: slice, columns: Columns) -> np.ndarray:
        if self._columns is not None:
            return self._columns.read(rows, columns)
        return np.asarray(self._array[rows])[..., columns]

    def close(self) -> None:
        if self._columns is not None:
            self._columns.close()


def _on_threads(
    function: Callable[..., Any],
    slabs: Slabs,
    bands: list[slice],
    readers: list[_Reader],
    by_row: Sequence[np.ndarray],
    most_threads: int,
) -> Iterator[tuple[slice, Columns, Any]]:
    """As many threads as BLAS may use take a tile each, since most of NumPy would use only one of them."""

    def run(index: int, rows: slice) -> tuple[slice, Columns, Any]:
        own, columns, share = slabs.cut(index)
        values = readers[0].read(rows, columns)
        others = [reader.read(EVERY_ROW, columns) for reader in readers[1:]]
        return rows, own, _apply(function, share, [array[rows] for array in by_row], values, *others)

    jobs = [(index, rows) for index in range(len(slabs)) for rows in bands]
    threads = min(most_threads, len(jobs))
    if threads > 1:
        threads = min(threads, max((pool["num_threads"] for pool in blas_pools().info()), default=1))
    try:
        if threads <= 1:
            yield from (run(*job) for job in jobs)
            return
        with blas_pools().limit(limits=1), ThreadPoolExecutor(threads) as pool:
            pending: deque[Future] = deque()
            for job in jobs:
                pending.append(pool.submit(run, *job))
                if len(pending) > 2 * threads:  # results wait in memory for those before them
                    yield pending.popleft().result()
            yield from (future.result() for future in pending)
    finally:
        for reader in readers:
            reader.close()


@cache
def blas_pools() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
