"""These passes rewrite the rules that the author has softened: by `relax`, by `penalty`, or by a limit of inf."""

from dataclasses import replace

import numpy as np

from hedgespec.compiler.ir.blocks import Rows
from hedgespec.compiler.ir.phases import INFINITE_LIMITS, PENALTIES, RELAXED_EQUALITIES, StatedModel
from hedgespec.compiler.ir.records import Rewrite
from hedgespec.compiler.passes.contracts import compiler_pass

RELAX = Rewrite(
    "relax",
    "relaxed equality",
    """
    In this equality, the squares may now be less than the other side. A row with no square stays an equality.
        RULE
        sum(w[k] * a[k]^2 for k) == rest becomes sum(w[k] * a[k]^2 for k) <= rest
    """,
    "the cone also admits plans that do not meet the equality",
)
PENALTY = Rewrite(
    "penalty",
    "penalty",
    """
    The objective pays `PENALTY * slack` for each row of this rule:
        RULE
    Each of its limits may be exceeded by that slack. An equality counts as two limits.
        body <= 0 becomes body <= slack
    """,
    "the slack is the amount by which the rule is broken",
    symbols={"slack": "s"},
)


@compiler_pass(StatedModel, removes=[RELAXED_EQUALITIES], adds=[INFINITE_LIMITS])
def relax(model: StatedModel) -> None:
    """Replace  squares == rest  by  squares <= rest.

    This is a relaxation, unless the plan turns out to meet the equality. A row with no square stays an equality.
    """
    for rows, sides in model.relaxed.items():
        if not sides.any():
            continue
        with model.rewriting(rows.origin, RELAX, "relaxed"):
            if sides.min() < 0:
                rows.body, rows.flipped, rows.rhs_sign = -rows.body, not rows.flipped, -rows.rhs_sign
            rows.equal = False
            if sides.all():
                continue
            other = _opposite(rows)
            other.body += np.where(sides == 0, 0, -np.inf)
            model.rows.append(other)
            for penalty in model.penalties:
                penalty.rows += [other] * (rows in penalty.rows)
    model.relaxed = {}


@compiler_pass(StatedModel, removes=[PENALTIES], after=[RELAXED_EQUALITIES])
def penalties(model: StatedModel) -> None:
    """Replace  body <= 0  by  body <= slack,  with a slack that is not negative and that the objective pays for.

    All the limits of one rule share its slack, which is therefore the largest violation among them.
    """
    for penalty in model.penalties:
        first = penalty.rows[0]
        with model.rewriting(first.origin, PENALTY):
            slack = model.variable("slack", first.origin, first.frame, 0)
            model.recovery.slacks[str(first.origin.path[1])] = slack.columns
            model.objective += (slack * penalty.price).total()
            for rows in penalty.rows:
                sides = [rows, _opposite(rows)] if rows.equal else [rows]
                model.rows += sides[1:]
                for side in sides:
                    side.body, side.equal = side.body - slack, False
    model.penalties = []


@compiler_pass(StatedModel, removes=[INFINITE_LIMITS], after=[PENALTIES])
def infinite_limits(model: StatedModel) -> None:
    """Drop the rows that say  x <= inf."""
    for rows in model.rows:
        rows.keep_only(rows.body.constant > -np.inf)


def _opposite(rows: Rows) -> Rows:
    return replace(rows, body=-rows.body, equal=False, flipped=not rows.flipped, rhs_sign=-rows.rhs_sign)
