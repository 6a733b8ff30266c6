"""This module gives a lowered model to a solution method: as one program, or as a master with subproblems."""

from dataclasses import dataclass, replace

import numpy as np

from hedgespec.compiler.analysis.expansion import Coefficients, coefficients
from hedgespec.compiler.analysis.sizes import typical_columns
from hedgespec.compiler.ir.blocks import AmbiguousMean, SecondStage
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.outcomes import Outcomes
from hedgespec.compiler.ir.phases import DeterministicModel
from hedgespec.compiler.ir.stages import FirstStage
from hedgespec.compiler.program import Program


@dataclass(frozen=True)
class Recourse:
    """Recourse means that for every outcome u some y meets  rows(x, y, u) <= 0.  The master's columns x come first."""

    rows: Coefficients
    equal: np.ndarray  # which rows are equalities
    is_cost_row: np.ndarray  # which row keeps the cost within the master's column `estimate`, if any
    estimate: int | None
    typical: np.ndarray  # the magnitude of each y
    blocks: np.ndarray  # as in Program
    outcomes: Outcomes
    first_outcome: np.ndarray  # the master has a copy of the rows for this one already


@dataclass(frozen=True)
class Decomposition:
    """A decomposition is a master program with its subproblems. Without any, `master` is the whole model."""

    master: Program
    recourses: tuple[Recourse, ...] = ()
    ambiguous_means: tuple[AmbiguousMean, ...] = ()
    tie_breaks: tuple[Linear, ...] = ()  # objectives to minimise in turn among the optimal plans
    first_stage: np.ndarray | None = None  # the columns that a tie-break may not change

    @property
    def has_subproblems(self) -> bool:
        return bool(self.recourses or self.ambiguous_means)


def decomposition(model: DeterministicModel, master: Program, kept: np.ndarray) -> Decomposition:
    """Return the decomposition in the master's columns. `kept` marks the model's columns that the master has."""
    deferred = model.deferred
    if not (deferred.has_subproblems or deferred.tie_breaks):
        return Decomposition(master)
    number = (np.cumsum(kept) - 1).astype(np.int32)
    first_stage = np.zeros(len(master.cost), bool)
    for block in model.columns.blocks:
        if model.stages.get(block.name) == FirstStage():
            first_stage[number[block.columns[kept[block.columns]]]] = True
    means = (
        replace(mean, estimates=number[mean.estimates], costs=mean.costs.renumbered(number))
        for mean in deferred.ambiguous_means
    )
    return Decomposition(
        master,
        tuple(_recourse(model, stage, number, len(master.cost)) for stage in deferred.second_stages),
        tuple(means),
        tuple(costs.renumbered(number) for costs in deferred.tie_breaks),
        first_stage,
    )


def _recourse(model: DeterministicModel, stage: SecondStage, number: np.ndarray, width: int) -> Recourse:
    number = number.copy()
    number[stage.columns] = width + np.arange(len(stage.columns))
    rows = coefficients(model, Linear.stack([block.body for block in stage.rows]))
    sizes = [block.frame.size for block in stage.rows]
    return Recourse(
        replace(rows, nominal=rows.nominal.renumbered(number), slope=rows.slope.renumbered(number)),
        np.repeat(np.array([block.equal for block in stage.rows], bool), sizes),
        np.repeat(np.array([block.is_cost_row for block in stage.rows], bool), sizes),
        None if stage.estimate is None else int(number[stage.estimate]),
        typical_columns(model)[stage.columns],
        model.columns.block_numbers[stage.columns],
        stage.outcomes,
        stage.first_outcome,
    )
