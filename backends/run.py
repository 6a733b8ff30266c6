"""What a back end is given besides the program, and how it tells of its progress.

A back end watches neither the clock nor the keyboard. It reports each plan and bound as it finds them, and may be
killed at any moment.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hedgespec.backends.settings import Settings
from hedgespec.compiler.program import Solution

OUT_OF_TIME = "The time limit was reached."
INTERRUPTED = "The solve was interrupted."


@dataclass(frozen=True)
class News:
    plan: Solution | None = None  # polished, and known to hold
    guess: np.ndarray | None = None  # a solver's incumbent, of which only the discrete choices can be trusted
    bound: float | None = None


def ignore(_: object) -> None:
    """Listens to a solve whose progress says nothing about the caller's program."""


@dataclass(frozen=True)
class Run:
    settings: Settings
    tell: Callable[[News], None] = ignore
    start: Solution | None = None  # the best plan and bound of the earlier routes
    careful: bool = False  # the first answer did not hold up: tighten the tolerances

    def aside(self) -> "Run":
        """For a solve of some other program on the way."""
        return Run(self.settings, careful=self.careful)

    def with_gap(self, gap: float) -> "Run":
        return replace(self, settings=replace(self.settings, gap=gap))
