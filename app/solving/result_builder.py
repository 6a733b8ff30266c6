"""A plan as a Result, once it is checked."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from hedgespec.compiled import CompiledSpec, weakest_exactness
from hedgespec.compiler.analysis.sizes import SHARE_OF_TYPICAL
from hedgespec.compiler.binding import entries
from hedgespec.compiler.binding.evaluator import Evaluator
from hedgespec.compiler.check.checker import CheckFindings, check
from hedgespec.compiler.check.plan_evaluation import PlanEvaluation
from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.frame import Frame, size_of
from hedgespec.compiler.ir.stages import AdaptiveStage, FirstStage, ScenarioStage
from hedgespec.compiler.lowering import labels
from hedgespec.compiler.lowering.labels import public_name
from hedgespec.compiler.lowering.plan import Plan, plan_of
from hedgespec.compiler.magnitudes import typical_values
from hedgespec.compiler.program import Solution, Unsolved
from hedgespec.schemas.errors import KeyPath, SpecError
from hedgespec.schemas.result import Array, Check, Iteration, Policy, Range, Result, Slopes, StageName
from hedgespec.solving.description import array, described, number
from hedgespec.solving.failures import explain_failure
from hedgespec.solving.terms import objective_terms
from hedgespec.solving.worst_cases import add_worst_cases

if TYPE_CHECKING:
    from hedgespec.backends.methods.session import MethodResult

STAGE_NAMES: dict[type, StageName] = {FirstStage: "first", ScenarioStage: "scenario", AdaptiveStage: "adaptive"}
MOST_EMPTY_ENTRIES = 20_000_000  # a rule that picks few rows from a larger grid gets no array


@dataclass(frozen=True)
class SolvedSpec:
    result: Result
    interrupted: bool = False
    reporter: Evaluator | None = None
    x: np.ndarray | None = None  # the solver's value for each column

    def evaluate(self, key: KeyPath, over: KeyPath) -> np.ndarray:
        """The expression at `key` on the plan, in the shape of the declaration `over`."""
        assert self.reporter
        constants = self.reporter.constants
        return constants.shaped(over, np.array(self.reporter.data(constants.names.trees[key], constants.frame(over))))


def solved(compiled: CompiledSpec, answer: MethodResult) -> SolvedSpec:
    result, solution, sign = described(compiled), answer.solution, compiled.binding.sign
    result.status, result.route, result.message = solution.status, solution.route, solution.message
    result.notes += answer.notes
    for bounds in answer.iterations:
        lower, upper = (float(sign * end) if np.isfinite(end) else None for end in bounds[:: int(sign)])
        result.iterations.append(Iteration(lower=lower, upper=upper))
    if any(step.exactness == "safe" for step in compiled.summary.steps):
        what, more = ("That there is no plan", "one") if solution.status == "infeasible" else ("The bound", "better")
        result.notes.append(f"{what} holds for the safe rewrite only. The spec itself may allow {more}.")
    if solution.x is None or solution.objective is None:
        explain_failure(result, compiled, answer)
        return SolvedSpec(result, solution.interrupted)
    plan = plan_of(compiled.binding, compiled.lowered, solution.x, answer.worst)
    return _ResultBuilder(result, compiled, answer, plan).report()


def of_plan(compiled: CompiledSpec, plan: Plan) -> SolvedSpec:
    """For a plan that no one solve gave. It has no bound and no duals, and the check works out its objective."""
    from hedgespec.backends.methods.session import MethodResult

    result = described(compiled)
    result.status = "feasible"
    return _ResultBuilder(result, compiled, MethodResult(Solution("feasible"), compiled.program), plan).report()


class _ResultBuilder:
    def __init__(self, result: Result, compiled: CompiledSpec, answer: MethodResult, plan: Plan) -> None:
        self.result, self.answer, self.binding, self.constants = (
            result,
            answer,
            compiled.binding,
            compiled.binding.constants,
        )
        self.lowered, outcomes = compiled.lowered, compiled.lowered.model.recovery.outcomes
        self.changes = compiled.changes
        self.has_own_objective = self.changes is None or self.changes.has_own_objective
        assert outcomes is not None
        self.reading = PlanEvaluation(self.binding, outcomes, plan)

    def report(self) -> SolvedSpec:
        result, constants, reading = self.result, self.constants, self.reading
        verdict = self._checked()
        add_worst_cases(result, reading)
        duals = labels.duals(self.binding, self.lowered, self.answer.solution)
        result.integers_fixed = bool(duals) and bool(self.lowered.program.integer.any())
        if result.integers_fixed:
            result.notes.append("The duals are those with the integer decisions fixed at the plan.")
        result.duals, result.violations, result.binding = map(
            self._of_rules, (duals, verdict.violations, verdict.binding)
        )
        result.variables = {
            name: array(constants, ("variables", name), reading.values(name)) for name in constants.spec.variables
        }
        result.stages = {name: STAGE_NAMES[type(stage)] for name, stage in self.binding.model.stages.items()}
        result.policies = {name: self._policy(name) for name in reading.plan.policies}
        for name, (low, high) in reading.ranges.items():
            result.ranges[name] = Range(
                min=array(constants, ("uncertain", name), low), max=array(constants, ("uncertain", name), high)
            )
        by = reading.nominal_evaluator(duals)
        for name in filter(constants.spec.expressions.__contains__, constants.names.order):
            result.expressions[name] = self._expression(by, name)
        result.expressions = {name: result.expressions[name] for name in constants.spec.expressions}
        if result.sense and result.objective is not None and result.status != "unverified" and self.has_own_objective:
            result.terms = objective_terms(by, result.sense, result.objective, verdict)
        return SolvedSpec(result, self.answer.solution.interrupted, by, self.answer.solution.x)

    def _checked(self) -> CheckFindings:
        result, solution, sign = self.result, self.answer.solution, self.binding.sign
        assert result.model
        safe = any(step.exactness == "safe" for step in result.model.steps)
        try:
            claims = (solution.objective, None if safe else solution.bound) if self.has_own_objective else (None, None)
            verdict = check(self.reading, *claims)
            self._check_added_rows(verdict)
            passed = verdict.passed
        except Unsolved as error:
            verdict, passed = CheckFindings(max_violation=np.nan), False
            result.message = f"The check could not finish: {error}"
        claimed = verdict.objective if solution.objective is None else solution.objective
        # A solver that stops early may overstate the cost of its own plan.
        better = (
            passed
            and not safe
            and self.has_own_objective
            and verdict.objective < claimed - 1e-7 * verdict.objective_size
        )
        objective = verdict.objective if better else claimed
        result.objective = number(sign * objective)
        result.bound = None if solution.bound is None else sign * min(solution.bound, objective) + 0.0
        result.check = Check(
            passed=passed,
            max_violation=number(verdict.max_violation),
            rows=verdict.rows,
            sampled=bool(verdict.sampled),
            objective=number(sign * verdict.objective),
            breaches=verdict.breaches,
            cone_slack=max((slack for slack, _ in verdict.cone_slack.values()), default=None),
            probabilities=self._of_rules(verdict.probabilities),
        )
        result.status = result.status if passed else "unverified"
        result.notes += verdict.sampled
        for step in result.model.steps:
            slack, tight = verdict.cone_slack.get(step.path.removeprefix("constraints."), (np.nan, False))
            if step.rewrite == "relax":
                step.exactness = "exact" if tight else "relaxed"
                step.why = (
                    "the plan meets the equality" if tight else f"the plan misses the equality by up to {slack:.3g}"
                )
        result.exactness = weakest_exactness(result.model.steps)
        return verdict

    def _check_added_rows(self, verdict: CheckFindings) -> None:
        """Test the rows that a user added to the linopy model, and say what was changed."""
        x = self.answer.solution.x
        if self.changes is None or x is None:
            return
        for rows in self.changes.added_rows:
            body, typical = rows.body, typical_values(self.lowered.program)
            terms = np.abs(body.weights) * np.maximum(np.abs(x[body.columns]), SHARE_OF_TYPICAL * typical[body.columns])
            excess = np.abs(body.at(x)) if rows.equal else body.at(x)
            verdict.add_violations(rows.origin, rows.frame, excess, ragged.largest(body.rows, terms, len(body), 1e-300))
        if names := [public_name(rows.origin) for rows in self.changes.added_rows]:
            self.result.notes.append(f"The plan also meets what was added to the linopy model: {', '.join(names)}.")
        if not self.has_own_objective:
            self.result.notes.append(
                "The objective is that of the changed linopy model. The spec's own is check.objective."
            )

    def _of_rules(self, values: dict[str, np.ndarray]) -> dict[str, Array]:
        arrays = {}
        for name, own in values.items():
            if size_of(self.constants.axes(("constraints", name))) - len(own) <= MOST_EMPTY_ENTRIES:
                arrays[name] = array(self.constants, ("constraints", name), own)
            elif (note := f"constraints.{name} has too large a grid to report row by row.") not in self.result.notes:
                self.result.notes.append(note)
        return arrays

    def _policy(self, name: str) -> Policy:
        policy, path = self.reading.plan.policies[name], ("variables", name)
        entry, slopes = self.constants.frame(path).flat()[policy.rows], {}
        for seen, block in self.reading.blocks.items():
            if (own := (policy.columns >= block.start) & (policy.columns < block.start + block.frame.size)).any():
                slopes[seen] = Slopes(
                    entry=entry[own], seen=policy.columns[own] - block.start, slope=policy.weights[own]
                )
        return Policy(constant=array(self.constants, path, np.array(policy.constant)), slopes=slopes)

    def _expression(self, by: Evaluator, name: str) -> Array:
        path = ("expressions", name)
        size, why = size_of(self.constants.axes(path)), ""
        try:
            values = np.broadcast_to(entries.expression(by, name, np.arange(size)), size) + 0.0  # type: ignore[arg-type]
        except (SpecError, Unsolved) as error:
            values, why = np.full(size, np.nan), f" {str(error).splitlines()[0]}"
        if (undefined := np.isnan(values)).any():
            where = Frame.grid(self.constants.axes(path), np.flatnonzero(undefined)[:1]).describe(0)
            more = f" and {undefined.sum() - 1:,} more" if undefined.sum() > 1 else ""
            self.result.notes.append(f"expressions.{name} is undefined on this plan{where}{more}.{why}")
        return array(self.constants, path, values)
