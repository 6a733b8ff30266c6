"""Chance constraints: margins from moments, binaries for samples, or CVaR."""

from dataclasses import dataclass, replace

from hedgespec.compiler.syntax import nodes as n
from hedgespec.reports.typeset import affine, laws, rules, trees
from hedgespec.reports.typeset.affine import Underivable
from hedgespec.reports.typeset.laws import Samples
from hedgespec.reports.typeset.source import is_call
from hedgespec.reports.typeset.trees import ONE, ZERO, Scope, chain, divided, minus, plus, times
from hedgespec.reports.typeset.workings import Workings

ONE_PEAK = divided(n.Number(4.0), n.Number(9.0))


@dataclass(frozen=True)
class Event:
    """One uncertain quantity with its one or two limits, each as (smaller, larger)."""

    limits: list[tuple[n.Node, n.Node]]
    over: Scope


def chance_in(rule: n.Node) -> tuple[n.Call, n.Node] | None:
    """The `prob` of a rule, and the level that it must reach."""
    for level, _, call in trees.links(rule) if isinstance(rule, n.Comparison) else ():
        if isinstance(call, n.Call) and is_call(call, "prob"):
            return call, level
    return None


def require(work: Workings, scope: Scope, call: n.Call, level: n.Node) -> None:
    events = _events(work, call, scope)
    work.show_any("uncertain_coefficient")
    if work.did("chance_cvar"):
        _by_cvar(work, scope, events, level)
    elif work.did("chance_binaries"):
        _by_binaries(work, scope, events, level)
    else:
        _by_moments(work, scope, events, level)


def _events(work: Workings, call: n.Call, scope: Scope) -> list[Event]:
    over, found = Scope.of(call.loop), []
    for rule in call.arguments:
        rule = work.explicit(rule, scope + over, in_units=False)
        assert isinstance(rule, n.Comparison)
        if "==" in rule.relations:
            raise Underivable
        limits = [(small, large) for small, _, large in trees.links(rule)]
        is_band = len(limits) == 2 and not work.source.varies(plus(*(minus(*limit) for limit in limits)))
        if is_band and not affine.is_bent(work.source, rule):
            found.append(Event(limits, over))
            continue
        for small, large in limits:
            for case, more in affine.pieces(work.source, chain(small, "<=", large)):
                assert isinstance(case, n.Comparison)
                found.append(Event([(case.operands[0], case.operands[1])], over + more))
    return found


def _by_moments(work: Workings, scope: Scope, events: list[Event], level: n.Node) -> None:
    source = work.source
    names = [name for event in events for name in source.uncertain_in(minus(*event.limits[0]))]
    if not names or (work.did("chance_split") and work.did("chance_moments")):
        raise Underivable
    kind = source.spec.uncertain[names[0]].distribution or "any"
    spreads = [_spread(work, scope + event.over, minus(*event.limits[0])) for event in events]
    risky = [_risky(work, scope, event, std) for event, std in zip(events, spreads, strict=True)]
    if work.did("chance_split"):
        margins = _chosen_split(work, scope, risky, kind, level)
    else:
        work.show("chance_moments")
        count = plus(*(over.total(ONE) for over, std in zip(risky, spreads, strict=True) if std != ZERO))
        count = ONE if len(events) == 1 and not events[0].over.binders else trees.folded(count)
        risk = divided(minus(ONE, level), count)
        factors = {
            sides: _safety_factor(kind, risk, sides) for sides in sorted({len(event.limits) for event in events})
        }
        if count != ONE:
            work.say(
                "The rows share the risk equally. One whose standard deviation is 0 for every plan is not counted."
            )
        work.say("The safety factor, in standard deviations:")
        symbols = {sides: work.constant("r", scope, factor) for sides, factor in factors.items()}
        margins = [symbols[len(event.limits)] for event in events]
    work.say("Each limit is kept by that margin:")
    for event, std, margin in zip(events, spreads, margins, strict=True):
        inner = scope + event.over
        for small, large in event.limits:
            small, large = (laws.at_mean(source, side, inner) for side in (small, large))
            rules.require(work, inner, chain(plus(small, times(margin, std)), "<=", large))


def _spread(work: Workings, scope: Scope, body: n.Node) -> n.Node:
    """The standard deviation, or a variable that is no less."""
    source, parts = work.source, laws.deviations(work.source, body, scope)
    if len(parts) == 1 and not parts[0][1].binders and source.is_data(parts[0][0]):
        std = trees.when(parts[0][1].conditions, parts[0][0])
        return {1: std, -1: trees.negated(std), 0: trees.call("abs", std)}[source.signs.of(std, scope)]
    if not parts:
        return ZERO
    for name in source.uncertain_in(body):
        if covariance := source.spec.uncertain[name].covariance:
            work.say(
                "The mark [1/2] stands for a factor of ",
                n.Name(covariance),
                ": a matrix that, times its transpose, is that covariance.",
            )
    work.say("The standard deviation of the row:")
    if all(source.is_data(part) for part, _ in parts):
        return work.constant(r"\sigma", scope, trees.norm(parts))
    work.show_any("second_order_cone", "epigraph")
    work.state(scope, trees.norm(parts), "<=", std := work.new(r"\sigma", scope))
    return std


def _risky(work: Workings, scope: Scope, event: Event, std: n.Node) -> Scope:
    """A row whose standard deviation is 0 takes no share of the risk."""
    source, inner = work.source, scope + event.over
    if not source.is_data(std):  # then it is 0 for every plan where that of each of its entries is
        parts = affine.coefficients(source, minus(*event.limits[0]), inner)
        if any(source.spec.uncertain[source.named(part.entry)].covariance for part in parts):
            return event.over
        std = plus(*(part.scope.total(laws.key_at(source, "std", part.entry, inner + part.scope)) for part in parts))
    return event.over if source.signs.is_positive(std, inner) else event.over.where(chain(std, ">", ZERO))


def _safety_factor(kind: str, risk: n.Node, sides: int) -> n.Node:
    if kind == "normal":
        return trees.call(trees.QUANTILE, minus(ONE, divided(risk, n.Number(float(sides)))))
    squared = divided(ONE_PEAK if kind == "unimodal" else ONE, risk)
    return trees.call("sqrt", squared if sides == 2 else minus(squared, ONE))


def _chosen_split(work: Workings, scope: Scope, risky: list[Scope], kind: str, level: n.Node) -> list[n.Node]:
    work.show("chance_split")
    work.say("The solver chooses each margin, in standard deviations. Two rotated cones bound its inverse square:")
    margins, risks = [], []
    for over in risky:
        margin, inverse, risk = (work.new(letter, scope + over, "positive") for letter in ("r", r"\omega", r"\epsilon"))
        work.state(scope + over, ONE, "<=", times(margin, inverse))
        work.state(scope + over, trees.squared(inverse), "<=", risk)
        margins.append(margin)
        risks.append(over.total(risk))
    work.state(scope, times(ONE_PEAK if kind == "unimodal" else ONE, plus(*risks)), "<=", minus(ONE, level))
    return margins


def _by_binaries(work: Workings, scope: Scope, events: list[Event], level: n.Node) -> None:
    work.show_any("chance_binaries", "big_m")
    bodies = [(minus(*limit), event.over) for event in events for limit in event.limits]
    samples = Samples(work.source, trees.call("max", *(over.total(body) for body, over in bodies)), scope)
    missed = work.new("b", scope + samples.over, "binary")
    for body, over in bodies:
        work.switched(scope + over + samples.over, samples.at(body, scope + over), missed)
    work.state(scope, samples.over.total(missed), "<=", times(minus(ONE, level), samples.count))
    work.say("Where a row's uncertain terms hold no variable, the compiler keeps only the rows of its worst samples.")


def _by_cvar(work: Workings, scope: Scope, events: list[Event], level: n.Node) -> None:
    work.show("chance_cvar")
    threshold, path = work.new(r"\eta", scope, "negative"), tuple(work.sheet.path.split(".", 1))
    beyond = []
    for event in events:
        for limit in event.limits:
            body = minus(minus(*limit), threshold)
            beyond.append(n.Call("max", (body,), event.over.loop, path=path) if event.over.binders else body)
    mean = replace(trees.call("expected", n.Call("max", (ZERO, *beyond), path=path)), path=path)
    rules.require(work, scope, chain(plus(times(minus(ONE, level), threshold), mean), "<=", ZERO))
