"""The objective, split as it is written."""

from __future__ import annotations

from typing import TYPE_CHECKING

from hedgespec.compiler.binding.constants import Constants
from hedgespec.compiler.binding.evaluator import Evaluator
from hedgespec.compiler.check.checker import CheckFindings
from hedgespec.compiler.ir.frame import Frame
from hedgespec.compiler.syntax import nodes as n
from hedgespec.compiler.syntax.parser import parse
from hedgespec.compiler.syntax.printer import brief
from hedgespec.schemas.result import Term
from hedgespec.solving.description import number

if TYPE_CHECKING:
    pass

MOST_TERMS = 30


def objective_terms(by: Evaluator, sense: str, objective: float, verdict: CheckFindings) -> list[Term]:
    """They add up to `objective`."""
    sign, (tree, written) = 1 if sense == "minimize" else -1, _outermost_sum(by.constants, sense)
    if isinstance(written, n.Sum) and isinstance(tree, n.Sum) and len(tree.terms) <= MOST_TERMS:
        parts = zip(written.terms, tree.terms, tree.signs, strict=True)
        values = [(brief(text), added * by.data(term, Frame(1))[0]) for text, term, added in parts]
    else:
        values = [(brief(written), sign * (verdict.objective - verdict.penalties))]
    if verdict.violations:
        values.append(("penalties", sign * verdict.penalties))
    rest = objective - sum(value for _, value in values)
    if abs(rest) > 1e-5 * verdict.objective_size:
        values.append(("margin of the safe rewrite", rest))
    return [Term(name=name, value=number(value)) for name, value in values]


def _outermost_sum(constants: Constants, sense: str) -> tuple[n.Node, n.Node]:
    """The objective, or the sum that it only names: resolved, and as it is written."""
    tree, text = constants.names.trees["objective", sense], getattr(constants.spec.objective, sense)
    while isinstance(tree, n.Entry) and not tree.indices:
        path = ("expressions", tree.name, "value")
        if not isinstance(constants.names.trees.get(path), n.Sum):
            break
        tree, text = constants.names.trees[path], constants.spec.expressions[path[1]].value
    return tree, parse(text, ("objective",))
