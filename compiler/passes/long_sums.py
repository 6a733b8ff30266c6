"""Long sums that many rows read."""

import numpy as np

from hedgespec.compiler.ir.model import Model
from hedgespec.compiler.passes.curvature import pressed_atoms


def long_sums(model: Model) -> None:
    """The binder gave the sum a column y. Here  y == the sum  is stated, once."""
    for atoms, _ in pressed_atoms(model, "named"):
        with model.rewriting(atoms.origin, "long_sum"):
            model.require("sum", atoms.origin, atoms.frame, atoms.arguments - atoms.value, equal=True)
            model.retire(atoms, np.ones(len(atoms), bool))
