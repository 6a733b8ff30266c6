"""These passes rewrite piecewise-linear curves. The binder has already kept each argument within its breakpoints."""

import numpy as np

from hedgespec.compiler.analysis.curvature import atoms_in_use
from hedgespec.compiler.analysis.expansion import not_affine_error
from hedgespec.compiler.atoms import MAX, PIECEWISE
from hedgespec.compiler.atoms.piecewise import as_maximum, segments, slope_changes
from hedgespec.compiler.ir.atoms import CONCAVE, CONVEX
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.phases import CONVEX_CURVES, EPIGRAPHS, REDUNDANT_MAXIMA, DeterministicModel
from hedgespec.compiler.ir.records import Rewrite
from hedgespec.compiler.passes.contracts import compiler_pass

PIECEWISE_CONVEX = Rewrite(
    "piecewise_convex",
    "convex curve",
    """
    `TERM` becomes the largest of its segments' lines, or the smallest if the curve is concave. With `x` for its
    argument and `(xs[j], ys[j])` for the start of each segment:
        max(ys[j] + slope[j] * (x - xs[j]) for j)
    """,
    "the curve is convex or concave",
)
PIECEWISE_BINARIES = Rewrite(
    "piecewise_binaries",
    "curve by binaries",
    """
    `TERM` is written in the filled share of each of its segments `j`.
    With `x` for its argument and `(xs[j], ys[j])` for its points, counted from 0, the curve becomes
    `ys[0] + sum((ys[j] - ys[j - 1]) * fill[j] for j)`, where:
        [along] x == xs[0] + sum((xs[j] - xs[j - 1]) * fill[j] for j)
        [filled] passed[j] <= fill[j] for j
        [in_order] fill[j + 1] <= passed[j] for j
    """,
    "the binaries fill the segments in order",
    symbols={"fill": r"\delta", "passed": "z"},
)


@compiler_pass(DeterministicModel, takes=[PIECEWISE], removes=[CONVEX_CURVES], adds=[MAX, REDUNDANT_MAXIMA])
def convex_piecewise(model: DeterministicModel) -> None:
    """Replace a convex or concave curve that is used as its curvature allows by the lines of its segments."""
    for atoms, required in atoms_in_use(model, PIECEWISE):
        rises, falls = slope_changes(atoms)
        which = (~falls | (required == CONCAVE)) & (~rises | (required == CONVEX)) & (atoms.counts > 3)
        if which.any():
            with model.rewriting(atoms.origin, PIECEWISE_CONVEX):
                curves = model.remove_atoms(atoms, which)
                model.substitute(curves.columns, as_maximum(model, curves))


@compiler_pass(DeterministicModel, takes=[EPIGRAPHS], removes=[PIECEWISE])
def piecewise(model: DeterministicModel) -> None:
    """Write any other curve in the incremental formulation, in which binaries b make the segments fill in order.

    It is  x = x0 + sum(width[k] * fill[k])  and  y = y0 + sum(rise[k] * fill[k]),  with  fill[k+1] <= b[k] <= fill[k].
    """
    for atoms, _ in atoms_in_use(model, PIECEWISE):
        if (varies := model.columns.varies[atoms.columns]).any():
            raise not_affine_error(atoms, int(np.argmax(varies)))
        with model.rewriting(atoms.origin, PIECEWISE_BINARIES):
            origin, (owner, _, _, width, slope) = atoms.origin, segments(atoms)
            fill = model.variable("fill", origin, atoms.frame.take(owner), 0, 1)
            joint = np.flatnonzero(owner[1:] == owner[:-1])
            frame = atoms.frame.take(owner[joint])
            passed = model.binary("passed", origin, frame)
            model.require("filled", origin, frame, passed - fill.take(joint))
            model.require("in_order", origin, frame, fill.take(joint + 1) - passed)
            along: Linear = atoms.argument(1) + (fill * width).sum_by(owner, len(atoms))
            model.require("along", origin, atoms.frame, atoms.argument(0) - along, equal=True)
            model.remove_atoms(atoms)
            model.substitute(atoms.columns, atoms.argument(2) + (fill * (width * slope)).sum_by(owner, len(atoms)))
