"""Solve a program in scaled form, and scale it again for as long as the answer shows that the scaling hid something."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hedgespec.backends.programs import FEASIBILITY_TOL, relaxed, without_objective
from hedgespec.backends.scaling.rays import verified_ray
from hedgespec.backends.scaling.units import FAR, SPREAD, Scaling, power_of_two
from hedgespec.compiler.ir import ragged
from hedgespec.compiler.program import Program, Solution

ROUNDS = 8
VISIBLE = 1e-5  # a solver is sure to tell a scaled value or cost of this size from 0
ROUNDING = 1e-17  # a term this far below its row's unit is rounding in the data

# Solves a scaled program. The number is the unit of its objective, or None if its progress is of no interest.
ScaledSolve = Callable[[Program, float | None], Solution]


def solve_scaled(program: Program, solve: ScaledSolve) -> Solution:
    if program.scaled:
        return solve(program, 1.0)
    scaling, tried_own_units = Scaling.of(program), False
    unsettled = "No scaling let the solver see all of its numbers at once."
    for _ in range(ROUNDS):
        found = solve(scaling.program, scaling.objective)
        if found.status == "unbounded":
            ray = verified_ray(scaling.whole, lambda directions: solve_scaled_aside(directions, solve))
            if ray is not None:
                return _with_a_plan(scaling, replace(found, ray=ray), solve)
            unsettled = "The objective seems to improve without end, but along no straight line that can be verified."
            scaling = _further_out(scaling, solve)
        elif found.x is not None:
            found = replace(found, x=(x := _without_traces(scaling, found.x)))
            if (better := revised(scaling, x)) is None:
                return scaling.restored(found)
            if found.cut_short:
                return _as_far_as_it_holds(scaling, found)
            scaling = better
        elif tried_own_units or found.cut_short or not _is_in_doubt(scaling, found):
            return scaling.restored(found)
        else:
            scaling, tried_own_units = _second_opinion(scaling), True
    return Solution("stopped", route=found.route, message=unsettled, imprecise=True)


def solve_scaled_aside(program: Program, solve: ScaledSolve) -> Solution:
    """For a bounded program that is solved on the way."""
    return solve_scaled(program, lambda scaled, _: solve(scaled, None))


def revised(scaling: Scaling, x: np.ndarray) -> Scaling | None:
    """A better scaling, unless the solution x of the scaled program stands as it is."""
    if _beyond_far_limits(scaling, x):
        return replace(_fitted_to(scaling, x), far=np.inf)
    if (sizes := _sizes_of_hidden_rows(scaling, x)) is not None:
        return scaling.with_sizes(sizes).with_usual_objective()
    paid = scaling.lowered & (np.abs(x - scaling.cheapest / scaling.columns) > 0)
    if paid.any():
        highest = 2 * scaling.costs[paid].max()
        unit = max(scaling.objective, float(power_of_two(highest / FAR / SPREAD)))
        return replace(scaling, objective=unit, highest_cost=highest)
    return _with_visible_costs(scaling, x)


def _without_traces(scaling: Scaling, x: np.ndarray) -> np.ndarray:
    """An interior-point method stops just short of a bound, and a large penalty would make a cost of that."""
    ends = scaling.cheapest / scaling.columns
    return np.where(scaling.lowered & (np.abs(x - ends) < 1e-8), ends, x)


def _beyond_far_limits(scaling: Scaling, x: np.ndarray) -> bool:
    whole, solved, activity = scaling.whole, scaling.program, scaling.whole.matrix @ x
    return bool(
        ((x < whole.lower) & np.isinf(solved.lower) | (x > whole.upper) & np.isinf(solved.upper)).any()
        or ((activity < whole.row_lower) & np.isinf(solved.row_lower)).any()
        or ((activity > whole.row_upper) & np.isinf(solved.row_upper)).any()
    )


def _fitted_to(scaling: Scaling, x: np.ndarray) -> Scaling:
    """With larger units for the columns that are large in x."""
    growth = np.where(np.abs(x) > SPREAD, np.abs(x), 1)
    return scaling.with_columns(scaling.columns * growth).with_usual_objective() if (growth > 1).any() else scaling


def _sizes_of_hidden_rows(scaling: Scaling, x: np.ndarray) -> np.ndarray | None:
    """Smaller units for the rows that x breaks, though by less than the solver can see.

    Such a row has a large coefficient on a column that is 0, beside small ones on columns that are not.
    """
    whole = scaling.whole
    matrix, rows = whole.matrix, ragged.owners_of(np.diff(whole.matrix.indptr))
    activity, terms = matrix @ x, np.abs(matrix.data * x[matrix.indices])
    missed = np.maximum(whole.row_lower - activity, activity - whole.row_upper)
    largest = ragged.largest(rows, terms, len(missed), 0.0)
    certain = ragged.largest(rows, terms * (np.abs(x) > 1 / SPREAD)[matrix.indices], len(missed), 0.0)
    hidden = (
        (missed > FEASIBILITY_TOL * largest)
        & (certain > np.maximum(ROUNDING, FEASIBILITY_TOL * largest))
        & (largest < 1 / SPREAD)
    )
    hidden &= ragged.largest(rows, np.abs(matrix.data) * (terms >= certain[rows]), len(missed), 0.0) < 1 / SPREAD
    if not hidden.any():
        return None
    sizes = scaling.sizes.copy()
    sizes[np.flatnonzero(hidden)] *= largest[hidden]
    return sizes


def _with_visible_costs(scaling: Scaling, x: np.ndarray) -> Scaling | None:
    """With a smaller unit for the objective, if costs that the solver cannot see could change it noticeably."""
    whole, costs = scaling.whole, scaling.costs / scaling.objective
    size = float(np.abs(whole.cost) @ np.abs(x) + (0 if whole.squares is None else whole.squares @ x**2))
    faint = (costs > 0) & (costs < (VISIBLE if size > 1e-2 else 1e-2))
    room = np.abs(x - scaling.cheapest / scaling.columns)[faint].clip(max=FAR)
    if costs[faint] @ room <= 1e-7 * size:
        return None
    wanted = scaling.objective * costs[faint][np.argmax(costs[faint] * room)]
    in_use = scaling.costs[(x != scaling.cheapest / scaling.columns) & ~faint].max(initial=0)
    unit = float(power_of_two(np.array(max(wanted, in_use / FAR / SPREAD))))
    if unit > scaling.objective / 16:
        return None
    return replace(scaling, objective=unit, highest_cost=max(4 * FAR * unit, 2 * in_use))


def _further_out(scaling: Scaling, solve: ScaledSolve) -> Scaling:
    """With all limits and costs, and in the units of the best plan within a large box."""
    whole = relaxed(scaling.whole)
    boxed = replace(whole, lower=whole.lower.clip(min=-FAR), upper=whole.upper.clip(max=FAR))
    x = solve(boxed, None).x
    return replace(scaling if x is None else _fitted_to(scaling, x), far=np.inf, highest_cost=np.inf)


def _with_a_plan(scaling: Scaling, unbounded: Solution, solve: ScaledSolve) -> Solution:
    """The solver's own plan may have lain beyond a limit that was left out."""
    some_plan = solve_scaled_aside(without_objective(scaling.original), solve)
    return some_plan if some_plan.x is None else scaling.restored(unbounded)


def _as_far_as_it_holds(scaling: Scaling, found: Solution) -> Solution:
    """The plan of a solve that was cut short, if it is a plan of the original."""
    assert found.x is not None
    if _beyond_far_limits(scaling, found.x) or _sizes_of_hidden_rows(scaling, found.x) is not None:
        return scaling.restored(replace(found, status="stopped", x=None, row_duals=None, cone_duals=()))
    return scaling.restored(replace(found, status="feasible"))


def _is_in_doubt(scaling: Scaling, found: Solution) -> bool:
    """Whether a solve without a plan may have overlooked a column whose coefficient in some row is tiny."""
    whole = scaling.whole
    wide = (whole.upper - whole.lower > SPREAD)[whole.matrix.indices]
    return found.status == "stopped" or bool((wide & (np.abs(whole.matrix.data) < VISIBLE)).any())


def _second_opinion(scaling: Scaling) -> Scaling:
    """In the program's own units, and with each row's coefficients as far above 1 as below it."""
    sums, columns = scaling.sums, np.ones(len(scaling.columns))
    largest = sums.largest_terms(columns)
    smallest = ragged.smallest(sums.term_owner, np.abs(sums.matrix.data), sums.count).clip(max=largest)
    sizes = power_of_two(np.sqrt(largest * smallest.clip(min=largest / FAR**2)))
    return replace(scaling, columns=columns, sizes=sizes, far=np.inf).with_usual_objective()
