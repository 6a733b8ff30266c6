"""These functions build the syntax trees of the formulas that a spec implies but does not write out."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from hedgespec.compiler.syntax import nodes as n
from hedgespec.compiler.syntax.parser import parse

ZERO, ONE = n.Number(0.0), n.Number(1.0)
Binders = tuple[n.Binder, ...]


@dataclass(frozen=True)
class Tex(n.Node):
    """This node holds notation that the spec's language lacks: LaTeX, with further trees set in it."""

    parts: tuple[str | n.Node, ...]


@dataclass(frozen=True)
class Fenced(n.Node):
    """This node is a list with commas, between brackets if it has `fences`."""

    items: tuple[n.Node, ...]
    fences: tuple[str, str] | None = None


@dataclass(frozen=True)
class Becomes(n.Node):
    """This node says that a rewrite replaces one formula by another."""

    before: n.Node
    after: n.Node


def tex(*parts: str | n.Node) -> Tex:
    return Tex(parts)


def family(text: str) -> n.Family:
    """Parse an expression that may end in a `for`."""
    parsed = parse(text, family=True)
    assert isinstance(parsed, n.Family)
    return parsed


def loop_of(declared: Any) -> n.Loop:
    """Return the `over` and the `where` of a declaration as a loop."""
    binders = tuple(n.Binder(words[0], words[-1]) for words in map(str.split, getattr(declared, "over", ())))
    where = getattr(declared, "where", None)
    return n.Loop(binders, parse(where) if where else None)


def entry(name: str, binders: Iterable[n.Binder]) -> n.Node:
    indices = tuple(n.Name(binder.index) for binder in binders)
    return n.Entry(name, indices) if indices else n.Name(name)


def call(name: str, *arguments: n.Node) -> n.Node:
    return n.Call(name, arguments)


def chain(*links: n.Node | str) -> n.Comparison:
    """Build a comparison from operands and relations in turn, as in chain(a, "<=", b, "<=", c)."""
    operands = tuple(link for link in links if not isinstance(link, str))
    return n.Comparison(operands, tuple(link for link in links if isinstance(link, str)))


def minus(left: n.Node, right: n.Node) -> n.Node:
    return n.Sum((left, right), (1, -1))


def times(*nodes: n.Node) -> n.Node:
    """Multiply the nodes, with no brackets around those that are products themselves."""
    products = [node if isinstance(node, n.Product) else n.Product((node,), (1,)) for node in nodes]
    return n.Product(sum((each.factors for each in products), ()), sum((each.powers for each in products), ()))


def divided(top: n.Node, bottom: n.Node) -> n.Node:
    return n.Product((top, bottom), (1, -1))


def squared(node: n.Node) -> n.Node:
    return n.Power(node, n.Number(2.0))


def total(body: n.Node, loop: n.Loop) -> n.Node:
    return n.Call("sum", (body,), loop)


def conjuncts(condition: n.Node | None) -> tuple[n.Node, ...]:
    """Split a condition at each `and`."""
    if isinstance(condition, n.Logic) and condition.operator == "and":
        return tuple(part for operand in condition.operands for part in conjuncts(operand))
    return () if condition is None else (condition,)


def nested(outer: n.Loop, inner: n.Loop | None) -> n.Loop:
    """Return one loop with the indices and the conditions of both."""
    if inner is None:
        return outer
    conditions = conjuncts(outer.condition) + conjuncts(inner.condition)
    return n.Loop(outer.binders + inner.binders, n.Logic("and", conditions) if conditions else None)


def free_names(node: n.Node) -> set[str]:
    """Return the plain names in the tree that no `for` within it binds."""
    if isinstance(node, n.Name):
        return {node.name}
    return set() if _names_a_set(node) else set().union(*map(free_names, node.children())) - _bound_by(node)


def renamed(node: n.Node, old: str, new: str) -> n.Node:
    """Rename a free index."""
    if node == n.Name(old):
        return n.Name(new)
    if _names_a_set(node) or old in _bound_by(node):
        return node
    return node.map(lambda child: renamed(child, old, new))


def _bound_by(node: n.Node) -> set[str]:
    loop = getattr(node, "loop", None)
    return {binder.index for binder in loop.binders} if loop else set()


def _names_a_set(node: n.Node) -> bool:
    match node:
        case n.Call("first" | "last" | "count", (n.Name(),)):
            return True
    return False
