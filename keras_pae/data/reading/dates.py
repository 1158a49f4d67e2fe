"""Dates and times of day, as tables and file names spell them."""

import re
from datetime import UTC, datetime, timedelta

import numpy as np

MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(?:[a-z]{0,3}(?:ary|ber)|ch|il|e|y|ust|t)?"
CLOCK = re.compile(r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m)?(?: ?(?:z|utc|[-+]\d\d:?\d\d))?", re.I)
_DAY = (
    r"\d{4}(?:[-/.]\d\d?){2}|\d{4}[-/]\d\d|\d\d?[-/]\d{4}|(?:\d\d?[-/.]){2}(?:\d\d){1,2}"
    rf"|(?:\d\d?[-/. ]*)?{MONTH}[-/. ]*(?:\d\d?,? )?(?:\d\d){{1,2}}|\d{{4}}[-/. ]*{MONTH}(?:[-/. ]*\d\d?)?"
)
_DURATION = re.compile(r"(?:(\d+) days?,? )?(\d+):(\d\d):(\d\d(?:[.,]\d+)?)")  # which may pass 24 hours
DATE = re.compile(rf"(?:{_DAY})(?:[ T]+{CLOCK.pattern})?|{CLOCK.pattern}|{_DURATION.pattern}", re.IGNORECASE)
_EPOCH = datetime(1970, 1, 1)
_DAY_LENGTH = np.timedelta64(24, "h")


def parse_dates(cells: np.ndarray) -> np.ndarray | None:
    """The cells as `datetime64`, or None unless all are dates.

    Of day-first and month-first, the order that every cell allows is taken. If both are possible, it is
    the one that packs the dates closer, since a series has no long gaps. Day comes first between points.
    """
    if not DATE.fullmatch(cells[0]):
        return None
    distinct, inverse = np.unique(cells, return_inverse=True)
    if not all(map(DATE.fullmatch, distinct)):
        return None
    try:
        readings = [
            np.array([_parse(cell, first) for cell in distinct], "M8[us]") for first in _orders(distinct)
        ]
    except (ValueError, OverflowError):
        return None
    dates = min(readings, key=np.ptp)[inverse]
    if CLOCK.fullmatch(cells[0]) and np.ptp(dates) < _DAY_LENGTH:  # a time of day starts again at midnight
        dates[1:] += np.cumsum(np.diff(dates) < -_DAY_LENGTH / 2) * _DAY_LENGTH
    return dates


def elapsed(dates: np.ndarray) -> tuple[np.ndarray, str]:
    """Numbers for dates, and what they count."""
    first, last = dates.min(), dates.max()
    unit, step = ("days", _DAY_LENGTH) if last - first >= _DAY_LENGTH else ("seconds", np.timedelta64(1, "s"))
    start, end = np.datetime_as_string(np.array([first, last]), "auto")
    return (dates - first) / step, f"{unit} since {start}, up to {end}"


def in_units(times: np.ndarray, units: tuple[str, str] | None, wanted: tuple[str, str] | None) -> np.ndarray:
    """Times of the CF conventions, with units ("days since ...", calendar), counted from another date."""
    if units is None or wanted is None or units == wanted:
        return times
    import cftime

    return np.asarray(cftime.date2num(cftime.num2date(times, *units), *wanted), float)


def _orders(cells: np.ndarray) -> list[bool]:
    """Whether the day comes first: both answers, if the cells leave it open."""
    matches = [found for cell in cells if (found := re.match(r"(\d\d?)([-/.])(\d\d?)\2", cell))]
    if not matches or any(int(found[3]) > 12 for found in matches):
        return [False]
    if any(int(found[1]) > 12 or found[2] == "." for found in matches):
        return [True]
    return [False, True]


def _parse(cell: str, day_first: bool) -> datetime:
    from dateutil.parser import parse

    if duration := _DURATION.fullmatch(cell):
        days, hours, minutes, seconds = (float(part.replace(",", ".")) for part in duration.groups("0"))
        return _EPOCH + timedelta(days, seconds, minutes=minutes, hours=hours)
    date = parse(cell, default=_EPOCH, dayfirst=day_first)
    return date if date.tzinfo is None else date.astimezone(UTC).replace(tzinfo=None)
