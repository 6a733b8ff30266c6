"""The printed counterpart is stated as a spec of its own and solved. It must reach what the compiler's model reaches.

The two share no mathematics: one is derived on trees, and the other on sparse arrays.
"""

import re
from dataclasses import replace
from pathlib import Path
from statistics import NormalDist

import pytest

from hedgespec.compiler.frontend.loading import load
from hedgespec.compiler.syntax import nodes as n
from hedgespec.compiler.syntax.printer import show
from hedgespec.engine import compile_document, solve_document
from hedgespec.reports.typeset import trees
from hedgespec.reports.typeset.counterpart import Counterpart
from hedgespec.reports.typeset.pages import Equation
from hedgespec.reports.typeset.source import Source
from hedgespec.schemas.spec import Spec

CONFORMANCE = Path(__file__).parents[3] / "conformance"
DOMAINS = {"free": {}, "positive": {"min": 0}, "negative": {"max": 0}, "binary": {"type": "binary"}}
BIG = 1000


class Restated:
    def __init__(self, document):
        compiled = compile_document(document)
        self.source = Source(compiled.binding.constants)
        counterpart = Counterpart(self.source, compiled.summary.steps)
        self.spec = document.spec.model_dump(by_alias=True, exclude_unset=True)
        for section in ("uncertain", "scenarios", "iterate"):
            self.spec.pop(section, None)
        for section in ("parameters", "constraints", "expressions"):
            self.spec.setdefault(section, {})
        for name, declared in document.spec.expressions.items():  # those only reported, or opened where they are read
            if name not in compiled.binding.constants.names.used or self.source.varies(self.source.own_entry(name)):
                self.spec["expressions"][name] = {"over": declared.over, "value": 0}
        for sheet in counterpart.sheets:
            assert not sheet.left
            self.replace(sheet)
        for name in self.source.adapting:
            del self.spec["variables"][name]
        key = "maximize" if "maximize" in self.spec["objective"] else "minimize"
        self.spec["objective"] = {key: self.text(counterpart.objective)}

    def replace(self, sheet):
        section, _, name = sheet.path.partition(".")
        if section == "constraints":
            del self.spec[section][name]
        for unknown in sheet.unknowns:
            if unknown.domain == "limit":
                self.spec["parameters"][plain(unknown.entry.name)] = {"over": over(unknown.scope.binders), "value": BIG}
            else:
                initial = {"initial": self.text(unknown.initial)} if unknown.initial else {}
                keys = self.scope(unknown.scope) | DOMAINS[unknown.domain] | initial
                self.spec["variables"][plain(unknown.entry.name)] = keys
        for row in (item for item in sheet.items if isinstance(item, Equation) and isinstance(item.body, n.Comparison)):
            left, right = row.body.operands[:2]
            if row.body.relations != (":=",):
                used = set().union(*map(trees.free_names, (row.body, *row.scope.conditions)))
                scope = replace(row.scope, binders=tuple(b for b in row.scope.binders if b.index in used))
                self.spec["constraints"][f"row_{id(row)}"] = self.scope(scope) | {"rule": self.text(row.body)}
            elif (kind := self.source.kind(left)) in ("parameters", "expressions"):
                value = self.text(trees.when(row.scope.conditions, right))
                self.spec[kind][plain(left.name)] = {"over": over(row.scope.binders), "value": value}

    def scope(self, scope):
        where = {"where": self.text(scope.loop.condition)} if scope.conditions else {}
        return {"over": over(scope.binders)} | where

    def text(self, node):
        return show(self.in_language(node))

    def in_language(self, node):
        match node:
            case n.Call(trees.QUANTILE, (level,)):
                return n.Number(NormalDist().inv_cdf(self.source.signs.values(level, trees.Scope())[0]))
            case n.Call(trees.STEP, (index,)):  # the cyclic set of these specs is t, from 1
                return trees.plus(
                    trees.call(
                        "mod", self.in_language(trees.minus(index, trees.ONE)), trees.call("count", n.Name("t"))
                    ),
                    trees.ONE,
                )
            case n.Power(n.Call("norm", parts, loop), n.Number(2)):
                return self.in_language(trees.Scope.of(loop).total(trees.plus(*map(trees.squared, parts))))
            case n.Name(name) | n.Entry(name):
                node = replace(node, name=plain(name))
            case n.Binder(index):
                node = replace(node, index=plain(index))
        return node.map(self.in_language)


def plain(name):
    return re.sub("[@']", "new_", name)


def over(binders):
    return [f"{plain(binder.index)} in {binder.set}" for binder in binders]


def both_objectives(document):
    document = document.with_settings({"solver.gap": 1e-7})
    result = solve_document(document)
    restated = replace(document, spec=Spec.model_validate(Restated(document).spec))
    again = solve_document(restated)
    assert (result.status, again.status) == ("optimal", "optimal")
    return result.objective, again.objective


@pytest.mark.parametrize(
    ("spec", "settings"),
    [
        ("robust/drug.toml", {}),
        ("robust/flat_set.toml", {}),
        ("robust/knapsack.toml", {}),
        ("robust/portfolio.toml@ball", {"n": 30}),
        ("robust/inventory.toml@with_stock_variable", {"periods": 6}),
        ("robust/promised_reserve.toml", {}),
        ("two_stage/location.toml@affine", {}),
        ("chance/admissible_range.toml", {}),
        ("chance/cattle_feed.toml", {}),
        ("chance/sampled.toml", {}),
        ("chance/sampled.toml@by_cvar", {}),
        ("dro/farmer.toml@mixed", {}),
        ("dro/farmer.toml@l1_and_linf", {}),
        ("dro/farmer.toml@chi2", {}),
        ("dro/farmer.toml@as_profit", {}),
        ("dro/scarf.toml", {}),
        ("dro/scarf.toml", {"uncertain.demand.min": "-inf"}),
        ("dro/wasserstein.toml", {}),
        ("nonlinear/curves.toml", {}),
        ("nonlinear/directions.toml@farthest", {}),
        ("nonlinear/directions.toml@equality", {}),
        ("nonlinear/directions.toml@disc", {}),
        ("nonlinear/exclusive.toml@switched", {}),
        ("core/subset_and_penalty.toml", {}),
    ],
)
def test_the_printed_counterpart_has_the_compilers_optimum(spec, settings):
    compiled, printed = both_objectives(load(str(CONFORMANCE / spec), settings))
    assert printed == pytest.approx(compiled, rel=2e-5, abs=1e-6)


def test_a_row_without_risk_takes_no_share_of_it():
    spec = {
        "sets": {"k": [0, 1, 2]},
        "uncertain": {"u": {"over": ["k"], "mean": 1, "std": "k"}},
        "variables": {"x": {"over": ["k"], "min": 1}, "y": {}},
        "constraints": {"likely": "prob(u[k] * x[k] <= y for k) >= 0.8"},
        "objective": {"minimize": "y"},
    }
    assert both_objectives(load(spec)) == pytest.approx((7, 7))  # Cantelli at a risk of 0.1: 1 + 3 * 2


@pytest.mark.parametrize(
    ("objective", "rule", "optimum"),
    [
        ({"maximize": "x * (10 - 2 * x)"}, "y <= 1", 12.5),
        ({"minimize": "3 * (x / 2 - 1) * (x + 4) + y"}, "y >= 1", -12.5),
        ({"minimize": "(x + y) * (x + y - 6)"}, "y >= 1", -9),
        ({"maximize": "x"}, "x * (x + 1) <= 12 - y", 3),
    ],
)
def test_a_product_that_is_a_square_is_multiplied_out(objective, rule, optimum):
    spec = {"variables": {"x": {}, "y": {"min": 0}}, "constraints": {"rule": rule}, "objective": objective}
    assert both_objectives(load(spec)) == pytest.approx((optimum, optimum))


def test_a_square_that_only_the_data_shows_is_left_as_it_is_written():
    spec = {"variables": {"x": {}, "y": {}}, "objective": {"minimize": "(x + y) * (2 * x + 2 * y - 1)"}}
    compiled = compile_document(load(spec))
    (sheet,) = Counterpart(Source(compiled.binding.constants), compiled.summary.steps).sheets
    assert [show(node) for node in sheet.left] == [spec["objective"]["minimize"]] and not sheet.items


def test_several_kinks_in_one_robust_row():
    spec = {
        "sets": {"t": {"from": 1, "to": 3}},
        "uncertain": {"d": {"over": ["t"], "min": 1, "max": "2 + t", "within": "sum(d[t] for t) <= 8"}},
        "variables": {"x": {"over": ["t"], "min": 0}},
        "expressions": {"stock": {"over": ["t"], "value": "sum(x[k] - d[k] for k in t if k <= t)"}},
        "objective": {"maximize": "worst(sum(min(-stock[t], 3 * stock[t]) - abs(x[t] - d[t]) for t))"},
    }
    compiled, printed = both_objectives(load(spec))
    assert printed == pytest.approx(compiled, rel=1e-6)


@pytest.mark.parametrize(
    ("spec", "settings"),
    [
        ("chen2023", {"hours": 3}),
        ("ding2022@small", {"last_hour": 12}),
        ("tang2024", {"hours": 4}),
        ("tang2024/affine", {"hours": 3}),
        ("wang2024@small,built", {"sets.t.members": [12, 24]}),
        ("wei2023@both_ways", {"days": 1}),
    ],
)
def test_the_papers(spec, settings):
    compiled, printed = both_objectives(load(spec, settings))
    assert printed == pytest.approx(compiled, rel=1e-6)


def test_a_policy_on_a_cyclic_set_with_a_budget_for_each_step():
    spec = {
        "sets": {"t": {"from": 1, "to": 4, "cyclic": True}, "k": ["a", "b"]},
        "parameters": {"swing": {"over": ["k", "t"], "value": [[1, 2, 0, 3], [2, 1, 1, 1]]}},
        "uncertain": {"z": {"over": ["k", "t"], "min": -1, "max": 1, "within": "sum(abs(z[k,t]) for k) <= 1.5"}},
        "variables": {"size": {}, "ramp": {}, "y": {"over": ["t"], "max": "size", "adapts_to": "z[k,t] for k"}},
        "constraints": {
            "meet": {"over": ["t"], "rule": "y[t] >= t + sum(swing[k,t] * z[k,t] for k)"},
            "steady": {"over": ["t"], "rule": "abs(y[t] - y[t-1]) <= ramp"},
        },
        "objective": {"minimize": "size + 0.4 * ramp + worst(sum(y[t] - 2 * z['a',t] for t))"},
    }
    compiled, printed = both_objectives(load(spec))
    assert printed == pytest.approx(compiled, rel=1e-6)
