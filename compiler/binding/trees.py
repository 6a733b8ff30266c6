"""This module finds the nodes of a scenario tree, from the parameters that each decision has seen."""

from collections.abc import Sequence

import numpy as np

from hedgespec.compiler.binding import entries, loops
from hedgespec.compiler.binding.constants import Constants
from hedgespec.compiler.binding.evaluator import Evaluator
from hedgespec.compiler.binding.values import Allow, constant_of, numbers
from hedgespec.compiler.frontend.lint import indices_in
from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.columns import ColumnBlock
from hedgespec.compiler.ir.frame import Frame, size_of
from hedgespec.compiler.syntax import nodes as n


def nodes_of(constants: Constants, block: ColumnBlock) -> tuple[np.ndarray, np.ndarray]:
    """Return a node for each entry, and a mask of the entries that share theirs with one that `where` makes 0."""
    path, names = block.origin.path, constants.names
    axes, condition = constants.axes(path), names.trees.get((*path, "where"))
    by_scenario = {index.index for index in names.scenario_indices(block.name)}
    node = _nodes(constants.evaluator, block.name, block.frame, by_scenario)
    if condition is None or block.frame.size == size_of(axes) or not indices_in(condition) & by_scenario:
        return node, np.zeros(len(node), bool)
    tolerant = Evaluator(constants, constants.evaluator.model, {}, Allow.ABSENT)
    on_grid, present = _nodes(tolerant, block.name, Frame.grid(axes), by_scenario), block.frame.flat()
    return node, np.isin(on_grid[present], np.delete(on_grid, present))


def _nodes(evaluator: Evaluator, name: str, frame: Frame, by_scenario: set[str]) -> np.ndarray:
    """Give one number to the entries that differ only in their scenario, and that have seen the same values."""
    node = frame.only(index for index in frame.indices if index not in by_scenario).distinct()[1]
    for family in evaluator.names.observations(name):
        read = indices_in(family)
        distinct, which = frame.only(index for index in frame.indices if index in read).distinct()
        node = ragged.distinct_pairs(node, _histories(evaluator, family, distinct)[which])[2]
    return node


def _histories(evaluator: Evaluator, family: n.Family, frame: Frame) -> np.ndarray:
    """Give one number to the rows of the frame for which the loop reads the same values at the same members."""
    assert isinstance(family.body, n.Entry)
    binders: Sequence[n.Binder] = family.loop.binders if family.loop else ()
    inner, owner = loops.run(evaluator, family.loop, frame)
    values = numbers(constant_of(entries.read(evaluator, family.body, inner)), inner.size)
    members = [inner.indices[binder.index].positions for binder in binders]
    return ragged.equal_sets(owner, [ragged.equal_values(values), *members], frame.size)
