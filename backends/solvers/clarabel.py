"""This is the adapter of Clarabel, an interior-point solver for continuous programs with squares and cones.

Clarabel's own status is relative to the largest number in the model, so each point is measured here, row by row. One
that is not accurate enough serves as an estimate, by which the next attempt is scaled.
"""

from typing import Any

import clarabel
import numpy as np

from hedgespec.backends.interface import Settings, SolveContext
from hedgespec.backends.programs import SOLVER_TOL, solve_without_columns, violation
from hedgespec.backends.solvers.conic_form import ConicForm, ConicSolution
from hedgespec.backends.solvers.presolve import Presolved
from hedgespec.compiler.program import Program, Solution

NAME = "Clarabel"
ACCEPTS = frozenset({"LP", "QP", "SOCP", "EXP"})

PRECISE = 2e-8  # an error that another attempt would not improve enough to matter
# The objective sqrt(x) grows for ever, but along no ray, so there is no certificate. Its points diverge instead.
DIVERGENCE = 1e16
# Each attempt says whether it is scaled by the best point so far, and what it changes in Clarabel's settings.
ATTEMPTS: tuple[tuple[bool, dict[str, Any]], ...] = (
    (False, {}),
    (True, {}),
    (True, {"max_step_fraction": 0.95}),
    (True, {"static_regularization_constant": 1e-11, "max_step_fraction": 0.9}),
    (False, {"static_regularization_constant": 1e-11, "max_step_fraction": 0.8, "equilibrate_enable": False}),
)


def load(program: Program, settings: Settings) -> clarabel.DefaultSolver:
    return _solver(ConicForm(program), settings, {})


def _solver(form: ConicForm, settings: Settings, changes: dict[str, Any]) -> clarabel.DefaultSolver:
    options = clarabel.DefaultSettings()
    # A plan on a curved boundary is only as exact as the square root of the gap.
    tolerances = {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-11, "tol_feas": 1e-10, "tol_infeas_rel": 1e-10}
    for name, value in ({"verbose": False, "max_threads": settings.threads or 1} | tolerances | changes).items():
        setattr(options, name, value)
    return clarabel.DefaultSolver(form.hessian, form.cost, form.matrix, form.limits, form.cones, options)


def rough_solution(program: Program, settings: Settings) -> np.ndarray | None:
    """Solve quickly, to loose tolerances."""
    form = ConicForm(program)
    rough = {"tol_gap_rel": 1e-5, "tol_feas": 1e-6, "iterative_refinement_enable": False, "max_iter": 80}
    found = _solver(form, settings, rough).solve()
    x = form.read_solution(found).x
    return x if np.isfinite(x).all() and "Infeasible" not in str(found.status) else None


def solve(program: Program, context: SolveContext) -> Solution:
    presolved = Presolved(program)
    reduced = presolved.program
    if presolved.infeasible:
        return Solution("infeasible")
    solution = _solve_in_attempts(reduced, context) if len(reduced.cost) else solve_without_columns(reduced, PRECISE)
    return presolved.postsolve(solution)


def _solve_in_attempts(program: Program, context: SolveContext) -> Solution:
    best: ConicSolution | None = None
    least_error, certificate, estimate = np.inf, None, _default_estimate(program)
    diverged = DIVERGENCE * np.abs(estimate).max(initial=1)
    for scaled, changes in ATTEMPTS:
        form = ConicForm(program, estimate if scaled else None)
        found = _solver(form, context.settings, changes).solve()
        status = str(found.status)
        if status.endswith("Infeasible"):
            claim = Solution("infeasible" if "Primal" in status else "unbounded")
            # Large numbers can give a false certificate, so a second attempt has to confirm it.
            if least_error > SOLVER_TOL and claim == certificate:
                return claim
            certificate = claim
            continue
        point = form.read_solution(found)
        error = _error(program, point, found.r_dual)
        if error < least_error:
            best, least_error = point, error
        if least_error <= (SOLVER_TOL / 5 if scaled else PRECISE):
            break
        feasible = violation(program, point.x) <= SOLVER_TOL
        if feasible and np.abs(point.x).max() > diverged and program.value(point.x) < program.value(estimate) - 1:
            return Solution("unbounded")
        if feasible or point is best:
            estimate = point.x
    if best is not None and least_error <= SOLVER_TOL:
        value = program.value(best.x)
        return Solution("optimal", best.x, value, min(best.bound, value), best.row_duals, best.cone_duals)
    message = f"Clarabel could not reach an accurate answer ({status})."
    return certificate or Solution("stopped", message=message, imprecise=True)


def _default_estimate(program: Program) -> np.ndarray:
    """Return a point in which each column is as large as the median constant, within its bounds."""
    constants = [program.row_lower, program.row_upper, program.lower, program.upper]
    sizes = np.abs(np.concatenate(constants + [family.constant for family in program.cones]))
    sizes = sizes[(sizes > 0) & (sizes < 1e20)]
    return np.clip(np.median(sizes) if len(sizes) else 1.0, program.lower, program.upper)


def _error(program: Program, point: ConicSolution, dual_residual: float) -> float:
    """Return the worst of the point's relative violation, duality gap and dual residual."""
    if not np.isfinite(point.x).all() or not np.isfinite(point.bound):
        return np.inf
    value = program.value(point.x)
    size = max(abs(value), 1e-2 * (np.abs(program.cost) @ np.abs(point.x)), 1e-2)
    gap = max(abs(value - point.bound), point.bound_error / 10)
    return max(violation(program, point.x), gap / size, dual_residual)
