"""One progress bar for every long job."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import TypeVar

LOG_INTERVAL = 10.0
PATIENCE = 1.0  # seconds before a loop of unknown cost gets a bar

Item = TypeVar("Item")
_quiet = ContextVar("quiet", default=False)


@contextmanager
def quiet(enabled: bool = True) -> Iterator[None]:
    """Inside the block, `tracked` shows nothing."""
    before = _quiet.get()
    _quiet.set(before or enabled)
    try:
        yield
    finally:
        _quiet.set(before)


def tracked(items: Iterable[Item], title: str, total: int) -> Iterator[Item]:
    """Yield the items, with a bar from the moment that they turn out to take long."""
    start, update = time.monotonic(), None
    with ExitStack() as stack:
        for done, item in enumerate(items, 1):
            yield item
            if update is None and done < total and time.monotonic() - start > PATIENCE and not _quiet.get():
                update = stack.enter_context(progress_bar(title, total))
            if update is not None:
                update(done)


@contextmanager
def progress_bar(title: str, total: int, *, enabled: bool = True) -> Iterator[Callable[..., None]]:
    """Yield `update(done, note="")`. Draws a live bar on a terminal, and occasional lines in a log."""
    if not enabled:
        yield lambda done, note="": None
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

    console = Console(stderr=True)
    if not (console.is_terminal or console.is_jupyter):
        yield _log_lines(title, total)
        return
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(bar_width=24),
        MofNCompleteColumn(),
        TimeRemainingColumn(elapsed_when_finished=True),
        TextColumn("{task.fields[note]}", markup=False),
    )
    with Progress(*columns, console=console, refresh_per_second=2) as bar, quiet():  # one bar at a time
        task = bar.add_task(title, total=total, note="")
        yield lambda done, note="": bar.update(task, completed=done, note=note)


def _log_lines(title: str, total: int) -> Callable[..., None]:
    first: tuple[float, int] | None = None
    printed = time.monotonic()

    def update(done: int, note: str = "") -> None:
        nonlocal first, printed
        now = time.monotonic()
        first = first or (now, done)  # the first step pays for set-up, so the rate is taken after it
        if done < total and (now - printed < LOG_INTERVAL or done == first[1]):
            return
        printed = now
        left = (now - first[0]) * (total - done) / max(done - first[1], 1)
        bar = "#" * (20 * done // max(total, 1))
        print(
            f"{title} [{bar:<20}] {done}/{total}  {left:.0f} s left  {note}".rstrip(),
            file=sys.stderr,
            flush=True,
        )

    return update
