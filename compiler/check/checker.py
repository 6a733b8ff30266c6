"""Check every rule, bound and probability of the spec, and its objective."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from hedgespec.compiler.analysis.sizes import RowSizes, large_uncertain_values
from hedgespec.compiler.atoms import RISK_MEASURE_KINDS
from hedgespec.compiler.binding import statements
from hedgespec.compiler.check import chance_constraints, vertices
from hedgespec.compiler.check.plan_evaluation import PlanEvaluation
from hedgespec.compiler.check.worst_case import worst_values
from hedgespec.compiler.frontend.lint import chance_in
from hedgespec.compiler.ir.blocks import ChanceConstraint, Rows
from hedgespec.compiler.ir.frame import Frame
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.origin import OBJECTIVE, Origin
from hedgespec.compiler.lowering.labels import public_name
from hedgespec.compiler.program import FEASIBILITY_TOL
from hedgespec.compiler.syntax import nodes as n
from hedgespec.schemas.errors import counted
from hedgespec.schemas.result import Breach

MOST_BREACHES = 10


@dataclass
class CheckFindings:
    """Arrays have a row for each row of their constraint's frame."""

    objective: float = np.nan  # as the model minimises it, penalties included
    penalties: float = 0.0
    max_violation: float = 0.0
    rows: int = 0
    breaches: list[Breach] = field(default_factory=list)
    violations: dict[str, np.ndarray] = field(default_factory=dict)
    binding: dict[str, np.ndarray] = field(default_factory=dict)
    probabilities: dict[str, np.ndarray] = field(default_factory=dict)
    cone_slack: dict[str, tuple[float, bool]] = field(default_factory=dict)  # and whether the equality is met
    sampled: list[str] = field(default_factory=list)  # what was tested on a part of the outcomes only
    objective_size: float = 1.0

    @property
    def passed(self) -> bool:
        return not self.breaches

    def add_violations(self, origin: Origin, frame: Frame, excess: np.ndarray, size: np.ndarray | float) -> None:
        share = np.nan_to_num(excess / size, nan=np.inf, posinf=np.inf)
        self.rows += frame.size
        self.max_violation = max(self.max_violation, float(share.max(initial=0)))
        broken = np.flatnonzero(share > FEASIBILITY_TOL)
        for row in broken[np.argsort(-share[broken])[: MOST_BREACHES - len(self.breaches)]]:
            by = float(excess[row]) if np.isfinite(excess[row]) else None
            self.breaches.append(Breach(constraint=public_name(origin), at=frame.members(int(row)), by=by))


def check(reading: PlanEvaluation, claimed: float | None, proven: float | None) -> CheckFindings:
    """`claimed` is the solver's objective, if there is one. `proven` is its bound, if no rewrite was only safe."""
    return _Checker(reading).run(claimed, proven)


class _Checker:
    def __init__(self, reading: PlanEvaluation) -> None:
        self.reading, self.verdict = reading, CheckFindings()
        self.stated, self.model, self.constants, self.evaluator = (
            reading.binding.model,
            reading.model,
            reading.constants,
            reading.evaluator,
        )
        self.slack: dict[Rows, np.ndarray] = {}

    def run(self, claimed: float | None, proven: float | None) -> CheckFindings:
        model, verdict, measures = self.model, self.verdict, self.reading.measures
        rules, chances = list(self._rules()), list(self._chances())
        model.objective, _ = statements.objective(self.evaluator)
        domains = list(model.rows)  # `piecewise` keeps its argument within its points
        model.rows += [rows for _, links in rules for rows, _ in links]
        model.chances = chances
        measures.evaluate_new_atoms()
        for origin, links in rules:
            self._rule(origin, links)
        for rows in domains:
            size = np.abs(rows.body.constant) + 1e-300
            verdict.add_violations(
                rows.origin, rows.frame, worst_values(model, measures.substituted(rows.body)), size.max(initial=0)
            )
        for chance, stated in zip(chances, self.stated.chances, strict=True):
            self._chance(chance, stated)
        self._variables()
        self._objective(claimed, proven)
        verdict.sampled += measures.notes
        return verdict

    def _objective(self, claimed: float | None, proven: float | None) -> None:
        verdict, reading = self.verdict, self.reading
        verdict.objective = float(reading.measures.substituted(self.model.objective).constant[0]) + verdict.penalties
        claimed = verdict.objective if claimed is None else claimed
        excess = np.max([verdict.objective - claimed, -np.inf if proven is None else proven - verdict.objective])
        size = max(abs(claimed), self._objective_size(excess))
        verdict.objective_size = size
        verdict.add_violations(OBJECTIVE, Frame(1), np.array([excess]), size)
        if reading.plan.outcome is not None:
            limit = vertices.Limit(claimed - verdict.penalties, max(size, self._objective_size(np.inf)))
            excess, count = vertices.violation_at_vertices(
                reading.binding, reading.measures.support, reading.plan, limit, self.slack, self._sizes
            )
            verdict.add_violations(self.stated.adaptive_stages[0].origin, Frame(1), np.array([excess]), 1.0)
            if count is not None:
                verdict.sampled.append(
                    f"The check solved the second stage again at {counted(count, 'corner')} of the set, chosen at "
                    "random. That no other outcome is worse rests on the solver's proof."
                )

    def _objective_size(self, excess: float) -> float:
        """The size of the objective's terms. Those of a risk measure are the terms inside it."""
        body, found = self.stated.objective, np.zeros(1)
        for atoms, terms, place in self.stated.atoms_in(body, *RISK_MEASURE_KINDS):
            inner = atoms.take(place)
            sizes = self._sizes.of(inner.arguments, np.full(len(inner.arguments), excess))
            found = np.append(found, sizes * np.abs(body.weights[terms])[inner.owner])
        plain = body.keep(~self.stated.columns_of(*RISK_MEASURE_KINDS)[body.columns])
        size = max(found.max(), self._sizes.of(plain, np.array([excess]))[0])
        for penalty in self.stated.penalties if size < 1e-299 or excess > FEASIBILITY_TOL * size else ():
            size = max(size, (penalty.price * self._sizes.of(penalty.rows[0].body)).min(initial=np.inf) / 100)
        return float(size) if np.isfinite(size) else 1.0

    def _rules(self) -> Iterator[tuple[Origin, list[tuple[Rows, statements.Sides]]]]:
        trees = self.constants.names.trees
        for name, block in self.reading.binding.variables.items():
            values = Linear.of(self.reading.plan.policies.get(name) or self.reading.plan.values.get(name, np.empty(0)))
            for key, relation in statements.BOUND_RELATIONS.items():
                origin = Origin(("variables", name, key))
                by_pin = key == "fixed" and name in self.reading.binding.pinned
                if origin.path in trees and not by_pin:
                    limit = self.evaluator.linear(trees[origin.path], block.frame)
                    yield origin, [(statements.compare(origin, block.frame, values, relation, limit), (values, limit))]
        for name in self.constants.spec.constraints:
            origin, tree = Origin(("constraints", name)), trees["constraints", name, "rule"]
            if isinstance(tree, n.Comparison) and not chance_in(tree):
                yield origin, statements.rule(self.evaluator, origin, tree, self.constants.frame(origin.path))

    def _chances(self) -> Iterator[ChanceConstraint]:
        for stated in self.stated.chances:
            parts = chance_in(self.constants.names.trees[*stated.origin.path, "rule"])
            assert parts
            yield statements.chance(self.evaluator, stated.origin, *parts, stated.frame, stated.method)

    def _rule(self, origin: Origin, links: list[tuple[Rows, statements.Sides]]) -> None:
        verdict, name, frame = self.verdict, public_name(origin), links[0][0].frame
        stated = self.reading.binding.rules.get(origin) or [None] * len(links)  # type: ignore[list-item]
        penalty = next((one for one in self.stated.penalties if one.rows[0] is stated[0]), None)
        broken, binding = np.zeros(frame.size), np.zeros(frame.size, bool)
        for (rows, sides), written in zip(links, stated, strict=True):
            body = self.reading.measures.substituted(rows.body)
            excess = worst_values(self.model, body)
            under = worst_values(self.model, -body) if rows.equal else excess
            size = self._size(origin, written, sides, np.maximum(excess, under))
            if rows.equal:
                excess = self._equality(name, written, excess, under, size)
            else:
                binding |= excess >= -FEASIBILITY_TOL * size
            if penalty:
                broken = np.maximum(broken, np.where(excess <= 1e-3 * FEASIBILITY_TOL * size, 0, excess))
            else:
                verdict.add_violations(origin, frame, excess, size)
        if penalty:
            if self.reading.plan.outcome is not None:  # the slack is bought for all outcomes, and this is only one
                broken = np.maximum(broken, self.reading.plan.slacks[name])
            verdict.violations[name] = broken
            verdict.penalties += float(penalty.price @ broken)
            self.slack |= dict.fromkeys(penalty.rows, broken)
        if origin.path[0] == "constraints" and not all(rows.equal for rows, _ in links):
            verdict.binding[name] = binding.astype(float)

    def _equality(
        self, name: str, written: Rows | None, over: np.ndarray, under: np.ndarray, size: np.ndarray
    ) -> np.ndarray:
        """By how much it is broken. Of a relaxed one only the cone counts, and what is left of it is its slack."""
        side = self.stated.relaxed.get(written) if written else None
        if side is None or not side.any():
            return np.maximum(over, under)
        slack = np.where(side > 0, under, over) * (side != 0)
        self.verdict.cone_slack[name] = float(slack.max(initial=0)), bool((slack <= FEASIBILITY_TOL * size).all())
        return np.select([side > 0, side < 0], [over, under], np.maximum(over, under))

    def _chance(self, chance: ChanceConstraint, stated: ChanceConstraint) -> None:
        measures = self.reading.measures
        # Which limits belong together is a matter of how the rule is written, and not of the plan.
        chance = replace(chance, body=measures.substituted(chance.body), event=stated.event)
        reached = chance_constraints.guaranteed_probability(
            measures.model_on_support(), chance, FEASIBILITY_TOL * self._sizes.of(stated.body)
        )
        self.verdict.probabilities[public_name(chance.origin)] = reached.clip(min=0)
        self.verdict.add_violations(
            chance.origin, chance.frame, measures.substituted(chance.level).constant - reached, 1.0
        )

    def _variables(self) -> None:
        binding, verdict = self.reading.binding, self.verdict
        for name, values in self.reading.plan.values.items():
            block, kind = binding.variables[name], self.constants.spec.variables[name].type
            if kind != "continuous":
                whole = values.round().clip(0, 1) if kind == "binary" else values.round()
                verdict.add_violations(Origin(("variables", name, "type")), block.frame, np.abs(values - whole), 1.0)
            if name in binding.pinned:
                apart = np.abs(values - np.where(np.isnan(binding.pinned[name]), values, binding.pinned[name]))
                size = self._sizes.of(Linear.of_columns(block.columns), apart)
                verdict.add_violations(Origin(("variables", name, "fixed")), block.frame, apart, size)
        for name, (low, high) in self.reading.ranges.items():
            block = binding.uncertain[name]
            size = np.maximum(np.abs(high), self._sizes.of(Linear.of_columns(block.columns), low - high))
            verdict.add_violations(Origin(("uncertain", name)), block.frame, low - high, size)

    def _size(self, origin: Origin, written: Rows | None, sides: statements.Sides, excess: np.ndarray) -> np.ndarray:
        if written is None:  # a bound that is data
            own = self.reading.binding.variables[str(origin.path[1])].columns
            return self._sizes.of(Linear.of_columns(own) - sides[1].constant, excess)
        if written.body.lengths.all():
            return self._sizes.of(written.body, excess)
        # The binder has judged the rows without variables, and a false one leaves no plan to check.
        ends = np.maximum(1, np.nan_to_num(np.maximum(*(np.abs(side.constant) for side in sides)), posinf=1))
        has_terms = written.body.lengths > 0
        return np.where(has_terms, self._sizes.of(written.body, excess * has_terms), ends)

    @cached_property
    def _sizes(self) -> RowSizes:
        """At the plan, and at large uncertain values."""
        size, plan = self.stated.uncertain_entries, self.reading.plan
        values = np.zeros(len(self.stated.columns))
        values[:size] = large_uncertain_values(self.model)
        for name, block in self.reading.binding.variables.items():
            own = plan.policies[name].at(values[:size]) if name in plan.policies else plan.values[name]
            values[block.start : block.start + block.frame.size] = own
        for atoms in self.stated.atoms:
            given = atoms.arguments.at(values)
            values[atoms.columns] = (
                given[atoms.starts[:-1]] if atoms.kind in RISK_MEASURE_KINDS else atoms.evaluate(given)
            )
        return RowSizes(self.stated, values)
