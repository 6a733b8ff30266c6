"""Several solves that share one time limit, and what a method that runs them returns."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from hedgespec.backends.interface import Progress, Settings
from hedgespec.compiler.program import Program, Solution


class WorstCase(NamedTuple):
    """The worst outcome under an exact policy, and the second stage's best response to it."""

    outcome: np.ndarray
    response: np.ndarray


@dataclass(frozen=True)
class MethodResult:
    """What a method found. A master problem keeps its first rows and columns, and adds others after them."""

    solution: Solution
    program: Program  # the one that `solution` belongs to
    copies: Sequence[tuple[int, int]] = ()  # of second stages in that program: which one, and its first row
    iterations: Sequence[tuple[float, float]] = ()  # the lower and the upper bound after each
    worst: WorstCase | None = None
    notes: tuple[str, ...] = ()


@dataclass
class Session:
    """The settings and the clock of one run."""

    settings: Settings
    progress: Callable[[Progress], None] | None = None
    began: float = field(default_factory=time.monotonic)
    objective_unit: float = 1.0  # that of the last solve

    def remaining(self, **changes: Any) -> Settings:
        limit = self.settings.time_limit
        left = None if limit is None else max(0.0, limit - (time.monotonic() - self.began))
        return replace(self.settings, time_limit=left, **changes)

    def report(self, progress: Progress) -> None:
        if self.progress:
            self.progress(progress)

    def solve(self, program: Program, *, quietly: bool = False, **changes: Any) -> Solution:
        solution = _solve(program, self.remaining(**changes), None if quietly else self.progress)
        self.objective_unit = solution.objective_unit
        return solution

    def gap_is_closed(self, lower: float, upper: float) -> bool:
        """Whether two bounds on the optimum are within the gap."""
        noise = 1e-9 * max(self.objective_unit, abs(upper))
        return bool(np.isfinite(upper)) and upper - lower <= max(self.settings.gap * abs(upper), noise)


def solve_auxiliary(program: Program) -> Solution:
    """For the problems that the compiler and the check pose. They are solved in full, whatever the user's settings."""
    return _solve(program, Settings(gap=1e-9))


def _solve(program: Program, settings: Settings, progress: Callable[[Progress], None] | None = None) -> Solution:
    from hedgespec.backends import solving  # most compiles need no solver, and so import none

    return solving.solve(program, settings, progress)
