"""Curvature analysis: which way the model presses on each nonlinear term.

A convex term that is only pressed down needs just "column >= term", since the solver gains nothing from a larger
column. Pressure passes from the rows and the objective into each term's arguments, turning round wherever the term
falls as its argument rises.
"""

import functools

import numpy as np

from hedgespec.compiler.ir import bounds
from hedgespec.compiler.ir.atoms import BOTH, DOWN, UP, Atoms
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.model import Model

TURNED = np.array([0, UP, DOWN, BOTH], np.int8)


def pressure(model: Model) -> np.ndarray:
    """DOWN, UP, BOTH or 0 for each column. A term that nothing presses on is not read at all."""
    found = np.zeros(len(model.columns), np.int8)
    known = functools.cache(lambda: bounds.declared(model))

    def press(linear: Linear, how: np.ndarray | int) -> None:
        way = np.repeat(np.broadcast_to(how, len(linear)).astype(np.int8), linear.lengths)
        way = np.where(linear.weights > 0, way, TURNED[way])
        for bit in (DOWN, UP):
            found[linear.columns[way & bit > 0]] |= bit

    def by_sign(linear: Linear, how: np.ndarray) -> np.ndarray:
        """For what is multiplied by `linear`."""
        unknown = np.where(how > 0, BOTH, 0)
        return np.where(
            linear.lowest(*known()) >= 0, how, np.where(linear.highest(*known()) <= 0, TURNED[how], unknown)
        )

    def within(atoms: Atoms) -> np.ndarray:
        how = found[atoms.columns][atoms.owner]
        match atoms.kind:
            case "norm" | "square":
                return by_sign(atoms.arguments, how)
            case "product" | "gate":
                return by_sign(atoms.arguments.take(np.arange(len(how)) ^ 1), how)
            case "coefficient":
                assert atoms.detail is not None
                return by_sign(Linear.reading(atoms.detail), how)
            case "piecewise":
                return np.where(how > 0, BOTH, 0)
        return how

    press(model.objective, DOWN)
    for rows in (*model.rows, *model.recourse):
        press(rows.body, BOTH if rows.equal else DOWN)
    for chance in model.chances:
        press(chance.body, DOWN)
        press(chance.level, DOWN)
    for switch in model.switches:
        press(switch.body, DOWN)
        press(switch.off, BOTH)
    for chosen in model.ranges:
        press(Linear.stack([chosen.low, chosen.high]), BOTH)
    for cones in model.cones:
        place = np.arange(len(cones.body)) - np.repeat(cones.starts[:-1], np.diff(cones.starts))
        rest = by_sign(cones.body, np.full(len(place), DOWN))
        press(
            cones.body, BOTH if cones.kind == "exponential" else np.where(place <= (cones.kind == "rotated"), UP, rest)
        )
    while model.atoms:
        before = found.copy()
        for atoms in reversed(model.atoms):
            if found[atoms.columns].any():
                press(atoms.arguments, within(atoms))
        if np.array_equal(before, found):
            break
    return found


def hurting_sign(atoms: Atoms, pressed: np.ndarray) -> np.ndarray:
    """For a risk measure: 1 where a higher value hurts, and -1 where a lower one does."""
    if (both := pressed == BOTH).any():
        complaint = (
            f"uses {atoms.origin.text}{atoms.frame.describe(int(np.argmax(both)))} where no one direction is the worst"
        )
        raise atoms.origin.refuse(complaint, "Use it in the objective, or on one side of <= or >=.")
    return np.where(pressed == UP, -1.0, 1.0)


def pressed_atoms(model: Model, *kinds: str) -> list[tuple[Atoms, np.ndarray]]:
    """The blocks of these kinds that the model reads, each with the pressure on its atoms. Others are dropped."""
    blocks = [atoms for atoms in model.atoms if atoms.kind in kinds]
    if not blocks:
        return []
    found = pressure(model)
    for atoms in blocks:
        model.claim(atoms, found[atoms.columns] == 0)
    return [(atoms, found[atoms.columns]) for atoms in blocks if atoms in model.atoms]
