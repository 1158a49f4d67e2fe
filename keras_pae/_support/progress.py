"""One progress bar for every long job."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

LOG_INTERVAL = 10.0


@contextmanager
def progress_bar(title: str, total: int, *, enabled: bool = True) -> Iterator[Callable[..., None]]:
    """Yield `update(done, note="")`. Draws a live bar on a terminal, and occasional lines in a log."""
    if not enabled:
        yield lambda done, note="": None
        return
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
    with Progress(*columns, console=console, refresh_per_second=2) as bar:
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
