"""Turn what a solver claims into a status that means the same for every solver."""

from collections.abc import Callable
from dataclasses import replace

from hedgespec.backends.interface import OUT_OF_TIME, SolveContext, SolverUpdate
from hedgespec.backends.programs import (
    FEASIBILITY_TOL,
    FINEST_GAP,
    has_objective,
    violation,
    within_gap,
    without_objective,
)
from hedgespec.backends.solvers.polishing import polish
from hedgespec.compiler.program import Program, Solution

Solver = Callable[[Program, SolveContext], Solution]


def solve_verified(solver: Solver, program: Program, context: SolveContext) -> Solution:
    """Solve; and if the answer does not hold up, solve once more with tighter tolerances."""
    claim = solver(program, context)
    solution = _examined(claim, solver, program, context)
    if solution.status not in ("feasible", "stopped") or context.tight_tolerances or claim.message == OUT_OF_TIME:
        return solution
    start = solution if solution.x is not None else context.start
    again = solve_verified(solver, program, replace(context, tight_tolerances=True, start=start))
    return solution if solution.x is not None and again.x is None else again


def _examined(claim: Solution, solver: Solver, program: Program, context: SolveContext) -> Solution:
    if claim.status in ("infeasible", "unbounded"):
        return _settled(claim, solver, program, context)
    if claim.x is None:
        return claim
    plan = claim if claim.row_duals is not None else polish(program, claim.x, context)
    if plan.status == "unbounded":
        return plan
    if plan.x is None or violation(program, plan.x) > (
        10 * FEASIBILITY_TOL if context.tight_tolerances else FEASIBILITY_TOL
    ):
        return Solution("stopped", message="The solver's plan holds only within its tolerances.", imprecise=True)
    context.report(SolverUpdate(plan=plan, bound=claim.bound))
    if within_gap(program, plan.x, claim.bound, max(context.settings.gap, FINEST_GAP)):
        return replace(plan, status="optimal", bound=claim.bound)
    message = claim.message or "The solver's tolerances are too coarse to close the gap. " + _ADVICE
    return replace(plan, status="feasible", bound=claim.bound, message=message)


_ADVICE = "Tighter bounds on the variables, or units that bring the numbers closer together, usually help."


def _settled(claim: Solution, solver: Solver, program: Program, context: SolveContext) -> Solution:
    """Solvers confuse infeasible with unbounded. Without an objective, a program can only be the first."""
    if context.start is None:
        if not has_objective(program):
            return Solution("infeasible")
        some_plan = solver(without_objective(program), context.auxiliary())
        if some_plan.x is None:
            undecided = some_plan.status == "stopped" and claim.status == "unbounded"
            return some_plan if undecided else Solution("infeasible")
    if claim.status == "unbounded":
        return claim
    return Solution("stopped", message="The solver calls the model infeasible, and yet it has a plan.", imprecise=True)
