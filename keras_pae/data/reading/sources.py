"""What a file, a folder, an archive or a pattern holds, as named arrays or as a series of steps."""

import re
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from keras_pae.data.reading import folders, formats, marks
from keras_pae.data.reading.catalog import Catalog, blaming, listing
from keras_pae.data.reading.formats import exodus
from keras_pae.data.reading.formats.text import Table
from keras_pae.data.reading.frames import Series
from keras_pae.data.reading.request import Request
from keras_pae.data.reading.roles import tables
from keras_pae.data.reading.roles.columns import Sheet, read_sheets
from keras_pae.data.reading.roles.fields import matches
from keras_pae.data.reading.roles.numbered import stack_numbered
from keras_pae.data.reading.roles.origins import path_labels
from keras_pae.data.reading.roles.stacks import Part, stack_parts
from keras_pae.data.reading.roles.unfolding import unfold
from keras_pae.errors import InputError

Source = Catalog | Series
Sheets = Sequence[tuple[str, Callable[[], Sheet]]]


def open_source(path: Path, request: Request, stack: ExitStack, notes: list[str]) -> Source:
    """Open files are left on `stack`."""
    with blaming(path):
        files = folders.list_series(path, notes)
        kind = formats.identify(files[0])
        if kind == "archive" and len(files) == 1:
            return open_source(folders.unpack(files[0], stack), request, stack, notes)
        if kind in formats.TABLES:
            return _open_tables(files, formats.TABLES[kind], request, stack, notes)
        if kind == "exodus":
            return _open_exodus(files, request, stack)
        if kind in formats.SERIES:
            opened = [_blamed(formats.SERIES[kind], file) for file in files]
            whole = _join_series([file.as_posix() for file in files], opened, request)
            return unfold(whole, request) if len(whole.steps) == 1 else whole
        first = _open_arrays(files[0], request, stack)
        if len(files) == 1:
            return first
        return stack_parts(
            [Part(f.as_posix(), partial(_open_arrays, f, request)) for f in files], first, {}, request
        )


def _blamed(read: Callable[[Path], Series], file: Path) -> Series:
    with blaming(file):
        return read(file)


def _open_arrays(path: Path, request: Request, stack: ExitStack) -> Catalog:
    kind = formats.identify(path)
    if kind not in formats.ARRAYS:
        raise InputError(f"{path} cannot be read as one of a series of array files")
    return stack_numbered(formats.ARRAYS[kind](path, stack), request)


def _open_exodus(files: list[Path], request: Request, stack: ExitStack) -> Series:
    pieces: dict[str, list[Path]] = {}
    for file in files:
        pieces.setdefault(re.sub(r"\.\d+\.\d+$", "", file.as_posix()), []).append(file)
    return _join_series(list(pieces), [exodus.open_files(paths, stack) for paths in pieces.values()], request)


def _join_series(titles: Sequence[str], parts: Sequence[Series], request: Request) -> Series:
    """One series from those of several files, labelled by the files' names."""
    if len(parts) == 1:
        return parts[0]
    lengths = [len(part.steps) for part in parts]
    shared = [name for name in parts[0].labels if all(name in part.labels for part in parts)]
    named = path_labels(titles, are_runs=request.parts_are_runs, several=max(lengths) > 1)
    return replace(
        parts[0],
        steps=[step for part in parts for step in part.steps],
        labels={name: np.concatenate([part.labels[name] for part in parts]) for name in shared},
        named={name: np.repeat(values, lengths) for name, values in named.items()},
    )


def _open_tables(
    files: list[Path],
    read: Callable[[Path], list[Table]],
    request: Request,
    stack: ExitStack,
    notes: list[str],
) -> Source:
    """Tables are the files of a series, or else the sheets or zones of one file."""
    first = read(files[0])
    if len(files) == 1:
        return _read_sheets(_sheets_of(files[0], first, request, notes), request, stack)
    if len(first) > 1:
        parts = [_read_sheets(_sheets_of(file, read(file), request, notes), request, stack) for file in files]
        return _join([file.as_posix() for file in files], parts, request)

    def load(file: Path) -> Sheet:
        table, *more = first if file == files[0] else read(file)
        if more:
            raise InputError(f"{file} holds {1 + len(more)} snapshots, but {files[0]} holds one")
        return tables.as_sheet(table)

    return _read_sheets([(file.as_posix(), partial(load, file)) for file in files], request, stack)


def _sheets_of(file: Path, found: list[Table], request: Request, notes: list[str]) -> Sheets:
    if len(found) == 1:
        return [(file.as_posix(), partial(tables.as_sheet, found[0]))]
    titles = [table.title for table in found]
    if all(titles):  # a workbook may have sheets of other things
        main = max(found, key=lambda table: table.values.size)
        found = [table for table in found if table.values.shape[1] == main.values.shape[1]]
        if others := [title for title in titles if title not in [table.title for table in found]]:
            notes.append(f"sheets with other columns than {main.title} are not read: {listing(others)}")
        if (
            len(found) > 1
            and len(marks.families([table.title for table in found])) > 1
            and not request.parts_are_runs
        ):
            found = _chosen_sheet(file, found, request)
    return [
        (f"{file.as_posix()}/{table.title or f'zone {number}'}", partial(tables.as_sheet, table))
        for number, table in enumerate(found, 1)
    ]


def _chosen_sheet(file: Path, found: list[Table], request: Request) -> list[Table]:
    titles = [table.title for table in found]
    chosen = matches(request.sheet, titles) if request.sheet else []
    if len(chosen) != 1:
        raise InputError(
            f"{file} has several sheets: {listing(titles)}. Give one as DATA, as in {file}:{titles[0]}, "
            "or pass --runs groups if each is a run"
        )
    return [found[titles.index(chosen[0])]]


def _read_sheets(sheets: Sheets, request: Request, stack: ExitStack) -> Source:
    titles = [title for title, _ in sheets]

    def load(index: int) -> Sheet:
        with blaming(titles[index]):
            return sheets[index][1]()

    first = load(0)
    if len(sheets) == 1:
        return tables.read_table(first, titles[0], request)
    if tables.holds_many(titles, first, load(1), request):
        alike = (_in_order_of(first, load(index)) for index in range(len(titles)))
        parts = [tables.read_table(sheet, title, request) for sheet, title in zip(alike, titles, strict=True)]
        return _join(titles, parts, request)
    series = read_sheets(sheets, request)
    return replace(series, named=path_labels(titles))


def _in_order_of(first: Sheet, sheet: Sheet) -> Sheet:
    if sheet.columns.keys() != first.columns.keys():
        return sheet
    return replace(sheet, columns={name: sheet.columns[name] for name in first.columns})


def _join(titles: Sequence[str], parts: Sequence[Source], request: Request) -> Source:
    series = [part for part in parts if isinstance(part, Series)]
    catalogs = [part for part in parts if not isinstance(part, Series)]
    if series and catalogs:
        odd = next(t for t, part in zip(titles, parts, strict=True) if type(part) is not type(parts[0]))
        raise InputError(f"{odd} is another kind of table than {titles[0]}")
    if series:
        return _join_series(titles, series, request)
    given = [Part.of(title, catalog) for title, catalog in zip(titles, catalogs, strict=True)]
    return stack_parts(given, catalogs[0], {}, request)
