"""These passes set the second stage of an exact policy aside, for column-and-constraint generation."""

from dataclasses import replace

import numpy as np

from hedgespec.compiler.analysis.curvature import atoms_in_use
from hedgespec.compiler.analysis.expansion import at_point, coefficients
from hedgespec.compiler.atoms import RISK_MEASURE_KINDS, WORST
from hedgespec.compiler.ir.blocks import SecondStage
from hedgespec.compiler.ir.columns import ADAPTING
from hedgespec.compiler.ir.frame import Frame
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.origin import Origin
from hedgespec.compiler.ir.phases import (
    CHANCE_CONSTRAINTS,
    EXACT_POLICIES,
    POLICIES,
    RANGES_WITHOUT_UNITS,
    UNCERTAIN_MAXIMA,
    RobustModel,
)
from hedgespec.compiler.ir.records import Rewrite
from hedgespec.compiler.ir.uncertainty_set import ZERO
from hedgespec.compiler.passes.contracts import compiler_pass
from hedgespec.schemas.errors import SpecError

TWO_STAGE = Rewrite(
    "two_stage",
    "two stages",
    """
    `ENTRY` and all other variables that adapt form the second stage. With `x` for the first stage, and
    `g(x, y, u) <= 0` for the rows that depend on the uncertain values `u`, each outcome found gets its own copy:
        g(x, answer[n], u[n]) <= 0 for n
    The compiled model has one copy, for an outcome in the middle of the set. Column-and-constraint generation adds
    the worst outcome for each plan.
    """,
    "outcomes are added until none is left without an answer and the bounds meet",
    symbols={"answer": "y"},
)


@compiler_pass(RobustModel, takes=[*RISK_MEASURE_KINDS, POLICIES, CHANCE_CONSTRAINTS, RANGES_WITHOUT_UNITS])
def two_stage_conditions(model: RobustModel) -> None:
    """Refuse a model with an exact policy that is not a two-stage robust model on a bounded polyhedron."""
    if not model.is_two_stage:
        return

    def error(origin: Origin, complaint: str, requirement: str) -> SpecError:
        return origin.error(complaint, f'Under policy = "exact", {requirement}.')

    for stage in model.adaptive_stages:
        if not stage.exact:
            complaint = "has an affine policy beside an exact one"
            raise error(stage.origin, complaint, "every adapting variable must have it")
        if len(stage.observed) < model.uncertain_entries * stage.frame.size:
            raise error(stage.origin, "leaves some uncertain entries out", "a variable adapts to all of them")
    for origin in [chosen.origin for chosen in model.ranges] + [chance.origin for chance in model.chances]:
        raise error(origin, "cannot go with an exact policy", "ranges are data, and there is no prob")
    for k, (atoms, _) in enumerate(atoms_in_use(model, *RISK_MEASURE_KINDS)):
        is_the_one_worst = k == 0 and atoms.kind is WORST and len(atoms) == 1
        elsewhere = [rows.body for rows in model.rows] + [other.arguments for other in model.atoms]
        read_elsewhere = any(atoms.columns[0] in part.columns for part in elsewhere)
        if not is_the_one_worst or read_elsewhere or atoms.columns[0] not in model.objective.columns:
            allowed = "the spec may hold one worst(...), as a term of the objective, and no expected"
            raise error(atoms.origin, f"holds {atoms.origin.text}, which cannot go with an exact policy", allowed)
    origin = model.adaptive_stages[0].origin
    if (model.uncertainty_set.conic.kind > ZERO).any():
        raise error(origin, "is exact, and the uncertainty set is curved", "`within` takes linear rules, abs and max")
    low, high = model.outcomes.extents()
    if (unbounded := np.isinf(high - low)).any():
        name = model.columns.describe(int(np.argmax(unbounded)))
        raise origin.error(f"is exact, and the set is unbounded in {name}", "Give it a `min` and a `max`.")


@compiler_pass(RobustModel, removes=[EXACT_POLICIES], after=[UNCERTAIN_MAXIMA])
def second_stage(model: RobustModel) -> None:
    """Move the rows that vary into a second stage, and give the master problem a first copy of them."""
    if not model.is_two_stage:
        return
    varying = []
    for rows in list(model.rows):
        if (varies := model.varying(rows.body)).any():
            varying.append(rows.take(varies))
            coefficients(model, varying[-1].body)  # refuses what is not affine
            rows.keep_only(~varies)
    estimate = next((int(atoms.columns[0]) for atoms in model.converted_atoms if atoms.kind is WORST), None)
    outcomes, columns = model.outcomes, np.flatnonzero(model.columns.role == ADAPTING)
    stage = SecondStage(varying, columns, estimate, outcomes, outcomes.middle())
    model.deferred.second_stages.append(stage)
    with model.rewriting(model.adaptive_stages[0].origin, TWO_STAGE):
        _add_first_copy(model, stage)


def _add_first_copy(model: RobustModel, stage: SecondStage) -> None:
    """Require a response to the middle outcome, which gives the first master problem."""
    counts = np.unique(model.columns.block_numbers[stage.columns], return_counts=True)[1]
    # Each variable's copy is a block of its own, since a block has one unit.
    origin = model.adaptive_stages[0].origin
    response = Linear.stack([model.variable("answer", origin, Frame(count)) for count in counts])
    for rows in stage.rows:
        body = at_point(model, rows.body, stage.first_outcome)
        model.rows.append(replace(rows, body=body.substitute(stage.columns, response)))
