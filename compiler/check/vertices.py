"""Under an exact policy there is no policy to read, so the second stage is solved afresh at corners of the set."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hedgespec.compiler.analysis.expansion import at_points
from hedgespec.compiler.analysis.sizes import RowSizes
from hedgespec.compiler.atoms import WORST
from hedgespec.compiler.binding.binder import Binding
from hedgespec.compiler.ir.blocks import Rows
from hedgespec.compiler.ir.columns import ADAPTING, ATOM
from hedgespec.compiler.ir.frame import Frame
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.model import Model
from hedgespec.compiler.ir.origin import OBJECTIVE
from hedgespec.compiler.ir.outcomes import Outcomes
from hedgespec.compiler.lowering.arrays import solve_auxiliary
from hedgespec.compiler.lowering.plan import Plan
from hedgespec.compiler.passes.pipeline import reformulate

DIRECTIONS = 256
MOST_TERMS = 300_000  # of all the corners' rows together


class Limit(NamedTuple):
    """What no outcome may cost more than, and the size of the objective's terms."""

    objective: float
    size: float


def sample_vertices(outcomes: Outcomes, most: int) -> tuple[np.ndarray, bool]:
    """Distinct corners of the set, and whether they are all of them.

    A small box gives all. Any other set gives those that lie farthest along seeded random directions.
    """
    size = len(outcomes)
    moving = np.flatnonzero(outcomes.lower < outcomes.upper)
    if not len(outcomes.linked.entries) and 2 ** len(moving) <= min(most, DIRECTIONS):
        slopes = np.zeros((2 ** len(moving), size))
        slopes[:, moving] = np.arange(len(slopes))[:, None] >> np.arange(len(moving)) & 1
        return outcomes.maximisers(slopes), True
    low, high = outcomes.extents()
    random, width = np.random.default_rng(0), np.where(high > low, high - low, 1)
    points = outcomes.maximisers((random.normal(size=(DIRECTIONS, size)) + random.normal(size=(DIRECTIONS, 1))) / width)
    return points[np.sort(np.unique((points / width).round(9), axis=0, return_index=True)[1])[:most]], False


def violation_at_vertices(
    binding: Binding, outcomes: Outcomes, plan: Plan, limit: Limit, slack: dict[Rows, np.ndarray], sizes: RowSizes
) -> tuple[float, int | None]:
    """By what share some corner must break a rule or exceed the limit; and how many were tried, unless all were."""
    model = replace(binding.model, within=[], stages={}, penalties=[], relaxed={}).copy()
    stated = dict(zip(model.rows, binding.model.rows, strict=True))
    adapting = model.columns.role == ADAPTING
    for name, block in binding.variables.items():
        if not adapting[block.columns].any():
            model.substitute(block.columns, Linear.of(plan.values[name]))
    for atoms in model.atoms_of(WORST):
        model.substitute(model.remove_atoms(atoms).columns, atoms.arguments)
    limits = [(model.objective - limit.objective) * (1 / limit.size)]
    elastic: list[np.ndarray] = [np.ones(1)]
    for rows in model.rows:
        body = rows.body.take(varies := model.varying(rows.body) & np.isfinite(rows.body.constant))
        written = stated[rows].body.take(varies)
        allowed = slack[stated[rows]][varies] if stated[rows] in slack else 0.0
        for side in [body, -body] if rows.equal else [body]:
            limits.append((side - allowed) * (1 / sizes.of(written)))
            # A variable's own bound gives no way, or a small step beyond it could earn a large penalty back.
            elastic.append(1.0 * ((written.lengths > 1) | (rows.origin.path[0] != "variables")))
    rules, gives = Linear.stack(limits), np.concatenate(elastic)
    points, are_all = sample_vertices(outcomes, max(2, MOST_TERMS // max(1, rules.terms)))

    # One model holds a copy of the second stage for each corner.
    columns, model.rows = np.flatnonzero(adapting), []
    excess = model.variable("excess", OBJECTIVE, Frame(1), 0)
    counts = np.unique(model.columns.block_numbers[columns], return_counts=True)[1]
    answers = [model.variable("answer", OBJECTIVE, Frame(len(points) * count)) for count in counts]
    for k, point in enumerate(points):
        answer = Linear.stack([own.take(k * n + np.arange(n)) for own, n in zip(answers, counts, strict=True)])
        copy = _with_answer(model, rules, point, columns, answer)
        model.require("corner", OBJECTIVE, Frame(len(copy)), copy - excess.take(np.zeros(len(copy), int)) * gives)
    model.objective = excess
    return float(excess.at(solve_auxiliary(reformulate(model)))[0]), None if are_all else len(points)


def _with_answer(model: Model, limit: Linear, point: np.ndarray, columns: np.ndarray, answer: Linear) -> Linear:
    made = len(model.atoms)
    copy = at_points(model, limit, np.zeros(len(limit), int), lambda entry, _: point[entry])
    for atoms in model.atoms[made:]:
        atoms.arguments = atoms.arguments.substitute(columns, answer)
        model.columns.role[atoms.columns] = ATOM
    return copy.substitute(columns, answer)
