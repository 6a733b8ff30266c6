"""Clarabel: continuous programs with squares and cones, by an interior-point method.

Its own status is relative to the largest number in the model, so each answer is measured here, row by row. One that
falls short is the guide to a better scaling for the next try.
"""

from typing import Any

import clarabel
import numpy as np

from hedgespec.backends.interface import Settings, SolveContext
from hedgespec.backends.programs import FEASIBILITY_TOL, violation, zero_cone_duals
from hedgespec.backends.solvers.conic_form import ConicForm, Point
from hedgespec.backends.solvers.presolve import Presolved
from hedgespec.compiler.program import Program, Solution

NAME = "Clarabel"
ACCEPTS = frozenset({"LP", "QP", "SOCP", "EXP"})

PRECISE = 2e-8  # an error that another try would not improve enough to matter
# The objective sqrt(x) grows for ever, but along no ray, so there is no certificate. Each try then ends further out.
RUNAWAY = 1e16
# Each try: whether it is scaled by the best point so far, and its changes to Clarabel's settings.
TRIES: tuple[tuple[bool, dict[str, Any]], ...] = (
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


def estimate(program: Program, settings: Settings) -> np.ndarray | None:
    """A rough solution, quickly."""
    form = ConicForm(program)
    rough = {"tol_gap_rel": 1e-5, "tol_feas": 1e-6, "iterative_refinement_enable": False, "max_iter": 80}
    found = _solver(form, settings, rough).solve()
    x = form.point(found).x
    return x if np.isfinite(x).all() and "Infeasible" not in str(found.status) else None


def solve(program: Program, context: SolveContext) -> Solution:
    presolved = Presolved(program)
    rest = presolved.program
    if presolved.infeasible:
        return Solution("infeasible")
    return presolved.restore(_solve(rest, context) if len(rest.cost) else _without_columns(rest))


def _without_columns(program: Program) -> Solution:
    x = np.zeros(0)
    if violation(program, x) > PRECISE:
        return Solution("infeasible")
    duals = np.zeros(len(program.row_lower))
    return Solution("optimal", x, program.offset, program.offset, duals, zero_cone_duals(program))


def _solve(program: Program, context: SolveContext) -> Solution:
    best: Point | None = None
    least, verdict, guide = np.inf, None, _typical_sizes(program)
    runaway = RUNAWAY * np.abs(guide).max(initial=1)
    for scaled, changes in TRIES:
        form = ConicForm(program, guide if scaled else None)
        found = _solver(form, context.settings, changes).solve()
        status = str(found.status)
        if status.endswith("Infeasible"):
            claim = Solution("infeasible" if "Primal" in status else "unbounded")
            if (
                least > FEASIBILITY_TOL and claim == verdict
            ):  # large numbers can fake a certificate, so it takes two scalings
                return claim
            verdict = claim
            continue
        point = form.point(found)
        error = _error(program, point, found.r_dual)
        if error < least:
            best, least = point, error
        if least <= (FEASIBILITY_TOL / 5 if scaled else PRECISE):
            break
        holds = violation(program, point.x) <= FEASIBILITY_TOL
        if holds and np.abs(point.x).max() > runaway and program.value(point.x) < program.value(guide) - 1:
            return Solution("unbounded")
        if holds or point is best:
            guide = point.x
    if best is not None and least <= FEASIBILITY_TOL:
        value = program.value(best.x)
        return Solution("optimal", best.x, value, min(best.bound, value), best.row_duals, best.cone_duals)
    return verdict or Solution(
        "stopped", message=f"Clarabel could not reach an accurate answer ({status}).", imprecise=True
    )


def _typical_sizes(program: Program) -> np.ndarray:
    """A guide for want of a solution: each column is as large as the typical constant, within its bounds."""
    constants = [program.row_lower, program.row_upper, program.lower, program.upper]
    sizes = np.abs(np.concatenate(constants + [family.constant for family in program.cones]))
    sizes = sizes[(sizes > 0) & (sizes < 1e20)]
    return np.clip(np.median(sizes) if len(sizes) else 1.0, program.lower, program.upper)


def _error(program: Program, point: Point, dual_residual: float) -> float:
    """The worst of the point's relative violation, duality gap and dual residual."""
    if not np.isfinite(point.x).all() or not np.isfinite(point.bound):
        return np.inf
    value = program.value(point.x)
    size = max(abs(value), 1e-2 * (np.abs(program.cost) @ np.abs(point.x)), 1e-2)
    return max(violation(program, point.x), max(abs(value - point.bound), point.doubt / 10) / size, dual_residual)
