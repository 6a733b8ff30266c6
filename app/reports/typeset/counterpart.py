"""The model that the compiler builds, derived again on the trees so that it can be printed with its indices."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from hedgespec.compiler.syntax import nodes as n
from hedgespec.reports.typeset import chances, rules, terms, trees
from hedgespec.reports.typeset.affine import Underivable
from hedgespec.reports.typeset.latex import tex
from hedgespec.reports.typeset.pages import Equation
from hedgespec.reports.typeset.source import Source, scope_of, tree
from hedgespec.reports.typeset.trees import ONE, ZERO, Scope, chain, minus, plus, times
from hedgespec.reports.typeset.workings import BOTH, DOWN, UP, Range, Sheet, Workings
from hedgespec.schemas.result import Step

BOUNDS = {"min": ">=", "max": "<=", "fixed": "=="}


class Counterpart:
    """`sheets` has one for each declaration that a rewrite changes. All the others stand as they are written."""

    def __init__(self, source: Source, steps: Sequence[Step]) -> None:
        self.source, self.spec, self.work = source, source.spec, Workings(source, steps)
        self.sheets: list[Sheet] = []
        self.penalties: list[n.Node] = []
        self.objective: n.Node | None = None
        if not any(step.rewrite == "two_stage" for step in steps):  # a pinned variable no longer adapts
            source.adapting &= {
                name for name in source.adapting if (f"variables.{name}.adapts_to", "affine_policy") in self.work.steps
            }
        for name in self.spec.uncertain:
            self._uncertain(name)
        for name in self.spec.variables:
            if name in source.adapting:
                self._policy(name)
        for name in self.spec.constraints:
            self._constraint(name)
        for name in self.spec.variables:
            self._bounds(name)
        self._objective()
        for name in sorted(self.spec.expressions, key=lambda name: -len(source.names(source.own_entry(name)))):
            self._expression(name)  # after all that read it

    @contextmanager
    def _sheet(self, path: str, written: n.Node, scope: Scope) -> Iterator[None]:
        self.work.sheet = sheet = Sheet(path)
        with self.work.attempt(written):
            yield
            if any(key[0] == "awaits a partner" for key in sheet.memory):
                raise Underivable
        if sheet.shown or sheet.left or sheet.items not in ([], [Equation(written, scope)]):
            self.sheets.append(sheet)

    def _uncertain(self, name: str) -> None:
        source, work, declared = self.source, self.work, self.spec.uncertain[name]
        scope, entry = Scope(source.axes(name)), source.own_entry(name)
        low, high = (
            None if end is None or trees.is_open(tree(end)) else tree(end) for end in (declared.min, declared.max)
        )
        work.ranges[name] = Range(low, high)
        work.rules += source.within(name)
        if low and high and (f"uncertain.{name}", "unit_box") in work.steps:
            with self._sheet(f"uncertain.{name}", entry, scope):
                work.show("unit_box")
                unit = source.own_entry(source.add(work.symbol("v"), "uncertain", scope.binders))
                work.ranges[name], work.ranges[source.named(unit)] = Range(None, None), Range(ZERO, ONE)
                work.chosen[name] = plus(low, times(minus(high, low), unit))
                work.state(scope, low, "<=", high)
                work.say(
                    "In rules that hold for every value, the uncertain value is now ",
                    chain(unit, "in", tex("[0, 1]")),
                    ":",
                )
                work.state(scope, entry, ":=", work.chosen[name])

    def _policy(self, name: str) -> None:
        source, work, declared = self.source, self.work, self.spec.variables[name]
        scope, entry, symbol = scope_of(declared), source.own_entry(name), source.symbols.of(name)
        initial = None if declared.initial is None else tree(declared.initial)
        with self._sheet(f"variables.{name}.adapts_to", entry, scope):
            if initial and source.varies(initial):
                raise Underivable
            if declared.policy == "exact":
                work.meanings[name] = work.new(symbol.marked("[*]"), scope + self._outcomes(), initial=initial)
                return
            work.show("affine_policy")
            parts, seen_before = [work.new(symbol.marked("[0]"), scope, initial=initial)], []
            for seen, over in source.information(name):
                seen_before.append(read := source.named(seen))
                mark = source.symbols.of(read).tex() + "'" * (seen_before.count(read) - 1)
                slope = work.new(symbol.marked(f"[{{{mark}}}]"), scope + over, initial=initial and ZERO)
                units = source.uncertain_in(work.chosen.get(read, ZERO))
                parts.append(over.total(times(slope, replace(seen, name=units[0]) if units else seen)))  # type: ignore[call-arg]
            work.meanings[name] = plus(*parts)
            work.state(scope, entry, ":=", work.meanings[name])
            if initial:
                work.say("Before the first step its constant is ", initial, " and its slopes are 0.")

    def _outcomes(self) -> Scope:
        source, work = self.source, self.work
        if work.outcomes is None:
            work.show("two_stage")
            work.outcomes = Scope((n.Binder("ell", "@L"),))
            for name in self.spec.uncertain:
                copy = source.add(
                    source.symbols.of(name).marked("[*]"), "parameters", source.axes(name) + work.outcomes.binders
                )
                work.meanings[name] = source.own_entry(copy)
            work.say(
                "The master problem has a copy, marked [*], of all that varies, for each outcome ",
                work.outcomes.loop,
                " found so far. Each solve adds the outcome that its plan meets worst.",
            )
        return work.outcomes

    def _constraint(self, name: str) -> None:
        work, declared = self.work, self.spec.constraints[name]
        rule, scope = tree(declared.rule, "constraints", name), scope_of(declared)
        assert isinstance(rule, n.Comparison)
        if scope.conditions and self.source.signs.is_empty(scope):
            return
        with self._sheet(f"constraints.{name}", rule, scope):
            if chance := chances.chance_in(rule):
                return chances.require(work, scope, *chance)
            if work.did("relax"):
                rule = self._relaxed(rule)
            if declared.penalty is None:
                return rules.require(work, scope, rule)
            work.show("penalty")
            slack = work.new("s", scope, "positive")
            for left, relation, right in trees.links(rule):
                for small, large in [(left, right), (right, left)][: 1 + (relation == "==")]:
                    rules.require(work, scope, chain(small, "<=", plus(large, slack)))
            self.penalties.append(scope.total(times(tree(declared.penalty), slack)))

    def _relaxed(self, rule: n.Comparison) -> n.Comparison:
        self.work.show("relax")
        squares = [side for side in rule.operands if trees.roots(side, self.source.is_data) or trees.is_norm(side)]
        if len(squares) != 1:
            raise Underivable
        return chain(squares[0], "<=", rule.operands[squares[0] is rule.operands[0]])

    def _bounds(self, name: str) -> None:
        """Those of a variable that adapts share a sheet, as they share the split of its slopes."""
        declared, entry = self.spec.variables[name], self.source.own_entry(name)
        limits = {key: getattr(declared, key) for key in BOUNDS if getattr(declared, key) is not None}
        bounds = [chain(entry, BOUNDS[key], tree(limit, "variables", name, key)) for key, limit in limits.items()]
        bounds = [bound for bound in bounds if not trees.is_open(bound.operands[1])]
        scope, count = scope_of(declared), len(self.sheets)
        with self._sheet(f"variables.{name}", entry, scope):
            for bound in bounds:
                with self.work.writing_for(bound.operands[1]):
                    rules.require(self.work, scope, bound)
        if self.work.sheet.items == [Equation(bound, scope) for bound in bounds] and not self.work.sheet.left:
            del self.sheets[count:]

    def _objective(self) -> None:
        declared = self.spec.objective
        key = "maximize" if declared and declared.maximize is not None else "minimize"
        formula = getattr(declared, key, None)
        written, press = tree(formula or 0, "objective", key), DOWN if key == "minimize" else UP
        self.objective = written
        with self._sheet("objective", written, Scope()):
            paid = plus(*self.penalties)
            lowered = terms.lower(self.work, written, press, Scope())
            if lowered != written or self.penalties:
                self.objective = plus(lowered, paid if press == DOWN else trees.negated(paid))
                self.work.say("The objective becomes:")
                self.work.sheet.items.append(Equation(tex(rf"\{key[:3]} \quad", self.objective)))

    def _expression(self, name: str) -> None:
        ways, source = self.work.pressures.get(name), self.source
        if ways:
            entry, scope = source.own_entry(name), Scope(source.axes(name))
            written = source.opened(entry)
            with self._sheet(f"expressions.{name}", written, scope):
                lowered = terms.lower(self.work, written, min(ways) if len(ways) == 1 else BOTH, scope)
                if lowered != written:
                    self.work.say("Where a rule or the objective reads it, it becomes:")
                    self.work.state(scope, entry, ":=", lowered)
