"""Delimited text as a table of numbers, whatever its encoding, delimiter, decimal mark and preamble."""

import codecs
import csv
import gzip
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from keras_pae.data import limits
from keras_pae.data.geometry.cells import Block
from keras_pae.data.reading import names
from keras_pae.data.reading.dates import CLOCK, DATE, parse_dates
from keras_pae.data.reading.formats.headers import find_header
from keras_pae.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_GZIP = b"\x1f\x8b"
_COMMENT = re.compile(r"\s*(%|!|//|#(?!N/A|DIV/0!|VALUE!|NUM!|REF!|NAME\?))")  # but no spreadsheet error
_MISSING = re.compile(r"|-{1,2}|#?n/?a|null|none|[-+]?(nan(\(\w*\))?|1\.#(qnan|ind)0*)", re.IGNORECASE)
_NUMBER = re.compile(
    r"[-+]?(?:(?:\d[\d.,'’ ]*|[.,]\d+)(?:[edq][-+]?\d+|(?<=\d)[-+]\d{3})?|inf(?:inity)?)",
    re.IGNORECASE | re.ASCII,
)
_DIGITS = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_COMPLEX = re.compile(rf"\(?(?<![\w.])([-+]?{_DIGITS}) ?([-+]) ?({_DIGITS})[ij]\b\)?")
_SETTING = rf"\b([A-Za-z_]+)\s*(?:\[\w*\]\s*)?[=:]\s*([-+]?{_DIGITS})(?![-:/.\d]|,\d)"
_MOST_SETTINGS = 3  # a line with more is a header such as `t=0.1, t=0.2, ...`
_SAMPLE = 24  # lines that show how the table is written
_WIDEST = 2000  # characters of a line that show whether it holds numbers

Line = tuple[int, str]  # its number in the file, and its text


@dataclass(frozen=True)
class Table:
    """The numbers of a text, a sheet or a zone, and what stands beside and above them."""

    values: np.ndarray  # (rows, columns), with NaN for empty cells
    header: tuple[str, ...] | None
    texts: dict[str, np.ndarray] = field(default_factory=dict)  # columns of names, or of dates
    facts: dict[str, float] = field(default_factory=dict)  # settings such as `time = 0.5`
    blocks: tuple[Block, ...] = ()
    title: str = ""


def is_text(head: bytes) -> bool:
    return head.startswith(_GZIP) or not re.search("[\0-\x08\x0e-\x19]", _decode(head).rstrip("\0"))


def read_text(path: Path) -> str:
    limits.check_memory(f"{path}, read as text,", (path.stat().st_size,), 4)
    raw = path.read_bytes()
    if raw.startswith(_GZIP):
        with gzip.open(path) as stream:
            chunks = []
            while chunk := stream.read(limits.BLOCK_BYTES):
                chunks.append(chunk)
                limits.check_memory(f"{path}, read as text,", (len(chunks), limits.BLOCK_BYTES), 4)
        raw = b"".join(chunks)
    text = _decode(raw).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if not text.isascii():
        text = text.replace("\u2212", "-")
        text = re.sub("[\ufeff\u200b-\u200f\u2060]", "", re.sub("[\xa0\u2009\u202f\u3000]", " ", text))
    return text


def has_numbers(text: str) -> bool:
    return len(_sample(_lines(text, 1))[0]) > 1


def parse_table(text: str, source: object, first_line: int = 1, delimiter: str | None = None) -> Table:
    """The numbers of a text, and the names of their columns. Errors name `source` and the line."""
    if _COMPLEX.search(text.rstrip()[-_WIDEST:].rpartition("\n")[2].replace("+-", "-")):
        return _parse_complex(text, source, first_line, delimiter)
    lines = _lines(text, first_line)
    sample, is_data = _sample(lines)
    if not sample:
        raise InputError(f"{source} holds no table of numbers")
    delimiter = delimiter or _delimiter(sample)
    rows = [split(line, delimiter) for line in sample]
    width = Counter(map(len, rows[::-1])).most_common(1)[0][0]
    rows = [row for row in rows if len(row) == width]
    labels = [i for i in range(width) if len(rows) > 1 and _is_label_column([row[i] for row in rows[:-1]])]
    if len(labels) == width:
        raise InputError(f"{source} holds no table of numbers")

    start = _first_row(lines, delimiter, width, labels, source)
    preamble = [line for _, line in lines[:start]]
    body = [(n, line) for n, line in lines[start:] if not _COMMENT.match(line)]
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
    return Table(
        values[:, kept] if skipped else values,
        None if header is None else tuple(header[i] for i in kept),
        _text_columns(cells, header),
        {name: float(value) for name, value in settings if names.suggests(name)},
    )


def _lines(text: str, first: int) -> list[Line]:
    return [(n, line) for n, line in enumerate(text.split("\n"), first) if line.strip(' \t,;|"\f')]


def _parse_complex(text: str, source: object, first_line: int, delimiter: str | None) -> Table:
    """Read each part as a table of its own. The real columns cancel from the imaginary one."""
    texts = (_COMPLEX.sub(part, text.replace("+-", "-")) for part in (r"\1", r"\2\3", "0.0"))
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
        dates = parse_dates(column)
        name = (header and header[place]) or ("label" if dates is None else "date")
        columns[name] = column if dates is None else dates
    return columns


def split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:  # Fortran's fixed widths leave no space before a minus sign
        return re.sub(r"(?<=\d)-(?=\d*\.\d)", " -", line.replace('"', " ")).split()
    cells = (
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        if '"' in line
        else line.split(delimiter)
    )
    return [cell.strip().strip("'") for cell in cells]


def _decode(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding, "replace")
    head = raw[:200]
    for half, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if half.count(0) > 0.8 * len(half) and head.count(0) <= 0.6 * len(head):
            return raw.decode(encoding, "replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:  # a code page changes names at most, never digits
        return raw.decode("cp1252", "replace")


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or _MISSING.fullmatch(cell))


def _is_label_column(cells: list[str]) -> bool:
    """Names or dates. One of the names may be a word for a missing value, such as `none`."""
    texts = [DATE.fullmatch(cell) or (cell[:1].isalpha() and not _NUMBER.fullmatch(cell)) for cell in cells]
    return all(texts) and not all(map(_MISSING.fullmatch, cells))


def _tokens(line: str) -> list[str]:
    return [token for token in re.split(r"""[\s,;|"']+|(?<=\d)-(?=\d*\.\d)""", line[:_WIDEST]) if token]


def _sample(lines: list[Line]) -> tuple[list[str], Callable[[str], bool]]:
    """Some lines of data, and the test that found them. Columns of text may outnumber those of numbers."""
    sample = _last_lines(lines, _has_number)
    if len(sample) < 2 and len(mixed := _last_lines(lines, _is_mixed_row)) > 1:
        return mixed, _is_mixed_row
    return sample, _has_number


def _is_mixed_row(line: str) -> bool:
    cells = re.split(r"[,;|\t]", line[:_WIDEST])
    cells = cells if len(cells) > 1 else line.split() if DATE.match(line.lstrip()) else []
    return any(_NUMBER.fullmatch(cell.strip(' "')) for cell in cells)


def _has_number(line: str) -> bool:
    """Whether a line is mostly numbers, whatever divides them."""
    tokens = _tokens(line)
    numbers = sum(map(_is_number, tokens))
    return 2 * numbers > len(tokens) or (2 * numbers == len(tokens) > 0 and _is_number(tokens[0]))


def _last_lines(lines: list[Line], is_data: Callable[[str], bool]) -> list[str]:
    """The last lines of numbers, from the end upwards: they are surely data and not preamble."""
    sample: list[str] = []
    for _, line in reversed(lines):
        if _COMMENT.match(line):
            continue
        if is_data(line):
            sample.append(line)
        elif len(sample) > 1:
            break
        if len(sample) == _SAMPLE or sum(map(len, sample)) > 1e5 and len(sample) > 2:
            break
    return sample


def _delimiter(sample: list[str]) -> str | None:
    """None stands for any run of spaces."""
    quoted_or_worded = r'"[^"]*"| (?=\d\d?:\d\d)|(?<=[A-Za-z]) (?=[A-Za-z])'  # such spaces divide nothing
    lines = [re.sub(quoted_or_worded, "0", line[: 2 * _WIDEST]) for line in sample]

    def usual(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in lines) > len(lines)

    for mark in ";|":
        if usual(rf"\{mark}\s*\S"):
            return mark
    if usual(r",\s+\S|\s,(?!\d)"):
        return ","
    if usual("\t"):
        return None if any(re.search(r"\d +[-+.\d]+[.,]|^\t+\S.*\t\t", line) for line in lines) else "\t"
    if not usual(",") or (usual(r"\S +\S") and not usual(r",\S*,|\.")):
        return None
    if all(re.fullmatch(r"\s*[-+]?\d+(,\d+)?([eEdD][-+]?\d+)?\s*", line) for line in lines):
        # One column with decimal commas, or two of integers? Integers have no leading zeros.
        fraction = r"^\s*-0,|,0\d|,\d{5}|,\d+[eEdD]|^[^,]*$"
        return None if any(re.search(fraction, line) for line in lines) else ","
    return ","


def _first_row(
    lines: list[Line], delimiter: str | None, width: int, labels: list[int], source: object
) -> int:
    for index, (_, line) in enumerate(lines):
        if not _COMMENT.match(line):
            cells = [cell for i, cell in enumerate(split(line, delimiter)) if i not in labels]
            below = split(lines[index + 1][1], delimiter) if index + 1 < len(lines) else []
            if _is_row(cells, width - len(labels), below):
                return index
    raise InputError(f"{source} holds no table of numbers")


def _is_row(cells: list[str], width: int, below: list[str]) -> bool:
    """Whether the preamble ends here. A broken row counts as a row, so that it is refused and not skipped."""
    written = [cell for cell in cells if not _MISSING.fullmatch(cell) or "nan" in cell.lower()]
    numbers = [cell for cell in written if _is_number(cell)]
    if not written or 2 * len(numbers) < len(written):
        return False
    whole = all(cell.isdigit() for cell in numbers)
    if not re.match(r"[-+.,]?\d|[-+]?(nan|inf)\b", written[0], re.IGNORECASE):
        corner = re.split(r"[\\/]", written[0])[0]  # as in `t, 0.0, 0.1`, above a column of times
        known = names.key(corner) in names.TIMES | names.STEPS | names.PARAMETERS | names.COUNTERS
        known = (known and corner[:1].isalpha()) or names.axis_of(corner) is not None
        return len(cells) == width and len(numbers) > 1 and not whole and not known
    if len(cells) != width and len(numbers) < len(written):
        return False  # a title that starts with a number
    if whole and len(written) <= 3 and len(cells) < width and below:
        return False  # the size of the table
    return not (below and _are_column_numbers(cells, written, below))


def _are_column_numbers(cells: list[str], written: list[str], below: list[str]) -> bool:
    """Whether a line of numbers is a header, as pandas writes for columns without names."""
    counting = any(written == [str(i + base) for i in range(len(written))] for base in (0, 1))
    if not cells[0] and below[0]:  # above a column of row labels
        ticks = [float(cell) for cell in written if re.fullmatch(r"-?\d+(\.\d*)?(e[-+]\d+)?", cell)]
        return (counting and written[0] == "0") or (
            len(ticks) == len(written) > 3 and ticks == sorted(set(ticks))
        )
    return counting and len(written) > 4 and not all(re.fullmatch(r"-?\d*", cell) for cell in below)


def _convert(
    body: list[Line], delimiter: str | None, width: int, labels: list[int], source: object
) -> tuple[np.ndarray, dict[int, np.ndarray]]:
    """The numbers, with NaN in the columns of text, and the cells of those."""
    texts = [line for _, line in body]
    if not labels and (values := _convert_at_once(texts, delimiter, width)) is not None:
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
            if _NUMBER.fullmatch(row[i]) and not DATE.fullmatch(row[i]):
                raise InputError(
                    f"{source}, line {number}: column {i + 1} holds numbers here and text further down"
                )
            cells[i].append(row[i])
            row[i] = ""
    words = {i: np.array(column) for i, column in cells.items()}
    if labels:
        numeric = [i for i in range(width) if i not in cells]
        joined = ["|".join(row[i] for i in numeric) for row in rows]
        if (numbers := _convert_at_once(joined, "|", len(numeric))) is not None:
            values = np.full((len(rows), width), np.nan)
            values[:, numeric] = numbers
            return values, words
    mark = _decimal_mark([cell for row in rows for cell in row], delimiter, source)
    values = np.empty((len(rows), width))
    for index, ((number, _), row) in enumerate(zip(body, rows, strict=True)):
        try:
            values[index] = [_number(cell, mark) for cell in row]
        except ValueError as error:
            column = row.index(error.args[0]) + 1
            raise InputError(
                f"{source}, line {number}, column {column}: {error.args[0][:40]!r} is not a number"
            ) from None
    return values, words


def _convert_at_once(lines: list[str], delimiter: str | None, width: int) -> np.ndarray | None:
    """NumPy's parser, for the usual spellings. Going cell by cell reads the rest, and can name a fault."""
    text = "\n".join(lines).replace("D", "E").replace("d", "e") + "\n"
    if delimiter != "," and "." not in text and re.search(r",(?!\d{3}\b)", text):
        text = text.replace(",", ".")
    if delimiter is not None:
        text = text.replace(f"{delimiter}\n", f"{delimiter}nan\n")
    try:
        values = np.loadtxt(text.split("\n"), delimiter=delimiter, comments=None, quotechar='"', ndmin=2)
    except ValueError:
        return None
    return values if values.shape == (len(lines), width) else None


def _decimal_mark(cells: list[str], delimiter: str | None, source: object) -> str:
    """A comma or a point. A mark that could also group thousands is settled by the rest of the table."""
    commas = [cell for cell in cells if "," in cell]
    if not commas:
        return "."
    if any(not re.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", cell) for cell in commas):
        return "." if sum("." in cell and "," not in cell for cell in cells) > 10 * len(commas) else ","
    if any("." in cell or cell.count(",") > 1 for cell in cells):
        return "."
    if delimiter == ";" or len(commas) == sum(map(bool, cells)):
        return ","
    raise InputError(
        f"{source}: {commas[0]!r} could have a decimal comma or a thousands separator; "
        "save the file with decimal points"
    )


def _number(cell: str, mark: str) -> float:
    if mark not in cell and cell.isdigit() and cell.isascii():
        return float(cell)
    if _MISSING.fullmatch(cell):
        return np.nan
    group = "[.'’ ]" if mark == "," else "[,'’ ]"
    text = cell
    if re.search(group, cell):
        grouped = re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}({group}\d{{3}})+([{mark}]\d*)?", cell)
        text = re.sub(group, "", cell) if grouped else "?"
    if _NUMBER.fullmatch(text):
        try:
            return float(re.sub(r"[dDqQ]|(?<=\d)(?=[-+])", "e", text.replace(",", ".")))
        except ValueError:
            pass
    raise ValueError(cell)
