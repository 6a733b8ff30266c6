"""These passes turn products with a binary, and products that must be 0, into indicator constraints."""

import numpy as np

from hedgespec.compiler.analysis import bounds
from hedgespec.compiler.analysis.curvature import atoms_in_use, required_curvature
from hedgespec.compiler.atoms import BINARY_PRODUCT, PRODUCT, SQUARE
from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.atoms import CONCAVE, CONVEX, Atoms
from hedgespec.compiler.ir.blocks import Indicator
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.model import INDICATORS, ConicModel
from hedgespec.compiler.ir.phases import (
    BINARY_FACTORS,
    EPIGRAPHS,
    OBJECTIVE_SQUARES,
    SHIFTED_SQUARES,
    ZERO_PRODUCTS,
    DeterministicModel,
)
from hedgespec.compiler.ir.records import Rewrite
from hedgespec.compiler.passes.contracts import compiler_pass
from hedgespec.schemas.limits import ENTRIES

PRODUCT_WITH_BINARY = Rewrite(
    "binary_product",
    "product with a binary",
    """
    In `TERM`, each product of a binary `b` and another factor `x` becomes a variable:
        b * x becomes value
    Indicator constraints say that `value == x` where `b` is 1, and `value == 0` where it is 0. Of each equality,
    only the side that the use of the product needs is stated.
    """,
    "a binary is either 0 or 1",
    symbols={"value": "y"},
)
COMPLEMENTARITY = Rewrite(
    "complementarity",
    "at most one is positive",
    """
    Each product `x * y` here must be 0:
        RULE
    Indicator constraints say that `x <= 0` where the binary `side` is 0, and `y <= 0` where it is 1.
    """,
    "neither factor can be negative",
    symbols={"side": "z"},
)


@compiler_pass(
    DeterministicModel,
    takes=[ZERO_PRODUCTS, SHIFTED_SQUARES, OBJECTIVE_SQUARES],
    removes=[BINARY_FACTORS, BINARY_PRODUCT],
    adds=[INDICATORS, EPIGRAPHS],
)
def binary_products(model: DeterministicModel) -> None:
    """Replace  y = b * x,  for a binary b, by  y = x where b = 1  and  y = 0 where b = 0.

    Only the inequalities that the use of y requires are stated. A factor may be any affine expression of binaries.
    """
    for atoms, required in atoms_in_use(model, PRODUCT, SQUARE):
        of_binaries = atoms.arguments.count(~model.columns.binary[atoms.arguments.columns]) == 0
        which = atoms.any(of_binaries) & ((atoms.kind is PRODUCT) | (required & CONCAVE > 0))
        if which.any():
            second = ~of_binaries[atoms.starts[:-1]][which]
            _multiply_out(model, model.remove_atoms(atoms, which), second)
    products = model.atoms_of(BINARY_PRODUCT)
    found = required_curvature(model) if products else np.empty(0, int)
    for atoms in products:
        with model.rewriting(atoms.origin, PRODUCT_WITH_BINARY):
            # A product that is itself a binary may be a factor in turn, so it needs both inequalities.
            required = found[atoms.columns] | (CONVEX | CONCAVE) * model.columns.binary[atoms.columns]
            for bit, sign in ((CONVEX, 1.0), (CONCAVE, -1.0)):
                side = atoms.take(required & bit > 0)
                b, x, y = side.argument(0), sign * side.argument(1), sign * side.value
                model.indicators += [
                    Indicator(side.origin, side.frame, x - y, 1.0 - b, x),
                    Indicator(side.origin, side.frame, -y, b, -x),
                ]
            model.convert_to_variables(atoms)


def _multiply_out(model: ConicModel, atoms: Atoms, second: np.ndarray) -> None:
    """Write the atoms as sums of products with one binary. `second` marks those whose second factor is of binaries."""
    first = atoms.starts[:-1]
    binaries = atoms.arguments.take(first + second)
    other = atoms.arguments.take(first + (~second & (atoms.kind is PRODUCT)))
    value = other * binaries.constant + binaries.with_constant(0.0) * other.constant
    # Where the other factor is of binaries too, it is taken term by term, so that each product is itself a binary.
    by_term = other.count(~model.columns.binary[other.columns]) == 0
    single = other.take(by_term)
    parts = Linear.stack([other.with_constant(0.0).take(~by_term), Linear.of_columns(single.columns)])
    owner = np.append(np.flatnonzero(~by_term), np.flatnonzero(by_term)[single.rows])
    weight = np.append(np.ones((~by_term).sum()), single.weights)
    ENTRIES.enforce(binaries.lengths[owner].sum(), f"{atoms.origin.text}, multiplied out,", atoms.origin.path)
    part, term = ragged.items_of(binaries.starts, owner)
    frame = atoms.frame.take(owner[part])
    factors = Linear.of_columns(binaries.columns[term]), parts.take(part)
    products = model.define(Atoms.of(BINARY_PRODUCT, atoms.origin, frame, *factors))
    binary = products.columns[by_term[owner[part]]]
    model.columns.lower[binary], model.columns.upper[binary], model.columns.integer[binary] = 0, 1, True
    value += (products * (weight[part] * binaries.weights[term])).sum_by(owner[part], len(atoms))
    model.substitute(atoms.columns, value)


@compiler_pass(DeterministicModel, takes=[SHIFTED_SQUARES], removes=[ZERO_PRODUCTS], adds=[INDICATORS])
def complementarity(model: DeterministicModel) -> None:
    """Replace  x * y == 0,  with x, y >= 0,  by  x = 0 where b = 0  and  y = 0 where b = 1,  for a new binary b."""
    if not model.atoms_of(PRODUCT):
        return
    is_product, known = model.columns_of(PRODUCT), bounds.declared(model)
    candidates = [rows for rows in model.rows if rows.body.reads(is_product).any()]
    if any((atoms.arguments.lowest(*known) < 0).any() for atoms in model.atoms_of(PRODUCT)):
        known = bounds.implied(model)
    usable = np.zeros(len(is_product), bool)
    for atoms in model.atoms_of(PRODUCT):
        usable[atoms.columns] = ~atoms.any(atoms.arguments.lowest(*known) < -1e-9)
    for rows in candidates:
        body = rows.body
        positive, negative = (body.count(usable[body.columns] & (sign * body.weights > 0)) for sign in (1, -1))
        one_sign = (positive == body.lengths) | rows.equal & (negative == body.lengths)
        zero = one_sign & (body.constant == 0) & (body.lengths > 0)
        if not zero.any():
            continue
        with model.rewriting(rows.origin, COMPLEMENTARITY):
            exclusive = rows.take(zero)
            for atoms, terms, place in model.atoms_in(exclusive.body, PRODUCT):
                pairs, frame = atoms.take(place), exclusive.frame.take(exclusive.body.rows[terms])
                side = model.binary("side", rows.origin, frame)
                for factor, off in ((pairs.argument(0), side), (pairs.argument(1), 1.0 - side)):
                    model.indicators.append(Indicator(rows.origin, frame, factor, off, factor, label=""))
            rows.keep_only(~zero)
            model.recovery.without_duals.add(rows.origin.name)
