"""Straight lines through points. The binder has already kept each argument within its points."""

import numpy as np

from hedgespec.compiler.ir.atoms import DOWN, UP
from hedgespec.compiler.ir.expansion import not_affine
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.model import Model
from hedgespec.compiler.ir.terms import lines_of
from hedgespec.compiler.passes.curvature import pressed_atoms


def convex_piecewise(model: Model) -> None:
    """A curve that bends one way, and is pressed the convex way, needs only the lines of its segments."""
    for atoms, pressed in pressed_atoms(model, "piecewise"):
        up, down = atoms.bends()
        which = (~down | (pressed == UP)) & (~up | (pressed == DOWN)) & (atoms.counts > 3)
        if which.any():
            with model.rewriting(atoms.origin, "piecewise_convex"):
                curves = model.claim(atoms, which)
                model.substitute(curves.columns, lines_of(model, curves))


def piecewise(model: Model) -> None:
    """x = x0 + sum(width[k] * fill[k]),  y = y0 + sum(rise[k] * fill[k]),  fill[k+1] <= b[k] <= fill[k].

    The binaries b make the segments fill in order.
    """
    for atoms, _ in pressed_atoms(model, "piecewise"):
        if (varies := model.columns.varies[atoms.columns]).any():
            raise not_affine(atoms, int(np.argmax(varies)))
        with model.rewriting(atoms.origin, "piecewise_binaries"):
            origin, (owner, _, _, width, slope) = atoms.origin, atoms.segments()
            fill = model.variable("fill", origin, atoms.frame.take(owner), 0, 1)
            joint = np.flatnonzero(owner[1:] == owner[:-1])
            frame = atoms.frame.take(owner[joint])
            passed = model.binary("passed", origin, frame)
            model.require("filled", origin, frame, passed - fill.take(joint))
            model.require("opened", origin, frame, fill.take(joint + 1) - passed)
            along: Linear = atoms.argument(1) + (fill * width).sum_by(owner, len(atoms))
            model.require("along", origin, atoms.frame, atoms.argument(0) - along, equal=True)
            model.claim(atoms)
            model.substitute(atoms.columns, atoms.argument(2) + (fill * (width * slope)).sum_by(owner, len(atoms)))
