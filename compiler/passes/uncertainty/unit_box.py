"""These passes map ranges onto the unit box, so that the uncertainty set no longer depends on the plan."""

import numpy as np

from hedgespec.compiler.analysis.curvature import atoms_in_use
from hedgespec.compiler.atoms import COEFFICIENT
from hedgespec.compiler.atoms.coefficient import times_uncertain
from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.blocks import ChosenRange
from hedgespec.compiler.ir.columns import UNCERTAIN
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.phases import CHOSEN_RANGES, RANGES_WITHOUT_UNITS, RobustModel
from hedgespec.compiler.ir.records import Rewrite
from hedgespec.compiler.passes.contracts import compiler_pass

UNIT_BOX = Rewrite(
    "unit_box",
    "chosen range",
    """
    The uncertain value is written in a new one, `v`, whose range from 0 to 1 no longer depends on the plan:
        ENTRY becomes MIN + (MAX - MIN) * v
        MIN <= MAX
    """,
    "the new value runs through exactly the chosen range",
)


@compiler_pass(RobustModel, removes=[RANGES_WITHOUT_UNITS], adds=[CHOSEN_RANGES])
def unit_values(model: RobustModel) -> None:
    """Give a unit value v in [0, 1] to each range that the plan chooses, and to each fixed one that is observed.

    Policies are written in v. `prob` and `expected` still read the author's own values, so those stay until `unit_box`.
    """
    for chosen in model.ranges:
        model.require("", chosen.origin, chosen.frame, chosen.low - chosen.high)
    columns = model.columns
    observed = [stage.observed for stage in model.adaptive_stages if stage.affine]
    entries = np.unique(np.concatenate([np.empty(0, int), *observed]))
    width = columns.upper[entries] - columns.lower[entries]
    only_range = (model.uncertainty_set.local_index(entries) < 0) & (model.distributions.of_entry[entries] < 0)
    entries = entries[np.isfinite(width) & (width > 0) & only_range & ~columns.integer[entries]]
    for block in list(columns.blocks) if len(entries) else ():
        if len(own := entries[(entries >= block.start) & (entries < block.start + block.frame.size)]):
            ends = Linear.of(columns.lower[own]), Linear.of(columns.upper[own])
            model.ranges.append(ChosenRange(block.origin, block.frame.take(own - block.start), own, *ends))
    for chosen in model.ranges:
        chosen.unit = model.variable("unit", chosen.origin, chosen.frame, 0, 1, role=UNCERTAIN).columns


def policy_basis(model: RobustModel, entries: np.ndarray) -> np.ndarray:
    """Return the columns in which a policy that observes these uncertain entries is written."""
    found = entries.copy()
    for chosen in model.ranges:
        assert chosen.unit is not None
        place = ragged.find(chosen.columns, entries)
        found[place >= 0] = chosen.unit[place[place >= 0]]
    return found


@compiler_pass(RobustModel, removes=[CHOSEN_RANGES], adds=[COEFFICIENT])
def unit_box(model: RobustModel) -> None:
    """Replace u in [lo, hi] by  lo + (hi - lo) * v,  with v in [0, 1].

    This is exact, and it is linear as long as a u with a chosen range is multiplied by data only.
    """
    products = [atoms for atoms, _ in atoms_in_use(model, COEFFICIENT)] if model.ranges else []
    for chosen in model.ranges:
        assert chosen.unit is not None
        width = chosen.high - chosen.low
        if width.terms or chosen.low.terms:
            model.note(chosen.origin, UNIT_BOX)
        offset = times_uncertain(model, chosen.origin, chosen.frame, width, chosen.unit)
        model.substitute(chosen.columns, chosen.low + offset)
        for atoms in products:
            place = ragged.find(chosen.columns, atoms.parameter)
            if atoms not in model.atoms or not (place >= 0).any():
                continue
            taken, place = model.remove_atoms(atoms, place >= 0), place[place >= 0]
            if width.take(place).terms or chosen.low.take(place).terms:
                complaint = f"multiplies {chosen.origin.path[1]}, whose range the plan chooses, by a variable"
                raise taken.origin.error(complaint, "Multiply it by data only, or give it a range that is data.")
            slope = taken.arguments * width.constant[place]
            offset = times_uncertain(model, taken.origin, taken.frame, slope, chosen.unit[place])
            model.substitute(taken.columns, taken.arguments * chosen.low.constant[place] + offset)
    model.recovery.ranges, model.ranges = model.ranges, []
