"""What readers hand over: a file's named arrays, unread, or snapshots with what is known about them."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from keras_pae.data import lazy, limits
from keras_pae.data.domain import Domain
from keras_pae.errors import InputError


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

    def view(self, axes: Sequence[int]) -> lazy.Array:
        """The array with these axes in this order, read no sooner than the format requires."""
        last = len(self.shape) - 1
        return lazy.transpose(self.open(), [last - axis if self.reversed else axis for axis in axes])

    def read(self) -> Any:
        """The whole array in memory, without its axes of length 1."""
        if self.sparse:
            return self.open()
        limits.check_memory(f"an array of shape {self.shape}", self.shape, self.dtype.itemsize)
        array = lazy.fetch(self.open()).squeeze()
        return np.atleast_1d(array.T if self.reversed else array)


Catalog = dict[str, Variable]


@dataclass(frozen=True)
class Request:
    """What the caller says about a file."""

    field: str | Sequence[str] | None = None
    time_axis: str | None = None
    layout: str | None = None
    nodes: np.ndarray | None = None
    mass: sparse.csr_matrix | None = None
    like: Domain | None = None


@dataclass
class Reading:
    """Snapshots as found, not yet validated: flat (T, n), or (T, ..., C) with `component_names`."""

    values: lazy.Array
    name: str
    component_names: tuple[str, ...] | None = None
    layout: str | None = None
    nodes: np.ndarray | None = None
    cells: np.ndarray | None = None
    mass: Any = None
    times: np.ndarray | None = None
    notes: list[str] = field(default_factory=list)
    weights: tuple[float, ...] | None = None
    mass_source: str | None = None
    labels: dict[str, Any] = field(default_factory=dict)  # runs, parameters, inputs and their names
    saved: bool = False  # by `Snapshots.save`, so that nothing is left to infer


@contextmanager
def blaming(file: object) -> Iterator[None]:
    """Turn whatever a format library raises on a broken file into an error that names the file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError, BlockingIOError) as error:
        raise InputError(f"cannot read {error.filename or file}: {error.strerror or error}") from error
    except (Exception, SystemExit) as error:  # meshio exits
        detail = str(error)[:200] or type(error).__name__
        raise InputError(
            f"cannot read {file}: it is truncated, damaged or of another kind ({detail})"
        ) from error


def listing(items: Sequence[str], limit: int = 12) -> str:
    """Names for a message, cut short if there are many."""
    return ", ".join(items[:limit]) + (f" and {len(items) - limit} more" if len(items) > limit else "")


def describe(catalog: Catalog, names: Sequence[str] | None = None) -> str:
    names = [name for name in catalog if not catalog[name].hidden] if names is None else names
    return listing([f"{name} {catalog[name].shape}" for name in names]) or "no numeric array"
