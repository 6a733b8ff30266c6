"""This module finds what the author wrote for each placeholder in the formula of a rewrite."""

from typing import Any

from hedgespec.compiler.binding.statements import BOUND_RELATIONS
from hedgespec.compiler.ir.origin import Origin
from hedgespec.compiler.syntax import nodes as n
from hedgespec.compiler.syntax.parser import parse
from hedgespec.reports.typeset import trees
from hedgespec.reports.typeset.notation import Notation
from hedgespec.schemas.errors import KeyPath


class Placeholders:
    """These are the parts of the spec to which one rewrite was applied."""

    def __init__(self, notation: Notation, origin: Origin) -> None:
        self.notation, self.origin = notation, origin
        self.declared = self._value_at(origin.path[:2])
        self.rule = self._rule()
        self.term = self.rule or self._term()

    def __getitem__(self, name: str) -> n.Node:
        match name, self.term:
            case "TERM" | "RULE", _:
                return self.term
            case "ENTRY", _:
                return self._entry()
            case "UNCERTAIN", _:
                return trees.Fenced(self._uncertain())
            case "ARGUMENT", n.Call(_, arguments):
                return arguments[-1]
            case "SCENARIO", n.Call(_, _, n.Loop((binder,))):
                return binder
            case "LEVEL", n.Call(_, (level, _)):
                return level
            case "LEVEL", n.Comparison((n.Call("prob"), level) | (level, n.Call("prob"))):
                return level
        return parse(getattr(self.declared, name.lower()))

    def _rule(self) -> n.Node | None:
        """Return the constraint or the bound, if the rewrite was applied to one as a whole."""
        node, path = self.origin.node, self.origin.path
        if isinstance(node, n.Comparison):
            return parse(self.declared.rule)
        if path[0] == "variables" and node is not None and node is self.notation.constants.names.trees.get(path):
            return trees.chain(self._entry(), BOUND_RELATIONS[str(path[2])], parse(self._value_at(path)))
        return None

    def _term(self) -> n.Node:
        """Return the term as it is written. The compiler's own node has the author's functions expanded."""
        node = self.origin.node
        if node is None:
            return self._entry()
        written = parse(self._value_at(node.path))
        return next((part for part in written.walk() if part.span == node.span), written)

    def _entry(self) -> n.Node:
        return self.notation.entry(str(self.origin.path[1]))

    def _uncertain(self) -> tuple[n.Node, ...]:
        if self.origin.path[2:] == ("adapts_to",):
            return tuple(self.notation.observed_by(str(self.origin.path[1])))
        # The compiler's node also has what the author passed to a function.
        node = self.origin.node or self.term
        parts = [self.term, node]
        if isinstance(node, n.Call):
            parts += node.arguments
        elif isinstance(node, n.Comparison):
            events = [side for side in node.operands if isinstance(side, n.Call) and side.name == "prob"]
            parts += [limit for event in events for limit in event.arguments]
        names = dict.fromkeys(name for part in parts for name in self.notation.uncertain_in(part))
        return tuple(map(n.Name, names or self.notation.spec.uncertain))

    def _value_at(self, path: KeyPath) -> Any:
        value: Any = self.notation.spec
        for key in path:
            value = value[key] if isinstance(value, dict) else getattr(value, str(key))
        return value
