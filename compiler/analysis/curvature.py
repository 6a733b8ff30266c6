"""This module finds the curvature that each term needs for the model to be convex, by the rules of DCP.

A term is used convexly where the model gains from a smaller value, as in a cost or on the left of <=. A convex term
that is used only so needs just its epigraph, column >= term. The requirement passes from the constraints and the
objective into each term's arguments, and is reversed wherever the term decreases in its argument.
"""

import functools
from collections.abc import Callable

import numpy as np

from hedgespec.compiler.analysis import bounds
from hedgespec.compiler.ir.atoms import BOTH, CONCAVE, CONVEX, AtomKind, Atoms
from hedgespec.compiler.ir.blocks import ChanceConstraint, ChosenRange, ConeRows, Indicator, Rows
from hedgespec.compiler.ir.linear import Bounds, Linear
from hedgespec.compiler.ir.model import Constraint, Model

OPPOSITE = np.array([0, CONCAVE, CONVEX, BOTH], np.int8)


def required_curvature(model: Model) -> np.ndarray:
    """Return CONVEX, CONCAVE or BOTH for each column, or 0 for one that nothing reads."""
    found = np.zeros(len(model.columns), np.int8)
    known = functools.cache(lambda: bounds.declared(model))

    def require(linear: Linear, of_rows: np.ndarray | int) -> None:
        of_terms = np.repeat(np.broadcast_to(of_rows, len(linear)).astype(np.int8), linear.lengths)
        of_terms = np.where(linear.weights > 0, of_terms, OPPOSITE[of_terms])
        for bit in (CONVEX, CONCAVE):
            found[linear.columns[of_terms & bit > 0]] |= bit

    require(model.objective, CONVEX)
    for block in model.constraints():
        for linear, of_rows in _requirements(block, known):
            require(linear, of_rows)
    while model.atoms:
        before = found.copy()
        for atoms in reversed(model.atoms):
            if (own := found[atoms.columns]).any():
                require(atoms.arguments, _composed(own[atoms.owner], atoms.kind.monotonicity(atoms, known)))
        if np.array_equal(before, found):
            break
    return found


def _composed(required: np.ndarray, monotonicity: np.ndarray) -> np.ndarray:
    """Return the curvature that arguments need, given what their function needs and its monotonicity in each."""
    return np.select([monotonicity > 0, monotonicity < 0], [required, OPPOSITE[required]], BOTH * (required > 0))


def _requirements(block: Constraint, known: Callable[[], Bounds]) -> list[tuple[Linear, np.ndarray | int]]:
    match block:
        case Rows():
            return [(block.body, BOTH if block.equal else CONVEX)]
        case ChanceConstraint():
            return [(block.body, CONVEX), (block.level, CONVEX)]
        case Indicator():
            return [(block.body, CONVEX), (block.off, BOTH)]
        case ChosenRange():
            return [(block.low, BOTH), (block.high, BOTH)]
        case ConeRows():
            place = np.arange(len(block.body)) - np.repeat(block.starts[:-1], np.diff(block.starts))
            if block.kind == "exponential":
                return [(block.body, np.array([CONVEX, BOTH, CONCAVE])[place])]
            squared = _composed(np.full(len(place), CONVEX), block.body.sign(known()))
            return [(block.body, np.where(place <= (block.kind == "rotated"), CONCAVE, squared))]


def worst_direction(atoms: Atoms, required: np.ndarray) -> np.ndarray:
    """Return 1 for each risk measure for which a higher value is worse, and -1 where a lower one is."""
    if (both := required == BOTH).any():
        term = f"{atoms.origin.text}{atoms.frame.describe(int(np.argmax(both)))}"
        remedy = "Use it in the objective, or on one side of <= or >=."
        raise atoms.origin.error(f"uses {term} where no one direction is the worst", remedy)
    return np.where(required == CONCAVE, -1.0, 1.0)


def atoms_in_use(model: Model, *kinds: AtomKind) -> list[tuple[Atoms, np.ndarray]]:
    """Return the blocks of these kinds, each with the curvature required of its atoms. Unread atoms are dropped."""
    blocks = model.atoms_of(*kinds)
    if not blocks:
        return []
    found = required_curvature(model)
    for atoms in blocks:
        model.remove_atoms(atoms, found[atoms.columns] == 0)
    return [(atoms, found[atoms.columns]) for atoms in blocks if atoms in model.atoms]
