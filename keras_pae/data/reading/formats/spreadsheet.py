"""Excel workbooks. Each sheet goes through the reader of text, so titles, units and dates work alike."""

import warnings
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from keras_pae.data import limits
from keras_pae.data.reading.dataset import SHEETS, Dataset, Part
from keras_pae.data.reading.formats.text import has_numbers, parse_table
from keras_pae.errors import InputError

_GROWTH = 60  # bytes in memory for each byte of the compressed file


def open_workbook(path: Path, stack: ExitStack) -> Dataset:
    """The tables of the visible sheets, with the values that were last computed for formulas."""
    import openpyxl

    limits.check_memory(str(path), (path.stat().st_size,), _GROWTH)
    tables, left_out = {}, {}
    with warnings.catch_warnings(), path.open("rb") as stream:
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        with closing(openpyxl.load_workbook(stream, data_only=True)) as book:
            for sheet in book.worksheets:
                text = _as_text(_rows(sheet))
                if sheet.sheet_state == "visible" and has_numbers(text):
                    title = f"{path.as_posix()}/{sheet.title}"
                    tables[title] = parse_table(text, f"{path}, sheet {sheet.title}", delimiter="|").table(
                        title
                    )
                elif text.strip("|\n"):
                    left_out[f"sheet {sheet.title}"] = "hidden, or without a table of numbers"
    if not tables:
        raise InputError(
            f"{path} holds no table of numbers; if it has formulas, save it once from a spreadsheet"
        )
    parts = [Part.of(title, table) for title, table in tables.items()]
    return Dataset(parts=parts, level=SHEETS, title=str(path), left_out=left_out)


def _rows(sheet: Any) -> list[list[Any]]:
    """A cell that is merged downwards holds for all of its rows, as in the index that pandas writes."""
    rows = [list(row) for row in sheet.iter_rows(min_row=1, min_col=1, values_only=True)]
    for merged in sheet.merged_cells.ranges:
        first, *rest = rows[merged.min_row - 1 : merged.max_row]
        for row in rest:
            row[merged.min_col - 1] = first[merged.min_col - 1]
    return rows


def _as_text(rows: list[list[Any]]) -> str:
    return "\n".join("|".join(map(_cell, row)) for row in rows)


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return str(int(value))
    return "" if value is None else " ".join(str(value).replace("|", " ").split())
