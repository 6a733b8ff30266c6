"""This pass defines the variables that stand for long sums which many rows read."""

from hedgespec.compiler.analysis.curvature import atoms_in_use
from hedgespec.compiler.atoms import LONG_SUM
from hedgespec.compiler.ir.phases import StatedModel
from hedgespec.compiler.ir.records import Rewrite
from hedgespec.compiler.passes.contracts import compiler_pass

NAMED_SUM = Rewrite(
    "long_sum",
    "long sum read often",
    """
    The many rows that read this sum now read one variable, plus the sum's `constant`:
        [sum] value + constant == TERM
    """,
    "the variable only names the sum",
    symbols={"value": "y"},
)


@compiler_pass(StatedModel, removes=[LONG_SUM])
def long_sums(model: StatedModel) -> None:
    """Add the row  y == the sum,  for the column y that the binder gave the sum."""
    for atoms, _ in atoms_in_use(model, LONG_SUM):
        with model.rewriting(atoms.origin, NAMED_SUM):
            model.require("sum", atoms.origin, atoms.frame, atoms.arguments - atoms.value, equal=True)
            model.convert_to_variables(atoms)
