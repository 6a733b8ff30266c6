"""policy = "exact": the second stage is set aside, and the master gets a copy of it for each outcome found."""

from dataclasses import replace

import numpy as np

from hedgespec.compiler.analysis.curvature import atoms_in_use
from hedgespec.compiler.analysis.expansion import at_points, coefficients
from hedgespec.compiler.atoms import EXPECTED, RISK_MEASURE_KINDS, SCENARIO_MEASURES, WORST
from hedgespec.compiler.ir.blocks import SecondStage
from hedgespec.compiler.ir.columns import ADAPTING
from hedgespec.compiler.ir.frame import Frame
from hedgespec.compiler.ir.linear import Linear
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


def is_two_stage(model: RobustModel) -> bool:
    return any(adapting.exact for adapting in model.adaptive_stages)


@compiler_pass(RobustModel, takes=[*RISK_MEASURE_KINDS, POLICIES, CHANCE_CONSTRAINTS, RANGES_WITHOUT_UNITS])
def two_stage_conditions(model: RobustModel) -> None:
    if not is_two_stage(model):
        return
    size, origin = model.uncertain_entries, next(one.origin for one in model.adaptive_stages if one.exact)
    need = 'Under policy = "exact",'
    for one in model.adaptive_stages:
        if not one.exact:
            raise one.origin.error(
                "has an affine policy beside an exact one", f"{need} every adapting variable must have it."
            )
        if len(one.observed) < size * one.frame.size:
            raise one.origin.error("leaves some uncertain entries out", f"{need} a variable adapts to all of them.")
    for other in [one.origin for one in model.ranges] + [one.origin for one in model.chances]:
        raise other.error("cannot go with an exact policy", f"{need} ranges are data, and there is no prob.")
    measures = [atoms for atoms, _ in atoms_in_use(model, WORST, EXPECTED, *SCENARIO_MEASURES)]
    for k, atoms in enumerate(measures):
        direct = np.isin(atoms.columns, model.objective.columns).all()
        elsewhere = [rows.body for rows in model.rows] + [other.arguments for other in model.atoms]
        if (
            k
            or atoms.kind is not WORST
            or len(atoms) > 1
            or not direct
            or any(atoms.columns[0] in part.columns for part in elsewhere)
        ):
            remedy = f"{need} the spec may hold one worst(...), as a term of the objective, and no expected."
            raise atoms.origin.error(f"holds {atoms.origin.text}, which cannot go with an exact policy", remedy)
    if (model.uncertainty_set.conic.kind > ZERO).any():
        raise origin.error(
            "is exact, and the uncertainty set is curved", f"{need} `within` takes linear rules, abs and max."
        )
    low, high = model.outcomes.extents()
    if (endless := np.isinf(high - low)).any():
        name = model.columns.describe(int(np.argmax(endless)))
        raise origin.error(f"is exact, and the set is unbounded in {name}", "Give it a `min` and a `max`.")


@compiler_pass(RobustModel, removes=[EXACT_POLICIES], after=[UNCERTAIN_MAXIMA])
def second_stage(model: RobustModel) -> None:
    if not is_two_stage(model):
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
    response = Linear.stack(
        [model.variable("answer", model.adaptive_stages[0].origin, Frame(count)) for count in counts]
    )
    for rows in stage.rows:
        body = at_points(model, rows.body, np.zeros(len(rows.body), int), lambda entry, _: stage.first_outcome[entry])
        model.rows.append(replace(rows, body=body.substitute(stage.columns, response)))
