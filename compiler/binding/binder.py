"""From a resolved spec and its data to the intermediate form."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from hedgespec.compiler.binding import entries, loops, statements, uncertain
from hedgespec.compiler.binding.arithmetic import INF_ADVICE, finite
from hedgespec.compiler.binding.evaluator import Evaluator, Reader
from hedgespec.compiler.binding.facts import Facts
from hedgespec.compiler.binding.pins import Pin, pinned_values
from hedgespec.compiler.binding.values import Allow, Value
from hedgespec.compiler.front.lint import chance_in
from hedgespec.compiler.front.resolve import listed, resolve
from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.atoms import Origin
from hedgespec.compiler.ir.blocks import Adaptation, Penalty, Rows
from hedgespec.compiler.ir.columns import ADAPTING, DECISION, Block
from hedgespec.compiler.ir.frame import Frame, size_of
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.model import Model
from hedgespec.compiler.program import MET, Solve
from hedgespec.compiler.syntax import nodes as n
from hedgespec.schemas.errors import Problems, refusal
from hedgespec.schemas.limits import ENTRIES, SLOPES

if TYPE_CHECKING:
    from hedgespec.compiler.front.document import Document


@dataclass
class Binding:
    """The model as the author states it, before any pass."""

    facts: Facts
    model: Model
    sign: float = 1.0  # the author's objective is this times the model's
    variables: dict[str, Block] = field(default_factory=dict)
    uncertain: dict[str, Block] = field(default_factory=dict)
    rules: dict[Origin, list[Rows]] = field(
        default_factory=dict
    )  # the links of each constraint, and bounds that are rows
    pinned: dict[str, np.ndarray] = field(default_factory=dict)  # by `fixed` or --fix; NaN where an entry is free


def bind(
    document: Document,
    solve: Solve,
    pins: Mapping[str, Pin] | None = None,
    overrides: Mapping[str, np.ndarray] | None = None,
) -> Binding:
    """`overrides` replaces the values of parameters, for [iterate]."""
    problems = Problems()
    facts = Facts(document, resolve(document.spec), solve, overrides or {})
    facts.read_all(problems)
    binding = Binding(facts, Model(solve, by_cuts=document.spec.solver.method == "ccg"))
    try:
        _Binder(binding, pins or {}, problems).run()
    except RecursionError:
        raise refusal(
            "The expressions are nested too deeply.", "Give some of the inner ones variables of their own."
        ) from None
    problems.raise_any()
    return binding


def column_reader(facts: Facts, block: Block) -> Reader:
    if block.frame.size == size_of(facts.axes(block.origin.path)):
        return lambda flat: Linear.reading(flat + block.start)
    present = block.frame.flat()
    return lambda flat: Linear.reading(np.append(block.columns, -1)[ragged.find(present, flat)])


class _Trial(Evaluator):
    """Reads an expression before there is a plan. What the plan decides is NaN, a risk measure included."""

    def call(self, node: n.Call, frame: Frame) -> Value:
        value = super().call(node, frame)
        return np.full(frame.size, np.nan) if isinstance(value, Linear) else value


class _Binder:
    def __init__(self, binding: Binding, pins: Mapping[str, Pin], problems: Problems) -> None:
        self.binding, self.pins, self.problems = binding, pins, problems
        self.facts, self.model, self.spec, self.trees = (
            binding.facts,
            binding.model,
            binding.facts.spec,
            binding.facts.names.trees,
        )
        self.readers: dict[str, Reader] = {}
        self.by = Evaluator(self.facts, self.model, self.readers)

    def run(self) -> None:
        with self.problems.collect():
            self._declare()
        if len(self.readers) < len(self.spec.variables) + len(self.spec.uncertain):
            return
        for name, block in self.binding.uncertain.items():
            with self.problems.collect():
                uncertain.bind_range(self.by, block)
                uncertain.bind_within(self.by, name)
        with self.problems.collect():
            self.model.laws = uncertain.laws(self.facts, self.binding.uncertain)
            self.model.scenarios = {name: self.facts.scenarios(name) for name in self.spec.scenarios}
        for step, names in ((self._variable, self.spec.variables), (self._constraint, self.spec.constraints)):
            for name in names:
                with self.problems.collect():
                    step(name)
        with self.problems.collect():
            self.model.objective, self.binding.sign = statements.objective(self.by)
        self._try_after_solve()

    def _declare(self) -> None:
        self.binding.uncertain = uncertain.declare(self.facts, self.model)
        sizes = [size_of(self.facts.dense(("variables", name))) for name in self.spec.variables]
        ENTRIES.enforce(sum(sizes), "[variables]", ("variables",))
        frames = {name: self.facts.frame(("variables", name)) for name in self.spec.variables}
        self.model.columns.reserve(len(self.model.columns) + sum(frame.size for frame in frames.values()))
        for name, declared in self.spec.variables.items():
            self.binding.variables[name] = self.model.columns.add(
                name,
                Origin(("variables", name)),
                frames[name],
                *((0, 1) if declared.type == "binary" else (-np.inf, np.inf)),
                integer=declared.type != "continuous",
                role=ADAPTING if declared.adapts_to and name not in self.pins else DECISION,
                declared=True,
            )
        for name, block in (self.binding.uncertain | self.binding.variables).items():
            self.readers[name] = column_reader(self.facts, block)

    def _variable(self, name: str) -> None:
        block, columns = self.binding.variables[name], self.model.columns
        adapts = bool(self.spec.variables[name].adapts_to) and name not in self.pins
        lower, upper = (
            bounds[block.start : block.start + block.frame.size] for bounds in (columns.lower, columns.upper)
        )
        for key, relation in statements.BOUND_RELATIONS.items():
            if (tree := self.trees.get(("variables", name, key))) is None or (key == "fixed" and name in self.pins):
                continue
            origin, limit = Origin(("variables", name, key), tree), self.by.linear(tree, block.frame)
            if limit.terms or adapts:
                self._state(
                    origin, [statements.compare(origin, block.frame, Linear.reading(block.columns), relation, limit)]
                )
                continue
            wrong = np.isinf(limit.constant) & (key == "fixed" or (limit.constant > 0) == (key == "min"))
            if wrong.any():
                raise origin.refuse(
                    f"is {limit.constant[wrong][0]}{block.frame.describe(int(np.argmax(wrong)))}", INF_ADVICE
                )
            if key == "fixed":
                self.binding.pinned[name] = limit.constant
            else:
                (np.maximum if key == "min" else np.minimum)(
                    end := lower if key == "min" else upper, limit.constant, out=end
                )
        if name in self.pins:
            self.binding.pinned[name] = pinned_values(self.pins[name], self.facts, block)
        if (value := self.binding.pinned.get(name)) is not None:
            # A saved plan may lie a rounding error outside the bounds that it met.
            near = np.clip(value, lower, upper)
            value = np.where(np.abs(near - value) <= 0.1 * MET * np.maximum(1, np.abs(value)), near, value)
            lower[:], upper[:] = np.fmax(lower, value), np.fmin(upper, value)
        if adapts:
            self._adaptation(block)

    def _adaptation(self, block: Block) -> None:
        declared, owners, seen = self.spec.variables[block.name], [], []
        for _, path in listed(declared.adapts_to, (*block.origin.path, "adapts_to")):
            family = self.trees[path]
            assert isinstance(family, n.Family) and isinstance(family.body, n.Entry)
            inner, owner = loops.run(self.by, family.loop or n.Loop((), path=path), block.frame)
            owners.append(owner)
            SLOPES.enforce(sum(map(len, owners)), f"The policy of {block.name}", path)
            seen.append(self.binding.uncertain[family.body.name].start + entries.flat(self.by, family.body, inner))
        entry, columns, _ = ragged.distinct_pairs(np.concatenate(owners), np.concatenate(seen))
        origin = Origin((*block.origin.path, "adapts_to"))
        exact = declared.policy == "exact"
        self.model.adaptations.append(Adaptation(block.name, origin, block.frame, block.columns, entry, columns, exact))

    def _constraint(self, name: str) -> None:
        declared, path = self.spec.constraints[name], ("constraints", name)
        frame, tree = self.facts.frame(path), self.trees[*path, "rule"]
        assert isinstance(tree, n.Comparison)
        origin = Origin(path, tree)
        if chance := chance_in(tree):
            self.model.chances.append(statements.chance(self.by, origin, *chance, frame, declared.method))
            return
        blocks = []
        for rows, (left, right) in statements.rule(self.by, origin, tree, frame):
            if not rows.body.lengths.all():  # a row without variables is judged as data
                size = np.maximum(1, np.maximum(np.abs(left.constant), np.abs(right.constant)))
                met = (rows.body.lengths == 0) & (np.abs(rows.body.constant) < MET * size)
                rows.body = rows.body.with_constant(np.where(met, 0, rows.body.constant))
            blocks.append(rows)
        self._state(origin, blocks)
        if declared.relax:
            self.model.relaxed[blocks[0]] = self._side_of_squares(blocks[0].body)
        if (priced := self.trees.get((*path, "penalty"))) is not None:
            price = self.by.data(priced, frame)
            finite(self.by, priced, frame, price)
            if (price < 0).any():
                raise Origin(path, priced).refuse(
                    f"has a negative penalty{frame.describe(int(np.argmin(price)))}", "Give a price of at least 0."
                )
            self.model.penalties.append(Penalty(blocks, price))

    def _state(self, origin: Origin, blocks: list[Rows]) -> None:
        self.model.rows += blocks
        self.binding.rules[Origin(origin.path)] = blocks

    def _side_of_squares(self, body: Linear) -> np.ndarray:
        """1 where the squares stand on the left, -1 on the right, and 0 in a row that has none."""
        convex, product = (self.model.columns_of(*kinds)[body.columns] for kinds in (("square", "norm"), ("product",)))
        votes = np.sign(body.weights) @ (convex - 2.0 * product)
        return (-1.0 if votes < 0 else 1.0) * (body.count(convex | product) > 0)

    def _try_after_solve(self) -> None:
        """A slip in an expression that waits for the plan should not wait for the solve."""
        unknown: dict[str, Reader] = dict.fromkeys(self.readers, lambda flat: np.full(len(flat), np.nan))
        unknown |= {f"constraints.{name}'": lambda flat: np.full(len(flat), np.nan) for name in self.spec.constraints}
        trial = _Trial(self.facts, Model(self.model.solve), unknown, Allow.UNDEFINED)
        for name in self.spec.expressions:
            with self.problems.collect():
                axes = self.facts.dense(("expressions", name))
                if name not in self.facts.names.used:
                    entries.expression(trial, name, np.arange(size_of(axes)))
