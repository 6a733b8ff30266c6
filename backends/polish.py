"""Fix the discrete choices of a plan and solve for the rest: that gives exact values, and duals."""

import numpy as np

from hedgespec.backends.programs import HOLDS, is_linear, rounded, violation, with_choices
from hedgespec.backends.run import Run
from hedgespec.backends.solvers import clarabel, highs
from hedgespec.compiler.program import Program, Solution


def solve_continuous(program: Program, run: Run) -> Solution:
    solution = (highs if is_linear(program) else clarabel).solve(program, run.aside())
    if solution.status == "stopped" and program.kind in highs.ACCEPTS:
        return (clarabel if is_linear(program) else highs).solve(program, run.aside())
    return solution


def polish(program: Program, x: np.ndarray, run: Run) -> Solution:
    """The best plan with the choices of x. Its `bound` holds only for those choices."""
    polished = solve_continuous(with_choices(program, x), run)
    if polished.x is not None or polished.status == "unbounded":
        return polished
    return as_it_stands(program, x) or polished


def as_it_stands(program: Program, x: np.ndarray) -> Solution | None:
    """x as a plan without duals, if it holds once rounded."""
    x = rounded(program, x)
    return Solution("feasible", x, program.value(x)) if violation(program, x) <= HOLDS else None
