"""The worst probabilities and the worst values that the check found, the objective's first."""

from __future__ import annotations

from itertools import chain, count
from typing import TYPE_CHECKING

import numpy as np

from hedgespec.compiler.check.plan_evaluation import PlanEvaluation
from hedgespec.compiler.check.worst_case import worst_point
from hedgespec.compiler.ir.atoms import Atoms
from hedgespec.compiler.syntax import nodes as n
from hedgespec.schemas.result import Result
from hedgespec.solving.description import array

if TYPE_CHECKING:
    pass


def add_worst_cases(result: Result, reading: PlanEvaluation) -> None:
    order = _calls_in_objective(result, reading)

    def rank(found: tuple[Atoms, object]) -> int:
        return order.get(id(found[0].origin.node), len(order))

    for found in sorted(reading.measures.probabilities, key=rank):
        atoms, chances = found
        for row, own in enumerate(chances):
            first = rank(found) < len(order) and atoms.scenarios not in result.probabilities
            name = atoms.scenarios if first else _own_name(atoms, row, result)
            result.probabilities[name], result.probability_sets[name] = own.tolist(), atoms.scenarios
    point = reading.plan.outcome
    if in_objective := [found for found in reading.measures.worst_rows if rank(found) < len(order)]:
        _, rows = min(in_objective, key=rank)
        point = worst_point(reading.model, rows.take(np.zeros(1, int)), reading.middle)
    if point is not None:
        for name, block in reading.blocks.items():
            result.worst[name] = array(reading.constants, block.origin.path, point[block.columns])


def _own_name(atoms: Atoms, row: int, result: Result) -> str:
    """That of the declaration, with the members, and a number if it holds several measures."""
    members = ", ".join(map(str, atoms.frame.members(row).values()))
    base = (atoms.origin.name.partition(".")[2] or atoms.origin.name) + (f"[{members}]" if members else "")
    names = chain([base], (f"{base}.{number}" for number in count(2)))
    return next(name for name in names if name not in result.probabilities)


def _calls_in_objective(result: Result, reading: PlanEvaluation) -> dict[int, int]:
    """By id, the place of each call in the objective as it is read, through named expressions."""
    names, order = reading.constants.names, dict[int, int]()

    def read(tree: n.Node) -> None:
        for node in tree.walk():
            if isinstance(node, n.Entry) and node.name in names.measured:
                read(names.trees["expressions", node.name, "value"])
            elif isinstance(node, n.Call):
                order.setdefault(id(node), len(order))

    if result.sense:
        read(names.trees["objective", result.sense])
    return order
