"""Column-and-constraint generation: solve a master problem, find what is worst for its plan, add that, and repeat."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from hedgespec.backends.interface import Progress
from hedgespec.backends.methods.master import Master
from hedgespec.backends.methods.session import MethodResult, Session, WorstCase
from hedgespec.backends.programs import FINEST_GAP
from hedgespec.compiler.program import Solution, Unsolved

MOST_ITERATIONS = 1000


@dataclass(frozen=True)
class Separation:
    """What a subproblem found out about a plan of the master."""

    x: np.ndarray | None  # the plan with true values for its estimates; None if it is not known to be feasible
    added: bool  # whether the master got new rows
    worst: WorstCase | None = None


class Subproblem(Protocol):
    def separate(self, x: np.ndarray) -> Separation:
        """Find what is worst for the plan, and add it to the master."""

    def cut_off(self, ray: np.ndarray) -> bool:
        """Add what is worst far along a ray of the master. False means that the master had it already."""


def generate(master: Master, subproblems: Sequence[Subproblem], session: Session) -> MethodResult:
    lower, upper, best, history = -np.inf, np.inf, None, list[tuple[float, float]]()
    ending = Solution("stopped", message=f"The bounds did not meet in {MOST_ITERATIONS} iterations.")
    session.report(Progress("the first master problem"))
    for count in range(1, MOST_ITERATIONS + 1):
        # The master is solved more tightly than the whole, or its own gap could keep the bounds apart.
        program = master.program
        solution = session.solve(program, quietly=True, gap=session.settings.gap / 4)
        try:
            if solution.ray is not None and sum(one.cut_off(solution.ray) for one in subproblems):
                continue
            if solution.x is None:
                if best is None:
                    return MethodResult(solution, program, master.copies, history)
                ending = solution
                break
            found = _separate_all(subproblems, solution.x)
        except (Unsolved, KeyboardInterrupt) as stop:
            halted = isinstance(stop, KeyboardInterrupt)
            ending = Solution(
                "stopped", message="Interrupted." if halted else f"Stopped, since {stop}", interrupted=halted
            )
            break
        lower = max(lower, -np.inf if solution.bound is None else solution.bound)
        if found.x is not None and program.value(found.x) < upper:
            upper, best = program.value(found.x), MethodResult(replace(solution, x=found.x), program, worst=found.worst)
        history.append((min(lower, upper), upper))
        session.report(Progress(f"iteration {count}", upper if best else None, lower if np.isfinite(lower) else None))
        if session.gap_is_closed(lower, upper) or not found.added or solution.status != "optimal":
            ending = solution
            break
    if best is None:
        message = ending.message or "No plan met every outcome."
        return MethodResult(
            Solution("stopped", message=message, interrupted=ending.interrupted), program, iterations=history
        )
    noise = FINEST_GAP * max(session.objective_unit, abs(upper))
    done = session.gap_is_closed(lower, upper) or (ending.status == "optimal" and upper - lower <= noise)
    solution = replace(
        best.solution,
        status="optimal" if done else "feasible",
        objective=upper,
        bound=min(lower, upper) if np.isfinite(lower) else None,
        route=f"column-and-constraint generation; masters: {best.solution.route}",
        message="" if done else ending.message,
        interrupted=ending.interrupted,
    )
    return replace(best, solution=solution, iterations=history)


def _separate_all(subproblems: Sequence[Subproblem], x: np.ndarray) -> Separation:
    """Each subproblem changes only its own estimates."""
    found = [one.separate(x) for one in subproblems]
    plans = [one.x for one in found if one.x is not None]
    true = x + sum(plan - x for plan in plans) if len(plans) == len(found) else None
    return Separation(true, any(one.added for one in found), next((one.worst for one in found if one.worst), None))
