"""Products: by what is pinned, by an uncertain value, by a binary, and those that must be 0."""

import numpy as np

from hedgespec.compiler.ir import bounds, ragged
from hedgespec.compiler.ir.atoms import DOWN, UP, Atoms
from hedgespec.compiler.ir.blocks import Switch
from hedgespec.compiler.ir.columns import ADAPTING, DECISION
from hedgespec.compiler.ir.expansion import coefficients, entries_read
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.model import Model
from hedgespec.compiler.ir.terms import maximum, product
from hedgespec.compiler.passes.curvature import pressed_atoms, pressure
from hedgespec.schemas.limits import ENTRIES


def pinned_terms(model: Model) -> None:
    """Inside a nonlinear term, a variable whose bounds meet is data."""
    if not model.atoms:
        return
    columns = model.columns
    pinned = np.flatnonzero((columns.lower == columns.upper) & (columns.role == DECISION))
    for atoms in model.pending("named", "max", "norm", "square", "product", "piecewise") if len(pinned) else ():
        atoms.arguments = atoms.arguments.substitute(pinned, Linear.of(columns.lower[pinned]))
        is_product, known = atoms.kind == "product", atoms.arguments.lengths == 0
        if (simpler := atoms.any(known) if is_product else ~atoms.any(~known)).any():
            with model.rewriting(atoms.origin, "pinned"):
                old = model.claim(atoms, simpler)
                value = (
                    product(model, old.origin, old.frame, old.argument(0), old.argument(1))
                    if is_product
                    else model.define(old)
                )
                model.substitute(old.columns, value)


def uncertain_coefficients(model: Model) -> None:
    """(a + sum(b[k] * u[k])) * x   becomes   a * x + sum((b[k] * x) * u[k]),   for x that is certain."""
    if not model.columns_of("product")[model.columns.varies].any():
        return
    again = False
    for atoms, _ in pressed_atoms(model, "product"):
        left, right = model.varying(atoms.argument(0)), model.varying(atoms.argument(1))
        row, adapting = entries_read(model, atoms.arguments, ADAPTING)
        if len(row):
            name = model.columns.block_of(adapting[0]).name
            remedy = f"It may be multiplied by data only. Remove `adapts_to` from {name}, or the product."
            raise atoms.origin.refuse(f"multiplies {name}, which adapts, in {atoms.origin.text}", remedy)
        if not (single := left != right).any():
            continue
        taken, on_right = model.claim(atoms, single), right[single]
        with model.rewriting(taken.origin, "uncertain_coefficient"):
            moving, other = (taken.arguments.take(taken.starts[:-1] + side) for side in (on_right, ~on_right))
            moving, scaled = _scaled_kinks(model, taken, moving, other)
            split, again = coefficients(model, moving), again or bool(scaled.terms)
            frame = taken.frame.take(split.row)
            slopes = product(model, taken.origin, frame, split.slope, other.take(split.row))
            value = model.times_uncertain(taken.origin, frame, slopes, split.entry).sum_by(split.row, len(taken))
            value += scaled + product(model, taken.origin, taken.frame, split.nominal, other)
            model.substitute(taken.columns, value)
    if again:  # the pieces of a scaled kink are products in turn
        uncertain_coefficients(model)


def _scaled_kinks(model: Model, products: Atoms, moving: Linear, factor: Linear) -> tuple[Linear, Linear]:
    """max(a, b) * x = max(a * x, b * x)  for x >= 0.  Gives the rest of `moving`, and its kinks times the factor."""
    found, scaled = (model.columns_of("max") & model.columns.varies)[moving.columns], Linear.of(0.0, len(moving))
    if not found.any():
        return moving, scaled
    known = bounds.declared(model)
    sign = np.where(factor.lowest(*known) >= 0, 1.0, np.where(factor.highest(*known) <= 0, -1.0, 0.0))
    found &= sign[moving.rows] != 0
    kinked = moving.keep(found)
    for atoms, terms, place in model.read_by(kinked, "max"):
        each, row = atoms.take(place), kinked.rows[terms]
        frame, size = products.frame.take(row), (factor * sign).take(row[each.owner])
        lines = product(model, products.origin, frame.take(each.owner), each.arguments, size)
        kinks = maximum(model, atoms.origin, frame, lines, each.owner)
        scaled += (kinks * (kinked.weights[terms] * sign[row])).sum_by(row, len(moving))
    return moving.keep(~found), scaled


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
    binaries, other = (
        atoms.arguments.take(first + second),
        atoms.arguments.take(first + (~second & (atoms.kind == "product"))),
    )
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
    gates = model.define(
        Atoms.of("gate", atoms.origin, frame, Linear.reading(binaries.columns[term]), parts.take(part))
    )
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
        zero = (
            (body.constant == 0)
            & (body.lengths > 0)
            & ((positive == body.lengths) | rows.equal & (negative == body.lengths))
        )
        if not zero.any():
            continue
        with model.rewriting(rows.origin, "complementarity"):
            exclusive = rows.take(zero)
            for atoms, terms, place in model.read_by(exclusive.body, "product"):
                pairs, frame = atoms.take(place), exclusive.frame.take(exclusive.body.rows[terms])
                side = model.binary("side", rows.origin, frame)
                for factor, off in ((pairs.argument(0), side), (pairs.argument(1), 1.0 - side)):
                    model.switches.append(Switch(rows.origin, frame, factor, off, factor, label=""))
            vars(rows).update(vars(rows.take(~zero)))
            model.without_duals.add(rows.origin.name)


def shifted_squares(model: Model) -> None:
    """a * (r * a + c)   becomes   r * a^2 + c * a."""
    for atoms, _ in pressed_atoms(model, "product"):
        a, b = atoms.argument(0), atoms.argument(1)
        ratio = b.leading() / a.leading()
        rest = b - a * ratio
        if (parallel := rest.lengths == 0).any():
            with model.rewriting(atoms.origin, "shifted_square"):
                old = model.claim(atoms, parallel)
                squares = model.define(Atoms.of("square", old.origin, old.frame, a.take(parallel)))
                model.substitute(old.columns, squares * ratio[parallel] + (a * rest.constant).take(parallel))
