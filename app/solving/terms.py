"""This module splits the objective's value into the terms in which the author wrote it."""

from hedgespec.compiler.binding.constants import Constants
from hedgespec.compiler.binding.evaluator import Evaluator
from hedgespec.compiler.check.checker import CheckFindings
from hedgespec.compiler.ir.frame import Frame
from hedgespec.compiler.syntax import nodes as n
from hedgespec.compiler.syntax.parser import parse
from hedgespec.compiler.syntax.printer import brief
from hedgespec.schemas.result import Term
from hedgespec.solving.description import finite_or_none

MOST_TERMS = 30


def objective_terms(
    evaluator: Evaluator, sense: str, objective: float, findings: CheckFindings, *, is_safe: bool
) -> list[Term]:
    """Return terms that add up to `objective`."""
    sign = 1 if sense == "minimize" else -1
    tree, written = _outermost_sum(evaluator.constants, sense)
    if isinstance(written, n.Sum) and isinstance(tree, n.Sum) and len(tree.terms) <= MOST_TERMS:
        parts = zip(written.terms, tree.terms, tree.signs, strict=True)
        values = [(brief(text), term_sign * evaluator.data(term, Frame(1))[0]) for text, term, term_sign in parts]
    else:
        values = [(brief(written), sign * (findings.objective - findings.penalties))]
    if findings.violations:
        values.append(("penalties", sign * findings.penalties))
    rest = objective - sum(value for _, value in values)
    if abs(rest) > 1e-5 * findings.objective_size:
        values.append(("margin of the safe rewrite" if is_safe else "beyond the points that were checked", rest))
    return [Term(name=name, value=finite_or_none(value)) for name, value in values]


def _outermost_sum(constants: Constants, sense: str) -> tuple[n.Node, n.Node]:
    """Return the objective's tree, both resolved and as written. A name that stands for a sum is followed."""
    tree, text = constants.names.trees["objective", sense], getattr(constants.spec.objective, sense)
    while isinstance(tree, n.Entry) and not tree.indices:
        path = ("expressions", tree.name, "value")
        if not isinstance(constants.names.trees.get(path), n.Sum):
            break
        tree, text = constants.names.trees[path], constants.spec.expressions[path[1]].value
    return tree, parse(text, ("objective",))
