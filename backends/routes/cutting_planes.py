"""Tangent cuts on HiGHS: squares and cones, with or without integers, by outer approximation.

The linear enclosure gives bounds and discrete choices. Polishing those choices gives true plans, and the tangents there
make the enclosure exact for them. So the search ends at the gap, or when the same choices come back.
"""

from collections import Counter
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, diags_array

from hedgespec.backends.interface import Settings, SolveContext, SolverUpdate
from hedgespec.backends.programs import FINEST_GAP, is_linear, largest_terms, relaxed, rounded, within_gap
from hedgespec.backends.routes.outer_approximation import OuterApproximation
from hedgespec.backends.solvers import highs
from hedgespec.backends.solvers.polishing import polish, rounded_plan, solve_continuous
from hedgespec.compiler.program import Program, Solution

NAME = "tangent cuts on HiGHS"
ACCEPTS = frozenset({"LP", "QP", "SOCP", "EXP", "MILP", "MIQP", "MISOCP", "MIEXP"})

CUT_SIZE = 100.0  # HiGHS's tolerance is absolute, so cuts are scaled up: to this coefficient, or 1000 times this term
LINEAR_ROUNDS = 8
REPEATS = 60  # rounds on choices already seen, which only happen where polishing fails
FAN = (0.1, 0.4, 0.025, 0.2, 0.8, 0.05, 0.3, 0.6, 1.2, 0.0125, 0.15, 1.8)  # distances of further tangents, by priority


class CuttingPlanes:
    def __init__(self, program: Program, context: SolveContext, guide: np.ndarray | None = None) -> None:
        self.program, self.context = program, context
        guide = np.zeros(len(program.cost)) if guide is None else guide
        self.enclosure = OuterApproximation(program, guide)
        self.sizes = np.r_[np.maximum(1, np.abs(self.enclosure.lifted(guide))), 1]
        self.outer = self.enclosure.outer()
        self.model = highs.load(self.outer, context.settings)
        if context.tight_tolerances:
            highs.tighten(self.model)
        self.best: Solution | None = None
        self.bound = -np.inf
        self.incumbents: list[np.ndarray] = []
        # As many tangents around each point as leave the enclosure about the size of the program.
        room = max(program.matrix.shape[0], 500) // (4 * max(1, len(self.enclosure)))
        self.offsets = (0.0, *(side * offset for offset in FAN[: max(1, room)] for side in (-1, 1)))
        self.add(self.enclosure.first_cuts())

    def add(self, forms: csr_array) -> int:
        """Require each form to be at least 0."""
        matrix = forms[:, :-1]
        sizes = largest_terms(matrix, np.ones(matrix.shape[1]))
        factors = CUT_SIZE / np.maximum(sizes, largest_terms(forms, self.sizes) / 1e3).clip(1e-9)
        matrix, lower = (diags_array(factors) @ matrix).tocsr(), -factors * forms[:, -1:].toarray().ravel()
        count = len(lower)
        self.model.addRows(count, lower, np.full(count, np.inf), matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
        return count

    def add_around(self, solution: Solution) -> None:
        if solution.x is not None:
            self.add(self.enclosure.cuts_around(solution.x, self.offsets))
            self.add(self.enclosure.dual_cuts(solution))

    def keep(self, plan: Solution | None) -> None:
        if plan is None or plan.x is None:
            return
        if self.best is None or self.best.x is None or self.program.value(plan.x) < self.program.value(self.best.x):
            self.best = plan
            self.context.report(SolverUpdate(plan=plan))

    def raise_bound(self, bound: float | None) -> None:
        if bound is not None and bound > self.bound:
            self.bound = bound
            self.context.report(SolverUpdate(bound=bound))

    def closed(self, gap: float) -> bool:
        x = self.best.x if self.best else None
        return x is not None and within_gap(self.program, x, self.bound, gap)

    def linear_rounds(self) -> None:
        """Cuts are far cheaper to find before the integers are switched on."""
        highs.configure(self.model, solve_relaxation=True)
        for _ in range(LINEAR_ROUNDS):
            self.model.run()
            x = highs.answer(self.model, relaxed(self.outer)).x
            if x is None or not self.add(self.enclosure.cuts_against(x, 1e-3)):
                break
        highs.configure(self.model, solve_relaxation=False)

    def note_incumbent(self, x: np.ndarray) -> None:
        self.incumbents.append(x)
        self.context.report(SolverUpdate(incumbent=x[: len(self.program.cost)]))

    def solve_outer(self) -> Solution:
        self.incumbents.clear()
        if self.program.integer.any():
            self.model.clearSolver()
            if self.best is not None and self.best.x is not None:
                highs.suggest(self.model, self.enclosure.lifted(self.best.x))
        self.model.run()
        return highs.answer(self.model, self.outer)

    def search(self) -> Solution:
        program = self.program
        if program.integer.any():
            self.linear_rounds()
            highs.configure(self.model, mip_rel_gap=self.context.settings.gap / 2)  # the other half is for the curves
            highs.watch(self.model, self.note_incumbent, self.raise_bound)
        visits: Counter[bytes] = Counter()
        while not self.closed(self.context.settings.gap):
            outer = self.solve_outer()
            if outer.x is None:
                if outer.status == "infeasible" and self.best is None:
                    return outer
                break
            self.raise_bound(outer.bound)
            x = rounded(program, outer.x[: len(program.cost)])
            choices = x[program.integer].tobytes()
            visits[choices] += 1
            cuts = self.add(self.enclosure.cuts_against(outer.x, 1e-8))
            for incumbent in self.incumbents[-4:-1]:
                self.add(self.enclosure.cuts_against(incumbent, 1e-4))
            if visits[choices] == 1:
                plan = polish(program, x, self.context)
                if plan.status == "unbounded":
                    return plan
                self.keep(plan)
                self.add_around(plan)
            elif self.closed(FINEST_GAP):
                break
            elif not cuts or visits[choices] > REPEATS:
                self.keep(rounded_plan(program, x))
                break
        if self.best is None:
            return Solution("stopped", message="The tangent cuts did not converge.", imprecise=True)
        return replace(self.best, bound=self.bound)


def load(program: Program, settings: Settings) -> CuttingPlanes:
    return CuttingPlanes(program, SolveContext(settings))


def solve(program: Program, context: SolveContext) -> Solution:
    if is_linear(program):
        return highs.solve(program, context)
    # Tangents at the optimum of the relaxation keep the enclosure bounded.
    relaxation = solve_continuous(relaxed(program), context)
    if relaxation.status in ("infeasible", "unbounded"):
        return relaxation
    # Without integers the rounds are cheap, and the plan and its duals should be exact.
    approximation = CuttingPlanes(program, context if program.integer.any() else context.with_gap(1e-8), relaxation.x)
    approximation.add_around(relaxation)
    if context.start is not None:
        approximation.keep(context.start)
        approximation.add_around(context.start)
    return approximation.search()
