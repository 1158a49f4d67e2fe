"""Delimited text as a table of numbers, with its header and its columns of names and dates."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from keras_pae.data.reading import names
from keras_pae.data.reading.dataset import Dataset, scalars
from keras_pae.data.reading.dates import CLOCK, DATE, parse_dates
from keras_pae.data.reading.formats.dialect import (
    COMMENT,
    WIDEST,
    Line,
    filled_lines,
    find_delimiter,
    first_row,
    is_label_column,
    sample_lines,
    split,
)
from keras_pae.data.reading.formats.headers import find_header
from keras_pae.data.reading.formats.numerals import NUMBER, convert_at_once, decimal_mark, to_number
from keras_pae.errors import InputError

_DIGITS = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_COMPLEX = re.compile(rf"\(?(?<![\w.])([-+]?{_DIGITS}) ?([-+]) ?({_DIGITS})[ij]\b\)?")
_IMAGINARY = re.compile(rf"(?<![\w.+-])([-+]?)({_DIGITS}[ij])\b")  # Python leaves out a real part of zero
_SETTING = rf"\b([A-Za-z_]+)\s*(?:\[\w*\]\s*)?[=:]\s*([-+]?{_DIGITS})(?![-:/.\d]|,\d)"
_MOST_SETTINGS = 3  # a line with more is a header such as `t=0.1, t=0.2, ...`


@dataclass(frozen=True)
class Parsed:
    """The numbers of a text, and what stands beside and above them."""

    values: np.ndarray  # (rows, columns), with NaN for empty cells
    header: tuple[str, ...] | None
    texts: dict[str, np.ndarray] = field(default_factory=dict)  # columns of names, or of dates
    settings: dict[str, float] = field(default_factory=dict)  # such as `time = 0.5`
    lines: np.ndarray | None = None

    def table(self, title: str) -> Dataset:
        """The columns by name, without units. Equal names get the numbers of their columns."""
        header = self.header or [f"column{number}" for number in range(1, self.values.shape[1] + 1)]
        titles = [names.label(name) for name in header]
        seen, columns = Counter(titles), dict(self.texts)
        for place, name in enumerate(titles):
            is_first_axis = name not in columns and names.axis_of(name) is not None
            columns[name if seen[name] == 1 or is_first_axis else f"{name}{place + 1}"] = self.values[
                :, place
            ]
        for name in filter(names.is_bookkeeping, self.texts):
            words = np.char.lower(columns[name].astype(str))
            if np.isin(words, ("true", "false")).all():
                columns[name] = (words == "true").astype(float)
        empty = Dataset(scalars(self.settings), title=title, named=self.header is not None, lines=self.lines)
        return empty.with_columns(columns)


def has_numbers(text: str) -> bool:
    return len(sample_lines(filled_lines(text, 1))[0]) > 1


def parse_table(text: str, source: object, first_line: int = 1, delimiter: str | None = None) -> Parsed:
    """The numbers of a text, and the names of their columns. Errors name `source` and the line."""
    last_line = text.rstrip()[-WIDEST:].rpartition("\n")[2].replace("+-", "-")
    if _COMPLEX.search(last_line) or any("." in digits for _, digits in _IMAGINARY.findall(last_line)):
        return _parse_complex(text, source, first_line, delimiter)
    lines = filled_lines(text, first_line)
    sample, is_data = sample_lines(lines)
    if not sample:
        raise InputError(f"{source} holds no table of numbers")
    delimiter = delimiter or find_delimiter(sample)
    rows = [split(line, delimiter) for line in sample]
    width = Counter(map(len, rows[::-1])).most_common(1)[0][0]
    rows = [row for row in rows if len(row) == width]
    labels = [i for i in range(width) if len(rows) > 1 and is_label_column([row[i] for row in rows[:-1]])]
    if len(labels) == width:
        raise InputError(f"{source} holds no table of numbers")

    start = first_row(lines, delimiter, width, labels, source)
    preamble = [line for _, line in lines[:start]]
    body = [(n, line) for n, line in lines[start:] if not COMMENT.match(line)]
    body = [(n, line) for n, line in body if line not in preamble[-2:]]  # a header repeated on each page
    while len(body) > 1 and not is_data(body[-1][1]):  # a footer
        body.pop()
    values, cells = _convert(body, delimiter, width, labels, source)

    skipped = set(labels)
    if delimiter is not None:  # a delimiter at either end of each line makes no column, unless it has a name
        filled = ~np.isnan(values).all(axis=0)
        above = split(preamble[-1], delimiter) if preamble else []
        empty = [i for i in range(width) if not filled[i] and not any(row[i] for row in rows)]
        unnamed = [i for i in empty if len(above) != width or not above[i]]
        skipped |= {i for i in unnamed if not filled[:i].any() or not filled[i:].any()}
    kept = [i for i in range(width) if i not in skipped]
    header = find_header(preamble, lambda line: split(line, delimiter), kept, width)
    settings = re.findall(_SETTING, "\n".join(line for line in preamble if line.count("=") <= _MOST_SETTINGS))
    return Parsed(
        values[:, kept] if skipped else values,
        None if header is None else tuple(header[i] for i in kept),
        _text_columns(cells, header),
        {name: float(value) for name, value in settings if names.suggests(name)},
        np.array([number for number, _ in body]),
    )


def _parse_complex(text: str, source: object, first_line: int, delimiter: str | None) -> Parsed:
    """Read each part as a table of its own. The real columns cancel from the imaginary one."""
    text = _COMPLEX.sub(r"\1\2\3j", text.replace("+-", "-"))
    text = _IMAGINARY.sub(lambda found: f"0{found[1] or '+'}{found[2]}", text)
    texts = (_COMPLEX.sub(part, text) for part in (r"\1", r"\2\3", "0.0"))
    real, imaginary, neither = (parse_table(part, source, first_line, delimiter) for part in texts)
    return replace(real, values=real.values + 1j * (imaginary.values - neither.values))


def _text_columns(cells: dict[int, np.ndarray], header: list[str] | None) -> dict[str, np.ndarray]:
    """Columns of text by name, with dates as such. A time of day joins the date before it."""
    columns = {}
    for place in list(cells):
        if place not in cells:
            continue
        column, after = cells[place], cells.get(place + 1)
        if after is not None and DATE.fullmatch(column[0]) and CLOCK.fullmatch(after[0]):
            column = np.char.add(np.char.add(column, " "), cells.pop(place + 1))
        dates = _dates_with_blanks(column)
        name = (header and header[place]) or ("label" if dates is None else "date")
        columns[name] = column if dates is None else dates
    return columns


def _dates_with_blanks(column: np.ndarray) -> np.ndarray | None:
    filled = np.char.strip(column) != ""
    found = parse_dates(column[filled]) if filled.any() else None
    if found is None:
        return None
    dates = np.full(len(column), np.datetime64("NaT", "us"))
    dates[filled] = found
    return dates


def _convert(
    body: list[Line], delimiter: str | None, width: int, labels: list[int], source: object
) -> tuple[np.ndarray, dict[int, np.ndarray]]:
    """The numbers, with NaN in the columns of text, and the cells of those."""
    texts = [line for _, line in body]
    if not labels and (values := convert_at_once(texts, delimiter, width)) is not None:
        return values, {}
    rows = [split(line, delimiter) for line in texts]
    cells: dict[int, list[str]] = {i: [] for i in labels}
    used = max(i for row in rows for i, cell in enumerate(row) if cell) + 1
    for (number, _), row in zip(body, rows, strict=True):
        if any(row[width:]) or len(row) < min(width, used):
            raise InputError(
                f"{source}, line {number}: found {len(row)} values, but other lines have {width}; "
                "the file is ragged or truncated"
            )
        row[:] = [*row[:width], *[""] * (width - len(row))]
        for i in labels:
            if NUMBER.fullmatch(row[i]) and not DATE.fullmatch(row[i]):
                raise InputError(
                    f"{source}, line {number}: column {i + 1} holds numbers here and text further down"
                )
            cells[i].append(row[i])
            row[i] = ""
    words = {i: np.array(column) for i, column in cells.items()}
    if labels:
        numeric = [i for i in range(width) if i not in cells]
        joined = ["|".join(row[i] for i in numeric) for row in rows]
        if (numbers := convert_at_once(joined, "|", len(numeric))) is not None:
            values = np.full((len(rows), width), np.nan)
            values[:, numeric] = numbers
            return values, words
    mark = decimal_mark([cell for row in rows for cell in row], delimiter, source)
    values = np.empty((len(rows), width))
    for index, ((number, _), row) in enumerate(zip(body, rows, strict=True)):
        try:
            values[index] = [to_number(cell, mark) for cell in row]
        except ValueError as error:
            column = row.index(error.args[0]) + 1
            raise InputError(
                f"{source}, line {number}, column {column}: {error.args[0][:40]!r} is not a number"
            ) from None
    return values, words
