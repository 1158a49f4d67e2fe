"""Limits on the columns of an array, beyond which an answer gets a warning.

They are plain data, so that a manifest can hold them and the HTTP service can apply them without TensorFlow.
"""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

MOST_NAMED = 5  # columns that one warning names


@dataclass(frozen=True)
class Check:
    """The values that one column may take. NaN passes.

    Attributes:
        name: What the column holds, such as "parameter 2 (power)".
        column: Its index.
        low: The least value that passes, or None.
        high: The greatest, or None.
        reason: Ends the sentence "NAME is 9 in row 1, ...".
        on: Whose column it is: an exported function's "input" or "output", or the output of another
            function, by name, that reads the same rows.
    """

    name: str
    column: int
    low: float | None
    high: float | None
    reason: str
    on: str = "input"

    def complaint(self, rows: np.ndarray) -> str | None:
        """What is wrong with the first of the rows (T, width) that fails, or None."""
        values = rows[:, self.column]
        bounds = [-np.inf if self.low is None else self.low, np.inf if self.high is None else self.high]
        with np.errstate(over="ignore"):
            low, high = np.array(bounds, values.dtype)  # rounded as the values were, so that a bound passes
        failing = np.flatnonzero((values < low) | (values > high))
        if not len(failing):
            return None
        return f"{self.name} is {values[failing[0]]:g} in row {failing[0]}, {self.reason}"


def range_checks(
    kind: str,
    limits: np.ndarray | Sequence[Sequence[float]] | None,
    names: Sequence[str] | None = None,
    first: int = 0,
    margin: float = 0.0,
) -> tuple[Check, ...]:
    """Checks that the columns from `first` on are within their training range.

    Args:
        kind: What a column is, such as "parameter".
        limits: The least and the greatest training values, (2, width). None gives no checks.
        names: The user's names of the columns.
        first: The column of the first of them.
        margin: The share of its range by which a value may be beyond it.
    """
    checks = []
    for index, (low, high) in enumerate([] if limits is None else np.transpose(limits).tolist()):
        slack, reason = margin * (high - low), f"beyond the training range {low:g} to {high:g}"
        checks.append(Check(label(kind, index, names), first + index, low - slack, high + slack, reason))
    return tuple(checks)


def label(kind: str, index: int, names: Sequence[str] | None) -> str:
    """How messages name a column: "parameter 2", or "parameter 2 (power)"."""
    if names is None or names[index] in (kind, f"{kind}_{index + 1}"):  # what `Snapshots` makes up
        return f"{kind} {index}"
    return f"{kind} {index} ({names[index]})"


def summary(complaints: Iterable[str | None]) -> str:
    """One line of the first few complaints. It is empty if there are none."""
    found = [complaint for complaint in complaints if complaint]
    more = [f"and {len(found) - MOST_NAMED} more"] if len(found) > MOST_NAMED else []
    return "; ".join(found[:MOST_NAMED] + more)


def warn(checks: Iterable[Check], rows: np.ndarray) -> None:
    """Give one warning for all the checks that the rows (T, width) fail."""
    if text := summary(check.complaint(rows) for check in checks):
        warnings.warn(text, stacklevel=3)
