"""Fix the discrete choices of a plan and solve for the rest: that gives exact values, and duals."""

import numpy as np

from hedgespec.backends.interface import SolveContext
from hedgespec.backends.programs import FEASIBILITY_TOL, is_linear, rounded, violation, with_integers_fixed
from hedgespec.backends.solvers import clarabel, highs
from hedgespec.compiler.program import Program, Solution


def solve_continuous(program: Program, context: SolveContext) -> Solution:
    solution = (highs if is_linear(program) else clarabel).solve(program, context.auxiliary())
    if solution.status == "stopped" and program.kind in highs.ACCEPTS:
        return (clarabel if is_linear(program) else highs).solve(program, context.auxiliary())
    return solution


def polish(program: Program, x: np.ndarray, context: SolveContext) -> Solution:
    """The best plan with the choices of x. Its `bound` holds only for those choices."""
    polished = solve_continuous(with_integers_fixed(program, x), context)
    if polished.x is not None or polished.status == "unbounded":
        return polished
    return rounded_plan(program, x) or polished


def rounded_plan(program: Program, x: np.ndarray) -> Solution | None:
    """x as a plan without duals, if it holds once rounded."""
    x = rounded(program, x)
    return Solution("feasible", x, program.value(x)) if violation(program, x) <= FEASIBILITY_TOL else None
