"""Results that are computed once for a set of snapshots, and dropped with it."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

T = TypeVar("T")
_results: WeakKeyDictionary[object, dict[Hashable, Any]] = WeakKeyDictionary()


def memo(owner: object, key: Hashable, compute: Callable[[], T]) -> T:
    """Return `compute()`, calling it once for each owner and key. The result must not refer to the owner."""
    known = _results.setdefault(owner, {})
    if key not in known:
        known[key] = compute()
    return known[key]
