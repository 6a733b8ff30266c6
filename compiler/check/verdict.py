"""Check every rule, bound and probability of the spec, and its objective."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from hedgespec.compiler.binding import statements
from hedgespec.compiler.check import probabilities, vertices
from hedgespec.compiler.check.reading import Reading
from hedgespec.compiler.check.worst_case import highest
from hedgespec.compiler.front.lint import chance_in
from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.atoms import MEASURES, Origin
from hedgespec.compiler.ir.blocks import Chance, Rows
from hedgespec.compiler.ir.frame import Frame
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.model import OBJECTIVE, Model
from hedgespec.compiler.lowering.labels import public_name
from hedgespec.compiler.program import MET
from hedgespec.compiler.syntax import nodes as n
from hedgespec.schemas.result import Breach

MOST_BREACHES = 10


@dataclass
class Verdict:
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
    notes: list[str] = field(default_factory=list)

    @property
    def passed(self) -> bool:
        return not self.breaches

    def judge(self, origin: Origin, frame: Frame, excess: np.ndarray, size: np.ndarray | float) -> None:
        share = np.nan_to_num(excess / size, nan=np.inf, posinf=np.inf)
        self.rows += frame.size
        self.max_violation = max(self.max_violation, float(share.max(initial=0)))
        broken = np.flatnonzero(share > MET)
        for row in broken[np.argsort(-share[broken])[: MOST_BREACHES - len(self.breaches)]]:
            by = float(excess[row]) if np.isfinite(excess[row]) else None
            self.breaches.append(Breach(constraint=public_name(origin), at=frame.members(int(row)), by=by))


def check(reading: Reading, compiled: Model, claimed: float | None, proven: float | None) -> Verdict:
    """`claimed` is the solver's objective, if there is one. `proven` is its bound, if no rewrite was only safe."""
    return _Checker(reading, compiled).run(claimed, proven)


class _Checker:
    def __init__(self, reading: Reading, compiled: Model) -> None:
        self.reading, self.compiled, self.verdict = reading, compiled, Verdict()
        self.stated, self.model, self.facts, self.by = reading.binding.model, reading.model, reading.facts, reading.by
        self.slack: dict[Rows, np.ndarray] = {}

    def run(self, claimed: float | None, proven: float | None) -> Verdict:
        model, verdict, measures = self.model, self.verdict, self.reading.measures
        rules, chances = list(self._rules()), list(self._chances())
        model.objective, _ = statements.objective(self.by)
        domains = list(model.rows)  # `piecewise` keeps its argument within its points
        model.rows += [rows for _, links in rules for rows, _ in links]
        model.chances = chances
        measures.settle()
        for origin, links in rules:
            self._rule(origin, links)
        for rows in domains:
            size = np.maximum(1, np.abs(rows.body.constant))
            verdict.judge(rows.origin, rows.frame, highest(model, measures.known(rows.body)), size)
        for chance, stated in zip(chances, self.stated.chances, strict=True):
            self._chance(chance, stated)
        self._variables()
        self._objective(claimed, proven)
        verdict.notes += measures.notes
        return verdict

    def _objective(self, claimed: float | None, proven: float | None) -> None:
        verdict, reading = self.verdict, self.reading
        verdict.objective = float(reading.measures.known(self.model.objective).constant[0]) + verdict.penalties
        claimed = verdict.objective if claimed is None else claimed
        excess = np.max([verdict.objective - claimed, -np.inf if proven is None else proven - verdict.objective])
        size = max(abs(claimed), float(self._largest_term(self.stated.objective)[0]))
        verdict.judge(OBJECTIVE, Frame(1), np.array([excess]), size)
        if reading.plan.outcome is not None:
            limit = claimed - verdict.penalties
            excess, count = vertices.excess_at_corners(reading.binding, self.compiled, reading.plan, limit, self.slack)
            verdict.judge(self.stated.adaptations[0].origin, Frame(1), np.array([excess]), 1.0)
            verdict.notes.append(f"The check solved the second stage again at {count} corners of the set.")

    def _rules(self) -> Iterator[tuple[Origin, list[tuple[Rows, statements.Sides]]]]:
        trees = self.facts.names.trees
        for name, block in self.reading.binding.variables.items():
            values = Linear.of(self.reading.plan.policies.get(name) or self.reading.plan.values.get(name, np.empty(0)))
            for key, relation in statements.BOUND_RELATIONS.items():
                origin = Origin(("variables", name, key))
                by_pin = key == "fixed" and name in self.reading.binding.pinned
                if origin.path in trees and not by_pin:
                    limit = self.by.linear(trees[origin.path], block.frame)
                    yield origin, [(statements.compare(origin, block.frame, values, relation, limit), (values, limit))]
        for name in self.facts.spec.constraints:
            origin, tree = Origin(("constraints", name)), trees["constraints", name, "rule"]
            if isinstance(tree, n.Comparison) and not chance_in(tree):
                yield origin, statements.rule(self.by, origin, tree, self.facts.frame(origin.path))

    def _chances(self) -> Iterator[Chance]:
        for stated in self.stated.chances:
            parts = chance_in(self.facts.names.trees[*stated.origin.path, "rule"])
            assert parts
            yield statements.chance(self.by, stated.origin, *parts, stated.frame, stated.method)

    def _rule(self, origin: Origin, links: list[tuple[Rows, statements.Sides]]) -> None:
        verdict, name, frame = self.verdict, public_name(origin), links[0][0].frame
        stated = self.reading.binding.rules.get(origin) or [None] * len(links)  # type: ignore[list-item]
        penalty = next((one for one in self.stated.penalties if one.rows[0] is stated[0]), None)
        broken, binding = np.zeros(frame.size), np.zeros(frame.size, bool)
        for (rows, sides), written in zip(links, stated, strict=True):
            body, size = self.reading.measures.known(rows.body), self._size(written, sides)
            excess = highest(self.model, body)
            if rows.equal:
                excess = self._equality(name, written, excess, highest(self.model, -body), size)
            else:
                binding |= excess >= -MET * size
            if penalty:
                broken = np.maximum(broken, np.where(excess <= 1e-3 * MET * size, 0, excess))
            else:
                verdict.judge(origin, frame, excess, size)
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
        self.verdict.cone_slack[name] = float(slack.max(initial=0)), bool((slack <= MET * size).all())
        return np.select([side > 0, side < 0], [over, under], np.maximum(over, under))

    def _chance(self, chance: Chance, stated: Chance) -> None:
        measures = self.reading.measures
        # Which limits belong together is a matter of how the rule is written, and not of the plan.
        chance = replace(chance, body=measures.known(chance.body), event=stated.event)
        reached = probabilities.assured(measures.with_open_ranges(), chance, MET * self._largest_term(stated.body))
        self.verdict.probabilities[public_name(chance.origin)] = reached.clip(min=0)
        self.verdict.judge(chance.origin, chance.frame, measures.known(chance.level).constant - reached, 1.0)

    def _variables(self) -> None:
        binding, verdict = self.reading.binding, self.verdict
        for name, values in self.reading.plan.values.items():
            block, kind = binding.variables[name], self.facts.spec.variables[name].type
            if kind != "continuous":
                whole = values.round().clip(0, 1) if kind == "binary" else values.round()
                verdict.judge(Origin(("variables", name, "type")), block.frame, np.abs(values - whole), 1.0)
            if name in binding.pinned:
                apart = np.abs(values - np.where(np.isnan(binding.pinned[name]), values, binding.pinned[name]))
                verdict.judge(Origin(("variables", name, "fixed")), block.frame, apart, np.maximum(1, np.abs(values)))
        for name, (low, high) in self.reading.ranges.items():
            verdict.judge(
                Origin(("uncertain", name)), binding.uncertain[name].frame, low - high, np.maximum(1, np.abs(high))
            )

    def _size(self, written: Rows | None, sides: statements.Sides) -> np.ndarray:
        """The larger of 1 and each row's largest term."""
        if written is not None and written.body.lengths.all():
            return self._largest_term(written.body)
        ends = np.maximum(1, np.nan_to_num(np.maximum(*(np.abs(side.constant) for side in sides)), posinf=1))
        return ends if written is None else np.where(written.body.lengths > 0, self._largest_term(written.body), ends)

    def _largest_term(self, body: Linear) -> np.ndarray:
        terms = ragged.largest(body.rows, np.abs(body.weights * self._typical[body.columns]), len(body), 1.0)
        return np.fmax(terms, np.nan_to_num(np.abs(body.constant), posinf=1))

    @cached_property
    def _typical(self) -> np.ndarray:
        """A value for each column of the stated model, good enough to say how large a term is."""
        size, columns, plan = len(self.stated.laws.law), self.model.columns, self.reading.plan
        values = np.zeros(len(self.stated.columns))
        ends = np.nan_to_num([columns.lower[:size], columns.upper[:size]], posinf=0, neginf=0)
        values[:size] = np.where(np.abs(ends[0]) > np.abs(ends[1]), ends[0], ends[1])
        for name, block in self.reading.binding.variables.items():
            own = plan.policies[name].at(values[:size]) if name in plan.policies else plan.values[name]
            values[block.start : block.start + block.frame.size] = own
        for atoms in self.stated.atoms:
            given = atoms.arguments.at(values)
            values[atoms.columns] = given[atoms.starts[:-1]] if atoms.kind in MEASURES else atoms.evaluate(given)
        return np.nan_to_num(values)
