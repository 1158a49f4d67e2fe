"""Reading a few columns of many snapshots, from wherever they are stored."""

import math
import warnings
import zlib
from collections.abc import Iterator

import numpy as np

from keras_pae._support.memo import remembered
from keras_pae.data import lazy, limits, spool
from keras_pae.data.lazy import Array, LazyRows

Columns = slice | np.ndarray
HAND_BACK_BYTES = 128 * 2**20  # mapped pages are handed back this seldom, since neighbouring reads share them


class ColumnReader:
    """Reads tiles of a (T, n) array.

    An array in memory or in a memory map is read in place. Any other is first copied, into memory or into a
    temporary file, so that it is decoded once however many passes follow. The copy lives as long as it does.

    Args:
        values: The array.
        order: The order in which the columns will be asked for, or None for their own. A large file is
            copied in that order, since reading scattered columns would touch all its pages for every tile.

    Attributes:
        is_direct: False if there was no room for a copy. Each read then goes through all of its rows.
    """

    def __init__(self, values: Array, order: np.ndarray | None = None) -> None:
        size = math.prod(values.shape) * values.dtype.itemsize
        self._array, self._rows = values, None
        self._places: np.ndarray | None = None  # of the columns in a reordered copy
        self._bytes_read = 0
        if isinstance(values, LazyRows) and values.mapped is not None:
            self._array, self._rows = values.mapped
        in_place = lazy.in_memory(self._array) or (isinstance(self._array, np.ndarray) and order is None)
        if not in_place and size <= limits.LAZY_BYTES:
            self._array, self._rows = np.asarray(values), None
        elif not in_place:
            key = None if order is None else zlib.crc32(order.data)
            if copy := remembered(values, ("copy", key), lambda: _copy(values, order, size)):
                (self._array, self._places), self._rows = copy, None
                if order is None and isinstance(values, LazyRows):  # so that its slices use the copy too
                    values.mapped = self._array, np.arange(len(values))
        self.is_direct = isinstance(self._array, np.ndarray)

    def read(self, rows: slice, columns: Columns) -> np.ndarray:
        """Those entries, perhaps as a view. With an array of columns, they come in Fortran order."""
        if not self.is_direct:
            return np.asarray(self._array[rows, columns])
        if self._bytes_read > HAND_BACK_BYTES:
            self._bytes_read = 0
            lazy.hand_back(self._array)
        if self._places is not None:
            columns = self._places[columns]
        array = np.asarray(self._array)
        picked = rows if self._rows is None else lazy.as_slice(self._rows[rows])
        if isinstance(picked, slice) or isinstance(columns, slice):
            tile = array[picked, columns]
        else:
            tile = array[picked, columns[:, None]].T
        self._bytes_read += tile.nbytes
        return tile

    def close(self) -> None:
        lazy.hand_back(self._array)


def rows_of(values: Array, rows: np.ndarray) -> Array:
    """`values[rows]`, read on demand even if the values are in memory."""
    if isinstance(values, np.ndarray):
        return LazyRows(
            lambda a, b: values[rows[a:b]], (len(rows), values.shape[1]), values.dtype, (values, rows)
        )
    return values[rows]


def columns_of(values: Array, columns: np.ndarray) -> Array:
    """`values[:, columns]` for a few columns, read on demand. Of a memory map, only they are read."""
    if not isinstance(values, LazyRows):
        return values[:, columns]
    step = max(1, HAND_BACK_BYTES // (values.shape[1] * values.dtype.itemsize))

    def read(start: int, stop: int) -> np.ndarray:
        if values.mapped is None:
            return values[start:stop, columns]
        whole, rows = values.mapped
        parts = []
        for first in range(start, stop, step):
            parts.append(np.asarray(whole)[rows[first : min(first + step, stop), None], columns])
            lazy.hand_back(whole)
        return np.concatenate(parts)

    return LazyRows(read, (len(values), len(columns)), values.dtype)


def _copy(values: Array, order: np.ndarray | None, size: int) -> tuple[np.memmap, np.ndarray | None] | None:
    """A temporary file of the values, and the place of each column in it; None if there is no room."""
    if not spool.has_room(size):
        warnings.warn(
            f"the temporary folder has no room for a copy of {size / 1e9:.1f} GB of snapshots, so they are "
            "read many times over, which is slow; set TMPDIR to a larger disk",
            stacklevel=2,
        )
        return None

    def pieces() -> Iterator[spool.Piece]:
        for start, block in lazy.blocks(values, "Copying the snapshots"):
            yield start, 0, block if order is None else block.take(order, axis=1, mode="clip")

    return spool.written(pieces(), values.shape, values.dtype), None if order is None else np.argsort(order)
