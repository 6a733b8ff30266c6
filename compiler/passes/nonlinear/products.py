"""Products: by what is pinned, by an uncertain value, and those that are squares after all."""

import numpy as np

from hedgespec.compiler.ir import bounds
from hedgespec.compiler.ir.atoms import Atoms
from hedgespec.compiler.ir.columns import ADAPTING, DECISION
from hedgespec.compiler.ir.expansion import coefficients, entries_read
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.model import Model
from hedgespec.compiler.ir.terms import maximum, product
from hedgespec.compiler.passes.curvature import pressed_atoms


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
                if is_product:
                    value = product(model, old.origin, old.frame, old.argument(0), old.argument(1))
                else:
                    value = model.define(old)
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
