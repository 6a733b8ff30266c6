"""Products with a binary, and products that must be 0. Both become rows that a binary switches off."""

import numpy as np

from hedgespec.compiler.ir import bounds, ragged
from hedgespec.compiler.ir.atoms import DOWN, UP, Atoms
from hedgespec.compiler.ir.blocks import Switch
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.model import Model
from hedgespec.compiler.passes.curvature import pressed_atoms, pressure
from hedgespec.schemas.limits import ENTRIES


def binary_products(model: Model) -> None:
    """y = b * x, for a binary b,   becomes   y = x where b = 1,  and y = 0 where b = 0.

    Only the sides that the model presses against are stated. A factor may be any affine expression of binaries.
    """
    for atoms, pressed in pressed_atoms(model, "product", "square"):
        of_binaries = atoms.arguments.count(~model.columns.binary[atoms.arguments.columns]) == 0
        which = atoms.any(of_binaries) & ((atoms.kind == "product") | (pressed & UP > 0))
        if which.any():
            second = ~of_binaries[atoms.starts[:-1]][which]
            _into_gates(model, model.claim(atoms, which), second)
    gates = model.pending("gate")
    found = pressure(model) if gates else np.empty(0, int)
    for atoms in gates:
        with model.rewriting(atoms.origin, "binary_product"):
            # One that may be a factor in turn is stated from both sides.
            pressed = found[atoms.columns] | (DOWN | UP) * model.columns.binary[atoms.columns]
            for bit, sign in ((DOWN, 1.0), (UP, -1.0)):
                side = atoms.take(pressed & bit > 0)
                b, x, y = side.argument(0), sign * side.argument(1), sign * side.value
                model.switches += [
                    Switch(side.origin, side.frame, x - y, 1.0 - b, x),
                    Switch(side.origin, side.frame, -y, b, -x),
                ]
            model.retire(atoms, np.ones(len(atoms), bool))


def _into_gates(model: Model, atoms: Atoms, second: np.ndarray) -> None:
    first = atoms.starts[:-1]
    binaries = atoms.arguments.take(first + second)
    other = atoms.arguments.take(first + (~second & (atoms.kind == "product")))
    value = other * binaries.constant + binaries.with_constant(0.0) * other.constant
    # Where the other factor is of binaries too, it is taken term by term, so that each product is itself a binary.
    apart = other.count(~model.columns.binary[other.columns]) == 0
    single = other.take(apart)
    parts = Linear.stack([other.with_constant(0.0).take(~apart), Linear.reading(single.columns)])
    owner = np.append(np.flatnonzero(~apart), np.flatnonzero(apart)[single.rows])
    weight = np.append(np.ones((~apart).sum()), single.weights)
    ENTRIES.enforce(binaries.lengths[owner].sum(), f"{atoms.origin.text}, multiplied out,", atoms.origin.path)
    part, term = ragged.items_of(binaries.starts, owner)
    frame = atoms.frame.take(owner[part])
    factors = Linear.reading(binaries.columns[term]), parts.take(part)
    gates = model.define(Atoms.of("gate", atoms.origin, frame, *factors))
    whole = gates.columns[apart[owner[part]]]
    model.columns.lower[whole], model.columns.upper[whole], model.columns.integer[whole] = 0, 1, True
    model.substitute(
        atoms.columns, value + (gates * (weight[part] * binaries.weights[term])).sum_by(owner[part], len(atoms))
    )


def complementarity(model: Model) -> None:
    """x * y == 0, with x, y >= 0,   becomes   x = 0 where b = 0,  and y = 0 where b = 1,   for a new binary b."""
    if not model.pending("product"):
        return
    is_product, known = model.columns_of("product"), bounds.declared(model)
    candidates = [rows for rows in model.rows if rows.body.reads(is_product).any()]
    if any((atoms.arguments.lowest(*known) < 0).any() for atoms in model.pending("product")):
        known = bounds.implied(model)
    usable = np.zeros(len(is_product), bool)
    for atoms in model.pending("product"):
        usable[atoms.columns] = ~atoms.any(atoms.arguments.lowest(*known) < -1e-9)
    for rows in candidates:
        body = rows.body
        positive, negative = (body.count(usable[body.columns] & (sign * body.weights > 0)) for sign in (1, -1))
        one_sign = (positive == body.lengths) | rows.equal & (negative == body.lengths)
        zero = one_sign & (body.constant == 0) & (body.lengths > 0)
        if not zero.any():
            continue
        with model.rewriting(rows.origin, "complementarity"):
            exclusive = rows.take(zero)
            for atoms, terms, place in model.read_by(exclusive.body, "product"):
                pairs, frame = atoms.take(place), exclusive.frame.take(exclusive.body.rows[terms])
                side = model.binary("side", rows.origin, frame)
                for factor, off in ((pairs.argument(0), side), (pairs.argument(1), 1.0 - side)):
                    model.switches.append(Switch(rows.origin, frame, factor, off, factor, label=""))
            rows.narrow(~zero)
            model.without_duals.add(rows.origin.name)
