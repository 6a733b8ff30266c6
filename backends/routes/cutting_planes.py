"""This route solves a program with squares and cones, with or without integers, by cutting planes on HiGHS.

The outer approximation gives a bound and values for the integer columns. Polishing those gives a feasible plan, and the
tangents there make the approximation exact for them. So the loop ends at the gap, or when the same values come back.
"""

from collections import Counter
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, diags_array

from hedgespec.backends.interface import Settings, SolveContext, SolverUpdate
from hedgespec.backends.programs import FINEST_GAP, has_integers, is_linear, largest_terms, relaxed, rounded, within_gap
from hedgespec.backends.routes.outer_approximation import OuterApproximation
from hedgespec.backends.solvers import highs
from hedgespec.backends.solvers.polishing import polish, rounded_plan, solve_continuous
from hedgespec.compiler.program import Program, Solution

NAME = "tangent cuts on HiGHS"
ACCEPTS = frozenset({"LP", "QP", "SOCP", "EXP", "MILP", "MIQP", "MISOCP", "MIEXP"})

CUT_SIZE = 100.0  # HiGHS's tolerance is absolute, so cuts are scaled up: to this coefficient, or 1000 times this term
ROOT_ROUNDS = 8
MOST_REPEATS = 60  # rounds on the same integer values, which recur only where polishing fails
OFFSETS = (0.1, 0.4, 0.025, 0.2, 0.8, 0.05, 0.3, 0.6, 1.2, 0.0125, 0.15, 1.8)  # of further tangents, by priority


class CuttingPlanes:
    """This is the state of the loop: the master problem in HiGHS, the best plan and the best bound."""

    def __init__(self, program: Program, context: SolveContext, estimate: np.ndarray | None = None) -> None:
        self.program, self.context = program, context
        estimate = np.zeros(len(program.cost)) if estimate is None else estimate
        self.approximation = OuterApproximation(program, estimate)
        self.magnitudes = np.r_[np.maximum(1, np.abs(self.approximation.lift(estimate))), 1]
        self.master = self.approximation.linear_program()
        self.model = highs.load(self.master, context.settings)
        if context.tight_tolerances:
            highs.tighten_tolerances(self.model)
        self.best: Solution | None = None
        self.bound = -np.inf
        self.incumbents: list[np.ndarray] = []
        # Each point gets as many tangents as leave the master about the size of the program.
        pairs = max(program.matrix.shape[0], 500) // (4 * max(1, len(self.approximation)))
        self.offsets = (0.0, *(side * offset for offset in OFFSETS[: max(1, pairs)] for side in (-1, 1)))
        self.add_cuts(self.approximation.initial_cuts())

    def add_cuts(self, forms: csr_array) -> int:
        """Require each affine form to be at least 0, and return their number."""
        matrix, constants = forms[:, :-1], forms[:, -1:].toarray().ravel()
        coefficients = largest_terms(matrix, np.ones(matrix.shape[1]))
        factors = CUT_SIZE / np.maximum(coefficients, largest_terms(forms, self.magnitudes) / 1e3).clip(1e-9)
        matrix, lower, count = (diags_array(factors) @ matrix).tocsr(), -factors * constants, len(constants)
        self.model.addRows(count, lower, np.full(count, np.inf), matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
        return count

    def add_cuts_around(self, solution: Solution) -> None:
        if solution.x is not None:
            self.add_cuts(self.approximation.cuts_around(solution.x, self.offsets))
            self.add_cuts(self.approximation.dual_cuts(solution))

    def record_plan(self, plan: Solution | None) -> None:
        if plan is None or plan.x is None:
            return
        if self.best is None or self.best.x is None or self.program.value(plan.x) < self.program.value(self.best.x):
            self.best = plan
            self.context.report(SolverUpdate(plan=plan))

    def record_bound(self, bound: float | None) -> None:
        if bound is not None and bound > self.bound:
            self.bound = bound
            self.context.report(SolverUpdate(bound=bound))

    def record_incumbent(self, x: np.ndarray) -> None:
        self.incumbents.append(x)
        self.context.report(SolverUpdate(incumbent=x[: len(self.program.cost)]))

    def gap_is_closed(self, gap: float) -> bool:
        x = self.best.x if self.best else None
        return x is not None and within_gap(self.program, x, self.bound, gap)

    def cut_at_root(self) -> None:
        """Separate solutions of the master's continuous relaxation, where cuts are far cheaper to find."""
        highs.configure(self.model, solve_relaxation=True)
        for _ in range(ROOT_ROUNDS):
            self.model.run()
            x = highs.read_solution(self.model, relaxed(self.master)).x
            if x is None or not self.add_cuts(self.approximation.separate(x, 1e-3)):
                break
        highs.configure(self.model, solve_relaxation=False)

    def solve_master(self) -> Solution:
        self.incumbents.clear()
        if has_integers(self.program):
            self.model.clearSolver()
            if self.best is not None and self.best.x is not None:
                highs.set_start(self.model, self.approximation.lift(self.best.x))
        self.model.run()
        return highs.read_solution(self.model, self.master)

    def solve(self) -> Solution:
        program, gap = self.program, self.context.settings.gap
        if has_integers(program):
            self.cut_at_root()
            highs.configure(self.model, mip_rel_gap=gap / 2)  # The other half is for the error of the approximation.
            highs.add_callbacks(self.model, self.record_incumbent, self.record_bound)
        visits: Counter[bytes] = Counter()
        while not self.gap_is_closed(gap):
            master = self.solve_master()
            if master.x is None:
                if master.status == "infeasible" and self.best is None:
                    return master
                break
            self.record_bound(master.bound)
            x = rounded(program, master.x[: len(program.cost)])
            assignment = x[program.integer].tobytes()
            visits[assignment] += 1
            cuts = self.add_cuts(self.approximation.separate(master.x, 1e-8))
            for incumbent in self.incumbents[-4:-1]:
                self.add_cuts(self.approximation.separate(incumbent, 1e-4))
            if visits[assignment] == 1:
                plan = polish(program, x, self.context)
                if plan.status == "unbounded":
                    return plan
                self.record_plan(plan)
                self.add_cuts_around(plan)
            elif self.gap_is_closed(FINEST_GAP):
                break
            elif not cuts or visits[assignment] > MOST_REPEATS:
                self.record_plan(rounded_plan(program, x))
                break
        if self.best is None:
            return Solution("stopped", message="The tangent cuts did not converge.", imprecise=True)
        return replace(self.best, bound=self.bound)


def load(program: Program, settings: Settings) -> CuttingPlanes:
    return CuttingPlanes(program, SolveContext(settings))


def solve(program: Program, context: SolveContext) -> Solution:
    if is_linear(program):
        return highs.solve(program, context)
    # Tangents at the optimum of the continuous relaxation keep the master bounded.
    relaxation = solve_continuous(relaxed(program), context)
    if relaxation.status in ("infeasible", "unbounded"):
        return relaxation
    # Without integers the rounds are cheap, and the plan and its duals should be exact.
    loop = CuttingPlanes(program, context if has_integers(program) else context.with_gap(1e-8), relaxation.x)
    loop.add_cuts_around(relaxation)
    if context.start is not None:
        loop.record_plan(context.start)
        loop.add_cuts_around(context.start)
    return loop.solve()
