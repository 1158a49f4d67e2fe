"""Arrays that stay in their files, and the few operations that treat them like arrays in memory."""

import itertools
import math
import mmap
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from keras_pae.data import limits
from keras_pae.errors import InputError

Array = Any  # an ndarray, a Dask array, LazyRows, or whatever slices like an h5py dataset


class LazyRows:
    """An array whose first axis is read on demand: `rows[a:b]` is a view, `np.asarray` reads it.

    `read(start, stop)` returns those entries of the first axis as an ndarray.
    """

    def __init__(self, read: Callable[[int, int], np.ndarray], shape: Sequence[int], dtype: Any) -> None:
        self._read = read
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
        return np.asarray(self._read(0, len(self)), dtype or self.dtype)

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
        return LazyRows(lambda a, b: self._take(picked[a:b]), (len(picked), *self.shape[1:]), self.dtype)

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


def blocks(array: Array) -> Iterator[tuple[int, np.ndarray]]:
    """Yield (first row, rows) in pieces of a few tens of megabytes."""
    step = max(1, limits.BLOCK_BYTES // max(1, math.prod(array.shape[1:]) * array.dtype.itemsize))
    for start in range(0, array.shape[0], step):
        yield start, np.asarray(array[start : start + step])


def transpose(array: Array, axes: Sequence[int]) -> Array:
    """`array.transpose(axes)`, as LazyRows if the array lies in a file. Axes left out must have length 1."""
    order = [*axes, *(axis for axis in range(len(array.shape)) if axis not in axes)]
    shape = [array.shape[axis] for axis in axes]
    if in_memory(array) or is_dask(array):
        return array.transpose(order).reshape(shape)
    if _is_worth_copying(array, order[0]):
        return transpose(_copied_by_rows(array, order, shape), range(len(shape)))

    def read(start: int, stop: int) -> np.ndarray:
        key = (*[slice(None)] * order[0], slice(start, stop))
        return fetch(array, key).transpose(order).reshape(stop - start, *shape[1:])

    return LazyRows(read, shape, array.dtype)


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
    return LazyRows(lambda a, b: function(np.asarray(array[a:b])), shape, sample.dtype)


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
        mapping = _mapping(part)
        if mapping is not None and part.ndim and not np.ma.isMaskedArray(part):
            return _copy_mapped(part, mapping)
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


def _is_worth_copying(array: Array, row_axis: int) -> bool:
    """Whether reading any row means reading the whole of a large file, and there is room for a copy."""
    long = [axis for axis, length in enumerate(array.shape) if length > 1]
    size = math.prod(array.shape) * array.dtype.itemsize
    if row_axis not in long or size <= limits.LAZY_BYTES or np.ma.isMaskedArray(array):
        return False
    slowest = (
        max(long, key=lambda axis: abs(array.strides[axis])) if isinstance(array, np.ndarray) else long[0]
    )
    return slowest != row_axis and 2 * size < shutil.disk_usage(tempfile.gettempdir()).free


def _copied_by_rows(array: Array, order: list[int], shape: list[int]) -> np.memmap:
    """Transpose in one pass into a nameless temporary file."""
    stride = math.prod(shape[2:]) * array.dtype.itemsize
    step = max(1, limits.BLOCK_BYTES // (shape[0] * stride))
    with tempfile.TemporaryFile() as spool:
        for start in range(0, shape[1], step):
            slab = fetch(array, (*[slice(None)] * order[1], slice(start, start + step)))
            for row, piece in enumerate(np.ascontiguousarray(slab.transpose(order), array.dtype)):
                spool.seek((row * shape[1] + start) * stride)
                spool.write(piece.data)
        spool.flush()
        return np.memmap(spool, array.dtype, "r", shape=tuple(shape))


def _mapping(array: Any) -> mmap.mmap | None:
    """The shared file mapping under an array. Private (copy-on-write) maps count as memory."""
    while isinstance(array, np.ndarray):
        if isinstance(array, np.memmap) and array.mode == "c":
            return None
        if isinstance(array, np.memmap) and isinstance(array.base, mmap.mmap):
            return array.base
        array = array.base
    return None


def _copy_mapped(view: np.ndarray, mapping: mmap.mmap) -> np.ndarray:
    """Copy in file order and hand the pages back on the way, since mapped pages count as resident."""
    copy = np.empty(view.shape, view.dtype)
    axis = int(np.argmax(np.abs(view.strides) * (np.array(view.shape) > 1)))
    source, target = np.moveaxis(view, axis, 0), np.moveaxis(copy, axis, 0)
    step = max(1, limits.BLOCK_BYTES // max(1, abs(source.strides[0])))
    for start in range(0, len(source), step):
        target[start : start + step] = source[start : start + step]
        if hasattr(mmap, "MADV_DONTNEED"):
            mapping.madvise(mmap.MADV_DONTNEED)
    return copy


def collect(rows: Iterable[np.ndarray], count: int) -> Array:
    """Stack `count` arrays of one shape: in memory, or in a nameless temporary file if they are large."""
    iterator = iter(rows)
    first = next(iterator)
    limits.check_size(count, first.size)
    if count * first.nbytes <= limits.LAZY_BYTES:
        stacked = np.empty((count, *first.shape), first.dtype)
        for index, row in zip(range(count), itertools.chain([first], iterator), strict=True):
            stacked = stacked.astype(np.result_type(stacked, row), copy=False)
            stacked[index] = row
        return stacked
    with tempfile.TemporaryFile() as spool:
        try:
            for row in itertools.chain([first], iterator):
                if not np.can_cast(row.dtype, first.dtype):
                    raise InputError(
                        f"the first snapshot has type {first.dtype}, which cannot hold a later one of type "
                        f"{row.dtype}; save all in one precision"
                    )
                spool.write(row.astype(first.dtype, copy=False).tobytes())
            spool.flush()
        except OSError as error:
            raise InputError(
                f"cannot keep {count * first.nbytes / 1e9:.1f} GB of snapshots in {tempfile.gettempdir()}: "
                f"{error.strerror}; set TMPDIR to a larger disk"
            ) from error
        mapped = np.memmap(spool, first.dtype, "r", shape=(count, *first.shape))
    return transpose(mapped, range(mapped.ndim))
