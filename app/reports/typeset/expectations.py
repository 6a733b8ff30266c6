"""`expected` of uncertain values: by samples, in a Wasserstein ball, or from moments."""

from collections.abc import Callable

from hedgespec.compiler.syntax import nodes as n
from hedgespec.reports.typeset import affine, duals, laws, terms, trees
from hedgespec.reports.typeset.affine import Piece, Underivable
from hedgespec.reports.typeset.laws import Samples
from hedgespec.reports.typeset.trees import ONE, ZERO, Scope, minus, negated, plus, times
from hedgespec.reports.typeset.workings import BOTH, DOWN, UP, Workings

Bound = Callable[[list[Piece], Scope], n.Node]  # the worst expectation of the largest of some affine pieces


def expected(work: Workings, node: n.Call, press: int, scope: Scope) -> n.Node:
    source, body = work.source, work.explicit(node.arguments[0], scope, in_units=False)
    work.show_any("uncertain_coefficient", node=node)
    is_sampled = any(getattr(source.spec.uncertain.get(name), "samples", None) for name in source.uncertain_in(body))
    if is_sampled and not work.did("expected_wasserstein", node):
        work.show_any("expected_mean", "expected_samples", node=node)
        samples = Samples(source, body, scope)
        return terms.lower(work, samples.mean(samples.at(body, scope)), press, scope)
    if not is_sampled and not affine.is_bent(source, body):
        work.show("expected_mean", node)
        return terms.lower(work, laws.at_mean(source, body, scope), press, scope)
    if press == BOTH:
        raise Underivable
    body = negated(body) if press == UP else body
    value = (_in_a_ball if is_sampled else _from_moments)(work, node, body, scope)
    return negated(value) if press == UP else value


def _by_kinks(work: Workings, body: n.Node, scope: Scope, bound: Bound) -> n.Node:
    def kink(term: n.Node, weight: n.Node, inner: Scope) -> n.Node:
        return bound(affine.pieces(work.source, times(weight, term)), inner)

    return affine.spread(work.source, body, ONE, scope, kink)


def _in_a_ball(work: Workings, node: n.Call, body: n.Node, scope: Scope) -> n.Node:
    """Each sample may be moved, at a toll for each unit of distance."""
    source, samples = work.source, Samples(work.source, body, scope)
    if (
        work.show("expected_wasserstein", node).exactness != "exact"
        or duals.linked_rules(work, body)
        or not samples.radius
    ):
        raise Underivable
    work.show_any("epigraph", node=node)
    toll = work.new(r"\lambda", scope, "positive")

    def moved(pieces: list[Piece], inner: Scope) -> n.Node:
        top = work.new("y", inner + samples.over)
        for piece, over in pieces:
            gains = [
                _gain(work, part, samples, toll, inner + over)
                for part in affine.coefficients(source, piece, inner + over)
            ]
            each = inner + over + samples.over
            work.state(each, plus(terms.lower(work, samples.at(piece, inner + over), DOWN, each), *gains), "<=", top)
        return samples.mean(top)

    if affine.kink_count(source, body) <= 1:
        return plus(times(samples.radius, toll), moved(affine.pieces(source, body), scope))
    value = _by_kinks(work, body, scope, moved)
    if source.varies(value):  # the compiler joins such terms to kinks, entry by entry
        raise Underivable
    return plus(times(samples.radius, toll), terms.lower(work, value, DOWN, scope))


def _gain(work: Workings, part: affine.Coefficient, samples: Samples, toll: n.Node, scope: Scope) -> n.Node:
    inner = scope + part.scope
    box, seen, found = duals.ends(work, part.entry, inner), samples.seen(part.entry, inner), []
    for slope, room in (
        (part.value, box.high and minus(box.high, seen)),
        (negated(part.value), box.low and minus(seen, box.low)),
    ):
        if work.source.is_data(slope) and work.source.signs.of(negated(slope), inner) > 0:
            continue
        gain = work.new(r"\gamma", inner, "positive") if room else ZERO
        work.state(inner, minus(slope, toll), "<=", gain)
        found.append(times(room or ZERO, gain))
    return part.scope.total(plus(*found))


def _from_moments(work: Workings, node: n.Call, body: n.Node, scope: Scope) -> n.Node:
    scarf = work.did("expected_scarf", node)
    if scarf == work.did("expected_moments", node):  # which kink took which is a matter of the data
        raise Underivable
    work.show("expected_scarf" if scarf else "expected_moments", node)
    work.show_any("second_order_cone", "epigraph", node=node)
    value = _by_kinks(work, body, scope, lambda *kink: (_scarf if scarf else _quadratic)(work, *kink))
    return terms.lower(work, laws.at_mean(work.source, value, scope), DOWN, scope)


def _scarf(work: Workings, pieces: list[Piece], scope: Scope) -> n.Node:
    if len(pieces) != 2 or any(over.binders for _, over in pieces):
        raise Underivable
    (a, _), (b, _) = pieces
    source, length = work.source, work.new("y", scope)
    parts = [(laws.at_mean(source, minus(a, b), scope), Scope()), *laws.deviations(source, minus(a, b), scope)]
    work.state(scope, trees.norm(parts), "<=", length)
    return trees.divided(plus(laws.at_mean(source, plus(a, b), scope), length), n.Number(2.0))


def _quadratic(work: Workings, pieces: list[Piece], scope: Scope) -> n.Node:
    """A parabola in each standardised entry that lies above every piece on the support."""
    source = work.source
    read = [affine.coefficients(source, piece, scope + over) for piece, over in pieces]
    entries = list(dict.fromkeys((part.entry, part.scope) for parts in read for part in parts))
    if any(over.binders for _, over in pieces) or len({source.named(entry) for entry, _ in entries}) < len(entries):
        raise Underivable
    top, shapes = work.new("y", scope), []
    for entry, over in entries:
        std = laws.key_at(source, "std", entry, scope + over)
        moving = over if source.signs.is_positive(std, scope + over) else over.where(trees.chain(std, ">", ZERO))
        shapes.append(
            (entry, moving, std, work.new(r"\tau", scope + moving), work.new(r"\kappa", scope + moving, "positive"))
        )
    for (piece, _), parts in zip(pieces, read, strict=True):
        gains, held = [], []
        for entry, over, std, tilt, bend in shapes:
            slope, inner = next((part.value for part in parts if part.entry == entry), ZERO), scope + over
            box = duals.ends(work, entry, inner)
            hold = work.new(r"\rho", inner) if box.low or box.high or duals.linked_rules(work, entry) else ZERO
            gain = work.new(r"\gamma", inner, "positive")
            work.state(
                inner, trees.squared(minus(times(std, slope), plus(tilt, hold))), "<=", times(n.Number(4.0), gain, bend)
            )
            gains.append(over.total(gain))
            held.append(over.total(times(trees.divided(hold, std), minus(entry, laws.at_mean(source, entry, inner)))))
        worst = plus(duals.nominal(work, plus(*held), scope), duals.excess(work, plus(*held), scope))
        work.state(scope, plus(laws.at_mean(source, piece, scope), *gains, worst), "<=", top)
    return plus(top, *(over.total(bend) for _, over, _, _, bend in shapes))
