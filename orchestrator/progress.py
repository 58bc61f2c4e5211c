"""Progress through a number of steps, on standard error: a bar on a terminal, and a line now and then in a log."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

_LOG_EVERY_S = 10.0


@contextmanager
def counting(steps: str) -> Iterator[Callable[[int, int], None]]:
    """Yields a function to call with the `steps` that are done, and their total."""
    console = Console(stderr=True, highlight=False)
    parts = (BarColumn(), MofNCompleteColumn(), steps, TimeElapsedColumn())
    bar = Progress(*parts, console=console, transient=True, disable=not console.is_terminal)
    task, logged_s = bar.add_task(steps, total=None), time.monotonic()

    def advance(done: int, total: int) -> None:
        nonlocal logged_s
        bar.update(task, completed=done, total=total)
        if bar.disable and time.monotonic() - logged_s >= _LOG_EVERY_S:
            logged_s = time.monotonic()
            console.print(f"{done}/{total} {steps}")

    with bar:
        yield advance
