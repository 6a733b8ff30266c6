"""This module checks every rule, bound and probability of the spec, and its objective."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from hedgespec.compiler.analysis.sizes import RowSizes, large_uncertain_values
from hedgespec.compiler.atoms import RISK_MEASURE_KINDS
from hedgespec.compiler.binding import statements
from hedgespec.compiler.check import chance_constraints
from hedgespec.compiler.check.plan_evaluation import PlanEvaluation
from hedgespec.compiler.check.recourse_in_ball import bounded_part
from hedgespec.compiler.check.second_stage import SecondStageAtPlan, vertices
from hedgespec.compiler.frontend.lint import chance_in
from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.blocks import ChanceConstraint, Rows
from hedgespec.compiler.ir.frame import Frame
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.origin import OBJECTIVE, Origin
from hedgespec.compiler.ir.stages import TreeStage
from hedgespec.compiler.lowering.labels import public_name
from hedgespec.compiler.program import FEASIBILITY_TOL
from hedgespec.compiler.syntax import nodes as n
from hedgespec.schemas.errors import counted
from hedgespec.schemas.result import Breach

MOST_BREACHES = 10


@dataclass
class CheckFindings:
    """These are the findings of the check. Each array has a row for each row of its constraint's frame."""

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
    is_lower_estimate: bool = False  # whether the objective is the worst among a part of the distributions only
    tightest_rows: list[tuple[float, Linear]] = field(default_factory=list)  # of each robust rule, with its excess

    @property
    def passed(self) -> bool:
        return not self.breaches

    def add_violations(self, origin: Origin, frame: Frame, excess: np.ndarray, size: np.ndarray | float) -> None:
        """Count the rows as tested, and keep the worst of those whose `excess` is too large for their `size`."""
        share = np.nan_to_num(excess / size, nan=np.inf, posinf=np.inf)
        self.rows += frame.size
        self.max_violation = max(self.max_violation, float(share.max(initial=0)))
        broken = np.flatnonzero(share > FEASIBILITY_TOL)
        for row in broken[np.argsort(-share[broken])[: MOST_BREACHES - len(self.breaches)]]:
            amount = float(excess[row]) if np.isfinite(excess[row]) else None
            self.breaches.append(Breach(constraint=public_name(origin), at=frame.members(int(row)), by=amount))


def check(evaluation: PlanEvaluation, claimed: float | None, proven: float | None) -> CheckFindings:
    """Check a plan. `claimed` is the solver's objective, and `proven` is its bound if no rewrite was only safe."""
    return _Checker(evaluation).run(claimed, proven)


class _Checker:
    """This runs the check of one plan."""

    def __init__(self, evaluation: PlanEvaluation) -> None:
        self.evaluation, self.findings = evaluation, CheckFindings()
        self.stated, self.model = evaluation.binding.model, evaluation.model
        self.constants, self.evaluator = evaluation.constants, evaluation.evaluator
        self.slack: dict[Rows, np.ndarray] = {}

    def run(self, claimed: float | None, proven: float | None) -> CheckFindings:
        model, findings, measures = self.model, self.findings, self.evaluation.measures
        rules, chances = list(self._rules()), list(self._chances())
        model.objective, _ = statements.objective(self.evaluator)
        domains = list(model.rows)  # `piecewise` keeps its argument within its points
        model.rows += [rows for _, comparisons in rules for rows, _ in comparisons]
        model.chances = chances
        measures.evaluate_new_atoms()
        for origin, comparisons in rules:
            self._rule(origin, comparisons)
        for rows in domains:
            size = np.abs(rows.body.constant) + 1e-300
            excess = measures.largest(measures.substituted(rows.body))
            findings.add_violations(rows.origin, rows.frame, excess, size.max(initial=0))
        for chance, stated in zip(chances, self.stated.chances, strict=True):
            self._chance(chance, stated)
        self._variables()
        self._objective(claimed, proven)
        findings.sampled += measures.notes
        return findings

    def _objective(self, claimed: float | None, proven: float | None) -> None:
        findings, evaluation = self.findings, self.evaluation
        objective = evaluation.measures.substituted(self.model.objective)
        findings.objective = float(objective.constant[0]) + findings.penalties
        claimed = findings.objective if claimed is None else claimed
        if (table := evaluation.plan.responses) and not table.is_complete:
            findings.is_lower_estimate, proven = True, None
            findings.sampled.append(
                f"The check solved the second stage again at {counted(len(table.outcomes), 'point')} in the "
                "Wasserstein ball. That no other distribution is worse rests on the solver's proof."
            )
        excess = np.max([findings.objective - claimed, -np.inf if proven is None else proven - findings.objective])
        size = max(abs(claimed), self._objective_size(excess))
        findings.objective_size = size
        findings.add_violations(OBJECTIVE, Frame(1), np.array([excess]), size)
        if self.stated.is_two_stage and evaluation.plan.candidates is None:
            self._second_stage(claimed - findings.penalties, max(size, self._objective_size(np.inf)))

    def _second_stage(self, limit: float, size: float) -> None:
        """Test that each vertex of the set has a response at which the objective is within the limit."""
        binding, plan, outcomes = self.evaluation.binding, self.evaluation.plan, self.evaluation.measures.support
        samples, is_bounded = self.stated.distributions.samples.T, True
        is_free = (
            np.isinf(outcomes.lower)
            & np.isinf(outcomes.upper)
            & (outcomes.linked.local_index(np.arange(len(outcomes))) < 0)
        )
        if plan.responses and is_free.all():  # The samples are the only outcomes.
            return
        if plan.responses:
            outcomes, is_bounded = bounded_part(outcomes, samples, 0.0)
        stage = SecondStageAtPlan(binding, plan, self.slack, self._sizes)
        points, are_all = vertices(outcomes, stage.most_outcomes)
        if is_free.any():
            points[:, is_free] = samples[np.arange(len(points)) % len(samples)][:, is_free]
        excess = stage.violation(points, limit, size)
        self.findings.add_violations(self.stated.adaptive_stages[0].origin, Frame(1), np.array([excess]), 1.0)
        if not (are_all and is_bounded):
            self.findings.sampled.append(
                f"The check solved the second stage again at {counted(len(points), 'corner')} of the set, chosen at "
                "random. That no other outcome is worse rests on the solver's proof."
            )

    def _objective_size(self, excess: float) -> float:
        """Return the size of the objective's terms. Those of a risk measure are the terms inside it."""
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
        for name, block in self.evaluation.binding.variables.items():
            values = Linear.of(self.evaluation.decided.get(name, np.empty(0)))
            for key, relation in statements.BOUND_RELATIONS.items():
                origin = Origin(("variables", name, key))
                by_pin = key == "fixed" and name in self.evaluation.binding.pinned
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

    def _rule(self, origin: Origin, comparisons: list[tuple[Rows, statements.Sides]]) -> None:
        findings, name, frame = self.findings, public_name(origin), comparisons[0][0].frame
        stated = self.evaluation.binding.rules.get(origin) or [None] * len(comparisons)  # type: ignore[list-item]
        penalty = next((one for one in self.stated.penalties if one.rows[0] is stated[0]), None)
        measures = self.evaluation.measures
        violation, binding = np.zeros(frame.size), np.zeros(frame.size, bool)
        for (rows, sides), stated_rows in zip(comparisons, stated, strict=True):
            body = measures.substituted(rows.body)
            excess = measures.largest(body)
            under = measures.largest(-body) if rows.equal else excess
            size = self._size(origin, stated_rows, sides, np.maximum(excess, under))
            if body.terms and not rows.equal:
                closeness = np.where(body.lengths > 0, excess / size, -np.inf)
                findings.tightest_rows.append((closeness.max(), body.take(np.argmax(closeness, keepdims=True))))
            if rows.equal:
                excess = self._equality(name, stated_rows, excess, under, size)
            else:
                binding |= excess >= -FEASIBILITY_TOL * size
            if penalty:
                violation = np.maximum(violation, np.where(excess <= 1e-3 * FEASIBILITY_TOL * size, 0, excess))
            else:
                findings.add_violations(origin, frame, excess, size)
        if penalty:
            if self.stated.is_two_stage:  # The slack is bought for all outcomes, and these are only some.
                violation = np.maximum(violation, self.evaluation.plan.slacks[name])
            findings.violations[name] = violation
            findings.penalties += float(penalty.price @ violation)
            self.slack |= dict.fromkeys(penalty.rows, violation)
        if origin.path[0] == "constraints" and not all(rows.equal for rows, _ in comparisons):
            findings.binding[name] = binding.astype(float)

    def _equality(
        self, name: str, stated_rows: Rows | None, over: np.ndarray, under: np.ndarray, size: np.ndarray
    ) -> np.ndarray:
        """Return the violation of an equality. Of a relaxed one only the cone counts, and its slack is recorded."""
        side = self.stated.relaxed.get(stated_rows) if stated_rows else None
        if side is None or not side.any():
            return np.maximum(over, under)
        slack = np.where(side > 0, under, over) * (side != 0)
        self.findings.cone_slack[name] = float(slack.max(initial=0)), bool((slack <= FEASIBILITY_TOL * size).all())
        return np.select([side > 0, side < 0], [over, under], np.maximum(over, under))

    def _chance(self, chance: ChanceConstraint, stated: ChanceConstraint) -> None:
        measures = self.evaluation.measures
        # Which limits belong together is a matter of how the rule is written, and not of the plan.
        chance = replace(chance, body=measures.substituted(chance.body), event=stated.event)
        tolerance = FEASIBILITY_TOL * self._sizes.of(stated.body)
        reached = chance_constraints.guaranteed_probability(measures.model_on_support(), chance, tolerance)
        self.findings.probabilities[public_name(chance.origin)] = reached.clip(min=0)
        shortfall = measures.substituted(chance.level).constant - reached
        self.findings.add_violations(chance.origin, chance.frame, shortfall, 1.0)

    def _variables(self) -> None:
        binding, findings, table = self.evaluation.binding, self.findings, self.evaluation.plan.responses
        for name, values in self.evaluation.plan.values.items():
            block, kind = binding.variables[name], self.constants.spec.variables[name].type
            if kind != "continuous":
                each = table.values.get(name, values[None]) if table else values[None]
                distance = np.abs(each - (each.round().clip(0, 1) if kind == "binary" else each.round())).max(axis=0)
                findings.add_violations(Origin(("variables", name, "type")), block.frame, distance, 1.0)
            if name in binding.pinned:
                distance = np.abs(values - np.where(np.isnan(binding.pinned[name]), values, binding.pinned[name]))
                size = self._sizes.of(Linear.of_columns(block.columns), distance)
                findings.add_violations(Origin(("variables", name, "fixed")), block.frame, distance, size)
            if isinstance(stage := self.stated.stages.get(name), TreeStage):
                spread = values - ragged.smallest(stage.node, values, len(values))[stage.node]
                spread = np.where(stage.is_zero, np.abs(values), spread)
                size = self._sizes.of(Linear.of_columns(block.columns), spread)
                findings.add_violations(stage.origin, block.frame, spread, size)
        for name, (low, high) in self.evaluation.ranges.items():
            block = binding.uncertain[name]
            size = np.maximum(np.abs(high), self._sizes.of(Linear.of_columns(block.columns), low - high))
            findings.add_violations(Origin(("uncertain", name)), block.frame, low - high, size)

    def _size(
        self, origin: Origin, stated_rows: Rows | None, sides: statements.Sides, excess: np.ndarray
    ) -> np.ndarray:
        if stated_rows is None:  # a bound that is data
            own = self.evaluation.binding.variables[str(origin.path[1])].columns
            return self._sizes.of(Linear.of_columns(own) - sides[1].constant, excess)
        if stated_rows.body.lengths.all():
            return self._sizes.of(stated_rows.body, excess)
        # The binder has tested the rows without variables, and a false one leaves no plan to check.
        ends = np.maximum(1, np.nan_to_num(np.maximum(*(np.abs(side.constant) for side in sides)), posinf=1))
        has_terms = stated_rows.body.lengths > 0
        return np.where(has_terms, self._sizes.of(stated_rows.body, excess * has_terms), ends)

    @cached_property
    def _sizes(self) -> RowSizes:
        """Return the sizes of rows at the plan, with large uncertain values."""
        size, plan = self.stated.uncertain_entries, self.evaluation.plan
        values = np.zeros(len(self.stated.columns))
        values[:size] = large_uncertain_values(self.model)
        for name, block in self.evaluation.binding.variables.items():
            own = plan.policies[name].at(values[:size]) if name in plan.policies else plan.values[name]
            values[block.start : block.start + block.frame.size] = own
        for atoms in self.stated.atoms:
            given = atoms.arguments.at(values)
            values[atoms.columns] = given[atoms.starts[:-1]] if atoms.kind.is_risk_measure else atoms.evaluate(given)
        return RowSizes(self.stated, values)
