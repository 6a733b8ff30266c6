"""Refuse, with the reason, each term that no pass could take."""

import numpy as np

from hedgespec.compiler.ir.atoms import UP
from hedgespec.compiler.ir.columns import ADAPTING
from hedgespec.compiler.ir.expansion import entries_read
from hedgespec.compiler.ir.model import Model
from hedgespec.compiler.passes.curvature import pressed_atoms
from hedgespec.schemas.errors import Problems

PRODUCT_ADVICE = (
    "A product can be compiled if one factor is binary; as x * y == 0, or as squares <= u * v, with factors that have "
    "min = 0; or if one factor is `fixed`. Otherwise approximate it with piecewise."
)
SQUARE_ADVICE = (
    "Keep squares and norms on the smaller side of <=, or minimise them. An equality of squares takes relax = true. "
    "Otherwise approximate it with piecewise."
)


def bare_objective(model: Model) -> None:
    if not model.varying(model.objective).any():
        return
    read = np.concatenate([entries_read(model, model.objective)[1], entries_read(model, model.objective, ADAPTING)[1]])
    name = model.columns.block_of(read[0]).name
    raise model.aim.refuse(
        f"reads {name}, which varies with the uncertain values, so it has no one value",
        "Put that part inside worst(...) or expected(...).",
    )


def leftovers(model: Model) -> None:
    problems = Problems()
    for atoms, pressed in pressed_atoms(model, "product", "square", "norm"):
        term = f"holds {atoms.origin.text}{atoms.frame.describe(0)}"
        if atoms.kind == "product":
            error = atoms.origin.refuse(f"{term}, a product of variables, which is not convex", PRODUCT_ADVICE)
        else:
            why = "a larger value helps" if pressed[0] == UP else "it is held from both sides"
            error = atoms.origin.refuse(f"{term} where {why}, which is not convex", SQUARE_ADVICE)
        problems.add(*error.problems)
    problems.raise_any()
