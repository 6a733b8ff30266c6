"""Turn what a solver claims into a status that means the same for every solver."""

from collections.abc import Callable
from dataclasses import replace

from hedgespec.backends.polish import polish
from hedgespec.backends.programs import FINEST_GAP, HOLDS, has_objective, violation, within_gap, without_objective
from hedgespec.backends.run import OUT_OF_TIME, News, Run
from hedgespec.compiler.program import Program, Solution

Solver = Callable[[Program, Run], Solution]


def verified(solver: Solver, program: Program, run: Run) -> Solution:
    """Solve; and if the answer does not hold up, solve once more with tighter tolerances."""
    claim = solver(program, run)
    solution = _examined(claim, solver, program, run)
    if solution.status not in ("feasible", "stopped") or run.careful or claim.message == OUT_OF_TIME:
        return solution
    start = solution if solution.x is not None else run.start
    again = verified(solver, program, replace(run, careful=True, start=start))
    return solution if solution.x is not None and again.x is None else again


def _examined(claim: Solution, solver: Solver, program: Program, run: Run) -> Solution:
    if claim.status in ("infeasible", "unbounded"):
        return _settled(claim, solver, program, run)
    if claim.x is None:
        return claim
    plan = claim if claim.row_duals is not None else polish(program, claim.x, run)
    if plan.status == "unbounded":
        return plan
    if plan.x is None or violation(program, plan.x) > (10 * HOLDS if run.careful else HOLDS):
        return Solution("stopped", message="The solver's plan holds only within its tolerances.", imprecise=True)
    run.tell(News(plan=plan, bound=claim.bound))
    if within_gap(program, plan.x, claim.bound, max(run.settings.gap, FINEST_GAP)):
        return replace(plan, status="optimal", bound=claim.bound)
    message = claim.message or "The solver's tolerances are too coarse to close the gap. " + _ADVICE
    return replace(plan, status="feasible", bound=claim.bound, message=message)


_ADVICE = "Tighter bounds on the variables, or units that bring the numbers closer together, usually help."


def _settled(claim: Solution, solver: Solver, program: Program, run: Run) -> Solution:
    """Solvers confuse infeasible with unbounded. Without an objective, a program can only be the first."""
    if run.start is None:
        if not has_objective(program):
            return Solution("infeasible")
        some_plan = solver(without_objective(program), run.aside())
        if some_plan.x is None:
            undecided = some_plan.status == "stopped" and claim.status == "unbounded"
            return some_plan if undecided else Solution("infeasible")
    if claim.status == "unbounded":
        return claim
    return Solution("stopped", message="The solver calls the model infeasible, and yet it has a plan.", imprecise=True)
