"""This module defines the product of an uncertain value and an affine expression of the decisions."""

from collections.abc import Callable

import numpy as np

from hedgespec.compiler.ir.atoms import AtomKind, Atoms
from hedgespec.compiler.ir.frame import Frame
from hedgespec.compiler.ir.linear import Bounds, Linear
from hedgespec.compiler.ir.model import Model
from hedgespec.compiler.ir.origin import Origin


class UncertainCoefficient(AtomKind):
    """This atom is its argument times one uncertain value, whose column is the atom's `parameter`."""

    name = "coefficient"
    has_value = False

    def monotonicity(self, atoms: Atoms, bounds: Callable[[], Bounds]) -> np.ndarray:
        return Linear.of_columns(atoms.parameter).sign(bounds())


COEFFICIENT = UncertainCoefficient()


def times_uncertain(model: Model, origin: Origin, frame: Frame, slope: Linear, entries: np.ndarray) -> Linear:
    """Return each row of `slope`, which must not vary, times its uncertain column."""
    has_terms = slope.lengths > 0
    atoms = Atoms.of(COEFFICIENT, origin, frame, slope.with_constant(0.0), parameter=entries).take(has_terms)
    return Linear.of_columns(entries) * slope.constant + model.define(atoms).scatter(has_terms)
