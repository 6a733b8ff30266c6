"""Column-and-constraint generation: solve a master, find what is worst for its plan, add that, and solve again."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from hedgespec.backends.answers import Answer, Bounds, Session
from hedgespec.backends.programs import FINEST_GAP
from hedgespec.backends.settings import Progress
from hedgespec.compiler.ir.model import Model
from hedgespec.compiler.program import Solution, Unsolved

MOST_ROUNDS = 1000


@dataclass(frozen=True)
class Appraisal:
    """What a master's plan is really worth."""

    cost: float  # inf if it is no plan of the whole model
    x: np.ndarray
    added: bool  # whether the master has learnt something
    outcome: np.ndarray | None = None


class Adversary(Protocol):
    def appraise(self, x: np.ndarray, objective: float) -> Appraisal:
        """Find what is worst for the plan, and add it to the master."""

    def cut_off(self, ray: np.ndarray) -> bool:
        """Add what is worst far along a ray of the master. False means that the master knew it already."""


def generate(master: Model, adversary: Adversary, session: Session) -> Answer:
    lower, upper, best, history = -np.inf, np.inf, None, list[Bounds]()
    ending = Solution("stopped", message=f"The bounds did not meet in {MOST_ROUNDS} iterations.")
    session.tell(Progress("the first master problem"))
    for count in range(1, MOST_ROUNDS + 1):
        # The master is solved more tightly than the whole, or its own gap could keep the bounds apart.
        answer = session.solve(master, quietly=True, gap=session.settings.gap / 4)
        try:
            if answer.solution.ray is not None and adversary.cut_off(answer.lowered.direction(answer.solution.ray)):
                continue
            if answer.x is None or answer.solution.objective is None:
                if best is None:
                    return replace(answer, iterations=history)
                ending = answer.solution
                break
            found = adversary.appraise(answer.x, answer.solution.objective)
        except (Unsolved, KeyboardInterrupt) as stop:
            halted = isinstance(stop, KeyboardInterrupt)
            ending = Solution(
                "stopped", message="Interrupted." if halted else f"Stopped, since {stop}", interrupted=halted
            )
            break
        lower = max(lower, -np.inf if answer.solution.bound is None else answer.solution.bound)
        if found.cost < upper:
            upper, best = found.cost, replace(answer, x=found.x, outcome=found.outcome)
        history.append((min(lower, upper), upper))
        session.tell(Progress(f"iteration {count}", upper if best else None, lower if np.isfinite(lower) else None))
        if session.closed(lower, upper) or not found.added or answer.solution.status != "optimal":
            ending = answer.solution
            break
    if best is None:
        stopped = Solution(
            "stopped", message=ending.message or "No plan met every outcome.", interrupted=ending.interrupted
        )
        return replace(answer, solution=stopped, x=None, iterations=history)
    noise = FINEST_GAP * max(session.objective_unit, abs(upper))
    done = session.closed(lower, upper) or (ending.status == "optimal" and upper - lower <= noise)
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
