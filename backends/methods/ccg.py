"""Column-and-constraint generation solves a master, finds what is worst for its plan, adds that, and repeats."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Protocol

import numpy as np

from hedgespec.backends.interface import Progress
from hedgespec.backends.methods.master import Master
from hedgespec.backends.methods.session import MethodResult, Session
from hedgespec.backends.programs import FINEST_GAP
from hedgespec.compiler.lowering.plan import WorstCase
from hedgespec.compiler.program import Solution, Unsolved

MOST_ITERATIONS = 1000
SHARE_FOR_FIRST_PLAN = 0.25  # of the time that is left, for each attempt to prove a first plan


class Effort(IntEnum):
    """This says how far a subproblem searches."""

    HEURISTIC = 0
    UNTIL_CUT_OFF = 1  # until it has cut the plan off, or has proven its worst case
    UNTIL_PROVEN = 2


@dataclass(frozen=True)
class Separation:
    """This is what a subproblem found out about a plan of the master."""

    correction: np.ndarray | None  # to add to the plan, for true estimates; None if it is not known to be feasible
    added: bool  # whether the master got new rows
    worst: WorstCase | None = None


class Subproblem(Protocol):
    is_quick: bool  # whether a proof takes about as long as a heuristic

    def separate(self, x: np.ndarray, effort: Effort) -> Separation:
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
            found = _separated(subproblems, solution.x, session, has_plan=best is not None)
        except (Unsolved, KeyboardInterrupt) as stop:
            halted = isinstance(stop, KeyboardInterrupt)
            ending = Solution(
                "stopped", message="Interrupted." if halted else f"Stopped, since {stop}", interrupted=halted
            )
            break
        lower = max(lower, -np.inf if solution.bound is None else solution.bound)
        if found.correction is not None and program.value(x := solution.x + found.correction) < upper:
            upper, best = program.value(x), MethodResult(replace(solution, x=x), program, worst=found.worst)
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
    return replace(best, solution=solution, copies=master.copies, iterations=history)


def _separated(subproblems: Sequence[Subproblem], x: np.ndarray, session: Session, *, has_plan: bool) -> Separation:
    """Add whatever a heuristic finds at once. A slow proof is only for a plan in which it finds no fault."""

    def separate(effort: Effort) -> Separation:
        return _joined(x, [subproblem.separate(x, effort) for subproblem in subproblems])

    if all(subproblem.is_quick for subproblem in subproblems):
        return separate(Effort.UNTIL_PROVEN)
    found = separate(Effort.HEURISTIC)
    if not found.added:
        return separate(Effort.UNTIL_CUT_OFF)
    if session.settings.time_limit is not None and not has_plan:  # There should be a plan to return at the limit.
        with suppress(Unsolved), session.limited_to(SHARE_FOR_FIRST_PLAN):
            return replace(separate(Effort.UNTIL_PROVEN), added=True)
    return found


def _joined(x: np.ndarray, found: Sequence[Separation]) -> Separation:
    """Join what the subproblems found. An estimate that several of them share gets the largest correction."""
    added, corrections = any(one.added for one in found), [one.correction for one in found]
    if any(correction is None for correction in corrections):
        return Separation(None, added)
    table = np.array([*corrections, 0 * x])
    worst = max((one.worst for one in found if one.worst), key=lambda case: case.overrun, default=None)
    return Separation(table.max(axis=0) + table.min(axis=0), added, worst)
