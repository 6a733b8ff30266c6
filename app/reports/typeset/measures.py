"""`worst`, and `expected` and `cvar` over scenarios."""

from hedgespec.compiler.syntax import nodes as n
from hedgespec.reports.typeset import duals, expectations, rules, terms, trees
from hedgespec.reports.typeset.affine import Piece, Underivable
from hedgespec.reports.typeset.latex import tex
from hedgespec.reports.typeset.source import Source, tree
from hedgespec.reports.typeset.symbols import Symbol
from hedgespec.reports.typeset.trees import ONE, ZERO, Scope, chain, minus, negated, plus, times
from hedgespec.reports.typeset.workings import BOTH, DOWN, UP, Range, Workings


def measure(work: Workings, node: n.Call, press: int, scope: Scope) -> n.Node:
    body = node.arguments[-1]
    if node.loop:
        return _over_scenarios(work, node, node.loop.binders[0], press, scope)
    if not work.source.varies(body):
        return terms.lower(work, body, press, scope)
    if node.name == "expected":
        return expectations.expected(work, node, press, scope)
    if press == BOTH:
        raise Underivable
    work.show("worst", node)
    top = work.new("w", scope)
    with work.writing_for(node):
        rules.require(work, scope, chain(body, "<=" if press == DOWN else ">=", top))
    return top


def _over_scenarios(work: Workings, node: n.Call, binder: n.Binder, press: int, scope: Scope) -> n.Node:
    source, each, body = work.source, Scope((binder,)), node.arguments[-1]
    if not source.is_measure(node):
        work.show("scenario_expected", node)
        return each.total(times(source.probability(binder), terms.lower(work, body, press, scope + each)))
    if press == BOTH:
        raise Underivable
    work.show(f"scenario_{node.name}", node)
    work.show_any("worst_in_scenarios", "worst", node=node)
    cost = work.new("c", scope + each)
    with work.writing_for(node):
        rules.require(work, scope + each, chain(negated(body) if press == UP else body, "<=", cost))
    if node.name == "worst":
        work.show_any("probability_cuts", node=node)  # a cut for each scenario is the same row
        work.state(scope + each, cost, "<=", value := work.new("w", scope))
    elif node.name == "cvar":
        threshold, beyond = work.new(r"\eta", scope), work.new("e", scope + each, "positive")
        work.state(scope + each, minus(cost, threshold), "<=", beyond)
        value = plus(
            threshold, trees.divided(_weighed(work, node, binder, beyond, scope), minus(ONE, node.arguments[0]))
        )
    else:
        value = _weighed(work, node, binder, cost, scope)
    return negated(value) if press == UP else value


def _weighed(work: Workings, node: n.Call, binder: n.Binder, cost: n.Node, scope: Scope) -> n.Node:
    """The largest sum of p * cost over the ambiguity set."""
    source, each = work.source, Scope((binder,))
    if not is_ambiguous(source, binder.set):
        return each.total(times(source.probability(binder), cost))
    if work.did("probability_cuts", node):
        work.show("probability_cuts", node)
        cuts = Scope((n.Binder(trees.fresh("ell", scope.names), "@L"),))
        p = source.own_entry(source.add(Symbol(r"\pi", ("[*]",)), "parameters", (binder, *cuts.binders)))
        work.say(
            "The cuts ",
            tex(source.symbols.of_set("@L")),
            " begin with the stated probabilities. Each solve adds the worst ones, ",
            p,
            ", for its plan.",
        )
        work.state(scope + cuts, each.total(times(p, cost)), "<=", estimate := work.new("w", scope))
        return estimate
    work.show("ambiguity", node)
    name = source.add(work.symbol(r"\pi"), "uncertain", (binder,))
    work.ranges[name], found = ambiguity(source, binder, source.own_entry(name))
    work.rules += found
    work.say(
        "The worst probabilities ",
        source.own_entry(name),
        " are dualised, with a multiplier for their sum and for each limit on their distance.",
    )
    return duals.excess(work, each.total(times(source.own_entry(name), cost)), scope)


def is_ambiguous(source: Source, name: str) -> bool:
    return any(radius is not None for _, radius in source.spec.scenarios[name].ambiguity or ())


def ambiguity(source: Source, binder: n.Binder, p: n.Node) -> tuple[Range, list[Piece]]:
    """The range of each probability, and the rules on them all."""
    radii = {
        key: tree(radius) for key, radius in source.spec.scenarios[binder.set].ambiguity or () if radius is not None
    }
    each, stated = Scope((binder,)), source.probability(binder)
    found = [(chain(each.total(p), "==", ONE), Scope())]
    possible = each
    if {"chi2", "kl"} & radii.keys() and not source.signs.is_positive(stated, each):
        possible = each.where(chain(stated, ">", ZERO))
        found.append((chain(p, "<=", ZERO), each.where(chain(stated, "==", ZERO))))
    distances = {
        "l1": each.total(trees.call("abs", minus(p, stated))),
        "chi2": possible.total(trees.divided(trees.squared(minus(p, stated)), stated)),
        "kl": possible.total(trees.call(trees.DIVERGENCE, p, stated)),
    }
    found += [(chain(distance, "<=", radii[key]), Scope()) for key, distance in distances.items() if key in radii]
    if "linf" not in radii:
        return Range(ZERO, None), list(found)
    return Range(trees.call("max", minus(stated, radii["linf"]), ZERO), plus(stated, radii["linf"])), list(found)
