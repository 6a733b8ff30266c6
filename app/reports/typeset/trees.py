"""Building and changing trees. What is plainly 0 or 1 is left out as they are built, and nothing else is simplified."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from hedgespec.compiler.syntax import nodes as n

ZERO, ONE = n.Number(0.0), n.Number(1.0)
Binders = tuple[n.Binder, ...]
# Calls that no author can write. DIVERGENCE is p log(p / p0), and QUANTILE that of the standard normal distribution.
STEP, QUANTILE, DIVERGENCE = "@step", "@quantile", "@divergence"


def signed_terms(node: n.Node, sign: int = 1) -> list[tuple[int, n.Node]]:
    match node:
        case n.Sum(terms, signs):
            return [pair for term, own in zip(terms, signs, strict=True) for pair in signed_terms(term, sign * own)]
        case n.Number(value):
            return [(sign if value > 0 else -sign, n.Number(abs(value)))] if value else []
        case n.Product((n.Sum((first,), (own,)), *rest), powers):
            return [(sign * own, n.Product((first, *rest), powers))]
    return [(sign, node)]


def plus(*nodes: n.Node) -> n.Node:
    kept: list[tuple[int, n.Node]] = []
    for sign, term in (pair for node in nodes for pair in signed_terms(node)):
        if (-sign, term) in kept:
            kept.remove((-sign, term))
        else:
            kept.append((sign, term))
    if not kept or (len(kept) == 1 and kept[0][0] > 0):
        return kept[0][1] if kept else ZERO
    return n.Sum(tuple(term for _, term in kept), tuple(sign for sign, _ in kept))


def negated(node: n.Node) -> n.Node:
    return plus(n.Sum((node,), (-1,)))


def minus(left: n.Node, right: n.Node) -> n.Node:
    return plus(left, negated(right))


def product(factors: Iterable[n.Node], powers: Iterable[int]) -> n.Node:
    sign = 1
    kept: list[tuple[n.Node, int]] = []
    for factor, power in zip(factors, powers, strict=True):
        terms = signed_terms(factor)
        if not terms and power > 0:
            return ZERO
        if len(terms) == 1:
            sign, factor = sign * terms[0][0], terms[0][1]
        if isinstance(factor, n.Product) and power > 0:
            kept += zip(factor.factors, factor.powers, strict=True)
        else:
            kept.append((factor, power))
    kept = [pair for pair in kept if pair[0] != ONE]
    if not kept or kept[0][1] < 0:
        kept.insert(0, (ONE, 1))
    whole = kept[0][0] if len(kept) == 1 else n.Product(tuple(f for f, _ in kept), tuple(p for _, p in kept))
    return whole if sign > 0 else negated(whole)


def times(*factors: n.Node) -> n.Node:
    return product(factors, [1] * len(factors))


def divided(top: n.Node, bottom: n.Node) -> n.Node:
    return product((top, bottom), (1, -1))


def squared(node: n.Node) -> n.Node:
    return n.Power(node, n.Number(2.0))


def call(name: str, *arguments: n.Node) -> n.Node:
    return n.Call(name, arguments)


def chain(*links: n.Node | str) -> n.Comparison:
    """chain(a, "<=", b, "<=", c)"""
    return n.Comparison(
        tuple(x for x in links if not isinstance(x, str)), tuple(x for x in links if isinstance(x, str))
    )


def conjuncts(condition: n.Node | None) -> tuple[n.Node, ...]:
    if isinstance(condition, n.Logic) and condition.operator == "and":
        return tuple(part for operand in condition.operands for part in conjuncts(operand))
    return () if condition is None else (condition,)


def all_of(conditions: Iterable[n.Node]) -> n.Node | None:
    distinct = tuple(dict.fromkeys(conditions))
    return n.Logic("and", distinct) if len(distinct) > 1 else distinct[0] if distinct else None


def when(conditions: Iterable[n.Node], value: n.Node) -> n.Node:
    condition, terms = all_of(conditions), signed_terms(value)
    if condition is None or not terms:
        return value
    if len(terms) == 1 and terms[0][0] < 0:
        return negated(n.Choice(terms[0][1], condition, ZERO))
    return n.Choice(value, condition, ZERO)


def total(body: n.Node, binders: Sequence[n.Binder], conditions: Iterable[n.Node] = ()) -> n.Node:
    terms = signed_terms(body)
    if not binders or not terms:
        return when(conditions, body)
    if all(sign < 0 for sign, _ in terms):
        return negated(total(negated(body), binders, conditions))
    return n.Call("sum", (body,), n.Loop(tuple(binders), all_of(conditions)))


@dataclass(frozen=True)
class Scope:
    """The entries for which something holds."""

    binders: Binders = ()
    conditions: tuple[n.Node, ...] = ()

    def __add__(self, other: "Scope") -> "Scope":
        return Scope(self.binders + other.binders, tuple(dict.fromkeys(self.conditions + other.conditions)))

    @classmethod
    def of(cls, loop: n.Loop | None) -> "Scope":
        return cls(loop.binders, conjuncts(loop.condition)) if loop else cls()

    @property
    def loop(self) -> n.Loop:
        return n.Loop(self.binders, all_of(self.conditions))

    @property
    def names(self) -> set[str]:
        return {binder.index for binder in self.binders}

    def where(self, *conditions: n.Node) -> "Scope":
        return self + Scope((), conditions)

    def total(self, body: n.Node) -> n.Node:
        return total(body, self.binders, self.conditions)


def indices(binders: Iterable[n.Binder]) -> tuple[n.Node, ...]:
    return tuple(n.Name(binder.index) for binder in binders)


def entry(name: str, at: Iterable[n.Node]) -> n.Node:
    at = tuple(at)
    return n.Entry(name, at) if at else n.Name(name)


def names_a_set(node: n.Node) -> bool:
    return (
        isinstance(node, n.Call) and node.name in ("first", "last", "count") and isinstance(node.arguments[0], n.Name)
    )


def free_names(node: n.Node) -> set[str]:
    """The plain names that no `for` within the tree binds."""
    if isinstance(node, n.Name):
        return {node.name}
    if names_a_set(node):
        return set()
    loop = getattr(node, "loop", None)
    return set().union(*map(free_names, node.children())) - {binder.index for binder in (loop.binders if loop else ())}


def fresh(name: str, taken: Collection[str]) -> str:
    while name in taken:
        name += "'"
    return name


def renamed(binders: Iterable[n.Binder], taken: Collection[str]) -> tuple[Binders, dict[str, n.Node]]:
    """The binders under names that are not taken, and what stands for each old name."""
    new: dict[str, n.Binder] = {}
    for binder in binders:
        new[binder.index] = n.Binder(fresh(binder.index, {*taken, *(b.index for b in new.values())}), binder.set)
    return tuple(new.values()), {old: n.Name(binder.index) for old, binder in new.items()}


def substituted(
    node: n.Node, values: Mapping[str, n.Node], taken: Collection[str] = (), subscript: bool = False
) -> n.Node:
    """With `values` for plain names. An inner `for` is renamed where it would capture one of them, or reuse `taken`.

    A step on a cyclic set, which is call(STEP, t - 1), keeps its mark except in a subscript, where it needs none.
    """
    if isinstance(node, n.Name):
        value = values.get(node.name, node)
        return value.arguments[0] if subscript and isinstance(value, n.Call) and value.name == STEP else value
    if names_a_set(node):
        return node
    if isinstance(node, n.Call | n.Family) and node.loop:
        own = {binder.index for binder in node.loop.binders}
        used = {name for key in free_names(node) for name in free_names(values.get(key, n.Name(key)))} | set(taken)
        binders, names = renamed(node.loop.binders, used)
        inner = {key: value for key, value in values.items() if key not in own} | names
        node = replace(node, loop=replace(node.loop, binders=binders))
        return node.map(lambda child: substituted(child, inner, {*taken, *(binder.index for binder in binders)}))
    within = isinstance(node, n.Entry) or (subscript and isinstance(node, n.Sum))
    changed = node.map(lambda child: substituted(child, values, taken, within))
    return plus(changed) if within and isinstance(changed, n.Sum) and changed != node else changed


def links(rule: n.Comparison) -> list[tuple[n.Node, str, n.Node]]:
    """Each link of a chain, as smaller <= larger or as an equality."""
    triples = zip(rule.operands, rule.relations, rule.operands[1:], strict=False)
    return [(b, "<=", a) if relation == ">=" else (a, relation, b) for a, relation, b in triples]


def folded(node: n.Node) -> n.Node:
    """With its plain numbers added up."""
    terms = signed_terms(node)
    numbers = sum(sign * term.value for sign, term in terms if isinstance(term, n.Number))
    return plus(*(n.Sum((term,), (sign,)) for sign, term in terms if not isinstance(term, n.Number)), n.Number(numbers))


def root(node: n.Node) -> n.Node:
    if isinstance(node, n.Power) and node.exponent == n.Number(2.0):
        return node.base if isinstance(node.base, n.Number) else call("abs", node.base)
    return node if node in (ZERO, ONE) else call("sqrt", node)


def roots(node: n.Node, is_data: Callable[[n.Node], bool], weight: n.Node = ONE) -> list[tuple[n.Node, Scope]] | None:
    """The terms whose squares add up to it, if it is written as a sum of weighted squares."""
    match node:
        case n.Power(base, n.Number(2)) if not is_data(base):
            return [(times(root(weight), base), Scope())]
        case n.Sum(terms, signs) if min(signs) > 0:
            parts = [roots(term, is_data, weight) for term in terms]
            return [each for part in parts for each in part or ()] if all(parts) else None
        case n.Product(factors, powers) if len(live := [f for f in factors if not is_data(f)]) == 1:
            return roots(
                live[0], is_data, times(weight, product((ONE if f is live[0] else f for f in factors), powers))
            )
        case n.Call("sum", (body,), loop):
            return [(each, Scope.of(loop) + over) for each, over in roots(body, is_data, weight) or ()] or None
    return None


def norm(parts: Sequence[tuple[n.Node, Scope]]) -> n.Node:
    """The Euclidean norm of all these entries. That of several families is the norm of their norms."""
    own = [n.Call("norm", (part,), over.loop) if over.binders else when(over.conditions, part) for part, over in parts]
    return own[0] if len(own) == 1 and is_norm(own[0]) else n.Call("norm", tuple(own))


def is_norm(node: n.Node) -> bool:
    return isinstance(node, n.Call) and node.name == "norm"


def is_open(bound: n.Node) -> bool:
    return [term for _, term in signed_terms(bound)] in ([n.Name("inf")], [n.Number(float("inf"))])
