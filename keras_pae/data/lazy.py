"""Arrays that stay in their files, and the few operations that treat them like arrays in memory."""

import itertools
import math
import mmap
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from keras_pae._support.progress import tracked
from keras_pae.data import limits, spool
from keras_pae.errors import InputError

Array = Any  # an ndarray, a Dask array, LazyRows, or whatever slices like an h5py dataset
CHUNK_BLOCKS = 16  # a piece may grow to this many blocks, in order to hold whole chunks


class LazyRows:
    """An array whose first axis is read on demand: `rows[a:b]` is a view, `np.asarray` reads it.

    `read(start, stop)` returns those entries of the first axis as an ndarray.

    Attributes:
        mapped: If the array is some rows of a memory map or an ndarray: that, and their numbers.
    """

    def __init__(
        self,
        read: Callable[[int, int], np.ndarray],
        shape: Sequence[int],
        dtype: Any,
        mapped: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> None:
        self._read, self.mapped = read, mapped
        self.shape = tuple(int(length) for length in shape)
        self.ndim = len(self.shape)
        self.dtype = np.dtype(dtype)

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return f"LazyRows(shape={self.shape}, dtype={self.dtype})"

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        limits.check_memory("the array", self.shape, self.dtype.itemsize)
        if not len(self):
            return np.empty(self.shape, dtype or self.dtype)
        view = _view_of(self)
        return np.asarray(self._read(0, len(self)) if view is None else fetch(view), dtype or self.dtype)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, tuple):
            rows = self[key[0]]
            if not isinstance(rows, LazyRows):
                return rows[key[1:]]
            return np.concatenate([block[(slice(None), *key[1:])].copy() for _, block in blocks(rows)])
        if isinstance(key, int | np.integer):
            row = range(len(self))[key]
            return np.asarray(self._read(row, row + 1), self.dtype)[0]
        picked = np.arange(len(self))[key]
        shape = (len(picked), *self.shape[1:])
        mapped = self.mapped and (self.mapped[0], self.mapped[1][picked])
        return LazyRows(lambda a, b: self._take(picked[a:b]), shape, self.dtype, mapped)

    def _take(self, rows: np.ndarray) -> np.ndarray:
        starts = np.flatnonzero(np.diff(rows, prepend=-2) != 1)
        if len(starts) == 1:
            return self._read(int(rows[0]), int(rows[-1]) + 1)
        taken = np.empty((len(rows), *self.shape[1:]), self.dtype)
        for a, b in zip(starts, [*starts[1:], len(rows)], strict=True):
            taken[a:b] = self._read(int(rows[a]), int(rows[b - 1]) + 1)
        return taken


def is_dask(array: Array) -> bool:
    return hasattr(array, "__dask_graph__") and hasattr(array, "map_blocks")


def in_memory(array: Array) -> bool:
    return isinstance(array, np.ndarray) and _mapping(array) is None


def as_slice(indices: np.ndarray) -> slice | np.ndarray:
    """The indices: as a slice, which copies nothing, if they follow one another."""
    follow = len(indices) and (np.diff(indices) == 1).all()
    return slice(int(indices[0]), int(indices[-1]) + 1) if follow else indices


def blocks(array: Array, title: str = "Reading the snapshots") -> Iterator[tuple[int, np.ndarray]]:
    """Yield (first row, rows) in pieces of a few tens of megabytes, with a progress bar if it takes long."""
    step = max(1, limits.BLOCK_BYTES // max(1, math.prod(array.shape[1:]) * array.dtype.itemsize))
    if is_dask(array):  # each piece computes every chunk that it touches
        step = max(step, min(max(array.chunks[0]), step * CHUNK_BLOCKS))
    starts = range(0, array.shape[0], step)
    for start in tracked(starts, title, len(starts)):
        piece = array[start : start + step]
        view = _view_of(piece)
        yield start, np.asarray(piece if view is None or not view.flags.c_contiguous else view)
        hand_back(view)


def transpose(array: Array, axes: Sequence[int]) -> Array:
    """`array.transpose(axes)`, as LazyRows if the array lies in a file. Axes left out must have length 1."""
    order = [*axes, *(axis for axis in range(len(array.shape)) if axis not in axes)]
    shape = [array.shape[axis] for axis in axes]
    if in_memory(array) or is_dask(array):
        return array.transpose(order).reshape(shape)
    if isinstance(array, LazyRows) and list(axes) == list(range(array.ndim)):
        return array
    if _is_worth_copying(array, order[0]):
        return transpose(_copied_by_rows(array, order, shape), range(len(shape)))

    def read(start: int, stop: int) -> np.ndarray:
        key = (*[slice(None)] * order[0], slice(start, stop))
        return fetch(array, key).transpose(order).reshape(stop - start, *shape[1:])

    mapped = None
    if isinstance(array, np.ndarray) and not np.ma.isMaskedArray(array):
        mapped = array.transpose(order).reshape(shape), np.arange(shape[0])
    elif isinstance(array, LazyRows) and array.mapped is not None and order[0] == 0:
        mapped = array.mapped[0].transpose(order).reshape(-1, *shape[1:]), array.mapped[1]
    return LazyRows(read, shape, array.dtype, mapped)


def merge_axes(array: Array, axes: Sequence[int], count: int) -> Array:
    """As `transpose`, with the first `count` of the axes made one."""
    order = [*axes, *(axis for axis in range(len(array.shape)) if axis not in axes)]
    *outer, length = (array.shape[axis] for axis in axes[:count])
    rest = [array.shape[axis] for axis in axes[count:]]
    if in_memory(array):
        return array.transpose(order).reshape(-1, *rest)

    def read(start: int, stop: int) -> np.ndarray:
        parts = []
        for stretch in range(start // length, (stop - 1) // length + 1):
            key = [slice(None)] * len(array.shape)
            for axis, index in zip(axes, np.unravel_index(stretch, outer), strict=False):
                key[axis] = slice(index, index + 1)
            offset = stretch * length
            key[axes[count - 1]] = slice(max(start - offset, 0), min(stop - offset, length))
            parts.append(fetch(array, tuple(key)).transpose(order).reshape(-1, *rest))
        return np.concatenate(parts)

    return LazyRows(read, (math.prod(outer) * length, *rest), array.dtype)


def map_rows(array: Array, function: Callable[[Any], Any]) -> Array:
    """Apply a function that treats each row alone: at once in memory or on Dask, else on reading."""
    if not isinstance(array, LazyRows):
        return function(array)
    sample = function(np.zeros((1, *array.shape[1:]), array.dtype))
    shape = (len(array), *sample.shape[1:])
    mapped = None
    if array.mapped is not None:
        whole, rows = array.mapped
        if np.may_share_memory(
            function(whole[:2]), whole
        ):  # the function only gives a view, as `reshape` may
            mapped = function(whole), rows
    return LazyRows(lambda a, b: function(np.asarray(array[a:b])), shape, sample.dtype, mapped)


def concatenate(arrays: Sequence[Array], axis: int) -> Array:
    """`np.concatenate`, lazy if any of the arrays is."""
    if all(in_memory(array) for array in arrays):
        return np.concatenate(arrays, axis)
    ends = np.cumsum([array.shape[axis] for array in arrays])
    shape = list(arrays[0].shape)
    shape[axis] = ends[-1]

    def read(start: int, stop: int) -> np.ndarray:
        if axis:
            return np.concatenate([np.asarray(array[start:stop]) for array in arrays], axis)
        parts = [
            np.asarray(array[max(start - first, 0) : stop - first])
            for array, first, end in zip(arrays, [0, *ends], ends, strict=False)
            if first < stop and start < end
        ]
        return np.concatenate(parts)

    return LazyRows(read, shape, np.result_type(*(array.dtype for array in arrays)))


def fetch(array: Array, key: tuple[slice, ...] = ()) -> np.ndarray:
    """Read `array[key]` into memory, with NaN for masked entries."""
    try:
        part = array[key or ...] if not isinstance(array, LazyRows) else array[key or slice(None)]
        if _mapping(part) is not None and part.ndim and not np.ma.isMaskedArray(part):
            return _copy_mapped(part)
        return (
            part.astype(float_type(part.dtype)).filled(np.nan) if np.ma.is_masked(part) else np.asarray(part)
        )
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"the file cannot be read any further: {error}") from error


def float_type(dtype: np.dtype) -> np.dtype:
    """float32 where it holds every value of `dtype` exactly, else float64. Complex stays complex."""
    if dtype.kind == "c":
        return dtype
    return np.dtype(np.float32 if np.can_cast(dtype, np.float32) else np.float64)


def hand_back(array: Array) -> None:
    """Unmap the pages of a memory map that have been read, since they count as resident memory."""
    mapping = _mapping(array)
    if mapping is not None and hasattr(mmap, "MADV_DONTNEED"):
        mapping.madvise(mmap.MADV_DONTNEED)


def _view_of(array: Array) -> np.ndarray | None:
    """LazyRows as a view of the memory map that they lie in, if they are consecutive rows of one."""
    if isinstance(array, LazyRows) and array.mapped is not None:
        whole, rows = array.mapped[0], as_slice(array.mapped[1])
        return whole[rows] if isinstance(rows, slice) else None
    return None


def _chunk_shape(array: Array) -> tuple[int, ...] | None:
    """That of an HDF5, NetCDF or Zarr array, whose chunks are decoded whole."""
    chunks = getattr(array, "chunks", None)
    return tuple(chunks) if isinstance(chunks, tuple | list) and len(chunks) == len(array.shape) else None


def _is_worth_copying(array: Array, row_axis: int) -> bool:
    """Whether a block of rows means reading much more than that of a large file, and a copy has room."""
    long = [axis for axis, length in enumerate(array.shape) if length > 1]
    size = math.prod(array.shape) * array.dtype.itemsize
    if row_axis not in long or len(long) < 2 or size <= limits.LAZY_BYTES or np.ma.isMaskedArray(array):
        return False
    if chunks := _chunk_shape(array):
        band = chunks[row_axis] * size // array.shape[row_axis]
        wasteful = chunks[row_axis] > 1 and band > limits.BLOCK_BYTES
    elif isinstance(array, np.ndarray):
        wasteful = max(long, key=lambda axis: abs(array.strides[axis])) != row_axis
    else:
        wasteful = long[0] != row_axis
    return wasteful and spool.has_room(size)


def _copied_by_rows(array: Array, order: list[int], shape: list[int]) -> np.memmap:
    """Transpose into a temporary file. Each chunk of the array is read once."""
    chunks = _chunk_shape(array)
    height, least = (shape[0], 1) if chunks is None else (chunks[order[0]], chunks[order[1]])
    width = least * max(
        1, limits.BLOCK_BYTES // (height * least * math.prod(shape[2:]) * array.dtype.itemsize)
    )
    corners = list(itertools.product(range(0, shape[0], height), range(0, shape[1], width)))

    def pieces() -> Iterator[spool.Piece]:
        for row, start in tracked(corners, "Copying the snapshots", len(corners)):
            key = [slice(None)] * len(order)
            key[order[0]], key[order[1]] = slice(row, row + height), slice(start, start + width)
            yield row, start, fetch(array, tuple(key)).transpose(order)

    return spool.written(pieces(), shape, array.dtype)


def _mapping(array: Any) -> mmap.mmap | None:
    """The shared file mapping under an array. Private (copy-on-write) maps count as memory."""
    while isinstance(array, np.ndarray):
        if isinstance(array, np.memmap) and array.mode == "c":
            return None
        if isinstance(array, np.memmap) and isinstance(array.base, mmap.mmap):
            return array.base
        array = array.base
    return None


def _copy_mapped(view: np.ndarray) -> np.ndarray:
    """Copy in file order, and hand the pages back on the way."""
    copy = np.empty(view.shape, view.dtype)
    axis = int(np.argmax(np.abs(view.strides) * (np.array(view.shape) > 1)))
    source, target = np.moveaxis(view, axis, 0), np.moveaxis(copy, axis, 0)
    step = max(1, limits.BLOCK_BYTES // max(1, abs(source.strides[0])))
    for start in range(0, len(source), step):
        target[start : start + step] = source[start : start + step]
        hand_back(view)
    return copy


def collect(rows: Iterable[np.ndarray], count: int) -> Array:
    """Stack `count` arrays of one shape: in memory, or in a nameless temporary file if they are large."""
    iterator = iter(rows)
    first = next(iterator)
    limits.check_size(count, first.size)
    every = itertools.chain([first], iterator)
    if count * first.nbytes <= limits.LAZY_BYTES:
        stacked = np.empty((count, *first.shape), first.dtype)
        for index, row in zip(range(count), every, strict=True):
            stacked = stacked.astype(np.result_type(stacked, row), copy=False)
            stacked[index] = row
        return stacked

    def pieces() -> Iterator[spool.Piece]:
        for index, row in enumerate(every):
            if not np.can_cast(row.dtype, first.dtype):
                raise InputError(
                    f"the first snapshot has type {first.dtype}, which cannot hold a later one of type "
                    f"{row.dtype}; save all in one precision"
                )
            yield index, 0, row[None]

    mapped = spool.written(pieces(), (count, *first.shape), first.dtype)
    return transpose(mapped, range(mapped.ndim))
