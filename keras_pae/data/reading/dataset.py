"""The one form that every format is opened as: named arrays, still unread, and the mesh that they lie on."""

import math
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np
from scipy import sparse

from keras_pae.data import lazy, limits
from keras_pae.data.geometry.cells import Block, cell_centres
from keras_pae.errors import InputError

TIME = "time"  # the dimension that counts snapshots
ROW = "table row"  # the dimension of a table's columns
FILES, SHEETS, STEPS = "files", "sheets", "steps"  # what the parts of a dataset are

Shape = tuple[int, ...]
Columns = dict[str, np.ndarray]
Measures = tuple[np.ndarray, np.ndarray | None]  # the places of the values, and the size of each

# Only these errors show that the bytes are at fault, and not the reader.
_BROKEN = (EOFError, ParseError, zipfile.BadZipFile, tarfile.TarError, zlib.error)


@dataclass(frozen=True, eq=False)
class Mesh:
    """Where the values of a field lie: at the points, or in the cells."""

    points: np.ndarray | None = None
    blocks: Sequence[Block] = ()
    in_cells: bool = False
    grid_shape: Shape | None = None
    ids: np.ndarray | None = None  # a number or name for each value, the same in all pieces and steps
    measure: Callable[[], Measures] | None = None  # if the reader knows better than `blocks` tell
    note: str = ""

    @cached_property
    def measures(self) -> Measures:
        if self.measure is not None:
            return self.measure()
        points = np.asarray(self.points)
        return cell_centres(points, self.blocks) if self.in_cells else (points, None)


@dataclass(frozen=True, eq=False)
class Variable:
    """An array in a file, known by its header."""

    shape: Shape
    dtype: np.dtype
    open: Callable[[], Any]  # something to slice, or a sparse matrix
    dims: tuple[str, ...] = ()  # axis names, if the file has them
    mesh: Mesh | None = None  # the last two axes are then its points or cells, and the components
    sparse: bool = False
    matlab: bool = False
    reversed: bool = False  # what `open` returns has its axes in the opposite order
    hidden: bool = False  # read only when asked for by name
    source: str = ""  # the columns or arrays that it is made of, or belongs to
    units: tuple[str, str] | None = None  # of times that count from a date, with their calendar

    @classmethod
    def of(cls, array: Any, **options: Any) -> "Variable":
        return cls(tuple(array.shape), array.dtype, lambda: array, sparse=sparse.issparse(array), **options)

    @classmethod
    def on(cls, mesh: Mesh, values: np.ndarray, **options: Any) -> "Variable":
        """One step of a field, with a row for each point or cell."""
        return cls.of(values.reshape(len(values), -1), dims=("point", "component"), mesh=mesh, **options)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def extent(self) -> Shape:
        """The shape without its axes of length 1."""
        return tuple(length for length in self.shape if length != 1)

    @cached_property
    def _views(self) -> dict[tuple[int, ...], lazy.Array]:
        return {}

    def view(self, axes: Sequence[int], merged: int = 1) -> lazy.Array:
        """The array with these axes in this order, the first `merged` as one, read as late as possible."""
        key = (merged, *axes)
        if key not in self._views:  # making one may decompress or copy a large file
            array, last = self.open(), len(self.shape) - 1
            stored = [last - axis if self.reversed else axis for axis in axes]
            if merged > 1:
                array = lazy.merge_axes(array, stored, merged)
            elif not (isinstance(array, lazy.LazyRows) and stored == list(range(last + 1))):
                array = lazy.transpose(array, stored)
            self._views[key] = array
        return self._views[key]

    def read(self) -> Any:
        """The whole array in memory, without its axes of length 1."""
        if self.sparse:
            return self.open()
        limits.check_memory(f"an array of shape {self.shape}", self.shape, self.dtype.itemsize)
        array = lazy.fetch(self.open()).squeeze()
        return np.atleast_1d(array.T if self.reversed else array)


Arrays = Mapping[str, Variable]


class OnDemand(Arrays):
    """The arrays of one step, of which even the shape is known only by reading them."""

    def __init__(self, readers: Mapping[str, Callable[[], Variable] | Variable]) -> None:
        self._readers = readers

    def __getitem__(self, name: str) -> Variable:
        found = self._readers[name]
        return found if isinstance(found, Variable) else found()

    def __contains__(self, name: object) -> bool:
        return name in self._readers

    def __iter__(self) -> Iterator[str]:
        return iter(self._readers)

    def __len__(self) -> int:
        return len(self._readers)


@dataclass(frozen=True)
class Part:
    """A file, a sheet, a step or a group of arrays. `reader` leaves what it opens on the stack."""

    title: str
    reader: Callable[[ExitStack], "Dataset"]

    @classmethod
    def of(cls, title: str, dataset: "Dataset") -> "Part":
        return cls(title, lambda _: dataset)

    @classmethod
    def later(cls, title: str, read: Callable[..., "Dataset"], *arguments: Any) -> "Part":
        return cls(title, lambda _: read(*arguments))

    def open(self, stack: ExitStack) -> "Dataset":
        with blaming(self.title):
            return self.reader(stack)


@dataclass
class Dataset:
    """Named arrays. A table is a dataset whose columns have the dimension `ROW`.

    A folder, a workbook or a time series has `parts`, each a dataset itself. Its own arrays then have
    one entry a part, as the times in an index do, until `concat` joins the parts.
    """

    arrays: Arrays = field(default_factory=dict)
    parts: Sequence[Part] = ()
    level: str = STEPS
    title: str = ""
    notes: list[str] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)  # what the input holds beside these, and why
    files: set[Path] = field(default_factory=set)  # those that are read
    together: bool = False  # the fields are one state, as the columns of a table are
    # Of a table:
    named: bool = True  # by a header
    blocks: Sequence[Block] = ()  # cells, whose nodes are its rows
    lines: np.ndarray | None = None  # the line of each row in its file
    # Of what `concat` or `pivot` gives:
    origin: Sequence[Part] = ()  # the parts that were joined
    absorbed: set[str] = field(default_factory=set)  # columns and arrays that became part of another
    load: Callable[[Iterable[str]], None] = lambda names: None  # reads these in one pass over the parts

    @classmethod
    def steps(cls, parts: Sequence[Part], times: Any = None, **options: Any) -> "Dataset":
        return cls(along_time({} if times is None else {"time": np.asarray(times)}), parts, **options)

    @cached_property
    def columns(self) -> Columns:
        """Empty unless this is a table."""
        if isinstance(self.arrays, OnDemand):
            return {}
        return {name: variable.open() for name, variable in self.arrays.items() if variable.dims == (ROW,)}

    def with_columns(self, columns: Columns, **changes: Any) -> "Dataset":
        """A table of other columns, with the same settings above them."""
        settings = {name: v for name, v in self.arrays.items() if v.dims != (ROW,) and name not in columns}
        arrays = {name: Variable.of(values, dims=(ROW,)) for name, values in columns.items()} | settings
        return replace(self, arrays=arrays, **changes)

    def absorb(self, other: "Dataset") -> None:
        """Take over what another dataset, which has become part of this one, has to report."""
        self.notes += [note for note in other.notes if note not in self.notes]
        self.left_out |= other.left_out
        self.files |= other.files
        self.absorbed |= other.absorbed


def along_time(labels: Columns, source: str = "") -> dict[str, Variable]:
    return {name: Variable.of(values, dims=(TIME,), source=source) for name, values in labels.items()}


def scalars(values: Mapping[str, Any]) -> dict[str, Variable]:
    """What holds for the whole of a step or a table, such as its time."""
    return {name: Variable.of(np.asarray(value)) for name, value in values.items()}


def mesh_step(
    at_points: Mapping[str, Callable[[], Variable]],
    in_cells: Mapping[str, Callable[[], Variable]],
    settings: Mapping[str, Any],
) -> Dataset:
    """One step on a mesh. Cell data gets the suffix `_cells` where point data has the same name."""
    renamed = {f"{name}_cells" if name in at_points else name: read for name, read in in_cells.items()}
    return Dataset(OnDemand({**scalars(settings), **at_points, **renamed}))


def spread(count: int) -> list[int]:
    """The steps that are compared to see what changes. Neither a period nor a start at rest hides it."""
    return sorted({0, min(1, count - 1), count // 2, count - 1})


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


def describe(arrays: Arrays, names: Sequence[str] | None = None) -> str:
    names = [name for name in arrays if not arrays[name].hidden] if names is None else names
    described = [name if arrays[name].mesh else f"{name} {arrays[name].shape}" for name in names]
    return listing(described) or "no numeric array"
