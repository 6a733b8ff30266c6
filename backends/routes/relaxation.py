"""The relaxation first: drop the discrete choices that cost nothing, solve, and make them around that solution.

The relaxation is a bound. So where the choices fit at no cost, as when a store never wants to fill and empty at once,
the plan is optimal without any branching. Where they do not, it is a start for the next route.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack

from hedgespec.backends.interface import SolveContext, SolverUpdate
from hedgespec.backends.programs import FEASIBILITY_TOL, rounded, violation, with_integers_fixed, within_gap
from hedgespec.backends.routes.portfolio import Portfolio, run_route
from hedgespec.backends.routes.selection import costless_integers, fastest_first
from hedgespec.backends.solvers import highs
from hedgespec.backends.solvers.polishing import polish
from hedgespec.backends.solvers.presolve import Presolved
from hedgespec.compiler.program import Program, Solution

NAME = "the relaxation, then the integers around it"


def solve(program: Program, context: SolveContext) -> Solution:
    dropped = costless_integers(program)
    easier = replace(program, integer=program.integer & ~dropped)
    settings = context.with_gap(context.settings.gap / 2).settings  # the other half is for the choices
    search = Portfolio(easier, settings, lambda progress: context.report(SolverUpdate(bound=progress.bound)))
    relaxation = search.solve(fastest_first(easier)[:1], run_route)
    if relaxation.x is None:
        return relaxation if relaxation.status == "infeasible" else Solution("stopped")
    x = choose_around(program, relaxation.x, dropped, context)
    plan = _unchanged(program, x, relaxation) or polish(program, x, context)
    if plan.x is None or violation(program, plan.x) > FEASIBILITY_TOL:
        return plan if plan.status == "unbounded" else Solution("stopped", bound=relaxation.bound)
    return replace(plan, status="feasible", bound=relaxation.bound)


def _unchanged(program: Program, x: np.ndarray, relaxation: Solution) -> Solution | None:
    """Where the choices fit exactly, the relaxation's plan and duals are also those of the rest."""
    rest = Presolved(with_integers_fixed(program, x))
    x = np.where(rest.free, x, rest.fixed_values)  # what a switch turns off is exactly 0
    x = np.clip(x, rest.lower, rest.upper)
    if rest.infeasible or violation(program, x) > 2e-8 or not within_gap(program, x, relaxation.objective, 1e-8):
        return None
    return replace(relaxation, x=x, objective=program.value(x))


def choose_around(program: Program, x: np.ndarray, chosen: np.ndarray, context: SolveContext) -> np.ndarray:
    """x with whole numbers in the `chosen` columns, such that the rows are missed by as little as possible."""
    columns = np.flatnonzero(chosen)
    matrix = program.matrix[:, columns]
    rest = program.matrix @ np.where(chosen, 0, x)
    low, high = program.row_lower - rest, program.row_upper - rest
    lengths = np.diff(matrix.indptr)
    linked = np.zeros(len(columns), bool)
    linked[matrix[lengths > 1].indices] = True

    # A column that shares no row with another is simply rounded to its better side.
    entries = matrix.tocoo()

    def misses(values: np.ndarray) -> np.ndarray:
        terms = entries.data * values[entries.col]
        missed = np.maximum(low[entries.row] - terms, terms - high[entries.row]).clip(0)
        return np.bincount(entries.col, missed, len(columns)) + 1e-12 * np.abs(values - x[columns])

    down, up = rounded(program, np.floor(x))[columns], rounded(program, np.ceil(x))[columns]
    choices = np.where(misses(down) <= misses(up), down, up)
    if linked.any():
        rows = np.diff(matrix[:, linked].indptr) > 0
        elastic = (np.diff(program.matrix.indptr) > lengths)[rows]  # a row of choices alone has to hold as it is
        bounds = program.lower[columns[linked]], program.upper[columns[linked]]
        found = _least_miss(matrix[rows][:, linked], low[rows], high[rows], elastic, bounds, context)
        if found is not None:
            choices[linked] = found
    plan = x.copy()
    plan[columns] = choices
    return plan


def _least_miss(
    matrix: csr_array,
    low: np.ndarray,
    high: np.ndarray,
    elastic: np.ndarray,
    bounds: tuple[np.ndarray, np.ndarray],
    context: SolveContext,
) -> np.ndarray | None:
    count = matrix.shape[1]
    identity = eye_array(len(low), format="csc")
    slacks = hstack([identity[:, elastic & np.isfinite(low)], -identity[:, elastic & np.isfinite(high)]])
    zeros = np.zeros(slacks.shape[1])
    program = Program(
        cost=np.r_[np.zeros(count), zeros + 1],
        lower=np.r_[bounds[0], zeros],
        upper=np.r_[bounds[1], zeros + np.inf],
        integer=np.arange(count + len(zeros)) < count,
        matrix=hstack([matrix, slacks], format="csr"),
        row_lower=low,
        row_upper=high,
    )
    model = highs.load(program, context.settings)
    # Only a guess is wanted, so it must stay cheap beside the solve that may follow.
    highs.configure(model, mip_max_nodes=1, mip_rel_gap=0.2, mip_abs_gap=1e-7, mip_allow_restart=False)
    highs.configure(model, mip_heuristic_run_rins=False, mip_heuristic_run_rens=False, mip_detect_symmetry=False)
    model.run()
    found = model.getSolution()
    return np.array(found.col_value[:count]) if found.value_valid else None
