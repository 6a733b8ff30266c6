"""Under an exact policy there is no policy to read, so the second stage is solved afresh at corners of the set."""

from dataclasses import replace

import numpy as np

from hedgespec.compiler.binding.binder import Binding
from hedgespec.compiler.ir.blocks import Rows
from hedgespec.compiler.ir.columns import ADAPTING, ATOM
from hedgespec.compiler.ir.expansion import at_points
from hedgespec.compiler.ir.frame import Frame
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.middle import farthest_points
from hedgespec.compiler.ir.model import OBJECTIVE, Model
from hedgespec.compiler.lowering.arrays import best_values
from hedgespec.compiler.lowering.plan import Plan
from hedgespec.compiler.passes import rewritten

DIRECTIONS = 256
MOST_TERMS = 300_000  # of all the corners' rows together


def corners(model: Model, most: int) -> np.ndarray:
    """Distinct corners of the set, each the farthest along a seeded random direction."""
    random = np.random.default_rng(0)
    slopes = random.normal(size=(DIRECTIONS, len(model.laws.law))) + random.normal(size=(DIRECTIONS, 1))
    points = farthest_points(model, slopes)
    return points[np.sort(np.unique(points.round(9), axis=0, return_index=True)[1])[:most]]


def excess_at_corners(
    binding: Binding, compiled: Model, plan: Plan, objective: float, slack: dict[Rows, np.ndarray]
) -> tuple[float, int]:
    """By what share some corner must break a rule or exceed `objective`; and how many were tried."""
    model = replace(binding.model, within=[], adaptations=[], penalties=[], relaxed={}).copy()
    stated = dict(zip(model.rows, binding.model.rows, strict=True))
    adapting = model.columns.role == ADAPTING
    for name, block in binding.variables.items():
        if not adapting[block.columns].any():
            model.substitute(block.columns, Linear.of(plan.values[name]))
    for atoms in model.pending("worst"):
        model.substitute(model.claim(atoms).columns, atoms.arguments)
    limits = [(model.objective - objective) * (1 / max(1, abs(objective)))]
    for rows in model.rows:
        body = rows.body.take(varies := model.varying(rows.body) & np.isfinite(rows.body.constant))
        allowed = slack[stated[rows]][varies] if stated[rows] in slack else 0.0
        limits += [
            (side - allowed) * (1 / np.maximum(1, np.abs(body.constant)))
            for side in ([body, -body] if rows.equal else [body])
        ]
    limit = Linear.stack(limits)
    points = corners(compiled, max(2, MOST_TERMS // max(1, limit.terms)))

    # One model holds a copy of the second stage for each corner.
    columns, model.rows = np.flatnonzero(adapting), []
    excess = model.variable("excess", OBJECTIVE, Frame(1), 0)
    # The excess is relative, so the answers are too. Otherwise a unit of a large one gains less than a solver can see.
    unit = max(np.abs(plan.values[one.name]).max(initial=1.0) for one in binding.model.adaptations)
    for point in points:
        answer = model.variable("answer", OBJECTIVE, Frame(len(columns))) * unit
        copy = _with_answer(model, limit, point, columns, answer)
        model.require("corner", OBJECTIVE, Frame(len(copy)), copy - excess.take(np.zeros(len(copy), int)))
    model.objective = excess
    return float(excess.at(best_values(rewritten(model)))[0]), len(points)


def _with_answer(model: Model, limit: Linear, point: np.ndarray, columns: np.ndarray, answer: Linear) -> Linear:
    made = len(model.atoms)
    copy = at_points(model, limit, np.zeros(len(limit), int), lambda entry, _: point[entry])
    for atoms in model.atoms[made:]:
        atoms.arguments = atoms.arguments.substitute(columns, answer)
        model.columns.role[atoms.columns] = ATOM
    return copy.substitute(columns, answer)
