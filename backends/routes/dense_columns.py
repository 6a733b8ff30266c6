"""This route solves a linear program in which a few dense columns, such as sizes, appear in thousands of rows.

Those columns make each step of the simplex method slow, and with them fixed the program is easy. So an interior-point
method estimates them, the simplex method solves the rest, and a few more steps with them free reach the exact vertex.
"""

import numpy as np

from hedgespec.backends.interface import SolveContext
from hedgespec.backends.routes.selection import find_dense_columns
from hedgespec.backends.solvers import clarabel, highs
from hedgespec.compiler.program import Program, Solution

NAME = "HiGHS, from an interior-point estimate"


def solve(program: Program, context: SolveContext) -> Solution:
    estimate = None if context.tight_tolerances else clarabel.rough_solution(program, context.settings)
    if estimate is None:
        return highs.solve(program, context)
    columns = find_dense_columns(program).astype(np.int32)
    lower, upper, values = program.lower[columns], program.upper[columns], estimate[columns]
    # Erring on the more costly side tends to leave the rest feasible.
    values = np.clip(values + 1e-4 * np.sign(program.cost[columns]) * np.abs(values), lower, upper)
    model = highs.load(program, context.settings)
    for bounds in ((values, values), (lower, upper)):
        model.changeColsBounds(len(columns), columns, *bounds)
        model.run()
    return highs.read_solution(model, program)
