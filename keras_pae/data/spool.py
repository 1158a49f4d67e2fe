"""Nameless temporary files, for snapshots that are too large for memory and awkward to read in place."""

import math
import shutil
import tempfile
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from keras_pae.errors import InputError

Piece = tuple[int, int, np.ndarray]  # the first row, the first index along the second axis, and the values


def has_room(size: int) -> bool:
    """Whether a temporary file of this many bytes would leave as much again free."""
    return 2 * size < shutil.disk_usage(tempfile.gettempdir()).free


def written(pieces: Iterable[Piece], shape: Sequence[int], dtype: Any) -> np.memmap:
    """Write an array piece by piece, in any order, and map it. The file vanishes with the map."""
    dtype = np.dtype(dtype)
    row_bytes, entry_bytes = (math.prod(shape[axis:]) * dtype.itemsize for axis in (1, 2))
    with tempfile.TemporaryFile(buffering=2**16) as file:
        for first_row, start, piece in pieces:
            try:
                for row, values in enumerate(np.ascontiguousarray(piece, dtype), first_row):
                    file.seek(row * row_bytes + start * entry_bytes)
                    file.write(values.data)
                file.flush()
            except OSError as error:
                raise InputError(
                    f"cannot keep {shape[0] * row_bytes / 1e9:.1f} GB of snapshots in "
                    f"{tempfile.gettempdir()}: {error.strerror}; set TMPDIR to a larger disk"
                ) from error
        return np.memmap(file, dtype, "r", shape=tuple(shape))
