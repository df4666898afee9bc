"""A progress bar on a terminal, and a line now and then in a notebook or a file."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

_SECONDS_BETWEEN_LINES = 10


@contextlib.contextmanager
def show_progress(done: int, total: int, label: str = "Trials") -> Iterator[Callable[[int], None]]:
    """Give a function that takes the number of steps just finished, and draws on stderr."""
    if sys.stderr is not None and sys.stderr.isatty():
        from rich import console, progress

        with progress.Progress(
            label,
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeRemainingColumn(elapsed_when_finished=True),
            console=console.Console(stderr=True),
            redirect_stdout=False,
        ) as bar:
            task = bar.add_task("", total=total, completed=done)
            yield lambda count: bar.advance(task, count)
        return
    shown = time.monotonic()

    def advance(count: int) -> None:
        nonlocal done, shown
        done += count
        if sys.stderr is not None and time.monotonic() > shown + _SECONDS_BETWEEN_LINES:
            print(f"{label}: {done:,} of {total:,}", file=sys.stderr, flush=True)
            shown = time.monotonic()

    yield advance
