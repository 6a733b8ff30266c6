"""This module turns rules, bounds and the objective into blocks, for the binder and the check alike."""

import numpy as np

from hedgespec.compiler.atoms.maximum import INF_ADVICE
from hedgespec.compiler.binding import loops
from hedgespec.compiler.binding.evaluator import Evaluator, comparisons_in
from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.blocks import ChanceConstraint, Rows
from hedgespec.compiler.ir.frame import Frame
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.origin import Origin
from hedgespec.compiler.syntax import nodes as n

BOUND_RELATIONS = {"min": ">=", "max": "<=", "fixed": "=="}

Sides = tuple[Linear, Linear]


def compare(origin: Origin, frame: Frame, left: Linear, relation: str, right: Linear) -> Rows:
    with np.errstate(invalid="ignore"):
        body = right - left if relation == ">=" else left - right
    if not np.isfinite(body.constant).all():
        wrong = ~np.isfinite(body.constant) if relation == "==" else ~(body.constant < np.inf)
        wrong &= np.isinf(left.constant) | np.isinf(right.constant)
        if wrong.any():
            raise origin.error(f"has inf where no plan can meet it{frame.describe(int(np.argmax(wrong)))}", INF_ADVICE)
    flipped = relation == ">="
    return Rows(origin, frame, body, relation == "==", flipped=flipped, rhs_sign=1.0 if flipped else -1.0)


def rule(evaluator: Evaluator, origin: Origin, chain: n.Comparison, frame: Frame) -> list[tuple[Rows, Sides]]:
    """Return a block for each comparison of a chain, with its two sides."""
    sides = [evaluator.linear(operand, frame) for operand in chain.operands]
    blocks = []
    for k, comparison in enumerate(comparisons_in(chain)):
        left, (relation,), right = sides[k], comparison.relations, sides[k + 1]
        if k and evaluator.names.has_risk_measure(comparison.operands[0]):
            left = evaluator.linear(comparison.operands[0], frame)  # what is worst for one limit is best for the other
        if k == 0 and len(sides) > 2:  # the right-hand side of the first comparison is the chain's first limit
            left, relation, right = right, loops.MIRRORED[relation], left
        rows = compare(origin, frame, left, relation, right)
        rows.rhs_sign *= k in (0, len(sides) - 2)
        blocks.append((rows, (left, right)))
    return blocks


def largest_summand(evaluator: Evaluator, node: n.Node, frame: Frame) -> np.ndarray:
    """Return the size of the largest of the numbers that an expression adds up. They may cancel."""
    match node:
        case n.Sum(terms):
            return np.max([largest_summand(evaluator, term, frame) for term in terms], axis=0)
        case n.Call("sum", (term,), n.Loop() as loop):
            inner, owner = loops.run(evaluator, loop, frame)
            return ragged.largest(owner, largest_summand(evaluator, term, inner), frame.size, 0.0)
    return np.abs(evaluator.linear(node, frame).constant)


def chance(
    evaluator: Evaluator, origin: Origin, call: n.Call, level: n.Node, frame: Frame, method: str | None
) -> ChanceConstraint:
    inner, owner = loops.run(evaluator, call.loop, frame)
    bodies: list[Linear] = []
    events: list[np.ndarray] = []
    for chain in call.arguments:
        assert isinstance(chain, n.Comparison)
        blocks = rule(evaluator, origin, chain, inner)
        for k, (rows, _) in enumerate(blocks):
            for body in (rows.body, -rows.body) if rows.equal else (rows.body,):
                own = len(bodies) * inner.size + np.arange(inner.size)
                # Two limits on one uncertain quantity are one event.
                second = k == 1 and not rows.equal and len(blocks) == 2 and not blocks[0][0].equal
                events.append(np.where(evaluator.model.varying(body + bodies[-1]), own, events[-1]) if second else own)
                bodies.append(body)
    body = Linear.stack(bodies)
    probability = evaluator.linear(level, frame)
    evaluator.require_finite(level, frame, probability)
    owner, event = np.tile(owner, len(bodies)), np.concatenate(events)
    return ChanceConstraint(origin, frame, body, probability, owner, event, method)


def objective(evaluator: Evaluator) -> tuple[Linear, float]:
    """Return the expression to minimise, and the sign that turns it into the author's objective."""
    for key, sign in (("minimize", 1.0), ("maximize", -1.0)):
        if tree := evaluator.names.trees.get(("objective", key)):
            value, evaluator.model.objective_origin = evaluator.linear(tree, Frame(1)), Origin.of(tree)
            evaluator.require_finite(tree, Frame(1), value)
            return (value if sign > 0 else -value), sign
    return Linear.of(0.0, 1), 1.0
