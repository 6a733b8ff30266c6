"""What a back end is given besides the program, and how it tells of its progress.

A back end watches neither the clock nor the keyboard. It reports each plan and bound as it finds them, and may be
killed at any moment.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from hedgespec.compiler.program import Program, Solution

if TYPE_CHECKING:
    from hedgespec.compiler.lowering.linopy_model import LinopyForm

OPEN_SOLVERS = ("highs", "clarabel", "scip", "cuts")
COMMERCIAL_SOLVERS = ("gurobi", "cplex", "xpress", "mosek", "copt", "knitro", "mindopt")
SOLVER_KEY = ("solver", "name")
OUT_OF_TIME = "The time limit was reached."
INTERRUPTED = "The solve was interrupted."


@dataclass(frozen=True)
class Settings:
    solver: str = "auto"
    gap: float = 1e-4  # relative to the objective, offset included
    time_limit: float | None = None  # seconds on the clock
    threads: int | None = None
    method: str = "direct"
    linopy_form: "LinopyForm | None" = None  # for a solver that is reached through linopy


@dataclass(frozen=True)
class Progress:
    """The best objective and bound so far, as the program counts them."""

    stage: str
    objective: float | None = None
    bound: float | None = None


@dataclass(frozen=True)
class SolverUpdate:
    plan: Solution | None = None  # polished, and known to hold
    incumbent: np.ndarray | None = None  # a solver's incumbent, of which only the discrete choices can be trusted
    bound: float | None = None


def ignore(_: object) -> None:
    """Listens to a solve whose progress says nothing about the caller's program."""


@dataclass(frozen=True)
class SolveContext:
    settings: Settings
    report: Callable[[SolverUpdate], None] = ignore
    start: Solution | None = None  # the best plan and bound of the earlier routes
    tight_tolerances: bool = False  # the first answer did not hold up: tighten the tolerances

    def auxiliary(self) -> "SolveContext":
        """For a solve of some other program on the way."""
        return SolveContext(self.settings, tight_tolerances=self.tight_tolerances)

    def with_gap(self, gap: float) -> "SolveContext":
        return replace(self, settings=replace(self.settings, gap=gap))


class Backend(Protocol):
    """A module that wraps one solver. `unbounded` from its `solve` may still mean infeasible."""

    NAME: str
    ACCEPTS: frozenset[str]  # values of Program.kind

    def load(self, program: Program, settings: Settings) -> Any: ...
    def solve(self, program: Program, context: SolveContext) -> Solution: ...
