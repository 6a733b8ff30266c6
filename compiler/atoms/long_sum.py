"""This module gives a column to a long sum that many rows read, since writing it out would make them all dense."""

from collections.abc import Callable

import numpy as np

from hedgespec.compiler.ir.atoms import BOTH, AtomKind, Atoms
from hedgespec.compiler.ir.columns import DECISION
from hedgespec.compiler.ir.frame import Frame
from hedgespec.compiler.ir.linear import Bounds, Linear
from hedgespec.compiler.ir.model import Model
from hedgespec.compiler.ir.origin import Origin

LEAST_TERMS, LEAST_READS = 16, 8  # terms in the sum, and rows that read it


class LongSum(AtomKind):
    """This atom equals its one argument."""

    name = "named"
    curvature = BOTH
    is_homogeneous = True

    def value(self, atoms: Atoms, arguments: np.ndarray) -> np.ndarray:
        return arguments

    def monotonicity(self, atoms: Atoms, bounds: Callable[[], Bounds]) -> np.ndarray:
        return np.ones(len(atoms), int)

    def bounds(self, atoms: Atoms, bounds: Bounds) -> tuple[np.ndarray, np.ndarray]:
        return atoms.arguments.lowest(*bounds), atoms.arguments.highest(*bounds)


LONG_SUM = LongSum()


def with_long_sums_named(model: Model, origin: Origin, frame: Frame, value: Linear, reads: np.ndarray) -> Linear:
    """Return `value`, with a column for each row that is a long sum of continuous variables and has many `reads`."""
    long = (value.lengths >= LEAST_TERMS) & (reads >= LEAST_READS)
    if long.any():
        read = value.columns
        long &= value.count((model.columns.role[read] != DECISION) | model.columns.integer[read]) == 0
    if not long.any():
        return value
    columns = model.define(Atoms.of(LONG_SUM, origin, frame.take(long), value.with_constant(0.0).take(long)))
    return value.keep(~long[value.rows]) + columns.scatter(long)
