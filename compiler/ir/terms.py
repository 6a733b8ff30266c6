"""Nonlinear terms, each made as the simplest atoms that say it."""

import numpy as np

from hedgespec.compiler.ir.atoms import Atoms, Origin
from hedgespec.compiler.ir.columns import DECISION
from hedgespec.compiler.ir.frame import Frame
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.model import Model

LONG, OFTEN = 16, 8


def product(model: Model, origin: Origin, frame: Frame, a: Linear, b: Linear) -> Linear:
    """Linear where either side is data, a square where one is a multiple of the other, and else a product."""
    size = frame.size
    scaled = (a.lengths == 0) | (b.lengths == 0)
    ratio = b.leading() / a.leading()
    squared = ~scaled & (b - a * ratio).is_zero()
    rest = ~scaled & ~squared
    squares = model.define(Atoms.of("square", origin, frame.take(squared), a.take(squared))) * ratio[squared]
    products = model.define(Atoms.of("product", origin, frame.take(rest), a.take(rest), b.take(rest)))
    linear = a * np.where(scaled, b.constant, 0) + b.with_constant(0.0) * np.where(scaled, a.constant, 0)
    return linear + squares.sum_by(np.flatnonzero(squared), size) + products.sum_by(np.flatnonzero(rest), size)


def maximum(model: Model, origin: Origin, frame: Frame, arguments: Linear, owner: np.ndarray) -> Linear:
    """The largest of the rows that each owner has. One row alone needs no atom."""
    alone = np.bincount(owner, minlength=frame.size) == 1
    several = Atoms.grouped("max", origin, frame, arguments, owner).take(~alone)
    single = arguments.take(alone[owner]).sum_by(owner[alone[owner]], frame.size)
    return single + model.define(several).sum_by(np.flatnonzero(~alone), frame.size)


def absolute(model: Model, origin: Origin, frame: Frame, value: Linear) -> Linear:
    return model.define(Atoms.of("max", origin, frame, value, -value))


def norm(model: Model, origin: Origin, frame: Frame, arguments: Linear, owner: np.ndarray) -> Linear:
    """The Euclidean norm of the rows that each owner has. That of one row is its size, which needs no cone."""
    there = ~((arguments.lengths == 0) & (arguments.constant == 0))
    arguments, owner = arguments.take(there), owner[there]
    atoms = Atoms.grouped("norm", origin, frame, arguments, owner)
    alone = atoms.counts == 1
    single = absolute(model, origin, frame.take(alone), atoms.take(alone).arguments)
    several = model.define(atoms.take(~alone))
    return single.sum_by(np.flatnonzero(alone), frame.size) + several.sum_by(np.flatnonzero(~alone), frame.size)


def lines_of(model: Model, curves: Atoms) -> Linear:
    """A curve that bends up is the largest of its segments' lines, and one that bends down the smallest."""
    sign = np.where(curves.bends()[1], -1.0, 1.0)
    owner, xs, ys, _, slope = curves.segments()
    new = (np.diff(owner, prepend=-1) != 0) | (np.abs(np.diff(slope, prepend=0)) > 1e-12 * np.abs(slope))
    lines = ((curves.argument(0).take(owner) - xs) * slope + ys) * sign[owner]
    return maximum(model, curves.origin, curves.frame, lines.take(new), owner[new]) * sign


def named(model: Model, origin: Origin, frame: Frame, value: Linear, reads: np.ndarray) -> Linear:
    """Rows that are long and are read often get a column each. Written out, a mean makes all that reads it dense."""
    long = (value.lengths >= LONG) & (reads >= OFTEN)
    if long.any():
        read = value.columns
        long &= value.count((model.columns.role[read] != DECISION) | model.columns.integer[read]) == 0
    if not long.any():
        return value
    columns = model.define(Atoms.of("named", origin, frame.take(long), value.with_constant(0.0).take(long)))
    return value.keep(~long[value.rows]) + columns.sum_by(np.flatnonzero(long), len(value))
