"""A study shows its progress on standard error."""

import sys
import time
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn, TimeRemainingColumn

SECONDS_BETWEEN_LINES = 10


def note(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


class ProgressBar:
    """A progress bar is drawn on a terminal. A log or a notebook gets an occasional line in its place."""

    def __init__(self, title: str, total: int) -> None:
        self._title, self._total, self._done = title, total, 0
        self._last_line = time.monotonic()
        console = Console(stderr=True, force_jupyter=False)
        columns = (title, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), TimeRemainingColumn())
        self._progress = Progress(*columns, console=console, redirect_stdout=False, refresh_per_second=4)
        self._task = self._progress.add_task(title, total=total)
        self._drawn = console.is_interactive

    def __enter__(self) -> Self:
        if self._drawn:
            self._progress.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._drawn:
            self._progress.stop()

    def advance(self, count: int) -> None:
        self._done += count
        self._progress.advance(self._task, count)
        due = self._done == self._total or time.monotonic() - self._last_line > SECONDS_BETWEEN_LINES
        if count and due and not self._drawn:
            note(f"{self._title}: {self._done:,} of {self._total:,}")
            self._last_line = time.monotonic()
