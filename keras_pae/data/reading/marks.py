"""The numbers and dates in a list of names: `Re100/u_0.25.vtu`, `step_3/p` or `T @ t=0.1, a=2`."""

import re
from collections.abc import Sequence

import numpy as np

from keras_pae.data.reading import names
from keras_pae.data.reading.dataset import Columns
from keras_pae.data.reading.dates import DATE, MONTH, parse_dates

FEWEST_STEPS = 4  # u1, u2 and u3 are components, and mu1 and mu2 are parameters
_SIGNED = re.compile(rf"([-+]?)({names.NUMBER.pattern})(?!\d*=)", re.IGNORECASE)  # but not the 0 of q0=3
_SETTING = re.compile(rf"[^\W\d_]\w*\s*=\s*[-+]?{names.NUMBER.pattern}", re.IGNORECASE)
_FRACTION = re.compile(r"(\d+)[_,](\d+)(?=\D*$)")
_YEAR = r"(?:19|20)\d\d"
_DATE = re.compile(  # those that do not sort as numbers
    rf"(?<![\d.])(?:(?:\d\d?[-_.]){{1,2}}|\d{{4}}){_YEAR}(?!\d)"
    rf"|(?:\d\d?[-_ ]?)?(?<![a-z]){MONTH}[-_ ]?{_YEAR}|{_YEAR}[-_ ]?{MONTH}(?![a-z])(?:[-_ ]?\d\d?)?"
    rf"|(?<![a-z]){MONTH}(?![a-z])",
    re.IGNORECASE,
)


def quantity(name: str) -> str:
    """What is left of a name without the marks of its snapshot: `u` of `u_12` and of `u @ t=0.1`."""
    if "@" in name:
        return name.partition("@")[0].strip(" _")
    if "=" in name:
        return _SETTING.sub("", name).strip(" _,;()[]")
    numbers = list(_SIGNED.finditer(name))
    if not numbers or ":" in name:  # `U:0` is a component
        return name
    return (name[: numbers[-1].start()] + name[numbers[-1].end() :]).strip(" _-()[]")


def families(titles: Sequence[str]) -> dict[str, list[str]]:
    """The names by their quantity. Dates have the quantity ""."""
    found: dict[str, list[str]] = {}
    for title in titles:
        is_mark = re.fullmatch(r"\d[-+.,/:\dTeE ]*", title) or DATE.fullmatch(title)
        found.setdefault("" if is_mark else quantity(title), []).append(title)
    return found


def order(titles: Sequence[str]) -> list[int]:
    """The order of the names by their dates and signed numbers: -10, 0.25, 0.5, 2, 10."""
    dates = _dates(titles)
    split = _split(titles if dates is None else [_DATE.sub("", title) for title in titles])
    keys = [list(zip(map(str.lower, texts), [*numbers, -np.inf], strict=True)) for texts, numbers in split]
    return sorted(range(len(titles)), key=lambda i: (0 if dates is None else dates[i], keys[i], titles[i]))


def labels(titles: Sequence[str]) -> Columns:
    """The numbers that differ among the names, if their values or the words before them tell their role."""
    if (dates := _dates(titles)) is not None:
        return {"date": dates}
    split = _split(titles)
    if len({len(numbers) for _, numbers in split}) > 1:
        return {}
    table = np.array([numbers for _, numbers in split])
    found: Columns = {}
    unnamed = []
    for before, values in zip(split[0][0], table.T, strict=False):
        if np.ptp(values) == 0:
            continue
        if name := _name_before(before):
            found.setdefault(name, values)
        else:
            unnamed.append(values)
    counting = all((values == np.abs(values).round()).all() for values in unnamed)
    if len(unnamed) == 1 and not counting and not any(map(names.is_surely_time, found)):
        found["time"] = unnamed[0]
    return found


def _name_before(text: str) -> str | None:
    if setting := re.search(r"([^\W\d_][^\W_]*)\s*=\s*\+?$", text):
        return setting[1]
    word = re.search(r"([^\W\d_]+)[-_ ./]?$", text)
    return word[1] if word and word[1] != "T" and names.suggests(word[1]) else None


def _split(titles: Sequence[str]) -> list[tuple[list[str], list[float]]]:
    """The texts and numbers of each name. A dash after a word is a sign only if some name lacks it."""
    pieces = [_SIGNED.split(title) for title in _with_decimal_points(titles)]
    bare = {(place, text) for p in pieces for place, text in enumerate(p[:-1:3]) if p[3 * place + 1] != "-"}
    result = []
    for parts in pieces:
        numbers = []
        for place, (text, dash, digits) in enumerate(zip(parts[::3], parts[1::3], parts[2::3], strict=False)):
            detached = text[-1:] in ("/", "\\", "_", "=", " ", "-") or not (text or place)
            sign = dash if detached or (place, text) in bare else ""
            numbers.append(float(sign + digits.lower().replace("p", ".")))
        result.append((parts[::3], numbers))
    return result


def _dates(titles: Sequence[str]) -> np.ndarray | None:
    whole = parse_dates(np.array(titles))
    if whole is not None:
        return whole
    found = [match[0] for title in titles if (match := _DATE.search(title))]
    if len(found) < len(titles) or len(set(found)) < len(found):
        return None
    return parse_dates(np.array(list(map(_spelled_out, found))))


def _spelled_out(date: str) -> str:
    """A date from a name, in a form that tables have."""
    if date.isalpha():
        return f"{date}-1970"
    if date.isdigit():
        return f"{date[:2]}-{date[2:4]}-{date[4:]}"
    return re.sub("[_ .]", "-", date)


def _with_decimal_points(titles: Sequence[str]) -> Sequence[str]:
    """`0_25` and `0,25` are one number where that gives even steps, and their last digits do not count."""
    found = [match for title in titles if (match := _FRACTION.search(title))]
    if len(found) < max(len(titles), FEWEST_STEPS):
        return titles
    steps = np.diff(np.sort([float(f"{match[1]}.{match[2]}") for match in found]))
    counting = (np.diff(np.unique([int(match[2]) for match in found])) == 1).all()
    if counting or not steps.all() or not np.allclose(steps, steps[0], atol=0):
        return titles
    return [_FRACTION.sub(r"\1.\2", title) for title in titles]
