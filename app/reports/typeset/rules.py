"""A rule, down to rows that are certain."""

from functools import partial

from hedgespec.compiler.syntax import nodes as n
from hedgespec.reports.typeset import affine, duals, terms, trees
from hedgespec.reports.typeset.affine import Underivable
from hedgespec.reports.typeset.trees import ONE, ZERO, Scope, minus, plus, times
from hedgespec.reports.typeset.workings import BOTH, DOWN, UP, Workings


def require(work: Workings, scope: Scope, rule: n.Comparison) -> None:
    if not work.source.varies(rule):
        return _certain(work, scope, rule)
    if work.outcomes:
        return _for_each_outcome(work, scope, rule)
    for left, relation, right in trees.links(rule):
        left, right = work.explicit(left, scope), work.explicit(right, scope)
        work.show_any("uncertain_coefficient", "scenario_expected")
        if relation == "==":
            _identity(work, scope, left, right)
        else:
            _for_every_value(work, scope, left, right)
    return None


def _certain(work: Workings, scope: Scope, rule: n.Comparison) -> None:
    links = trees.links(rule)
    if len(links) == 1 and (_exclusive(work, scope, *links[0]) or _cone(work, scope, *links[0])):
        return
    sides: list[n.Node | str] = []
    for place, operand in enumerate(rule.operands):
        ways = {{"<=": DOWN, ">=": UP}.get(relation, BOTH) for relation in rule.relations[place : place + 1]}
        ways |= {{"<=": UP, ">=": DOWN}.get(relation, BOTH) for relation in rule.relations[max(0, place - 1) : place]}
        sides += [
            terms.lower(work, operand, ways.pop() if len(ways) == 1 else BOTH, scope),
            *rule.relations[place : place + 1],
        ]
    work.state(scope, *sides)


def _exclusive(work: Workings, scope: Scope, left: n.Node, _: str, right: n.Node) -> bool:
    """x * y == 0"""
    pair = minus(left, right) if right == ZERO else minus(right, left)
    if not work.did("complementarity") or not isinstance(pair, n.Product):
        return False
    factors = [factor for factor in pair.factors if not work.source.is_data(factor)]
    if len(factors) != len(pair.factors) or len(factors) != 2:
        return False
    work.show_any("complementarity", "big_m")
    side = work.new("b", scope, "binary")
    for factor, off in zip(factors, (side, minus(ONE, side)), strict=True):
        work.switched(scope, terms.lower(work, factor, DOWN, scope), off)
    return True


def _cone(work: Workings, scope: Scope, left: n.Node, relation: str, right: n.Node) -> bool:
    """A sum of squares, under a limit or under a product."""
    roots = trees.roots(left, work.source.is_data)
    if relation == "==" or not roots or not (work.did("second_order_cone") or work.did("rotated_cone")):
        return False
    work.show_any("second_order_cone", "rotated_cone")
    length = trees.norm([(terms.lower(work, root, BOTH, scope + over), over) for root, over in roots])
    if work.source.is_data(right):
        work.state(scope, length, "<=", work.source.root(right, scope))
    else:
        work.state(scope, trees.squared(length), "<=", terms.lower(work, right, UP, scope))
    return True


def _for_every_value(work: Workings, scope: Scope, left: n.Node, right: n.Node) -> None:
    """left <= right"""
    if affine.kink_count(work.source, trees.chain(left, "<=", right)) > 1:
        work.show("robust_kinks")
        left, right = (affine.spread(work.source, side, ONE, scope, partial(_bound, work)) for side in (left, right))
    cases = affine.pieces(work.source, trees.chain(left, "<=", right))
    if len(cases) > 1 or cases[0][1].binders:
        work.show("robust_kink")
    work.show_any("robust_box", "robust_dual")
    for case, over in cases:
        assert isinstance(case, n.Comparison)
        inner, (small, large) = scope + over, case.operands
        added = duals.excess(work, minus(small, large), inner)
        if work.source.varies(case):
            work.say("At its worst, the rule reads:")
        small, large = plus(duals.nominal(work, small, inner), added), duals.nominal(work, large, inner)
        _certain(work, inner, trees.chain(small, "<=", large))


def _bound(work: Workings, kink: n.Node, weight: n.Node, scope: Scope) -> n.Node:
    """One of several kinks becomes an affine function of the entries that it reads, beyond all its pieces."""
    if not isinstance(kink, n.Call) or kink.name not in affine.KINKS:
        raise Underivable
    read: dict[affine.Piece, None] = {}

    def note(entry: n.Node, within: Scope) -> n.Node:
        conditions = tuple(condition for condition in within.conditions if condition not in scope.conditions)
        used = trees.free_names(entry).union(*map(trees.free_names, conditions))
        read[entry, Scope(tuple(b for b in within.binders[len(scope.binders) :] if b.index in used), conditions)] = None
        return entry

    affine.replaced(work.source, kink, scope, note)
    bound = plus(work.new("y", scope), *(over.total(times(work.new("a", scope + over), entry)) for entry, over in read))
    work.say("In place of ", kink, " stands ", bound, ".")
    for piece, over in affine.branches(kink):
        beyond = trees.substituted(bound, {}, (scope + over).names)
        with work.writing_for(kink):
            _for_every_value(work, scope + over, *((beyond, piece) if kink.name == "min" else (piece, beyond)))
    return times(weight, bound)


def _identity(work: Workings, scope: Scope, left: n.Node, right: n.Node) -> None:
    """Each coefficient is 0, except that of an entry whose range is a point, which is data."""
    source, body = work.source, minus(left, right)
    work.show("robust_equality")
    if duals.linked_rules(work, body):
        work.say("The equality is two inequalities. Where the set has an interior, they make every coefficient 0.")
        _for_every_value(work, scope, left, right)
        return _for_every_value(work, scope, right, left)
    known = []
    for part in affine.coefficients(source, body, scope):
        box, inner = duals.ends(work, part.entry, scope + part.scope), scope + part.scope
        if box.low and box.high and not source.signs.is_positive(minus(box.high, box.low), inner):
            known.append(part.scope.where(trees.chain(box.low, "==", box.high)).total(times(box.low, part.value)))
            inner = inner.where(trees.chain(box.low, "<", box.high))
        work.say("The coefficient of ", part.entry, " is 0:")
        _certain(work, inner, trees.chain(part.value, "==", ZERO))
    work.say("What is left must hold too:")
    rest = plus(duals.nominal(work, left, scope), *known)
    return _certain(work, scope, trees.chain(rest, "==", duals.nominal(work, right, scope)))


def _for_each_outcome(work: Workings, scope: Scope, rule: n.Comparison) -> None:
    assert work.outcomes
    if any(work.did(rewrite) for rewrite in ("robust_kinks", "robust_kink")):
        cases = [case for link in trees.links(rule) for case in affine.pieces(work.source, trees.chain(*link))]
        if len(cases) == len(rule.relations):  # the kink lies inside a named expression
            raise Underivable
        work.show("robust_kink")
    else:
        cases = [(rule, Scope())]
    work.show_any("uncertain_coefficient")
    for case, over in cases:
        copy = work.explicit(case, scope + over)
        assert isinstance(copy, n.Comparison)
        _certain(work, scope + over + work.outcomes, copy)
