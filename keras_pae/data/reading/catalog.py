"""What readers of array files hand over: the named arrays, still unread."""

import math
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np
from scipy import sparse

from keras_pae.data import lazy, limits
from keras_pae.errors import InputError

# Only these errors show that the bytes are at fault, and not the reader.
_BROKEN = (EOFError, ParseError, zipfile.BadZipFile, tarfile.TarError, zlib.error)


@dataclass(frozen=True)
class Variable:
    """An array in a file, known by its header."""

    shape: tuple[int, ...]
    dtype: np.dtype
    open: Callable[[], Any]  # something to slice, or a sparse matrix
    dims: tuple[str, ...] = ()  # axis names, if the file has them; readers call the snapshot axis "time"
    sparse: bool = False
    matlab: bool = False
    reversed: bool = False  # what `open` returns has its axes in the opposite order
    hidden: bool = False  # read only when asked for by name
    note: str = ""  # a doubt to pass on if this array is the field
    source: str = ""  # the columns or arrays that it is made of
    units: tuple[str, str] | None = None  # of times that count from a date, with their calendar

    @classmethod
    def of(cls, array: Any, **options: Any) -> "Variable":
        return cls(tuple(array.shape), array.dtype, lambda: array, sparse=sparse.issparse(array), **options)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def extent(self) -> tuple[int, ...]:
        """The shape without its axes of length 1."""
        return tuple(length for length in self.shape if length != 1)

    def view(self, axes: Sequence[int], merged: int = 1) -> lazy.Array:
        """The array with these axes in this order, the first `merged` as one, read as late as possible."""
        last = len(self.shape) - 1
        stored = [last - axis if self.reversed else axis for axis in axes]
        if merged == 1:
            return lazy.transpose(self.open(), stored)
        return lazy.merge_axes(self.open(), stored, merged)

    def read(self) -> Any:
        """The whole array in memory, without its axes of length 1."""
        if self.sparse:
            return self.open()
        limits.check_memory(f"an array of shape {self.shape}", self.shape, self.dtype.itemsize)
        array = lazy.fetch(self.open()).squeeze()
        return np.atleast_1d(array.T if self.reversed else array)


Catalog = dict[str, Variable]


@contextmanager
def blaming(file: object) -> Iterator[None]:
    """Turn whatever a format library raises into an error that names the file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError, BlockingIOError) as error:
        raise InputError(f"cannot read {error.filename or file}: {error.strerror or error}") from error
    except (Exception, SystemExit) as error:  # meshio exits
        detail = str(error)[:200] or type(error).__name__
        broken = isinstance(error, _BROKEN) or "truncated" in detail
        cause = "it is truncated or damaged" if broken else "its reader does not understand it"
        raise InputError(f"cannot read {file}: {cause} ({detail})") from error


def listing(items: Sequence[str], limit: int = 12) -> str:
    """Names for a message, cut short if there are many."""
    return ", ".join(items[:limit]) + (f" and {len(items) - limit} more" if len(items) > limit else "")


def span(items: Sequence[str]) -> str:
    """A long run of names by its ends."""
    return listing(items) if len(items) <= 6 else f"{items[0]} to {items[-1]}, {len(items)} in all"


def describe(catalog: Catalog, names: Sequence[str] | None = None) -> str:
    names = [name for name in catalog if not catalog[name].hidden] if names is None else names
    return listing([f"{name} {catalog[name].shape}" for name in names]) or "no numeric array"
