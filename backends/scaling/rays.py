"""A ray is a direction that keeps every constraint and lowers the objective. It proves a feasible program unbounded.

The ray is one of the continuous relaxation. With rational data, some multiple of it is integral in the integer columns.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import vstack

from hedgespec.backends.programs import (
    cone_of_entry,
    cone_violations,
    largest_terms,
    relaxed,
    row_violations,
    select_cones,
    squared_entries,
)
from hedgespec.compiler.program import Program

RAY_TOL = 1e-9  # how far a ray may violate a row or a cone
NOISE = 1e-7  # a solver's value below this may stand for 0
SIGNIFICANT = 1e-3  # beside cones, a component or a relative change must be this large to count


def recession_program(program: Program) -> Program:
    """Return the program over the directions in the unit box along which all constraints hold and no square grows."""
    not_squared = np.ones(len(program.cost)) if program.squares is None else 1.0 * (program.squares == 0)
    rows, cones = [program.matrix], []
    lower, upper = ([np.where(np.isinf(limits), limits, 0)] for limits in (program.row_lower, program.row_upper))
    for family in program.cones:
        # A cone with a constant factor recedes only along one face. That face is stated as linear rows, since a
        # solver would accept directions just beside it, which leave the cone in the end.
        heads, cone, is_constant = family.starts[:-1], cone_of_entry(family), np.diff(family.matrix.indptr) == 0
        position = np.arange(len(cone)) - heads[cone]
        if family.kind == "exponential":
            on_face, may_fall, may_rise = is_constant[heads + 1], position == 0, position == 2
        else:
            on_face = is_constant[heads] | is_constant[heads + (family.kind == "rotated")]
            may_fall, may_rise = np.zeros(len(cone), bool), ~squared_entries(family)
        rows.append(family.matrix[on_face[cone]])
        lower.append(np.where(may_fall, -np.inf, 0)[on_face[cone]])
        upper.append(np.where(may_rise, np.inf, 0)[on_face[cone]])
        cones.append(select_cones(replace(family, constant=np.zeros(len(cone))), ~on_face))
    return replace(
        relaxed(program),
        lower=-not_squared * np.isinf(program.lower),
        upper=not_squared * np.isinf(program.upper),
        matrix=vstack(rows, format="csr"),
        row_lower=np.concatenate(lower),
        row_upper=np.concatenate(upper),
        offset=0.0,
        squares=None,
        cones=tuple(filter(len, cones)),
    )


def verified_ray(directions: Program, x: np.ndarray | None) -> np.ndarray | None:
    """Return the solution x of a recession program, if possible without its noise, provided that it is a ray."""
    if x is None or np.abs(x).max(initial=0) <= 0.5:  # An improving direction would reach the edge of the box.
        return None
    is_ray = _is_conic_ray if directions.cones else _is_linear_ray
    return next((ray for ray in (x * (np.abs(x) > NOISE), x) if is_ray(directions, ray)), None)


def _is_linear_ray(directions: Program, ray: np.ndarray) -> bool:
    holds = row_violations(directions, ray) <= RAY_TOL * largest_terms(directions.matrix, ray)
    changes = directions.cost * ray
    return bool(holds.all() and -changes.sum() > RAY_TOL * np.abs(changes).sum())


def _is_conic_ray(directions: Program, ray: np.ndarray) -> bool:
    """Test a direction from an interior-point method, which leaves noise in every component.

    The tolerance is therefore absolute, and must not excuse a small coefficient on a significant component. Where a
    cone  u * v >= w^2  needs w = 0, it also lets w be the square root of the tolerance, and that must earn no gain.
    """
    significant = np.where(np.abs(ray) > SIGNIFICANT, ray, 0)
    terms = largest_terms(directions.matrix, significant)
    if (row_violations(directions, ray) > np.where(terms > 0, np.minimum(RAY_TOL, SIGNIFICANT * terms), RAY_TOL)).any():
        return False
    for family in directions.cones:
        violations, terms = cone_violations(family, ray), largest_terms(family.matrix, significant)
        with_small_term = cone_of_entry(family)[(terms > 0) & (terms < 3 * np.sqrt(RAY_TOL))]
        if (violations > RAY_TOL).any() or (violations[with_small_term] > -NOISE).any():
            return False
    changes = directions.cost * ray
    gain = -changes[(significant != 0) | (changes > 0)].sum()
    return bool(gain > SIGNIFICANT * np.abs(changes).sum())
