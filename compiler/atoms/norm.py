"""This module defines the Euclidean norm."""

import math
from collections.abc import Callable

import numpy as np

from hedgespec.compiler.atoms.absolute import absolute
from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.atoms import CONVEX, AtomCall, AtomKind, Atoms, Signature
from hedgespec.compiler.ir.blocks import ConeRows
from hedgespec.compiler.ir.frame import Frame
from hedgespec.compiler.ir.linear import Bounds, Linear
from hedgespec.compiler.ir.model import ConicModel, Model
from hedgespec.compiler.ir.origin import Origin
from hedgespec.compiler.ir.records import Rewrite

SECOND_ORDER_CONE = Rewrite(
    "second_order_cone",
    "second-order cone",
    """
    [value] Each norm or square that comes from `TERM` becomes a variable that bounds it:
        [cone value second_order] norm(a[k] for k) <= value
        [cone value rotated] a^2 <= value
    [!value] Each row here that bounds a sum of squares, by data `c` or by an affine `rest`, becomes one cone:
        [!value] RULE
        [!value second_order] norm(sqrt(w[k]) * a[k] for k) <= sqrt(c)
        [!value rotated] sum(w[k] * a[k]^2 for k) <= rest
    """,
    "the term is convex, and nothing gains from a larger bound on it",
    symbols={"value": "y"},
)


class Norm(AtomKind):
    """This atom is the Euclidean norm of its arguments."""

    name = "norm"
    signature = Signature(1, math.inf, "may", "norm(a, b) or norm(x[t] for t)")
    curvature = CONVEX
    latex = (r"\lVert", r"\rVert_2")
    rewrite = SECOND_ORDER_CONE
    advice = (
        "Keep squares and norms on the smaller side of <=, or minimise them. An equality of squares takes "
        "relax = true. Otherwise approximate it with piecewise."
    )
    is_homogeneous = True

    def apply(self, call: AtomCall) -> Linear:
        return norm(call.model, call.origin, call.frame, call.arguments, call.owner)

    def value(self, atoms: Atoms, arguments: np.ndarray) -> np.ndarray:
        return np.sqrt(ragged.total(atoms.owner, arguments**2, len(atoms)))

    def monotonicity(self, atoms: Atoms, bounds: Callable[[], Bounds]) -> np.ndarray:
        return atoms.arguments.sign(bounds())

    def bounds(self, atoms: Atoms, bounds: Bounds) -> tuple[np.ndarray, np.ndarray]:
        low, high = atoms.arguments.lowest(*bounds), atoms.arguments.highest(*bounds)
        return self.value(atoms, np.clip(0, low, high)), self.value(atoms, np.maximum(-low, high))

    def valid_inequalities(self, atoms: Atoms) -> list[Linear]:
        return [sign * atoms.arguments - atoms.value.take(atoms.owner) for sign in (1.0, -1.0)]

    def conic_form(self, model: ConicModel, atoms: Atoms) -> Linear:
        entries, owner = Linear.stack([atoms.value, atoms.arguments]), np.append(np.arange(len(atoms)), atoms.owner)
        model.cones.append(ConeRows.grouped(atoms.origin, atoms.frame, entries, owner, "second_order", "cone"))
        return atoms.value


NORM = Norm()


def norm(model: Model, origin: Origin, frame: Frame, arguments: Linear, owner: np.ndarray) -> Linear:
    """Return the norm of the rows that each owner has. That of one row is its absolute value, which needs no cone."""
    nonzero = ~((arguments.lengths == 0) & (arguments.constant == 0))
    atoms = Atoms.grouped(NORM, origin, frame, arguments.take(nonzero), owner[nonzero])
    alone = atoms.counts == 1
    single = absolute(model, origin, frame.take(alone), atoms.take(alone).arguments)
    several = model.define(atoms.take(~alone))
    return single.scatter(alone) + several.scatter(~alone)
