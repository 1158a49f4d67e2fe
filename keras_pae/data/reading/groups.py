"""How the values of columns group the rows. A grouping numbers each row's group, by first appearance."""

from collections.abc import Iterable, Mapping

import numpy as np

_MOSTLY = 0.8  # leaves room for rows that are missing


def length(columns: Mapping[str, np.ndarray]) -> int:
    return len(next(iter(columns.values())))


def codes(values: np.ndarray) -> np.ndarray:
    """The grouping by equal values."""
    _, first, inverse = np.unique(values, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse]


def count(group: np.ndarray) -> int:
    return int(group.max()) + 1


def joint(groups: Iterable[np.ndarray], rows: int) -> np.ndarray:
    """The grouping by all of the given ones at once. Without any, all rows are one group."""
    result = np.zeros(rows, np.int64)
    for group in groups:
        result = codes(result * count(group) + group)
    return result


def pace(group: np.ndarray) -> int:
    """How often the group changes from one row to the next."""
    return int(np.count_nonzero(np.diff(group)))


def crossed(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether each group of one meets the groups of the other, as each time meets the points."""
    return count(joint([one, other], len(one))) >= _MOSTLY * count(one) * count(other)


def members(group: np.ndarray) -> list[np.ndarray]:
    """The rows of each group."""
    return np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])


def occurrence(group: np.ndarray) -> np.ndarray:
    """For each row, how many earlier rows are in its group."""
    order, sizes = np.argsort(group, kind="stable"), np.bincount(group)
    result = np.empty(len(group), np.int64)
    result[order] = np.arange(len(group)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return result
