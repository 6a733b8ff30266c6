"""These passes refuse the terms that no other pass can take, and give the reason."""

import numpy as np

from hedgespec.compiler.analysis.curvature import atoms_in_use
from hedgespec.compiler.analysis.expansion import entries_read
from hedgespec.compiler.atoms import MAX, NORM, PRODUCT, SQUARE
from hedgespec.compiler.ir.atoms import BOTH, CONCAVE
from hedgespec.compiler.ir.columns import ADAPTING
from hedgespec.compiler.ir.phases import EXACT_POLICIES, POLICIES, DeterministicModel, RobustModel
from hedgespec.compiler.passes.contracts import compiler_pass
from hedgespec.compiler.passes.nonlinear.conic_forms import COMPOSITE
from hedgespec.schemas.errors import Problems

NEEDING_A_PASS = (PRODUCT, SQUARE, NORM, *COMPOSITE)


@compiler_pass(RobustModel, takes=[POLICIES, EXACT_POLICIES])
def uncertain_objective(model: RobustModel) -> None:
    """Refuse an objective that has uncertain values outside a risk measure."""
    if not model.varying(model.objective).any():
        return
    read = np.concatenate([entries_read(model, model.objective)[1], entries_read(model, model.objective, ADAPTING)[1]])
    name = model.columns.block_of(read[0]).name
    complaint = f"reads {name}, which varies with the uncertain values, so it has no one value"
    raise model.objective_origin.error(complaint, "Put that part inside worst(...) or expected(...).")


@compiler_pass(DeterministicModel, removes=NEEDING_A_PASS, after=[MAX])
def unsupported_terms(model: DeterministicModel) -> None:
    """Refuse the nonlinear terms that are left, which are those that are not used convexly."""
    problems = Problems()
    for atoms, required in atoms_in_use(model, *NEEDING_A_PASS):
        if atoms.kind is PRODUCT:
            why = ", a product of variables"
        elif required[0] == BOTH:
            why = " where it is bounded from both sides"
        else:
            why = f" where a {'larger' if required[0] == CONCAVE else 'smaller'} value helps"
        complaint = f"holds {atoms.origin.text}{atoms.frame.describe(0)}{why}, which is not convex"
        problems.add(*atoms.origin.error(complaint, atoms.kind.advice).problems)
    problems.raise_any()
