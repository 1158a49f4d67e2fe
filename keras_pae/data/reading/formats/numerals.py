"""Numbers as programs and spreadsheets spell them: decimal commas, grouped digits, Fortran's exponents."""

import re

import numpy as np

from keras_pae.errors import InputError

MISSING = re.compile(r"|-{1,2}|#?n/?a|null|none|[-+]?(nan(\(\w*\))?|1\.#(qnan|ind)0*)", re.IGNORECASE)
NUMBER = re.compile(
    r"[-+]?(?:(?:\d[\d.,'’ ]*|[.,]\d+)(?:[edq][-+]?\d+|(?<=\d)[-+]\d{3})?|inf(?:inity)?)",
    re.IGNORECASE | re.ASCII,
)


def is_number(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell) or MISSING.fullmatch(cell))


def convert_at_once(lines: list[str], delimiter: str | None, width: int) -> np.ndarray | None:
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


def decimal_mark(cells: list[str], delimiter: str | None, source: object) -> str:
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


def to_number(cell: str, mark: str) -> float:
    if mark not in cell and cell.isdigit() and cell.isascii():
        return float(cell)
    if MISSING.fullmatch(cell):
        return np.nan
    group = "[.'’ ]" if mark == "," else "[,'’ ]"
    text = cell
    if re.search(group, cell):
        grouped = re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}({group}\d{{3}})+([{mark}]\d*)?", cell)
        text = re.sub(group, "", cell) if grouped else "?"
    if NUMBER.fullmatch(text):
        try:
            return float(re.sub(r"[dDqQ]|(?<=\d)(?=[-+])", "e", text.replace(",", ".")))
        except ValueError:
            pass
    raise ValueError(cell)
