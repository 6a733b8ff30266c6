"""A long run shows its progress on standard error. A short run shows none."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from hedgespec.commands.terminal import note, printable
from hedgespec.results.wording import number

if TYPE_CHECKING:
    from hedgespec.backends.interface import Progress

QUIET_SECONDS = 2.0
LOG_SECONDS = 5.0  # The lines of a log are this far apart, or a tenth of the time so far if that is more.


def describe(progress: "Progress | str") -> str:
    if isinstance(progress, str):
        return progress
    parts = [progress.stage]
    best, bound = (x if x is not None and abs(x) < float("inf") else None for x in (progress.objective, progress.bound))
    if best is not None:
        parts.append(f"best {number(best)}")
    if bound is not None:
        parts.append(f"bound {number(bound)}")
    if best and bound is not None:
        parts.append(f"gap {abs(best - bound) / abs(best):.2%}")
    return ", ".join(parts)


class _ProgressDisplay(threading.Thread):
    """This thread shows the latest progress at intervals, so that even a silent solver is seen to be running."""

    def __init__(self, stage: str) -> None:
        super().__init__(daemon=True)
        self.latest: Progress | str = stage
        self.began = time.monotonic()
        self.done = threading.Event()

    def update(self, progress: "Progress | str") -> None:
        self.latest = progress

    def line(self) -> str:
        minutes, seconds = divmod(int(time.monotonic() - self.began), 60)
        return f"{minutes}:{seconds:02} {describe(self.latest)}"

    def run(self) -> None:
        if self.done.wait(QUIET_SECONDS):
            return
        if sys.stderr.isatty():
            self.animate()
        else:
            self.log()

    def log(self) -> None:
        note(self.line())
        while not self.done.wait(max(LOG_SECONDS, (time.monotonic() - self.began) / 10)):
            note(self.line())

    def animate(self) -> None:
        from rich.console import Console
        from rich.live import Live
        from rich.spinner import Spinner
        from rich.text import Text

        spinner = Spinner("line")
        with Live(
            spinner, console=Console(stderr=True), auto_refresh=False, transient=True, redirect_stdout=False
        ) as live:
            while not self.done.wait(0.2):
                spinner.update(text=Text(printable(self.line())))
                live.refresh()


@contextmanager
def live_progress(stage: str = "compiling") -> Iterator[Callable[["Progress | str"], None]]:
    """Yield a function that takes a solver's progress, or any text, and may be called at any rate."""
    display = _ProgressDisplay(stage)
    display.start()
    try:
        yield display.update
    finally:
        display.done.set()
        display.join()
