"""This module cuts a stated model down to some of its scenarios, each with its own copy of the first stage.

The work for a part is in proportion to its size, so all the parts together cost about as much as the whole.
"""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from hedgespec.compiler.binding.binder import Binding
from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.atoms import Atoms
from hedgespec.compiler.ir.blocks import ChanceConstraint
from hedgespec.compiler.ir.columns import Columns
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.phases import Recovery
from hedgespec.compiler.ir.stages import AdaptiveStage
from hedgespec.compiler.passes import soft_rules
from hedgespec.compiler.restriction.scenario_costs import restate_objective, split_objective
from hedgespec.compiler.restriction.scenario_labels import SHARED, Block, RowsByScenario, ScenarioLabels, fields_of
from hedgespec.schemas.errors import Problems

AnyBlock = TypeVar("AnyBlock", bound=Block)


class ScenarioSplit:
    """This is a model with a scenario for each of its rows and columns. A rule that links scenarios is an error.

    Its `model` is a copy of the stated one, in which penalties have become slack variables.
    """

    def __init__(self, binding: Binding, over: str) -> None:
        self.model = model = binding.model.copy()
        self.labels = labels = ScenarioLabels(binding.constants.set(over))
        restate_objective(binding, model, labels)
        objective, penalties, model.objective = model.objective, model.penalties, Linear.of(0.0, 1)
        soft_rules.relax.run(model)
        labels.label_columns(model)
        of_slacks = [labels.of_blocks(*penalty.rows) for penalty in penalties]
        soft_rules.penalties.run(model)
        labels.columns = np.concatenate([labels.columns, *of_slacks])

        self.of_block: dict[Block, np.ndarray] = {atoms: labels.columns[atoms.columns] for atoms in model.atoms}
        rules = [*model.constraints(), *model.within]
        self.of_block |= {block: labels.of_blocks(block) for block in rules}  # type: ignore[arg-type, misc]
        self._refuse_links()
        self.costs = split_objective(model, objective, model.objective, labels)
        self.rows = {block: RowsByScenario(found, labels.linked) for block, found in self.of_block.items()}
        self.columns = [RowsByScenario(labels.columns[block.columns], labels.linked) for block in model.columns.blocks]
        # In the latest part: the first copy of each column, and the distance from one scenario's copy to the next.
        self.number, self.stride = np.zeros((2, len(model.columns)), np.int32)

    def _refuse_links(self) -> None:
        """Raise an error for each declaration that links scenarios."""
        problems, reported = Problems(), set()
        for block, found in self.of_block.items():
            links = found == self.labels.linked
            if links.any() and not isinstance(block, Atoms) and block.origin.path not in reported:
                where = block.frame.describe(int(np.argmax(links)))
                complaint = f"links the scenarios{where}, so --information cannot solve each of them alone"
                remedy = "Make it a rule within each scenario, or drop --information. For a tree, use `adapts_to`."
                problems.add(*block.origin.error(complaint, remedy).problems)
                reported.add(block.origin.path)
        problems.raise_any()

    @property
    def terms_per_scenario(self) -> float:
        terms = sum(field.linear.terms for block in self.of_block for field in fields_of(block))
        return max(1, len(self.model.columns), terms) / self.labels.linked


class ScenarioPart:
    """This is the model of some scenarios, without an objective and without non-anticipativity.

    It can translate expressions only until the next part of the same split is made.
    """

    def __init__(self, split: ScenarioSplit, chosen: np.ndarray) -> None:
        self.split, self.chosen, whole = split, chosen, split.model
        emptied: dict[str, Any] = {"columns": Columns(), "recovery": Recovery(), "records": [], "stages": {}}
        self.model = model = replace(whole, objective=Linear.of(0.0, 1), **emptied)
        self.source = self._add_columns()  # of each column here, that of the whole model
        model.atoms, model.rows = self._blocks(whole.atoms), self._blocks(whole.rows)
        model.chances, model.ranges = self._blocks(whole.chances), self._blocks(whole.ranges)
        model.within = self._blocks(whole.within, copy_shared=False)
        for block, by_scenario in zip(whole.columns.blocks, split.columns, strict=True):
            if isinstance(stage := whole.stages.get(block.name), AdaptiveStage):
                model.stages[block.name] = self._adaptive_stage(stage, *by_scenario.select(chosen))

    def _add_columns(self) -> np.ndarray:
        split, old, source = self.split, self.split.model.columns, [np.empty(0, int)]
        for block, by_scenario in zip(old.blocks, split.columns, strict=True):
            is_uncertain = block.start < split.model.uncertain_entries  # Those keep their numbers, and get no copies.
            rows, slot = (np.arange(block.frame.size), 0) if is_uncertain else by_scenario.select(self.chosen)
            at = block.start + rows
            kind: dict[str, Any] = {"integer": old.integer[at], "role": old.role[at], "declared": block.declared}
            frame = block.frame.take(rows)
            new = self.model.columns.add(block.name, block.origin, frame, old.lower[at], old.upper[at], **kind)
            split.stride[block.start + by_scenario.shared] = 0 if is_uncertain else len(by_scenario.shared)
            split.number[at] = new.columns - slot * split.stride[at]
            source.append(at)
        return np.concatenate(source)

    def _numbers(self, columns: np.ndarray, slot: np.ndarray) -> np.ndarray:
        return self.split.number[columns] + slot * self.split.stride[columns]

    def translated(self, linear: Linear, slot: np.ndarray) -> Linear:
        """Return the rows in this part's columns. Row k belongs to the scenario `chosen[slot[k]]`."""
        columns = self._numbers(linear.columns, slot[linear.rows])
        return Linear.from_terms(linear.rows, columns, linear.weights, len(linear)) + linear.constant

    def _blocks(self, blocks: list[AnyBlock], copy_shared: bool = True) -> list[AnyBlock]:
        found = []
        for block in blocks:
            rows, slot = self.split.rows[block].select(self.chosen)
            if not copy_shared:
                needed = (slot == 0) | (self.split.of_block[block][rows] != SHARED)
                rows, slot = rows[needed], slot[needed]
            if len(rows):
                found.append(self._block(block, rows, slot))
        return found

    def _block(self, block: AnyBlock, rows: np.ndarray, slot: np.ndarray) -> AnyBlock:
        taken: Any
        if isinstance(block, ChanceConstraint):
            taken = _rows_of_chance(block, rows)
        elif isinstance(block, Atoms):
            order = np.argsort(columns := self._numbers(block.columns[rows], slot))
            taken, slot = replace(block.take(rows[order]), columns=columns[order]), slot[order]
        else:
            arrays = {key: value for key, value in vars(block).items() if isinstance(value, Linear | np.ndarray)}
            changes: dict[str, Any] = {key: value.take(rows) for key, value in arrays.items()}
            taken = replace(block, frame=block.frame.take(rows), **changes)
        for field in fields_of(taken):
            setattr(taken, field.name, self.translated(field.linear, slot[field.owner]))
        return taken

    def _adaptive_stage(self, stage: AdaptiveStage, rows: np.ndarray, slot: np.ndarray) -> AdaptiveStage:
        entry, pairs = _items_of(stage.entry, stage.frame.size, rows)
        columns, frame = self._numbers(stage.columns[rows], slot), stage.frame.take(rows)
        return replace(stage, frame=frame, columns=columns, entry=entry, observed=stage.observed[pairs])


def _items_of(owner: np.ndarray, size: int, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the items of the given owners, which may repeat: each one's position in `rows`, and the item."""
    new_owner, items = ragged.items_of(ragged.starts_of(np.bincount(owner, minlength=size)), rows)
    return new_owner, np.argsort(owner, kind="stable")[items]


def _rows_of_chance(chance: ChanceConstraint, rows: np.ndarray) -> ChanceConstraint:
    owner, limits = _items_of(chance.owner, chance.frame.size, rows)
    event = ragged.distinct_pairs(owner, chance.event[limits])[2]
    frame, body, level = chance.frame.take(rows), chance.body.take(limits), chance.level.take(rows)
    return replace(chance, frame=frame, body=body, level=level, owner=owner, event=event)
