"""The chapter of the model as it is written."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from hedgespec.compiler.syntax import nodes as n
from hedgespec.reports.typeset import chances, measures, trees
from hedgespec.reports.typeset.latex import SQUARE, Fenced, Typesetter, tex
from hedgespec.reports.typeset.nomenclature import formula_of
from hedgespec.reports.typeset.pages import Block, Chapter, Equation, Item, Part, Words, prose
from hedgespec.reports.typeset.source import Source, family, scope_of, tree
from hedgespec.reports.typeset.symbols import Symbol
from hedgespec.reports.typeset.trees import ONE, ZERO, Scope, chain

SUPPORT, LAWS = tex(r"\mathbb{U}"), tex(r"\mathbb{D}")
DOMAINS = {"binary": r"\lbrace 0, 1 \rbrace", "integer": r"\mathbb{Z}", "continuous": r"\mathbb{R}"}
SHAPES = {
    "any": "Every distribution with these moments is allowed.",
    "unimodal": "Every distribution with these moments is allowed in which each row's sum has one peak, at its mean.",
    "normal": "The distribution is normal.",
}


def stated(source: Source) -> Chapter:
    spec, writer = source.spec, _Writer(source)

    def each(section: str, write: Any) -> list[Block]:
        found = [Block(name, list(write(name, one)), one.description) for name, one in getattr(spec, section).items()]
        return [block for block in found if block.items]

    def together(section: str, write: Any) -> list[Block]:
        items = [item for name, one in getattr(spec, section).items() for item in write(name, one)]
        return [Block("", items)] if items else []

    about: Words = [
        "The set ",
        SUPPORT,
        " holds the uncertain values that meet these ranges and rules, and ",
        LAWS,
        " the distributions that they allow.",
    ]
    parts = [
        Part("Objective", writer.objective()),
        Part("Constraints", each("constraints", writer.constraint)),
        Part("Bounds", together("variables", writer.bounds)),
        Part("Uncertainty", each("uncertain", writer.uncertain), about if spec.uncertain else ()),
        Part("Scenarios", each("scenarios", writer.scenarios)),
        Part("Adapting decisions", together("variables", writer.policy)),
        Part("Named expressions", together("expressions", writer.expression)),
        Part("Functions", each("functions", writer.function)),
        Part("Derived parameters", together("parameters", writer.parameter)),
        Part("Feedback", writer.feedback()),
    ]
    lead: Words = [
        "In a subscript, ",
        tex("t - 1"),
        " is the member before ",
        tex("t"),
        ". An indicator ",
        tex(r"\mathbf{1}_{[c]}"),
        " is 1 where ",
        tex("c"),
        " holds, and else 0.",
    ]
    return Chapter("The model", parts, lead)


class _Writer:
    def __init__(self, source: Source) -> None:
        self.source, self.spec = source, source.spec

    def objective(self) -> list[Block]:
        declared = self.spec.objective
        if declared is None or (declared.minimize is None and declared.maximize is None):
            return [Block("", [prose("Any plan that meets the constraints will do.")])]
        sense, press = ("min", 1) if declared.maximize is None else ("max", -1)
        value = self._faced(tree(declared.minimize if press > 0 else declared.maximize), press, Scope())
        about = "; ".join(filter(None, (declared.description, declared.unit and f"in {declared.unit}")))
        return [Block("", [*([prose(about)] if about else []), Equation(tex(rf"\{sense} \quad", value))])]

    def constraint(self, _: str, declared: Any) -> Iterator[Item]:
        rule, scope = tree(declared.rule), scope_of(declared)
        assert isinstance(rule, n.Comparison)
        if chance := chances.chance_in(rule):
            call, level = chance
            yield Equation(chain(tex(self._worst_law(call, r"\inf"), call), ">=", level), scope)
            return
        press = {"<=": 1, ">=": -1}.get(rule.relations[0], 0) if len(rule.relations) == 1 else 0
        sides = tuple(self._faced(side, -press if place else press, scope) for place, side in enumerate(rule.operands))
        yield Equation(replace(rule, operands=sides), scope, self._every(rule))
        if declared.penalty is not None:
            yield prose("It may be broken, and the objective then pays ", tree(declared.penalty), " for each unit.")
        if declared.relax:
            yield prose("The equality may be relaxed to its cone.")

    def bounds(self, name: str, declared: Any) -> Iterator[Item]:
        entry, scope = self.source.own_entry(name), scope_of(declared)
        low, high = (None if end is None else tree(end) for end in (declared.min, declared.max))
        parts: list[n.Node] = [_between(low, entry, high)] if low or high else []
        if declared.type != "continuous" or not parts:
            parts.append(chain(entry, "in", tex(DOMAINS[declared.type])))
        if declared.fixed is not None:
            parts.append(chain(entry, "==", tree(declared.fixed)))
        whole = Fenced(tuple(parts))
        yield Equation(whole, scope, self._every(whole))
        if declared.where:
            yield prose("The other entries of ", n.Name(name), " are 0.")
        if declared.initial is not None:
            yield prose("Before the first step, ", n.Name(name), " is ", tree(declared.initial), ".")

    def uncertain(self, name: str, declared: Any) -> Iterator[Item]:
        source = self.source
        entry, scope = source.own_entry(name), Scope(source.axes(name))
        low, high = (None if end is None else tree(end) for end in (declared.min, declared.max))
        if low or high:
            yield Equation(_between(low, entry, high), scope)
        yield from (Equation(*rule) for rule in source.within(name))
        if not all(source.is_data(end) for end in (low, high) if end):
            yield prose("The plan chooses this range.")
        if declared.mean is not None:
            moments = [chain(trees.call("expected", entry), "==", tree(declared.mean))]
            if declared.std is not None:
                moments.append(
                    chain(tex(r"\operatorname{Var}", Fenced((entry,), SQUARE)), "==", trees.squared(tree(declared.std)))
                )
            yield Equation(Fenced(tuple(moments)), scope)
            tied: Words = ["The covariance is ", n.Name(declared.covariance), ". "] if declared.covariance else []
            yield prose(
                *(tied or ["The entries are uncorrelated. " * bool(scope.binders)]),
                SHAPES[declared.distribution or "any"],
            )
        if declared.samples:
            seen, over = family(declared.samples)
            yield prose("It is observed as ", seen, " for ", over.loop, ", each equally likely.")
        if declared.wasserstein is not None:
            ball = tex(r"W_1(\mathbb{P}, \widehat{\mathbb{P}}) \le", tree(declared.wasserstein))
            yield prose(
                "Every distribution with ",
                ball,
                " is allowed: the type-1 Wasserstein distance from the observations, in the 1-norm.",
            )

    def scenarios(self, name: str, _: Any) -> Iterator[Item]:
        binder = n.Binder(name, name)
        if not measures.is_ambiguous(self.source, name):
            yield prose("Scenario ", n.Name(name), " has the probability ", self.source.probability(binder), ".")
            return
        p, stated = self._weight(binder), self.source.probability(binder)
        yield prose("The set ", self._ambiguity_set(name), " holds the probabilities that meet:")
        yield Equation(chain(p, ">=", ZERO), Scope((binder,)))
        yield from (Equation(*rule) for rule in measures.ambiguity(self.source, binder, p)[1])
        if (radius := getattr(self.spec.scenarios[name].ambiguity, "linf", None)) is not None:
            yield Equation(chain(trees.call("abs", trees.minus(p, stated)), "<=", tree(radius)), Scope((binder,)))

    def policy(self, name: str, declared: Any) -> Iterator[Item]:
        if declared.adapts_to:
            seen = tuple(
                n.Family(entry, over.loop if over.binders else None) for entry, over in self.source.information(name)
            )
            function = tex(
                r"\text{any function of}" if declared.policy == "exact" else r"\text{affine in}",
                r"\ ",
                Fenced(seen),
            )
            yield Equation(tex(self.source.own_entry(name), r"\ \text{is}\ ", function), scope_of(declared))

    def expression(self, name: str, declared: Any) -> Iterator[Item]:
        scope = Scope(self.source.axes(name))
        yield Equation(chain(self.source.own_entry(name), ":=", self._faced(tree(declared.value), 0, scope)), scope)

    def function(self, name: str, declared: Any) -> Iterator[Item]:
        yield Equation(chain(trees.call(name, *map(n.Name, declared.args)), ":=", tree(declared.value)))

    def parameter(self, name: str, declared: Any) -> Iterator[Item]:
        if formula := formula_of(self.source, declared):
            yield Equation(chain(self.source.own_entry(name), ":=", formula), Scope(self.source.axes(name)))
        if declared.initial is not None:
            yield prose("Before the first step, ", n.Name(name), " is ", tree(declared.initial), ".")

    def feedback(self) -> list[Block]:
        loop = self.spec.iterate
        if loop is None:
            return []
        lead = prose(
            "After each solve these parameters take new values, until none moves by more than ",
            tree(loop.tolerance),
            ":",
        )
        updates = [
            Equation(tex(self.source.own_entry(name), r"\leftarrow", tree(text))) for name, text in loop.update.items()
        ]
        return [Block("", [lead, *updates])]

    def _every(self, node: n.Node) -> n.Node | None:
        names = tuple(map(n.Name, self.source.uncertain_in(node)))
        return tex(Fenced(names, ("(", ")")) if len(names) > 1 else names[0], r"\in", SUPPORT) if names else None

    def _weight(self, binder: n.Binder) -> n.Node:
        letter = r"\pi" if "pi" not in self.source.section else r"\varpi"
        return self.source.own_entry(self.source.add(Symbol(rf"\tilde{{{letter}}}"), "parameters", (binder,)))

    def _ambiguity_set(self, name: str) -> n.Node:
        return tex(rf"\mathbb{{D}}_{{{self.source.symbols.of(name).tex()}}}")

    def _worst_law(self, call: n.Call, operator: str) -> str:
        laws = [self.spec.uncertain[name] for part in call.arguments for name in self.source.uncertain_in(part)]
        open_laws = [
            law for law in laws if law.wasserstein is not None or not (law.samples or law.distribution == "normal")
        ]
        return rf"{operator}_{{\mathbb{{P}} \in \mathbb{{D}}}}" if open_laws else ""

    def _faced(self, node: n.Node, press: int, scope: Scope) -> n.Node:
        """With each `worst` as the max or the min that hurts. Where that is not plain, the word stays."""
        match node:
            case n.Sum(terms, signs):
                return n.Sum(
                    tuple(self._faced(t, press * sign, scope) for t, sign in zip(terms, signs, strict=True)), signs
                )
            case n.Product() if any(
                isinstance(part, n.Call) and part.name in ("worst", "expected", "cvar") for part in node.walk()
            ):
                return node.map(lambda factor: self._faced(factor, self.source.pressed(node, press, scope), scope))
            case n.Call("worst" | "expected" | "cvar"):
                return self._measure(node, press, scope)
        inner = scope + Scope.of(getattr(node, "loop", None))
        keeps = isinstance(node, n.Choice) or (isinstance(node, n.Call) and node.name in ("sum", "mean", "max", "min"))
        return node.map(lambda child: self._faced(child, press if keeps else 0, inner))

    def _measure(self, node: n.Call, press: int, scope: Scope) -> n.Node:
        over, inline = Scope.of(node.loop), Typesetter(self.source.symbols).inline
        body = self._faced(node.arguments[-1], press, scope + over)
        faced = replace(node, arguments=(*node.arguments[:-1], body))
        extreme = {1: r"\max", -1: r"\min", 0: r"\operatorname*{worst}"}[press]
        if node.name == "worst":
            ranges = [inline(part) for part in (over.binders and over.loop, self._every(node.arguments[-1])) if part]
            return tex(rf"{extreme}_{{{', '.join(ranges)}}}" if ranges else "", Fenced((body,), SQUARE))
        if not over.binders:
            return tex(self._worst_law(node, {1: r"\sup", -1: r"\inf"}.get(press, extreme)), faced)
        (binder,) = over.binders
        if not measures.is_ambiguous(self.source, binder.set):
            return faced if node.name == "cvar" else over.total(trees.times(self.source.probability(binder), body))
        p = self._weight(binder)
        head = rf"{extreme}_{{{inline(n.Name(self.source.named(p)))} \in {inline(self._ambiguity_set(binder.set))}}}"
        return tex(head, Fenced((faced if node.name == "cvar" else over.total(trees.times(p, body)),), SQUARE))


def _between(low: n.Node | None, entry: n.Node, high: n.Node | None) -> n.Node:
    if low and high:
        return chain(low, "<=", entry, "<=", high)
    return chain(entry, ">=", low) if low else chain(entry, "<=", high or ONE)
