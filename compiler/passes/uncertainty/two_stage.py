"""policy = "exact": the second stage is set aside, and the master gets a copy of it for each outcome found."""

from dataclasses import replace

import numpy as np

from hedgespec.compiler.ir.atoms import SCENARIO_MEASURES
from hedgespec.compiler.ir.columns import ADAPTING
from hedgespec.compiler.ir.expansion import at_points, coefficients
from hedgespec.compiler.ir.frame import Frame
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.middle import extents, middle
from hedgespec.compiler.ir.model import Model
from hedgespec.compiler.ir.region import ZERO
from hedgespec.compiler.passes.curvature import pressed_atoms


def is_two_stage(model: Model) -> bool:
    return any(adapting.exact for adapting in model.adaptations)


def two_stage_conditions(model: Model) -> None:
    if not is_two_stage(model):
        return
    size, origin = len(model.laws.law), next(one.origin for one in model.adaptations if one.exact)
    need = 'Under policy = "exact",'
    for one in model.adaptations:
        if not one.exact:
            raise one.origin.refuse(
                "has an affine policy beside an exact one", f"{need} every adapting variable must have it."
            )
        if len(one.seen) < size * one.frame.size:
            raise one.origin.refuse("leaves some uncertain entries out", f"{need} a variable adapts to all of them.")
    for other in [one.origin for one in model.ranges] + [one.origin for one in model.chances]:
        raise other.refuse("cannot go with an exact policy", f"{need} ranges are data, and there is no prob.")
    measures = [atoms for atoms, _ in pressed_atoms(model, "worst", "expected", *SCENARIO_MEASURES)]
    for k, atoms in enumerate(measures):
        direct = np.isin(atoms.columns, model.objective.columns).all()
        elsewhere = [rows.body for rows in model.rows] + [other.arguments for other in model.atoms]
        if (
            k
            or atoms.kind != "worst"
            or len(atoms) > 1
            or not direct
            or any(atoms.columns[0] in part.columns for part in elsewhere)
        ):
            remedy = f"{need} the spec may hold one worst(...), as a term of the objective, and no expected."
            raise atoms.origin.refuse(f"holds {atoms.origin.text}, which cannot go with an exact policy", remedy)
    if (model.region.set.kind > ZERO).any():
        raise origin.refuse(
            "is exact, and the uncertainty set is curved", f"{need} `within` takes linear rules, abs and max."
        )
    low, high = extents(model, np.arange(size))
    if (endless := np.isinf(high - low)).any():
        name = model.columns.describe(int(np.argmax(endless)))
        raise origin.refuse(f"is exact, and the set is unbounded in {name}", "Give it a `min` and a `max`.")


def second_stage(model: Model) -> None:
    if not is_two_stage(model):
        return
    for rows in list(model.rows):
        if (varies := model.varying(rows.body)).any():
            model.recourse.append(rows.take(varies))
            coefficients(model, model.recourse[-1].body)  # refuses what is not affine
            rows.narrow(~varies)
    with model.rewriting(next(one.origin for one in model.adaptations), "two_stage"):
        add_outcome(model, middle(model))


def add_outcome(model: Model, values: np.ndarray) -> None:
    """Require an answer to one outcome."""
    adapting = np.flatnonzero(model.columns.role == ADAPTING)
    counts = np.unique(model.columns.block_numbers[adapting], return_counts=True)[1]
    # Each variable's copy is a block of its own, since a block has one unit.
    answer = Linear.stack([model.variable("answer", model.adaptations[0].origin, Frame(count)) for count in counts])
    for rows in model.recourse:
        body = at_points(model, rows.body, np.zeros(len(rows.body), int), lambda entry, _: values[entry])
        model.rows.append(replace(rows, body=body.substitute(adapting, answer)))
