"""Results that are worth keeping for as long as the array that they were computed from lives."""

import weakref
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Result = TypeVar("Result")
_RESULTS: dict[int, dict[Hashable, Any]] = {}


def remembered(owner: object, key: Hashable, compute: Callable[[], Result]) -> Result:
    """`compute()`, called once for each owner and key. Unlike `functools.cache`, it takes arrays."""
    if id(owner) not in _RESULTS:
        weakref.finalize(owner, _RESULTS.pop, id(owner), None)
    results = _RESULTS.setdefault(id(owner), {})
    if key not in results:
        results[key] = compute()
    return results[key]
