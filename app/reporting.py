"""A solver's answer as a Result: in the author's names, and checked against the spec."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from hedgespec.compiled import Compiled, weakest
from hedgespec.compiler.binding import entries
from hedgespec.compiler.binding.evaluator import Evaluator
from hedgespec.compiler.binding.facts import Facts
from hedgespec.compiler.check.reading import Reading
from hedgespec.compiler.check.verdict import Verdict, check
from hedgespec.compiler.check.worst_case import worst_point
from hedgespec.compiler.ir.atoms import Atoms
from hedgespec.compiler.ir.frame import Frame, shape_of, size_of
from hedgespec.compiler.lowering import labels
from hedgespec.compiler.lowering.plan import Plan, plan_of
from hedgespec.compiler.program import Program, Solution, Unsolved
from hedgespec.compiler.syntax import nodes as n
from hedgespec.compiler.syntax.parser import parse
from hedgespec.compiler.syntax.printer import brief
from hedgespec.schemas.errors import KeyPath, SpecError
from hedgespec.schemas.result import Array, Check, Iteration, Policy, Range, Result, SetFacts, Slopes, Term

if TYPE_CHECKING:
    from hedgespec.backends.answers import Answer

MOST_EMPTY_ENTRIES = 20_000_000  # a rule that picks few rows from a larger grid gets no array
MOST_TERMS = 30


@dataclass(frozen=True)
class Solved:
    result: Result
    interrupted: bool = False
    reporter: Evaluator | None = None

    def evaluate(self, key: KeyPath, over: KeyPath) -> np.ndarray:
        """The expression at `key` on the plan, in the shape of the declaration `over`."""
        assert self.reporter
        facts = self.reporter.facts
        return facts.shaped(over, np.array(self.reporter.data(facts.names.trees[key], facts.frame(over))))


def array(facts: Facts, path: KeyPath, values: np.ndarray) -> Array:
    """From values for the entries that pass the declaration's `where`."""
    axes, declared = facts.axes(path), getattr(facts.spec, str(path[0]))[path[1]]
    dims, sets = [axis.index for axis in axes], [axis.set.name for axis in axes]
    data = values.reshape(shape_of(axes)) if values.size == size_of(axes) else facts.shaped(path, values)
    unit = declared.unit if path[0] != "constraints" else ""
    return Array(dims=dims, data=data, sets=None if sets == dims else sets, unit=unit, description=declared.description)


def described(compiled: Compiled) -> Result:
    """All that is known before the solve."""
    facts, summary = compiled.binding.facts, compiled.summary.model_copy(deep=True)
    spec, sets = facts.spec, {name: facts.set(name) for name in facts.spec.sets}
    kept = [name for name, declared in spec.parameters.items() if facts.data.supplies(name) or not declared.over]
    return Result(
        status="stopped",
        exactness=summary.exactness,
        name=compiled.document.name,
        description=spec.description,
        sense=None if spec.objective is None else "minimize" if compiled.binding.sign > 0 else "maximize",
        unit=spec.objective.unit if spec.objective else "",
        notes=list(compiled.notes),
        sets={name: of.labels() for name, of in sets.items()},
        set_facts={
            name: SetFacts(
                kind=of.kind,
                zone=of.zone,
                scenarios=bool(spec.scenarios.keys() & facts.names.lineage(name)),
                description=spec.sets[name].description,
            )
            for name, of in sets.items()
        },
        nominal_probabilities={name: facts.scenarios(name).probability.tolist() for name in spec.scenarios},
        model=summary,
        spec=compiled.document.as_json(),
        digests=dict(facts.data.digests),
        parameters={name: array(facts, ("parameters", name), facts.parameter(name)) for name in kept},
    )


def solved(compiled: Compiled, answer: Answer) -> Solved:
    result, solution, sign = described(compiled), answer.solution, compiled.binding.sign
    result.status, result.route, result.message = solution.status, solution.route, solution.message
    result.notes += answer.notes
    for bounds in answer.iterations:
        lower, upper = (float(sign * end) if np.isfinite(end) else None for end in bounds[:: int(sign)])
        result.iterations.append(Iteration(lower=lower, upper=upper))
    if any(step.exactness == "safe" for step in compiled.summary.steps):
        what, more = ("That there is no plan", "one") if solution.status == "infeasible" else ("The bound", "better")
        result.notes.append(f"{what} holds for the safe rewrite only. The spec itself may allow {more}.")
    if solution.status == "infeasible":
        add_conflict(result, compiled, answer)
    if solution.status == "unbounded" and _has_huge_limit(compiled.program):
        result.notes.append("Solvers read a limit of 1e20 or more as no limit. Choose larger units for it.")
    if answer.x is None or solution.objective is None:
        return Solved(result, solution.interrupted)
    plan = plan_of(compiled.binding, compiled.lowered.model, answer.x, answer.outcome)
    return _Reporter(result, compiled, answer, plan).report()


def of_plan(compiled: Compiled, plan: Plan) -> Solved:
    """For a plan that no one solve gave. It has no bound and no duals, and the check works out its objective."""
    from hedgespec.backends.answers import Answer

    result = described(compiled)
    result.status = "feasible"
    return _Reporter(result, compiled, Answer(compiled.lowered, Solution("feasible"), None), plan).report()


def _has_huge_limit(program: Program) -> bool:
    limits = np.abs(np.concatenate([program.lower, program.upper, program.row_lower, program.row_upper]))
    return bool(((limits >= 1e20) & (limits < np.inf)).any())


def add_conflict(result: Result, compiled: Compiled, answer: Answer) -> None:
    from hedgespec.backends.conflict import find_conflict

    if any(step.rewrite == "big_m" for step in compiled.summary.steps):
        result.notes.append("A rule or a bound that only limits a term with binaries may be missing from the conflict.")

    found = find_conflict(answer.lowered.program, *labels.nameable(answer.lowered), compiled.settings)
    result.conflict = labels.conflict_rows(
        compiled.binding, answer.lowered, found.rows, found.lower, found.upper, found.cones
    )
    involved = {f"constraints.{row.constraint}" for row in result.conflict}
    for step in compiled.summary.steps:
        if step.rewrite == "robust_equality" and step.path in involved:
            result.notes.append(
                f"{step.path} is an equality that must hold for every uncertain value. "
                "It needs variables that follow them, by `adapts_to`; or write it with >= or <=."
            )


class _Reporter:
    def __init__(self, result: Result, compiled: Compiled, answer: Answer, plan: Plan) -> None:
        self.result, self.answer, self.binding, self.facts = result, answer, compiled.binding, compiled.binding.facts
        self.model = compiled.lowered.model
        self.reading = Reading(self.binding, self.model, plan)

    def report(self) -> Solved:
        result, facts, reading = self.result, self.facts, self.reading
        verdict = self._checked()
        self._measures()
        duals = labels.duals(self.binding, self.answer.lowered, self.answer.solution)
        result.integers_fixed = bool(duals) and bool(self.answer.lowered.program.integer.any())
        if result.integers_fixed:
            result.notes.append("The duals are those with the integer decisions fixed at the plan.")
        result.duals, result.violations, result.binding = map(
            self._of_rules, (duals, verdict.violations, verdict.binding)
        )
        result.variables = {
            name: array(facts, ("variables", name), reading.values(name)) for name in facts.spec.variables
        }
        result.policies = {name: self._policy(name) for name in reading.plan.policies}
        for name, (low, high) in reading.ranges.items():
            result.ranges[name] = Range(
                min=array(facts, ("uncertain", name), low), max=array(facts, ("uncertain", name), high)
            )
        by = reading.reporter(duals)
        for name in filter(facts.spec.expressions.__contains__, facts.names.order):
            result.expressions[name] = self._expression(by, name)
        result.expressions = {name: result.expressions[name] for name in facts.spec.expressions}
        self._terms(by, verdict)
        return Solved(result, self.answer.solution.interrupted, by)

    def _checked(self) -> Verdict:
        result, solution, sign = self.result, self.answer.solution, self.binding.sign
        assert result.model
        safe = any(step.exactness == "safe" for step in result.model.steps)
        try:
            verdict = check(self.reading, self.model, solution.objective, None if safe else solution.bound)
            passed = verdict.passed
        except Unsolved as error:
            verdict, passed, result.message = (
                Verdict(max_violation=np.nan),
                False,
                f"The check could not finish: {error}",
            )
        claimed = verdict.objective if solution.objective is None else solution.objective
        # A solver that stops early may overstate the cost of its own plan.
        better = passed and not safe and verdict.objective < claimed - 1e-7 * max(1, abs(claimed))
        objective = verdict.objective if better else claimed
        result.objective = _number(sign * objective)
        result.bound = None if solution.bound is None else sign * min(solution.bound, objective) + 0.0
        result.check = Check(
            passed=passed,
            max_violation=_number(verdict.max_violation),
            rows=verdict.rows,
            objective=_number(sign * verdict.objective),
            breaches=verdict.breaches,
            cone_slack=max((slack for slack, _ in verdict.cone_slack.values()), default=None),
            probabilities=self._of_rules(verdict.probabilities),
        )
        result.status = result.status if passed else "unverified"
        result.notes += verdict.notes
        for step in result.model.steps:
            slack, tight = verdict.cone_slack.get(step.path.removeprefix("constraints."), (np.nan, False))
            if step.rewrite == "relax":
                step.exactness = "exact" if tight else "relaxed"
                step.why = (
                    "the plan meets the equality" if tight else f"the plan misses the equality by up to {slack:.3g}"
                )
        result.exactness = weakest(result.model.steps)
        return verdict

    def _of_rules(self, values: dict[str, np.ndarray]) -> dict[str, Array]:
        arrays = {}
        for name, own in values.items():
            if size_of(self.facts.axes(("constraints", name))) - len(own) <= MOST_EMPTY_ENTRIES:
                arrays[name] = array(self.facts, ("constraints", name), own)
            elif (note := f"constraints.{name} has too large a grid to report row by row.") not in self.result.notes:
                self.result.notes.append(note)
        return arrays

    def _measures(self) -> None:
        """The worst probabilities and the worst values that the check found, the objective's first."""
        result, reading, order = self.result, self.reading, self._objective_order()

        def rank(atoms: Atoms) -> int:
            return order.get(id(atoms.origin.node), len(order))

        for atoms, chances in sorted(reading.measures.probabilities, key=lambda found: rank(found[0])):
            for row, own in enumerate(chances):
                members = ", ".join(map(str, atoms.frame.members(row).values()))
                name = base = atoms.origin.name.partition(".")[2] or atoms.origin.name
                name = base = f"{base}[{members}]" if members else base
                if rank(atoms) < len(order) and atoms.scenarios not in result.probabilities:
                    name = atoms.scenarios
                count = 1
                while name in result.probabilities:
                    name = f"{base}.{(count := count + 1)}"
                result.probabilities[name], result.probability_sets[name] = own.tolist(), atoms.scenarios
        point = reading.plan.outcome
        if found := [pair for pair in reading.measures.worst_rows if rank(pair[0]) < len(order)]:
            _, rows = min(found, key=lambda pair: rank(pair[0]))
            point = worst_point(reading.model, rows.take(np.zeros(1, int)), reading.middle)
        if point is not None:
            result.worst = {
                name: array(self.facts, block.origin.path, point[block.columns])
                for name, block in reading.blocks.items()
            }

    def _objective_order(self) -> dict[int, int]:
        """The place of each call in the objective as it is read, through named expressions."""
        names, order = self.facts.names, dict[int, int]()

        def read(tree: n.Node) -> None:
            for node in tree.walk():
                if isinstance(node, n.Entry) and node.name in names.measured:
                    read(names.trees["expressions", node.name, "value"])
                elif isinstance(node, n.Call):
                    order.setdefault(id(node), len(order))

        if self.result.sense:
            read(names.trees["objective", self.result.sense])
        return order

    def _policy(self, name: str) -> Policy:
        policy, path = self.reading.plan.policies[name], ("variables", name)
        entry, slopes = self.facts.frame(path).flat()[policy.rows], {}
        for seen, block in self.reading.blocks.items():
            if (own := (policy.columns >= block.start) & (policy.columns < block.start + block.frame.size)).any():
                slopes[seen] = Slopes(
                    entry=entry[own], seen=policy.columns[own] - block.start, slope=policy.weights[own]
                )
        return Policy(constant=array(self.facts, path, np.array(policy.constant)), slopes=slopes)

    def _expression(self, by: Evaluator, name: str) -> Array:
        path = ("expressions", name)
        size, why = size_of(self.facts.axes(path)), ""
        try:
            values = np.broadcast_to(entries.expression(by, name, np.arange(size)), size) + 0.0  # type: ignore[arg-type]
        except (SpecError, Unsolved) as error:
            values, why = np.full(size, np.nan), f" {str(error).splitlines()[0]}"
        if (undefined := np.isnan(values)).any():
            where = Frame.grid(self.facts.axes(path), np.flatnonzero(undefined)[:1]).describe(0)
            more = f" and {undefined.sum() - 1:,} more" if undefined.sum() > 1 else ""
            self.result.notes.append(f"expressions.{name} is undefined on this plan{where}{more}.{why}")
        return array(self.facts, path, values)

    def _terms(self, by: Evaluator, verdict: Verdict) -> None:
        result, trees = self.result, self.facts.names.trees
        if not result.sense or result.objective is None or not (result.check and result.check.passed):
            return
        tree, written = trees["objective", result.sense], getattr(self.facts.spec.objective, result.sense)
        while isinstance(tree, n.Entry) and not tree.indices and tree.name in self.facts.spec.expressions:
            name = tree.name
            if not isinstance(trees["expressions", name, "value"], n.Sum):
                break
            tree, written = trees["expressions", name, "value"], self.facts.spec.expressions[name].value
        as_written = parse(written, ("objective",))
        if isinstance(as_written, n.Sum) and isinstance(tree, n.Sum) and len(tree.terms) <= MOST_TERMS:
            for term, text, sign in zip(tree.terms, as_written.terms, tree.signs, strict=True):
                result.terms.append(Term(name=brief(text), value=_number(sign * by.data(term, Frame(1))[0])))
        else:
            result.terms.append(
                Term(name=brief(as_written), value=_number(self.binding.sign * (verdict.objective - verdict.penalties)))
            )
        if verdict.violations:
            result.terms.append(Term(name="penalties", value=self.binding.sign * verdict.penalties))
        rest = result.objective - sum(term.value or 0 for term in result.terms)
        if abs(rest) > 1e-5 * max(1, abs(result.objective)):
            result.terms.append(Term(name="margin of the safe rewrite", value=rest))


def _number(value: float) -> float | None:
    return float(value) + 0.0 if np.isfinite(value) else None
