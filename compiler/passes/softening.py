"""Rules that the author lets give way: by `relax`, by `penalty`, or by a limit of inf."""

from dataclasses import replace

import numpy as np

from hedgespec.compiler.ir.blocks import Rows
from hedgespec.compiler.ir.model import Model


def relax(model: Model) -> None:
    """squares == rest   becomes   squares <= rest.

    Relaxed, unless the plan turns out to meet the equality. A row that holds no square stays an equality.
    """
    for rows, sides in model.relaxed.items():
        if not sides.any():
            continue
        with model.rewriting(rows.origin, "relax", "relaxed"):
            if sides.min() < 0:
                rows.body, rows.flipped, rows.shift = -rows.body, not rows.flipped, -rows.shift
            rows.equal = False
            if sides.all():
                continue
            other = _opposite(rows)
            other.body += np.where(sides == 0, 0, -np.inf)
            model.rows.append(other)
            for penalty in model.penalties:
                penalty.rows += [other] * (rows in penalty.rows)


def penalties(model: Model) -> None:
    """body <= 0   becomes   body <= slack,  slack >= 0,  and the objective pays for the slack.

    All the limits of one rule share its slack, which is therefore the most by which any of them is broken.
    """
    for penalty in model.penalties:
        first = penalty.rows[0]
        with model.rewriting(first.origin, "penalty"):
            slack = model.variable("slack", first.origin, first.frame, 0)
            model.objective += (slack * penalty.price).total()
            for rows in penalty.rows:
                sides = [rows, _opposite(rows)] if rows.equal else [rows]
                model.rows += sides[1:]
                for side in sides:
                    side.body, side.equal = side.body - slack, False
    model.penalties = []


def open_limits(model: Model) -> None:
    """x <= inf is no row."""
    for rows in model.rows:
        rows.narrow(rows.body.constant > -np.inf)


def _opposite(rows: Rows) -> Rows:
    return replace(rows, body=-rows.body, equal=False, flipped=not rows.flipped, shift=-rows.shift)
