"""The proof that a feasible program is unbounded: a direction that keeps every constraint and lowers the objective."""

from dataclasses import replace

import numpy as np
from scipy.sparse import vstack

from hedgespec.backends.programs import cone_of_entry, cone_violations, largest_terms, relaxed, squared_entries
from hedgespec.compiler.program import Program, Solve

EXACT = 1e-9  # a ray keeps each row within this share of the row's largest term
TRACE = 1e-7  # a solver's value below this is 0


def verified_ray(program: Program, solve: Solve) -> np.ndarray | None:
    """A ray of the continuous relaxation. With rational data, some multiple of it is whole in the integers."""
    directions = recession_cone(program)
    found = solve(directions).x
    if found is None:
        return None
    return next((ray for ray in (found * (np.abs(found) > TRACE), found) if _is_ray(directions, ray)), None)


def recession_cone(program: Program) -> Program:
    """The directions within the unit box along which the constraints keep holding and no square grows."""
    straight = np.ones(len(program.cost)) if program.squares is None else 1.0 * (program.squares == 0)
    rows, cones = [program.matrix], []
    lower, upper = ([np.where(np.isinf(ends), ends, 0)] for ends in (program.row_lower, program.row_upper))
    for family in program.cones:
        # A cone with a constant factor recedes only along one face. That face is stated as linear rows, since a
        # solver would accept directions just beside it, which leave the cone in the end.
        heads, cone, constant = family.starts[:-1], cone_of_entry(family), np.diff(family.matrix.indptr) == 0
        place = np.arange(len(cone)) - heads[cone]
        if family.kind == "exponential":
            flat, may_fall, may_rise = constant[heads + 1], place == 0, place == 2
        else:
            flat = constant[heads] | constant[heads + (family.kind == "rotated")]
            may_fall, may_rise = place < 0, ~squared_entries(family)
        rows.append(family.matrix[flat[cone]])
        lower.append(np.where(may_fall, -np.inf, 0)[flat[cone]])
        upper.append(np.where(may_rise, np.inf, 0)[flat[cone]])
        starts = np.r_[0, np.cumsum(np.diff(family.starts)[~flat])]
        cones.append(replace(family, matrix=family.matrix[~flat[cone]], constant=np.zeros(starts[-1]), starts=starts))
    return replace(
        relaxed(program),
        lower=-straight * np.isinf(program.lower),
        upper=straight * np.isinf(program.upper),
        matrix=vstack(rows, format="csr"),
        row_lower=np.concatenate(lower),
        row_upper=np.concatenate(upper),
        offset=0.0,
        squares=None,
        cones=tuple(filter(len, cones)),
    )


def _is_ray(directions: Program, ray: np.ndarray) -> bool:
    activity = directions.matrix @ ray
    missed = np.maximum(directions.row_lower - activity, activity - directions.row_upper)
    if directions.cones:  # an interior-point method leaves traces in every row, and is exact to fewer digits
        holds = (missed <= EXACT).all() and all((cone_violations(one, ray) <= EXACT).all() for one in directions.cones)
    else:
        holds = (missed <= EXACT * largest_terms(directions.matrix, ray)).all()
    least_gain = (1e-3 if directions.cones else EXACT) * (np.abs(directions.cost) @ np.abs(ray))
    return bool(holds and np.abs(ray).max(initial=0) > 0.5 and -directions.cost @ ray > least_gain)
