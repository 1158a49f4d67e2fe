"""How a text is laid out: which lines hold the table, and what divides their cells."""

import csv
import re
from collections.abc import Callable

from keras_pae.data.reading import names
from keras_pae.data.reading.dates import DATE
from keras_pae.data.reading.formats.numerals import MISSING, NUMBER, is_number
from keras_pae.errors import InputError

COMMENT = re.compile(r"\s*(%|!|//|#(?!N/A|DIV/0!|VALUE!|NUM!|REF!|NAME\?))")  # but no spreadsheet error
_TOTALS = re.compile(r'[\s,;|"]*((grand )?totals?|sum|mean|average):?[\s,;|"]', re.IGNORECASE)
_SAMPLE = 24  # lines that show how the table is written
WIDEST = 2000  # characters of a line that show whether it holds numbers
Line = tuple[int, str]  # its number in the file, and its text


def filled_lines(text: str, first: int) -> list[Line]:
    """The lines that hold anything, but for a last one of totals."""
    lines = [(n, line) for n, line in enumerate(text.split("\n"), first) if line.strip(' \t,;|"\f')]
    has_totals = len(lines) > 2 and _TOTALS.match(lines[-1][1])
    if has_totals and not any(_TOTALS.match(line) for _, line in lines[:-1]):
        lines.pop()
    return lines


def split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:  # Fortran's fixed widths leave no space before a minus sign
        return re.sub(r"(?<=\d)-(?=\d*\.\d)", " -", line.replace('"', " ")).split()
    cells = (
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        if '"' in line
        else line.split(delimiter)
    )
    return [cell.strip().strip("'") for cell in cells]


def sample_lines(lines: list[Line]) -> tuple[list[str], Callable[[str], bool]]:
    """Some lines of data, and the test that found them. Columns of text may outnumber those of numbers."""
    sample = _last_lines(lines, _has_number)
    if len(sample) < 2 and len(mixed := _last_lines(lines, _is_mixed_row)) > 1:
        return mixed, _is_mixed_row
    return sample, _has_number


def find_delimiter(sample: list[str]) -> str | None:
    """None stands for any run of spaces."""
    quoted_or_worded = r'"[^"]*"| (?=\d\d?:\d\d)|(?<=[A-Za-z]) (?=[A-Za-z])'  # such spaces divide nothing
    lines = [re.sub(quoted_or_worded, "0", line[: 2 * WIDEST]) for line in sample]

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


def first_row(lines: list[Line], delimiter: str | None, width: int, labels: list[int], source: object) -> int:
    for index, (_, line) in enumerate(lines):
        if not COMMENT.match(line):
            cells = [cell for i, cell in enumerate(split(line, delimiter)) if i not in labels]
            below = split(lines[index + 1][1], delimiter) if index + 1 < len(lines) else []
            if _is_row(cells, width - len(labels), below):
                return index
    raise InputError(f"{source} holds no table of numbers")


def is_label_column(cells: list[str]) -> bool:
    """Names or dates. One of the names may be a word for a missing value, such as `none`."""
    filled = [cell for cell in cells if cell]
    texts = [DATE.fullmatch(cell) or (cell[:1].isalpha() and not NUMBER.fullmatch(cell)) for cell in filled]
    return all(texts) and 2 * len(filled) > len(cells) and not all(map(MISSING.fullmatch, cells))


def _tokens(line: str) -> list[str]:
    return [token for token in re.split(r"""[\s,;|"']+|(?<=\d)-(?=\d*\.\d)""", line[:WIDEST]) if token]


def _is_mixed_row(line: str) -> bool:
    cells = re.split(r"[,;|\t]", line[:WIDEST])
    cells = cells if len(cells) > 1 else line.split() if DATE.match(line.lstrip()) else []
    return any(NUMBER.fullmatch(cell.strip(' "')) for cell in cells)


def _has_number(line: str) -> bool:
    """Whether a line is mostly numbers, whatever divides them."""
    tokens = _tokens(line)
    numbers = sum(map(is_number, tokens))
    return 2 * numbers > len(tokens) or (2 * numbers == len(tokens) > 0 and is_number(tokens[0]))


def _last_lines(lines: list[Line], is_data: Callable[[str], bool]) -> list[str]:
    """The last lines of numbers, from the end upwards: they are surely data and not preamble."""
    sample: list[str] = []
    for _, line in reversed(lines):
        if COMMENT.match(line):
            continue
        if is_data(line):
            sample.append(line)
        elif len(sample) > 1:
            break
        if len(sample) == _SAMPLE or sum(map(len, sample)) > 1e5 and len(sample) > 2:
            break
    return sample


def _is_row(cells: list[str], width: int, below: list[str]) -> bool:
    """Whether the preamble ends here. A broken row counts as a row, so that it is refused and not skipped."""
    written = [cell for cell in cells if not MISSING.fullmatch(cell) or "nan" in cell.lower()]
    numbers = [cell for cell in written if is_number(cell)]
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
