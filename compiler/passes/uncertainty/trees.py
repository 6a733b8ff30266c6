"""This pass imposes non-anticipativity on a scenario tree, by merging what the scenarios of a node share."""

from collections import defaultdict

import numpy as np

from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.blocks import Rows
from hedgespec.compiler.ir.columns import MERGED
from hedgespec.compiler.ir.frame import Frame, Members
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.origin import Origin
from hedgespec.compiler.ir.phases import INFINITE_LIMITS, PENALTIES, TREES, StatedModel
from hedgespec.compiler.ir.records import Rewrite
from hedgespec.compiler.passes.contracts import compiler_pass
from hedgespec.compiler.syntax import nodes as n

SCENARIO_TREE = Rewrite(
    "scenario_tree",
    "scenario tree",
    """
    The scenarios in which `UNCERTAIN` has the same values share one variable for `ENTRY`. A term or a row that then
    stands several times is kept once.
    """,
    "those scenarios cannot be told apart when the decision is made",
)


@compiler_pass(StatedModel, takes=[INFINITE_LIMITS], removes=[TREES], after=[PENALTIES])
def scenario_trees(model: StatedModel) -> None:
    """Replace the entries of each node by the first of them, and drop the terms and the rows that then repeat."""
    if not model.tree_stages:
        return
    in_tree = np.zeros(len(model.columns), bool)
    for stage in model.tree_stages:
        model.note(stage.origin, SCENARIO_TREE)
        zero, lower, upper = stage.columns[stage.is_zero], model.columns.lower, model.columns.upper
        lower[zero], upper[zero] = lower[zero].clip(min=0), upper[zero].clip(max=0)
        _merge_variables(model, stage.columns, stage.node)
        in_tree[stage.columns] = True
    _merge_atoms(model, in_tree)
    rules = defaultdict[Origin, list[Rows]](list)
    for rows in model.rows:
        rules[rows.origin].append(rows)
    for origin, blocks in rules.items():
        if any(_scenarios_of(model, rows.frame) or rows.body.reads(in_tree).any() for rows in blocks):
            _merge_rows(model, origin, blocks)


def _first_of_each(group: np.ndarray) -> np.ndarray:
    """Return for each item the position of the first item in its group."""
    _, first, which = np.unique(group, return_index=True, return_inverse=True)
    return first[which]


def _merge_variables(model: StatedModel, own: np.ndarray, group: np.ndarray) -> None:
    columns, kept = model.columns, own[_first_of_each(group)]
    np.maximum.at(columns.lower, kept, columns.lower[own])
    np.minimum.at(columns.upper, kept, columns.upper[own])
    # Data that count as equal may still differ in their last digits, and so may the bounds that they give.
    lower, upper = columns.lower[kept], columns.upper[kept]
    columns.upper[kept] = np.where(np.isclose(lower, upper, rtol=1e-11, atol=0), lower, upper)
    merged, kept = own[kept != own], kept[kept != own]
    columns.role[merged], columns.integer[merged] = MERGED, False
    model.substitute(merged, Linear.of_columns(kept))
    model.recovery.merged_columns.append((merged, kept))


def _merge_atoms(model: StatedModel, in_tree: np.ndarray) -> None:
    """Merge the equal terms of each block, inner ones first. Those that read the tree are added to `in_tree`."""
    for atoms in list(model.atoms):
        if not (_scenarios_of(model, atoms.frame) or atoms.arguments.reads(in_tree).any()):
            continue
        in_tree[atoms.columns] = True
        if atoms.kind.is_risk_measure:  # Each is worst in the direction of the row that reads it.
            continue
        position = np.arange(len(atoms.arguments)) - atoms.starts[atoms.owner]
        group = ragged.equal_sets(atoms.owner, [position, atoms.arguments.equal_rows()], len(atoms))
        if len(atoms.parameter):
            group = ragged.distinct_pairs(group, np.unique(atoms.parameter, return_inverse=True)[1])[2]
        kept = atoms.columns[_first_of_each(group)]
        repeats = kept != atoms.columns
        model.substitute(model.remove_atoms(atoms, repeats).columns, Linear.of_columns(kept[repeats]))


def _merge_rows(model: StatedModel, origin: Origin, blocks: list[Rows]) -> None:
    """Keep one of the rule's rows that agree in all their limits. Under a penalty they also share their slack."""
    frame, group = blocks[0].frame, np.zeros(blocks[0].frame.size, int)
    is_rule = origin.path[0] == "constraints" and isinstance(origin.node, n.Comparison)
    slacks = model.recovery.slacks.get(str(origin.path[1])) if is_rule else None
    # In a window, the limits of a rule may have different rows, unless they share a slack.
    if slacks is None and any(rows.frame is not frame for rows in blocks):
        for rows in blocks:
            _merge_rows(model, origin, [rows])
        return
    for rows in blocks:
        body = rows.body if slacks is None else rows.body + Linear.of_columns(slacks)
        group = ragged.distinct_pairs(group, body.equal_rows())[2]
    first = _first_of_each(group)
    if slacks is not None:
        _merge_variables(model, slacks, group)
    if is_rule:
        weight = _probability(model, frame).clip(min=1e-300)
        model.recovery.merged_rows[origin.path] = first, weight / ragged.total(first, weight, frame.size)[first]
    for rows in blocks:
        rows.keep_only(first == np.arange(frame.size))


def _scenarios_of(model: StatedModel, frame: Frame) -> list[Members]:
    """Return the scenario of each row, for each index of the frame that runs over scenarios."""
    found = []
    for members in frame.indices.values():
        while members.set.name not in model.scenarios and members.set.parent is not None:
            members = members.within(members.set.parent)
        if members.set.name in model.scenarios:
            found.append(members)
    return found


def _probability(model: StatedModel, frame: Frame) -> np.ndarray:
    """Return the probability of each row's scenario, or 1 if it has none."""
    found = np.ones(frame.size)
    for members in _scenarios_of(model, frame):
        found *= model.scenarios[members.set.name].probability[members.positions]
    return found
