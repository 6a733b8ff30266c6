"""Nonlinear terms of decisions, down to new variables with their rows."""

from dataclasses import replace

from hedgespec.compiler.syntax import nodes as n
from hedgespec.reports.typeset import affine, curves, trees
from hedgespec.reports.typeset.affine import Underivable
from hedgespec.reports.typeset.trees import ONE, Scope, minus, negated, plus, times
from hedgespec.reports.typeset.workings import BOTH, DOWN, UP, Workings


def lower(work: Workings, node: n.Node, press: int, scope: Scope) -> n.Node:
    """What stands for the node in a linear row. A term with no symbolic form stays as it is."""
    source = work.source
    if source.is_data(node) or source.kind(node) == "variables":
        return node
    if source.kind(node) == "expressions":
        work.pressures.setdefault(source.named(node), set()).add(press)
        return node
    if source.kind(node) == "functions":
        opened = source.opened(node, scope.names)
        return node if (lowered := lower(work, opened, press, scope)) == opened else lowered
    match node:
        case n.Sum(terms, signs):
            parts = tuple(lower(work, term, press * sign, scope) for term, sign in zip(terms, signs, strict=True))
            return node if parts == terms else plus(n.Sum(parts, signs))
        case n.Product(factors, powers) if sum(not source.is_data(factor) for factor in factors) == 1:
            parts = tuple(lower(work, factor, source.pressed(node, press, scope), scope) for factor in factors)
            return node if parts == factors else trees.product(parts, powers)
        case n.Choice(then, condition, otherwise):
            other = scope.where(n.Logic("not", (condition,)))
            return n.Choice(
                lower(work, then, press, scope.where(condition)), condition, lower(work, otherwise, press, other)
            )
        case n.Call("sum" | "mean", (body,), loop):
            return replace(node, arguments=(lower(work, body, press, scope + Scope.of(loop)),))
    with work.attempt(node):
        return _term(work, node, press, scope)
    return node


def _term(work: Workings, node: n.Node, press: int, scope: Scope) -> n.Node:
    from hedgespec.reports.typeset import measures

    match node:
        case n.Call("max" | "min" | "abs"):
            return _kink(work, node, press, scope)
        case n.Call("piecewise", (x, *_)):
            return curves.piecewise(work, node, lower(work, x, BOTH, scope), press, scope)
        case n.Call("worst" | "expected" | "cvar"):
            return measures.measure(work, node, press, scope)
        case n.Call("norm") if press == DOWN:
            work.show("second_order_cone", node)
            sides = [(lower(work, side, BOTH, scope + over), over) for side, over in affine.branches(node)]
            work.state(scope, trees.norm(sides), "<=", top := work.new("y", scope))
            return top
        case n.Power(base, n.Number(2)):
            return _square(work, node, lower(work, base, BOTH, scope), press, scope)
        case n.Product():
            return _product(work, node, press, scope)
    raise Underivable


def _kink(work: Workings, node: n.Call, press: int, scope: Scope) -> n.Node:
    """Worked out for max. A min is the same with every comparison turned round."""
    sign = -1 if node.name == "min" else 1
    given, way = affine.branches(node), press * sign
    sharing = work.did("shared_kink", node) and len(given) == 2 and not node.loop
    if sharing and (shared := _shared(work, node, given, way, scope)):
        return shared
    if way != DOWN:
        work.show("selection", node)
    if way != UP:
        work.show("epigraph", node)
    if node.name == "abs":
        inner = lower(work, given[0][0], BOTH, scope)
        sides = [(inner, Scope()), (negated(inner), Scope())]
    else:
        sides = [(lower(work, side, press, scope + over), over) for side, over in given]
    top = work.new("y", scope)
    for side, over in sides if way != UP else ():
        work.state(scope + over, top, ">=" if sign > 0 else "<=", side)
    if way != DOWN:
        _select(work, [(minus(top, side) if sign > 0 else minus(side, top), over) for side, over in sides], scope)
        work.show_any("big_m", node=node)
    if sharing and way == BOTH:
        gap = minus(given[0][0], given[1][0])
        work.sheet.memory["positive part", scope, gap] = (
            minus(top, sides[1][0]) if sign > 0 else minus(sides[0][0], top)
        )
    return top


def _shared(work: Workings, node: n.Call, given: list[affine.Piece], way: int, scope: Scope) -> n.Node | None:
    """max(a, b) = b + pos(a - b), and min(a, b) = a - pos(a - b). Kinks on one difference share that pos.

    Where the compiler needed no binary for them, together they are pressed down, though one alone may not be.
    """
    (a, _), (b, _) = given
    gap, memory = minus(a, b), work.sheet.memory
    key, mirror = ("positive part", scope, gap), ("positive part", scope, minus(b, a))
    if key in memory or mirror in memory:
        work.show("shared_kink", node)
        memory.pop(("awaits a partner", *key[1:]), None)
        memory.pop(("awaits a partner", *mirror[1:]), None)
        positive = memory[key] if key in memory else plus(memory[mirror], gap)
    elif work.did("selection", node):
        return None
    else:
        work.show("epigraph", node)
        positive = memory[key] = work.new("y", scope, "positive")
        work.state(scope, positive, ">=", lower(work, gap, BOTH, scope))
        if way != DOWN:
            memory["awaits a partner", scope, gap] = node
    return minus(a, positive) if node.name == "min" else plus(b, positive)


def _select(work: Workings, gaps: list[affine.Piece], scope: Scope) -> None:
    """One of the gaps is at most 0."""
    if len(gaps) == 2 and not gaps[1][1].binders:
        second = work.new("b", scope, "binary")
        work.switched(scope, gaps[0][0], second)
        work.switched(scope, gaps[1][0], minus(ONE, second))
        return
    chosen = [work.new("b", scope + over, "binary") for _, over in gaps]
    for (gap, over), one in zip(gaps, chosen, strict=True):
        work.switched(scope + over, gap, minus(ONE, one))
    work.state(scope, plus(*(over.total(one) for (_, over), one in zip(gaps, chosen, strict=True))), "==", ONE)


def _square(work: Workings, node: n.Power, base: n.Node, press: int, scope: Scope) -> n.Node:
    if press == DOWN and work.did("quadratic_objective", node):
        work.show("quadratic_objective", node)
        if work.source.kind(base) != "variables":
            work.state(scope, own := work.new("d", scope), "==", base)
            return trees.squared(own)
    elif work.did("second_order_cone") or work.did("rotated_cone") or work.did("second_order_cone", node):
        work.show_any("second_order_cone", "rotated_cone")  # the row is a cone as it stands
        work.show_any("second_order_cone", node=node)
    else:
        raise Underivable
    return trees.squared(base)


def _product(work: Workings, node: n.Product, press: int, scope: Scope) -> n.Node:
    source = work.source
    live = [factor for factor in node.factors if not source.is_data(factor)]
    weight = trees.product((f if source.is_data(f) else ONE for f in node.factors), node.powers)
    if work.did("shifted_square", node) and (expanded := _multiplied_out(work, node, live, weight)):
        work.show("shifted_square", node)
        return lower(work, expanded, press, scope)
    if work.did("rotated_cone") and not work.did("binary_product", node):
        work.show("rotated_cone")
        return node
    work.show("binary_product", node)
    work.show_any("big_m", node=node)

    def is_binary(term: n.Node) -> bool:
        return source.named(term) in source.spec.variables and source.declared(source.named(term)).type == "binary"

    for switch, other in (live, live[::-1]) if len(live) == 2 else ():
        parts = trees.signed_terms(switch)
        if all(is_binary(term) or source.is_data(term) for _, term in parts):
            other, way = lower(work, other, BOTH, scope), press * source.signs.of(weight, scope)
            gated = (
                _gate(work, term, other, way * sign, scope) if is_binary(term) else times(term, other)
                for sign, term in parts
            )
            return times(weight, plus(n.Sum(tuple(gated), tuple(sign for sign, _ in parts))))
    raise Underivable


def _multiplied_out(work: Workings, node: n.Product, live: list[n.Node], weight: n.Node) -> n.Node | None:
    """(a v + b) (c v + d) = a c v^2 + (a d + b c) v + b d, where both factors are written with the same v."""
    if len(live) != 2:
        return None
    (a, v, b), (c, same, d) = (_line(work, factor) for factor in live)
    if v != same:
        return None
    square = replace(trees.squared(v), path=node.path)
    return plus(times(weight, a, c, square), times(weight, plus(times(a, d), times(b, c)), v), times(weight, b, d))


def _line(work: Workings, node: n.Node) -> tuple[n.Node, n.Node, n.Node]:
    """The slope, the v and the constant of slope * v + constant."""
    is_data = work.source.is_data
    terms = [(sign, term) for sign, term in trees.signed_terms(node) if not is_data(term)]
    moving = plus(*(n.Sum((term,), (sign,)) for sign, term in terms))
    if len(terms) != 1:
        return ONE, moving, minus(node, moving)
    sign, v = terms[0]
    slope: n.Node = ONE
    if isinstance(v, n.Product) and len(live := [factor for factor in v.factors if not is_data(factor)]) == 1:
        slope, v = trees.product((f if is_data(f) else ONE for f in v.factors), v.powers), live[0]
    return slope if sign > 0 else negated(slope), v, minus(node, moving)


def _gate(work: Workings, binary: n.Node, other: n.Node, press: int, scope: Scope) -> n.Node:
    """y = binary * other, from the sides that are pressed."""
    value = work.new("y", scope)
    for way, on, off in ((DOWN, minus(other, value), negated(value)), (UP, minus(value, other), value)):
        if press in (way, BOTH):
            work.switched(scope, on, minus(ONE, binary))
            work.switched(scope, off, binary)
    return value
