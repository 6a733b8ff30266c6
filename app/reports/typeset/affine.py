"""An expression that is affine in the uncertain values, taken apart symbolically."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import permutations

from hedgespec.compiler.syntax import nodes as n
from hedgespec.reports.typeset import trees
from hedgespec.reports.typeset.source import Source, is_call
from hedgespec.reports.typeset.trees import ONE, Binders, Scope

Guard = tuple[n.Node, ...]  # conditions, all of which hold
Piece = tuple[n.Node, Scope]  # an expression, and the further indices that it runs over
KINKS = ("max", "min", "abs")


class Underivable(Exception):
    """There is no symbolic form that is sure to be the compiler's."""


@dataclass(frozen=True)
class Coefficient:
    """`value` multiplies `entry` for each member of `scope`. No other entry of that uncertain value is read."""

    entry: n.Node
    scope: Scope
    value: n.Node


def replaced(source: Source, node: n.Node, scope: Scope, value: Callable[[n.Node, Scope], n.Node]) -> n.Node:
    """With a value for each uncertain or adapting entry. Expressions and functions that hold one are opened."""

    def inner(child: n.Node, within: Scope = scope) -> n.Node:
        return replaced(source, child, within, value)

    if not source.varies(node):
        return node
    if source.kind(node) in ("expressions", "functions"):
        return inner(source.opened(node, scope.names))
    match node:
        case n.Name() | n.Entry():
            return value(node, scope)
        case n.Sum(terms, signs):
            return trees.plus(*(n.Sum((inner(term),), (sign,)) for term, sign in zip(terms, signs, strict=True)))
        case n.Product(factors, powers):
            return replace(trees.product(map(inner, factors), powers), path=node.path)
        case n.Choice(then, condition, otherwise):
            then = inner(then, scope.where(condition))
            otherwise = inner(otherwise, scope.where(n.Logic("not", (condition,))))
            return then if then == otherwise else n.Choice(then, condition, otherwise)
        case n.Call("sum" | "mean" | "expected" as name, (body,), n.Loop(binders) as loop):
            over = Scope.of(loop)
            body = inner(body, scope + over)
            if name == "expected":
                return over.total(trees.times(source.probability(binders[0]), body))
            return over.total(body) if name == "sum" else trees.divided(over.total(body), over.total(ONE))
    return node.map(lambda child: inner(child, scope + Scope.of(getattr(node, "loop", None))))


def spread(source: Source, node: n.Node, weight: n.Node, scope: Scope, term: Callable[..., n.Node]) -> n.Node:
    """weight * node, with term(call, its weight, its scope) for each weighted term that varies and is not affine."""
    if not is_bent(source, node):
        return trees.times(weight, node)
    match node:
        case n.Sum(terms, signs):
            weights = (weight if sign > 0 else trees.negated(weight) for sign in signs)
            return trees.plus(*(spread(source, each, w, scope, term) for each, w in zip(terms, weights, strict=True)))
        case n.Product():
            factor, others = _one_varying(source, node)
            return spread(source, factor, trees.times(weight, others), scope, term)
        case n.Call("sum", (body,), loop):
            return Scope.of(loop).total(spread(source, body, weight, scope + Scope.of(loop), term))
        case n.Choice(then, condition, otherwise):
            sides = ((then, condition), (otherwise, n.Logic("not", (condition,))))
            return trees.plus(*(trees.when([c], spread(source, b, weight, scope.where(c), term)) for b, c in sides))
    return term(node, weight, scope)


def pieces(source: Source, node: n.Node) -> list[Piece]:
    """An expression with at most one kink, nested or not, as the largest of affine ones.

    Whether it is convex is not tested here: the compiler has refused it if it is not.
    """
    kinks = list(_kinks(source, node))
    if not kinks:
        return [(node, Scope())]
    if len(kinks) > 1:
        raise Underivable
    found = []
    for branch, scope in branches(kinks[0]):
        found += [(piece, scope + more) for piece, more in pieces(source, _swapped(node, kinks[0], branch))]
    return found


def is_bent(source: Source, node: n.Node) -> bool:
    return any(map(_bends, _varying(source, node)))


def kink_count(source: Source, node: n.Node) -> float:
    try:
        return len(list(_kinks(source, node)))
    except Underivable:
        return math.inf


def branches(kink: n.Call) -> list[Piece]:
    if kink.name == "abs":
        return [(kink.arguments[0], Scope()), (trees.negated(kink.arguments[0]), Scope())]
    return [(argument, Scope()) for argument in kink.arguments[:-1]] + [(kink.arguments[-1], Scope.of(kink.loop))]


def coefficient(source: Source, node: n.Node, name: str, scope: Scope) -> Coefficient:
    """What multiplies each entry of one uncertain value, over no more entries than the conditions leave."""
    inside = {part.index for part in node.walk() if isinstance(part, n.Binder)}
    binders, _ = trees.renamed(source.axes(name), scope.names | inside)
    parts = {guard: value for guard, value in _slopes(source, node, name, binders).items() if value != trees.ZERO}
    common = [condition for condition in next(iter(parts), ()) if all(condition in guard for guard in parts)]
    value = trees.plus(*(trees.when([c for c in guard if c not in common], each) for guard, each in parts.items()))
    known: dict[str, n.Node] = {}
    for condition in list(common):
        index, member = _equated(condition, binders)
        if index and index not in known and not isinstance(member, n.Sum) and not is_call(member, trees.STEP):
            known[index] = member
            common.remove(condition)
    # Primes that kept an index from a sum that has since gone are taken off again.
    free = [
        (axis, binder) for axis, binder in zip(source.axes(name), binders, strict=True) if binder.index not in known
    ]
    plain, _ = trees.renamed((axis for axis, _ in free), scope.names)
    known |= {binder.index: n.Name(new.index) for (_, binder), new in zip(free, plain, strict=True)}
    taken = scope.names | {binder.index for binder in plain}
    conditions = [trees.substituted(condition, known, taken) for condition in common]
    entry = trees.entry(name, (known[binder.index] for binder in binders))
    return Coefficient(entry, Scope(plain, tuple(conditions)), trees.substituted(value, known, taken))


def coefficients(source: Source, node: n.Node, scope: Scope) -> list[Coefficient]:
    found = (coefficient(source, node, name, scope) for name in source.uncertain_in(node))
    return [each for each in found if each.value != trees.ZERO]


def _slopes(source: Source, node: n.Node, name: str, at: Binders) -> dict[Guard, n.Node]:
    """The derivative by the entry `at`, as parts that each count where their guard holds."""
    found: dict[Guard, n.Node] = {}

    def add(guard: Guard, value: n.Node) -> None:
        guard = tuple(dict.fromkeys(guard))
        found[guard] = trees.plus(found.get(guard, trees.ZERO), value)

    if name not in source.names(node, False):
        return found
    match node:
        case n.Name() | n.Entry():
            pairs = zip(at, getattr(node, "indices", ()), strict=True)
            add(tuple(trees.chain(n.Name(b.index), "==", source.stepped(index, b.set)) for b, index in pairs), ONE)
        case n.Sum(terms, signs):
            for term, sign in zip(terms, signs, strict=True):
                for guard, value in _slopes(source, term, name, at).items():
                    add(guard, n.Sum((value,), (sign,)))
        case n.Product():
            factor, others = _one_varying(source, node)
            for guard, value in _slopes(source, factor, name, at).items():
                add(guard, trees.times(others, value))
        case n.Choice(then, condition, otherwise):
            for branch, test in ((then, condition), (otherwise, n.Logic("not", (condition,)))):
                for guard, value in _slopes(source, branch, name, at).items():
                    add((*trees.conjuncts(test), *guard), value)
        case n.Call("sum", (body,), n.Loop() as loop):
            for guard, value in _slopes(source, body, name, at).items():
                add(*_summed(source, Scope.of(loop).where(*guard), value, at))
        case _:
            raise Underivable
    return found


def _summed(source: Source, over: Scope, value: n.Node, at: Binders) -> tuple[Guard, n.Node]:
    """A sum over k of what counts only where k is one given member is that one term."""
    sets = {binder.index: binder.set for binder in at}
    sets |= {name: each.lookup for name, each in source.spec.parameters.items() if each.lookup}
    equalities = [c for c in over.conditions if isinstance(c, n.Comparison) and c.relations == ("==",)]
    for condition, (index, member) in ((c, sides) for c in equalities for sides in permutations(c.operands)):
        if not isinstance(index, n.Name) or not isinstance(member, n.Name | n.Entry):
            continue
        own = n.Binder(index.name, sets.get(member.name, ""))
        if own in over.binders and own.index not in trees.free_names(member):
            swap = {own.index: member}
            rest = tuple(trees.substituted(other, swap) for other in over.conditions if other != condition)
            others = tuple(binder for binder in over.binders if binder != own)
            return _summed(source, Scope(others, rest), trees.substituted(value, swap), at)
    inner = [condition for condition in over.conditions if trees.free_names(condition) & over.names]
    return tuple(c for c in over.conditions if c not in inner), trees.total(
        value, over.binders, inner
    ) if over.binders else value


def _equated(condition: n.Node, binders: Binders) -> tuple[str, n.Node]:
    """The index, among these, that a condition sets equal to something free of them; and that something."""
    names = {binder.index for binder in binders}
    match condition:
        case n.Comparison((n.Name(index), member), ("==",)) if index in names and not trees.free_names(member) & names:
            return index, member
    return "", condition


def _one_varying(source: Source, node: n.Product) -> tuple[n.Node, n.Node]:
    varying = [place for place, factor in enumerate(node.factors) if source.varies(factor)]
    if len(varying) != 1:
        raise Underivable
    others = (ONE if place == varying[0] else factor for place, factor in enumerate(node.factors))
    return node.factors[varying[0]], trees.product(others, node.powers)


def _varying(source: Source, node: n.Node) -> Iterator[n.Node]:
    if source.varies(node):
        yield node
        for child in node.children():
            yield from _varying(source, child)


def _bends(node: n.Node) -> bool:
    return isinstance(node, n.Power) or (isinstance(node, n.Call) and node.name != "sum")


def _kinks(source: Source, node: n.Node) -> Iterator[n.Call]:
    if isinstance(node, n.Call) and node.name in KINKS and source.varies(node):
        yield node
    elif source.varies(node):
        inner = [kink for child in node.children() for kink in _kinks(source, child)]
        if _bends(node) or (inner and isinstance(node, n.Call)):  # under a sum, one kink is many
            raise Underivable
        yield from inner


def _swapped(node: n.Node, old: n.Node, new: n.Node) -> n.Node:
    if node is old:
        return new
    changed = node.map(lambda child: _swapped(child, old, new))
    if changed != node and isinstance(changed, n.Product):
        return trees.product(changed.factors, changed.powers)
    return trees.plus(changed) if changed != node and isinstance(changed, n.Sum) else changed
