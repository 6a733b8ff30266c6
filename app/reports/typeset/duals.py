"""The largest value of an affine expression on an uncertainty set, as the least value of its dual."""

from collections.abc import Sequence

from hedgespec.compiler.syntax import nodes as n
from hedgespec.reports.typeset import affine, trees
from hedgespec.reports.typeset.affine import Coefficient, Piece, Underivable
from hedgespec.reports.typeset.trees import ONE, ZERO, Scope, minus, negated, plus, times
from hedgespec.reports.typeset.workings import Range, Workings


def nominal(work: Workings, node: n.Node, scope: Scope) -> n.Node:
    """Where every uncertain value is 0."""
    return affine.replaced(work.source, node, scope, lambda *_: ZERO)


def excess(work: Workings, node: n.Node, scope: Scope) -> n.Node:
    """The most by which the expression exceeds its nominal value. Each rule of the set is priced into it first."""
    priced = plus(*(_priced(work, rule, over, scope) for rule, over in _rules_for(work, node, scope)))
    parts = affine.coefficients(work.source, minus(node, priced), scope)
    return plus(negated(nominal(work, priced, scope)), *(_on_box(work, part, scope) for part in parts))


def ends(work: Workings, entry: n.Node, scope: Scope) -> Range:
    own = work.ranges[work.source.named(entry)]
    return Range(*(end and work.source.at(end, entry, scope.names) for end in (own.low, own.high)))


def linked_rules(work: Workings, node: n.Node) -> list[Piece]:
    """The rules on the values that it reads, on those that they tie them to, and so on."""
    names: set[str] = set(work.source.uncertain_in(node))
    found: list[Piece] = []
    while more := [each for each in work.rules if each not in found and names & set(work.source.uncertain_in(each[0]))]:
        found += more
        names |= {name for rule, _ in more for name in work.source.uncertain_in(rule)}
    return found


def _rules_for(work: Workings, node: n.Node, scope: Scope) -> list[Piece]:
    """In indices of their own. Rules that hold for each t are taken only at the t that the row reads."""
    source = work.source
    rules = [(work.explicit(rule, over), over) for rule, over in linked_rules(work, node)]
    names = {name for rule, _ in rules for name in source.uncertain_in(rule)}
    read: dict[str, n.Node] = {}
    if len(names) == 1:
        part = affine.coefficient(source, node, name := names.pop(), scope)
        for place, axis in enumerate(source.axes(name)):
            index = getattr(part.entry, "indices", ())[place]
            if not trees.free_names(index) & part.scope.names and _is_for_each(rules, name, place, axis):
                read[axis.index] = index
    found = []
    for rule, over in rules:
        binders, known = trees.renamed((binder for binder in over.binders if binder.index not in read), scope.names)
        inner = Scope(binders, tuple(trees.substituted(condition, read | known) for condition in over.conditions))
        found.append((trees.substituted(rule, read | known, (scope + inner).names), inner))
    return found


def _is_for_each(rules: Sequence[Piece], name: str, place: int, axis: n.Binder) -> bool:
    parts = [part for rule, _ in rules for part in rule.walk()]
    entries = [part for part in parts if isinstance(part, n.Entry) and part.name == name]
    rebound = any(isinstance(part, n.Binder) and part.index == axis.index for part in parts)
    return not rebound and all(entry.indices[place] == n.Name(axis.index) for entry in entries)


def _priced(work: Workings, rule: n.Node, over: Scope, scope: Scope) -> n.Node:
    """multiplier * (the rule's left less its right), affine in the uncertain values."""
    assert isinstance(rule, n.Comparison)
    found = []
    for left, relation, right in trees.links(rule):
        price = work.new(r"\lambda", scope + over, "free" if relation == "==" else "positive")
        body = _as_norm(work, left, right) or minus(left, right)
        found.append(affine.spread(work.source, body, price, scope + over, lambda *term: _conjugate(work, *term)))
    return over.total(plus(*found))


def _as_norm(work: Workings, left: n.Node, right: n.Node) -> n.Node | None:
    if work.source.varies(right) or not (roots := trees.roots(left, work.source.is_data)):
        return None
    return minus(trees.norm(roots), trees.root(right))


def _conjugate(work: Workings, term: n.Node, weight: n.Node, scope: Scope) -> n.Node:
    """A convex term is the largest of some affine ones, and new multipliers choose among them."""
    match term:
        case n.Call("abs", (inner,)):
            price = work.new(r"\mu", scope)
            work.state(scope, negated(weight), "<=", price, "<=", weight)
            return times(price, inner)
        case n.Call("max" | "min" | "norm" as name):
            sides = affine.branches(term)
            prices = [work.new(r"\mu", scope + over, "free" if name == "norm" else "positive") for _, over in sides]
            priced = [(price, over) for price, (_, over) in zip(prices, sides, strict=True)]
            sign = negated(ONE) if name == "min" else ONE
            if name == "norm":
                work.state(scope, trees.norm(priced), "<=", weight)
            else:
                work.state(scope, plus(*(over.total(price) for price, over in priced)), "==", times(sign, weight))
            found = []
            for (side, over), price in zip(sides, prices, strict=True):
                if name == "norm" and not trees.is_norm(side):
                    found.append(over.total(times(price, side)))
                else:
                    inner_term = lambda *each: _conjugate(work, *each)  # noqa: E731
                    found.append(
                        over.total(affine.spread(work.source, side, times(sign, price), scope + over, inner_term))
                    )
            return plus(*found)
        case n.Call(trees.DIVERGENCE, (p, stated)):
            price, rest = work.new(r"\mu", scope), work.new(r"\nu", scope)
            curve = trees.call("exp", minus(trees.divided(price, weight), ONE))
            work.state(scope, times(stated, weight, curve), "<=", rest)
            return minus(times(price, p), rest)
    raise Underivable


def _on_box(work: Workings, part: Coefficient, scope: Scope) -> n.Node:
    """With b = above - below, neither negative, the largest b * u on [low, high] is high * above - low * below."""
    inner, value = scope + part.scope, part.value
    box = ends(work, part.entry, inner)
    if work.source.is_data(value):
        sign = work.source.signs.of(value, inner)
        sides = [end for end, used in ((box.high, sign >= 0), (box.low, sign <= 0)) if used and end]
        if not sides:
            raise Underivable
        found = [times(value, end) for end in sides]
        return part.scope.total(found[0] if len(found) == 1 else trees.call("max", *found))
    if box.low is None or box.high is None:
        work.state(inner, value, "<=" if box.low else ">=" if box.high else "==", ZERO)
        return part.scope.total(times(box.low or box.high or ZERO, value))
    turned = trees.signed_terms(value)[0][0] < 0  # so that both limits of a chain share one split
    value = negated(value) if turned else value
    if (inner, value) not in work.sheet.memory:
        symbol = work.symbol(r"\beta")
        work.sheet.memory[inner, value] = [work.new(symbol.signed(mark), inner, "positive") for mark in "+-"]
        work.say("The coefficient of ", part.entry, " is split by its sign:")
        work.state(inner, minus(*work.sheet.memory[inner, value]), "==", value)
    above, below = work.sheet.memory[inner, value][:: -1 if turned else 1]
    return part.scope.total(minus(times(box.high, above), times(box.low, below)))
