"""Progress on standard error: a bar on a terminal, and a few plain lines in a log."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from time import monotonic


@contextmanager
def progress_meter(total: int, show: bool | None) -> Iterator[Callable[[int], None]]:
    """Yield a function to call with each number of replications done.

    If `show` is None, progress is shown only on a terminal.
    """
    terminal = sys.stderr.isatty()
    if not total or not (terminal if show is None else show):
        yield lambda done: None
    elif terminal:
        from rich import progress
        from rich.console import Console

        columns: list[str | progress.ProgressColumn] = [
            "Replications",
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeRemainingColumn(),
            "left",
        ]
        with progress.Progress(
            *columns, console=Console(stderr=True), transient=True, refresh_per_second=4
        ) as bar:
            task = bar.add_task("", total=total)
            yield lambda done: bar.advance(task, done)
    else:
        yield _ProgressLog(total)


class _ProgressLog:
    """Prints progress as occasional lines of text, for output that is not a terminal."""

    def __init__(self, total: int) -> None:
        self.total, self.done = total, 0
        self.began = self.said = monotonic()
        print(
            f"{total:,} {'replication' if total == 1 else 'replications'} to run", file=sys.stderr, flush=True
        )

    def __call__(self, done: int) -> None:
        self.done += done
        now = monotonic()
        if now - self.said > min(max((now - self.began) / 4, 15), 600):
            left = timedelta(seconds=round((now - self.began) * (self.total / self.done - 1)))
            print(
                f"{self.done:,} of {self.total:,} replications, about {left} left",
                file=sys.stderr,
                flush=True,
            )
            self.said = now
