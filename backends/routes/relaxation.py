"""This route relaxes the integer columns that have no cost, solves, and then rounds them to fit that solution.

The relaxation gives a bound. So where the rounding costs nothing, as when a store never wants to fill and empty at
once, the plan is optimal without any branching. Otherwise it is a start for the next route.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack

from hedgespec.backends.interface import Settings, SolveContext, SolverUpdate
from hedgespec.backends.programs import SOLVER_TOL, rounded, violation, with_integers_fixed, within_gap
from hedgespec.backends.routes.portfolio import Portfolio
from hedgespec.backends.routes.selection import costless_integers, fastest_first
from hedgespec.backends.solvers import highs
from hedgespec.backends.solvers.polishing import polish
from hedgespec.backends.solvers.presolve import Presolved
from hedgespec.compiler.program import Program, Solution

NAME = "the relaxation, then the integers around it"


def solve(program: Program, context: SolveContext) -> Solution:
    costless = costless_integers(program)
    easier = replace(program, integer=program.integer & ~costless)
    settings = replace(context.settings, gap=context.settings.gap / 2)  # The other half is for the rounding.
    portfolio = Portfolio(easier, settings, lambda progress: context.report(SolverUpdate(bound=progress.bound)))
    relaxation = portfolio.solve(fastest_first(easier)[:1])
    if relaxation.x is None:
        return relaxation if relaxation.status == "infeasible" else Solution("stopped")
    x = relaxation.x.copy()
    x[costless] = _round_to_fit(program, relaxation.x, costless, context.settings)
    plan = _reuse_relaxation(program, x, relaxation) or polish(program, x, context)
    if plan.x is None or violation(program, plan.x) > SOLVER_TOL:
        return plan if plan.status == "unbounded" else Solution("stopped", bound=relaxation.bound)
    return replace(plan, status="feasible", bound=relaxation.bound)


def _reuse_relaxation(program: Program, x: np.ndarray, relaxation: Solution) -> Solution | None:
    """Return x with the relaxation's duals if the rounding changed neither feasibility nor the objective."""
    presolved = Presolved(with_integers_fixed(program, x))
    x = np.where(presolved.free, x, presolved.fixed_values)  # A column that a binary turns off is exactly 0.
    x = np.clip(x, presolved.lower, presolved.upper)
    if presolved.infeasible or violation(program, x) > 2e-8 or not within_gap(program, x, relaxation.objective, 1e-8):
        return None
    return replace(relaxation, x=x, objective=program.value(x))


def _round_to_fit(program: Program, x: np.ndarray, to_round: np.ndarray, settings: Settings) -> np.ndarray:
    """Return the integer values for these columns that violate the rows least, while the others stay as in x."""
    columns = np.flatnonzero(to_round)
    matrix = program.matrix[:, columns]
    other_terms = program.matrix @ np.where(to_round, 0, x)
    row_lower, row_upper = program.row_lower - other_terms, program.row_upper - other_terms
    entries = matrix.tocoo()

    def violations(values: np.ndarray) -> np.ndarray:
        terms = entries.data * values[entries.col]
        excess = np.maximum(row_lower[entries.row] - terms, terms - row_upper[entries.row]).clip(0)
        return np.bincount(entries.col, excess, len(columns)) + 1e-12 * np.abs(values - x[columns])

    # A column that shares no row with another is rounded to its better side. The coupled ones take a small MILP.
    down, up = rounded(program, np.floor(x))[columns], rounded(program, np.ceil(x))[columns]
    values = np.where(violations(down) <= violations(up), down, up)
    lengths = np.diff(matrix.indptr)
    coupled = np.unique(matrix[lengths > 1].indices)
    if len(coupled):
        rows = np.diff(matrix[:, coupled].indptr) > 0
        elastic = (np.diff(program.matrix.indptr) > lengths)[rows]  # A row without other columns has to hold as it is.
        bounds = program.lower[columns[coupled]], program.upper[columns[coupled]]
        problem = _elastic_program(matrix[rows][:, coupled], row_lower[rows], row_upper[rows], elastic, bounds)
        if (found := _solve_at_root(problem, settings)) is not None:
            values[coupled] = found[: len(coupled)]
    return values


def _elastic_program(
    matrix: csr_array, lower: np.ndarray, upper: np.ndarray, elastic: np.ndarray, bounds: tuple[np.ndarray, np.ndarray]
) -> Program:
    """Return the MILP that minimises the total violation of the `elastic` rows, over integers within the bounds."""
    count = matrix.shape[1]
    identity = eye_array(len(lower), format="csc")
    slacks = hstack([identity[:, elastic & np.isfinite(lower)], -identity[:, elastic & np.isfinite(upper)]])
    zeros = np.zeros(slacks.shape[1])
    return Program(
        cost=np.r_[np.zeros(count), zeros + 1],
        lower=np.r_[bounds[0], zeros],
        upper=np.r_[bounds[1], zeros + np.inf],
        integer=np.arange(count + len(zeros)) < count,
        matrix=hstack([matrix, slacks], format="csr"),
        row_lower=lower,
        row_upper=upper,
    )


def _solve_at_root(program: Program, settings: Settings) -> np.ndarray | None:
    """Return any solution that HiGHS finds without branching. It must be cheap beside the solve that may follow."""
    model = highs.load(program, settings)
    highs.configure(model, mip_max_nodes=1, mip_rel_gap=0.2, mip_abs_gap=1e-7, mip_allow_restart=False)
    highs.configure(model, mip_heuristic_run_rins=False, mip_heuristic_run_rens=False, mip_detect_symmetry=False)
    model.run()
    found = model.getSolution()
    return np.array(found.col_value) if found.value_valid else None
