"""The state of one solve across its routes: the best plan and the best bound."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hedgespec.backends.interface import Progress, Settings, SolveContext, SolverUpdate
from hedgespec.backends.programs import has_integers, violation, within_gap, zero_cone_duals
from hedgespec.backends.routes.selection import backend
from hedgespec.backends.solvers.verification import solve_verified
from hedgespec.compiler.program import Program, Solution

RouteRunner = Callable[[str, Program, SolveContext], Solution]


@dataclass
class Portfolio:
    program: Program
    settings: Settings
    progress: Callable[[Progress], None] | None = None
    route: str = ""
    best: Solution | None = None
    incumbent: np.ndarray | None = None
    bound: float | None = None

    def solve(self, routes: Sequence[str], attempt: RouteRunner) -> Solution:
        """Try each route in turn, until one reaches a verdict."""
        if obvious := _obvious(self.program):
            return obvious
        messages, imprecise = [], True
        for name in routes:
            self.route = backend(name).NAME
            self.update(SolverUpdate())
            start = self.best and replace(self.best, bound=self.bound)
            solution = attempt(name, self.program, SolveContext(self.settings, self.update, start))
            if solution.status in ("infeasible", "unbounded"):
                return replace(solution, route=self.route)
            self.update(SolverUpdate(plan=solution, bound=solution.bound))
            if solution.status == "optimal" or self._closed():
                return self.outcome(optimal=True)
            messages.append(solution.message)
            imprecise &= solution.imprecise or not solution.message
        return replace(self.outcome(" ".join(dict.fromkeys(filter(None, messages)))), imprecise=imprecise)

    def update(self, news: SolverUpdate) -> None:
        if news.plan is not None and news.plan.x is not None and self._improved_by(news.plan):
            self.best = news.plan
        if news.incumbent is not None:
            self.incumbent = news.incumbent
        if news.bound is not None and np.isfinite(news.bound):
            self.bound = news.bound if self.bound is None else max(self.bound, news.bound)
        if self.progress:
            known = self.best.objective if self.best else None
            guessed = self.program.value(self.incumbent) if self.incumbent is not None else None
            objective = min((value for value in (known, guessed) if value is not None), default=None)
            self.progress(Progress(self.route, objective, self.bound))

    def _improved_by(self, plan: Solution) -> bool:
        if self.best is None or self.best.objective is None or plan.objective is None:
            return True
        has_duals = plan.row_duals is not None
        if has_duals != (self.best.row_duals is not None) and np.isclose(plan.objective, self.best.objective, 1e-6, 0):
            return has_duals
        return plan.objective <= self.best.objective

    def _closed(self) -> bool:
        x = self.best.x if self.best else None
        return x is not None and within_gap(self.program, x, self.bound, self.settings.gap)

    def outcome(self, message: str = "", optimal: bool = False) -> Solution:
        if self.best is None or self.best.objective is None:
            return Solution("stopped", bound=self.bound, route=self.route, message=message)
        bound = None if self.bound is None else min(self.bound, self.best.objective)
        if optimal or (has_integers(self.program) and self._closed()):
            return replace(self.best, status="optimal", bound=bound, route=self.route, message="")
        return replace(self.best, status="feasible", bound=bound, route=self.route, message=message)


def _obvious(program: Program) -> Solution | None:
    """The answer where bounds cross or there is nothing to choose, which solvers treat as errors."""
    route = "no solver needed"
    for low, high in ((program.lower, program.upper), (program.row_lower, program.row_upper)):
        if ((low > high + 1e-9) | (low == np.inf) | (high == -np.inf)).any():
            return Solution("infeasible", route=route)
    if len(program.cost):
        return None
    x, duals = np.zeros(0), np.zeros(len(program.row_lower))
    if violation(program, x) > 1e-9:
        return Solution("infeasible", route=route)
    return Solution("optimal", x, program.offset, program.offset, duals, zero_cone_duals(program), route)


def run_route(name: str, program: Program, context: SolveContext) -> Solution:
    """One route, in this process."""
    solver = backend(name).solve
    return solver(program, context) if name == "relaxation" else solve_verified(solver, program, context)
