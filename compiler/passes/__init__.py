"""The passes, in the order in which they run.

A pass is one function that changes the model and records what it did. It only ever adds columns, so the way back from
a solution is to read the author's own.
"""

from collections.abc import Callable

from hedgespec.compiler.ir.model import Model
from hedgespec.compiler.passes import leftovers, long_sums, running_sums, softening
from hedgespec.compiler.passes.nonlinear import big_m, binary_products, cones, epigraphs, piecewise, products
from hedgespec.compiler.passes.uncertainty import (
    chance,
    expectations,
    policies,
    robust_dual,
    scenarios,
    two_stage,
    uncertainty_sets,
    unit_box,
)

PIPELINE: tuple[Callable[[Model], None], ...] = (
    # What the author lets give way, and what is data after all.
    softening.relax,
    softening.penalties,
    softening.open_limits,
    uncertainty_sets.uncertainty_sets,
    products.pinned_terms,
    long_sums.long_sums,
    # Uncertainty, down to rows that must hold on a fixed set.
    leftovers.bare_objective,
    two_stage.two_stage_conditions,
    running_sums.running_sums,
    products.uncertain_coefficients,
    scenarios.scenario_measures,
    robust_dual.worst_cases,
    unit_box.open_unit_box,
    policies.affine_policies,
    chance.chance_constraints,
    expectations.expectations,
    policies.robust_kinks,
    unit_box.unit_box,
    # Those rows, down to certain ones.
    two_stage.second_stage,
    robust_dual.robust_dual,
    # Nonlinear terms, down to rows, cones and binaries.
    piecewise.convex_piecewise,
    epigraphs.needless_kinks,
    cones.cones_of_rows,
    binary_products.binary_products,
    binary_products.complementarity,
    products.shifted_squares,
    cones.quadratic_objective,
    cones.cones_of_terms,
    piecewise.piecewise,
    epigraphs.epigraphs,
    epigraphs.selections,
    leftovers.leftovers,
    big_m.big_m,
)


def rewritten(stated: Model) -> Model:
    # Passes change only the columns of nonlinear terms and of uncertain values, and the largest models have neither.
    model = stated.copy(only_to_add=not (stated.atoms or stated.columns.varies.any()))
    for rewrite in PIPELINE:
        rewrite(model)
    return model
