"""The sign of a formula on the data, which decides the form of some rewrites."""

from dataclasses import replace

import numpy as np

from hedgespec.compiler.binding import loops
from hedgespec.compiler.binding.constants import Constants
from hedgespec.compiler.frontend import resolve_expression
from hedgespec.compiler.ir.frame import Frame
from hedgespec.compiler.syntax import nodes as n
from hedgespec.reports.typeset.trees import Scope, free_names
from hedgespec.schemas.errors import Problems, SpecError


class Signs:
    def __init__(self, constants: Constants) -> None:
        self.constants = constants

    def of(self, node: n.Node, scope: Scope) -> int:
        """1 if no entry is negative, -1 if none is positive, and else 0."""
        values = self.values(node, scope)
        return 1 if (values >= 0).all() else -1 if (values <= 0).all() else 0

    def is_positive(self, node: n.Node, scope: Scope) -> bool:
        return bool((self.values(node, scope) > 0).all())

    def is_empty(self, scope: Scope) -> bool:
        return not self.values(n.Sum((n.Number(1.0),), (1,)), scope).size

    def values(self, node: n.Node, scope: Scope) -> np.ndarray:
        """For each entry of the scope; NaN if the formula is not in the author's terms."""
        if isinstance(node, n.Number):
            return np.array([node.value])
        needed = set().union(*map(free_names, (node, *scope.conditions)))
        loop = replace(scope.loop, binders=tuple(binder for binder in scope.binders if binder.index in needed))
        problems = Problems()
        try:
            resolver = resolve_expression.Resolver(self.constants.names, problems, lambda *step: None)
            family = resolver.any(_placed(n.Family(node, loop)), resolve_expression.Scope())
            problems.raise_any()
            assert isinstance(family, n.Family) and family.loop
            frame, _ = loops.run(self.constants.evaluator, family.loop, Frame(1))
            return self.constants.evaluator.data(family.body, frame)
        except SpecError:
            return np.array([np.nan])


def _placed(node: n.Node) -> n.Node:
    """The resolver's complaints need a key to speak of."""
    return replace(node.map(_placed), path=("objective", "minimize"))
