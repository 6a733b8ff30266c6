"""This module finds the scenario that each column and each row of a stated model belongs to."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hedgespec.compiler.atoms.risk_measures import ScenarioMeasure
from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.atoms import Atoms
from hedgespec.compiler.ir.blocks import ChanceConstraint, ChosenRange, Rows
from hedgespec.compiler.ir.frame import Frame, Members
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.phases import StatedModel
from hedgespec.compiler.sets import IndexSet

SHARED = -1  # the label of what belongs to no one scenario, as the first stage does

Block = Atoms | Rows | ChanceConstraint | ChosenRange


class Field(NamedTuple):
    """This is one of the vectors of expressions in a block."""

    name: str
    linear: Linear
    owner: np.ndarray  # of each expression, the row of the block's frame


def fields_of(block: Block) -> Iterator[Field]:
    for name, value in list(vars(block).items()):
        if isinstance(value, Linear):
            is_ragged = isinstance(block, Atoms | ChanceConstraint) and name != "level"
            yield Field(name, value, block.owner if is_ragged else np.arange(len(value)))  # type: ignore[union-attr]


class ScenarioLabels:
    """A label is the position of a scenario in its set, or SHARED, or `linked` for what reads several scenarios."""

    def __init__(self, scenarios: IndexSet) -> None:
        self.scenarios, self.linked = scenarios, len(scenarios)
        self.columns = np.empty(0, int)
        self._of_root = np.full(len(scenarios.root), SHARED)
        every = Members(scenarios, np.arange(len(scenarios)))
        self._of_root[every.within(scenarios.root).positions] = every.positions

    def label_columns(self, model: StatedModel) -> None:
        """Label the variables by their indices, and the atoms by what they read."""
        by_block = [self.of_frame(block.frame) for block in model.columns.blocks]
        self.columns = np.concatenate([np.empty(0, int), *by_block])
        for atoms in model.atoms:
            is_measure = isinstance(atoms.kind, ScenarioMeasure)
            self.columns[atoms.columns] = self.linked if is_measure else self.of_blocks(atoms)

    def indices(self, frame: Frame) -> list[str]:
        """Return the indices that run over the scenarios, over a subset of them, or over a set that holds them."""
        return [index for index, members in frame.indices.items() if members.set.root is self.scenarios.root]

    def of_frame(self, frame: Frame) -> np.ndarray:
        root, found = self.scenarios.root, np.full(frame.size, SHARED)
        for index in self.indices(frame):
            found = self.combined(found, self._of_root[frame.indices[index].within(root).positions])
        return found

    def of_rows(self, linear: Linear, owner: np.ndarray, size: int) -> np.ndarray:
        """Return the scenario whose columns each owner's rows read."""
        labels, of_terms = self.columns[linear.columns], owner[linear.rows]
        labels, of_terms = labels[labels != SHARED], of_terms[labels != SHARED]
        found = np.full(size, SHARED)
        found[of_terms] = labels
        found[of_terms[found[of_terms] != labels]] = self.linked
        return found

    def of_blocks(self, *blocks: Block) -> np.ndarray:
        """Label the rows of blocks that have one frame. A row that reads no scenario's column goes by its indices."""
        frame = blocks[0].frame
        found = np.full(frame.size, SHARED)
        for field in (field for block in blocks for field in fields_of(block)):
            found = self.combined(found, self.of_rows(field.linear, field.owner, frame.size))
        by_index = self.of_frame(frame)
        return np.where((found == SHARED) & (by_index != self.linked), by_index, found)

    def combined(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        differ = (first != second) & (np.minimum(first, second) != SHARED)
        return np.where(differ, self.linked, np.maximum(first, second))


class RowsByScenario:
    """This holds the rows of one block in the order of their labels, so that finding a scenario's takes no search."""

    def __init__(self, labels: np.ndarray, count: int) -> None:
        order, sizes = np.argsort(labels, kind="stable"), np.bincount(labels - SHARED, minlength=count + 1)
        self.shared, self._own, self._starts = order[: sizes[0]], order[sizes[0] :], ragged.starts_of(sizes[1:])

    def select(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a copy of the shared rows for each chosen scenario, then their own rows, and each row's scenario.

        That scenario is given as its position in `chosen`.
        """
        slot, own = ragged.items_of(self._starts, chosen)
        copies = np.repeat(np.arange(len(chosen)), len(self.shared))
        return np.append(np.tile(self.shared, len(chosen)), self._own[own]), np.append(copies, slot)
