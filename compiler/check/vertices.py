"""This module checks an exact policy, which has no formula, by solving the second stage at vertices of the set."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hedgespec.compiler.analysis.expansion import at_point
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
from hedgespec.compiler.lowering.arrays import optimal_values
from hedgespec.compiler.lowering.plan import Plan
from hedgespec.compiler.passes.pipeline import reformulate

DIRECTIONS = 256
MOST_TERMS = 300_000  # of all the vertices' rows together


class CostLimit(NamedTuple):
    """This is what no outcome may cost more than, with the size of the objective's terms."""

    objective: float
    size: float


def vertices(outcomes: Outcomes, most: int) -> tuple[np.ndarray, bool]:
    """Distinct vertices of the set, and whether they are all of them.

    A small box gives all. Any other set gives those that lie farthest along seeded random directions.
    """
    size = len(outcomes)
    varying = np.flatnonzero(outcomes.lower < outcomes.upper)
    if not len(outcomes.linked.entries) and 2 ** len(varying) <= min(most, DIRECTIONS):
        slopes = np.zeros((2 ** len(varying), size))
        slopes[:, varying] = np.arange(len(slopes))[:, None] >> np.arange(len(varying)) & 1
        return outcomes.maximisers(slopes), True
    low, high = outcomes.extents()
    random, width = np.random.default_rng(0), np.where(high > low, high - low, 1)
    points = outcomes.maximisers((random.normal(size=(DIRECTIONS, size)) + random.normal(size=(DIRECTIONS, 1))) / width)
    return points[np.sort(np.unique((points / width).round(9), axis=0, return_index=True)[1])[:most]], False


def violation_at_vertices(
    binding: Binding, outcomes: Outcomes, plan: Plan, limit: CostLimit, slack: dict[Rows, np.ndarray], sizes: RowSizes
) -> tuple[float, int | None]:
    """Return the least relative violation that some vertex forces, and the number of vertices unless it is all."""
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
        stated_body = stated[rows].body.take(varies)
        allowed = slack[stated[rows]][varies] if stated[rows] in slack else 0.0
        for side in [body, -body] if rows.equal else [body]:
            limits.append((side - allowed) * (1 / sizes.of(stated_body)))
            # A variable's own bound stays hard, since a small step beyond it could save a large penalty.
            elastic.append(1.0 * ((stated_body.lengths > 1) | (rows.origin.path[0] != "variables")))
    rules, is_elastic = Linear.stack(limits), np.concatenate(elastic)
    points, are_all = vertices(outcomes, max(2, MOST_TERMS // max(1, rules.terms)))

    # One model holds a copy of the second stage for each vertex.
    columns, model.rows = np.flatnonzero(adapting), []
    excess = model.variable("excess", OBJECTIVE, Frame(1), 0)
    counts = np.unique(model.columns.block_numbers[columns], return_counts=True)[1]
    responses = [model.variable("answer", OBJECTIVE, Frame(len(points) * count)) for count in counts]
    for k, point in enumerate(points):
        response = Linear.stack([own.take(k * n + np.arange(n)) for own, n in zip(responses, counts, strict=True)])
        copy = _copy_at(model, rules, point, columns, response)
        model.require("vertex", OBJECTIVE, Frame(len(copy)), copy - excess.take(np.zeros(len(copy), int)) * is_elastic)
    model.objective = excess
    return float(excess.at(optimal_values(reformulate(model)))[0]), None if are_all else len(points)


def _copy_at(model: Model, limit: Linear, point: np.ndarray, columns: np.ndarray, response: Linear) -> Linear:
    made = len(model.atoms)
    copy = at_point(model, limit, point)
    for atoms in model.atoms[made:]:
        atoms.arguments = atoms.arguments.substitute(columns, response)
        model.columns.role[atoms.columns] = ATOM
    return copy.substitute(columns, response)
