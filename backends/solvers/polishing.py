"""Polishing fixes the integer columns of a plan and solves for the others, which gives exact values and duals."""

import numpy as np

from hedgespec.backends.interface import SolveContext
from hedgespec.backends.programs import SOLVER_TOL, is_linear, rounded, violation, with_integers_fixed
from hedgespec.backends.solvers import clarabel, highs
from hedgespec.compiler.program import Program, Solution


def solve_continuous(program: Program, context: SolveContext) -> Solution:
    first, second = (highs, clarabel) if is_linear(program) else (clarabel, highs)
    solution = first.solve(program, context.auxiliary())
    if solution.status == "stopped" and program.kind in highs.ACCEPTS:
        return second.solve(program, context.auxiliary())
    return solution


def polish(program: Program, x: np.ndarray, context: SolveContext) -> Solution:
    """Return the best plan with the integer values of x. Its `bound` holds only for those values."""
    polished = solve_continuous(with_integers_fixed(program, x), context)
    if polished.x is not None or polished.status == "unbounded":
        return polished
    return rounded_plan(program, x) or polished


def rounded_plan(program: Program, x: np.ndarray) -> Solution | None:
    """Return x as a plan without duals, if it is feasible once rounded."""
    x = rounded(program, x)
    return Solution("feasible", x, program.value(x)) if violation(program, x) <= SOLVER_TOL else None
