"""Column-and-constraint generation: solve a master, find what is worst for its plan, add that, and solve again."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from hedgespec.backends.answers import Answer, Bounds, Session
from hedgespec.backends.settings import Progress
from hedgespec.compiler.ir.model import Model
from hedgespec.compiler.program import Solution, Unsolved

MOST_ROUNDS = 1000
FAR = 1e7  # where a master has no optimum yet, its plan is held within this to find what it overlooks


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


def generate(master: Model, adversary: Adversary, session: Session) -> Answer:
    lower, upper, best, history = -np.inf, np.inf, None, list[Bounds]()
    ending = Solution("stopped", message=f"The bounds did not meet in {MOST_ROUNDS} iterations.")
    session.tell(Progress("the first master problem"))
    for count in range(1, MOST_ROUNDS + 1):
        # The master is solved more tightly than the whole, or its own gap could keep the bounds apart.
        answer = trial = session.solve(master, quietly=True, gap=session.settings.gap / 4)
        if answer.solution.status == "unbounded":
            trial = session.solve(_boxed(master), quietly=True)
        if trial.x is None or trial.solution.objective is None:
            if best is None:
                return replace(answer, iterations=history)
            ending = answer.solution
            break
        try:
            found = adversary.appraise(trial.x, trial.solution.objective)
        except (Unsolved, KeyboardInterrupt) as stop:
            halted = isinstance(stop, KeyboardInterrupt)
            ending = Solution(
                "stopped", message="Interrupted." if halted else f"Stopped, since {stop}", interrupted=halted
            )
            break
        if trial is not answer:
            if found.added:
                continue
            return replace(answer, iterations=history)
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
    done = session.closed(lower, upper) or (ending.status == "optimal" and upper - lower <= 1e-6 * max(1, abs(upper)))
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


def _boxed(master: Model) -> Model:
    boxed = master.copy()
    columns = boxed.columns
    own = np.concatenate([np.empty(0, int), *(block.columns for block in columns.blocks if block.declared)])
    columns.lower[own] = np.where(
        np.isinf(columns.lower[own]), np.minimum(columns.upper[own], 0) - FAR, columns.lower[own]
    )
    columns.upper[own] = np.where(
        np.isinf(columns.upper[own]), np.maximum(columns.lower[own], 0) + FAR, columns.upper[own]
    )
    return boxed
