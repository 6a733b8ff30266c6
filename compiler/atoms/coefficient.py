"""An expression of the decisions, times one uncertain value. The atom's `parameter` is that value's column."""

from collections.abc import Callable

import numpy as np

from hedgespec.compiler.ir.atoms import AtomKind, Atoms
from hedgespec.compiler.ir.frame import Frame
from hedgespec.compiler.ir.linear import Bounds, Linear
from hedgespec.compiler.ir.model import Model
from hedgespec.compiler.ir.origin import Origin


class UncertainCoefficient(AtomKind):
    name = "coefficient"
    has_value = False

    def monotonicity(self, atoms: Atoms, bounds: Callable[[], Bounds]) -> np.ndarray:
        return Linear.of_columns(atoms.parameter).sign(bounds())


COEFFICIENT = UncertainCoefficient()


def times_uncertain(model: Model, origin: Origin, frame: Frame, slope: Linear, entries: np.ndarray) -> Linear:
    """Each row of `slope`, which is certain, times its uncertain column."""
    live = slope.lengths > 0
    atoms = Atoms.of(COEFFICIENT, origin, frame, slope.with_constant(0.0), parameter=entries).take(live)
    return Linear.of_columns(entries) * slope.constant + model.define(atoms).sum_by(np.flatnonzero(live), len(slope))
