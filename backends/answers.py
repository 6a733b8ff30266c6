"""Solve a rewritten model once, within a time limit that several solves share."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from hedgespec.backends.settings import Progress, Settings
from hedgespec.compiler.ir.model import Model
from hedgespec.compiler.lowering.arrays import Lowered, lower
from hedgespec.compiler.program import Program, Solution

Bounds = tuple[float, float]


@dataclass(frozen=True)
class Answer:
    lowered: Lowered
    solution: Solution
    x: np.ndarray | None  # a value for each of the model's columns
    iterations: list[Bounds] = field(default_factory=list)
    outcome: np.ndarray | None = None  # the worst uncertain values, under an exact policy
    notes: tuple[str, ...] = ()


@dataclass
class Session:
    settings: Settings
    progress: Callable[[Progress], None] | None = None
    began: float = field(default_factory=time.monotonic)
    objective_unit: float = 1.0  # that of the last solve

    def remaining(self, **changes: object) -> Settings:
        limit = self.settings.time_limit
        left = None if limit is None else max(0.0, limit - (time.monotonic() - self.began))
        return replace(self.settings, time_limit=left, **changes)  # type: ignore[arg-type]

    def tell(self, news: Progress) -> None:
        if self.progress:
            self.progress(news)

    def solve(self, model: Model | Lowered, *, quietly: bool = False, **changes: object) -> Answer:
        lowered = lower(model) if isinstance(model, Model) else model
        solution = _solve(lowered.program, self.remaining(**changes), None if quietly else self.progress)
        self.objective_unit = solution.objective_unit
        return Answer(lowered, solution, None if solution.x is None else lowered.values(solution.x))

    def closed(self, lower: float, upper: float) -> bool:
        return bool(np.isfinite(upper)) and upper - lower <= max(
            self.settings.gap * abs(upper), 1e-9 * max(self.objective_unit, abs(upper))
        )


def solve_small(program: Program) -> Solution:
    """For the problems that the compiler and the check pose. They are solved in full, whatever the user's settings."""
    return _solve(program, Settings(gap=1e-9))


def _solve(program: Program, settings: Settings, progress: Callable[[Progress], None] | None = None) -> Solution:
    from hedgespec.backends import solving  # most compiles need no solver, and so import none

    return solving.solve(program, settings, progress)
