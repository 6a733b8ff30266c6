"""A linear program in which a few columns, such as sizes, reach into thousands of rows.

Those columns make each step of the simplex method slow, and with them fixed the program is easy. So an interior-point
method estimates them, the simplex method solves the rest, and a few more steps with them free reach the exact vertex.
"""

import numpy as np

from hedgespec.backends.routes import long_columns
from hedgespec.backends.run import Run
from hedgespec.backends.solvers import clarabel, highs
from hedgespec.compiler.program import Program, Solution

NAME = "HiGHS, from an interior-point estimate"


def solve(program: Program, run: Run) -> Solution:
    estimate = None if run.careful else clarabel.estimate(program, run.settings)
    if estimate is None:
        return highs.solve(program, run)
    columns = long_columns(program).astype(np.int32)
    lower, upper, values = program.lower[columns], program.upper[columns], estimate[columns]
    # Erring on the dearer side tends to leave the rest feasible.
    values = np.clip(values + 1e-4 * np.sign(program.cost[columns]) * np.abs(values), lower, upper)
    model = highs.load(program, run.settings)
    for bounds in ((values, values), (lower, upper)):
        model.changeColsBounds(len(columns), columns, *bounds)
        model.run()
    return highs.answer(model, program)
