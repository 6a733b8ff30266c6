"""This module defines the square of an expression."""

from collections.abc import Callable

import numpy as np

from hedgespec.compiler.atoms.norm import NORM, SECOND_ORDER_CONE
from hedgespec.compiler.ir.atoms import CONVEX, AtomKind, Atoms
from hedgespec.compiler.ir.frame import Frame
from hedgespec.compiler.ir.linear import Bounds, Linear
from hedgespec.compiler.ir.model import ConicModel, Model
from hedgespec.compiler.ir.origin import Origin


class Square(AtomKind):
    """This atom is a^2, for one argument a."""

    name = "square"
    curvature = CONVEX
    rewrite = SECOND_ORDER_CONE
    advice = NORM.advice

    def value(self, atoms: Atoms, arguments: np.ndarray) -> np.ndarray:
        return arguments**2

    def monotonicity(self, atoms: Atoms, bounds: Callable[[], Bounds]) -> np.ndarray:
        return atoms.arguments.sign(bounds())

    def bounds(self, atoms: Atoms, bounds: Bounds) -> tuple[np.ndarray, np.ndarray]:
        low, high = atoms.arguments.lowest(*bounds), atoms.arguments.highest(*bounds)
        return np.clip(0, low, high) ** 2, np.maximum(-low, high) ** 2

    def valid_inequalities(self, atoms: Atoms) -> list[Linear]:
        """Return the rows for  |a| <= (1 + a^2) / 2."""
        return [sign * atoms.arguments - 0.5 * atoms.value - 0.5 for sign in (1.0, -1.0)]

    def conic_form(self, model: ConicModel, atoms: Atoms) -> Linear:
        """Require the rotated cone  y * 1 >= a^2."""
        one = Linear.of(1.0, len(atoms))
        model.require_cone("cone", atoms.origin, atoms.frame, "rotated", atoms.value, one, atoms.arguments)
        return atoms.value


SQUARE = Square()


def square(model: Model, origin: Origin, frame: Frame, value: Linear) -> Linear:
    return model.define(Atoms.of(SQUARE, origin, frame, value))
