"""Ranges as a fixed unit box."""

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
    """Give a unit value v in [0, 1] to each range that the plan chooses, and to each plain one that a policy sees.

    Policies are written in v. `prob` and `expected` still read the author's own values, so those stay until `unit_box`.
    """
    for chosen in model.ranges:
        model.require("", chosen.origin, chosen.frame, chosen.low - chosen.high)
    columns = model.columns
    seen = np.unique(
        np.concatenate([np.empty(0, int), *(one.observed for one in model.adaptive_stages if not one.exact)])
    )
    width = columns.upper[seen] - columns.lower[seen]
    plain = seen[
        np.isfinite(width)
        & (width > 0)
        & (model.uncertainty_set.local_index(seen) < 0)
        & (model.distributions.of_entry[seen] < 0)
    ]
    for block in list(columns.blocks) if len(plain) else ():
        if len(own := plain[(plain >= block.start) & (plain < block.start + block.frame.size)]):
            ends = Linear.of(columns.lower[own]), Linear.of(columns.upper[own])
            model.ranges.append(ChosenRange(block.origin, block.frame.take(own - block.start), own, *ends))
    for one in model.ranges:
        one.unit = model.variable("unit", one.origin, one.frame, 0, 1, role=UNCERTAIN).columns


def policy_basis(model: RobustModel, entries: np.ndarray) -> np.ndarray:
    """What a policy that sees these uncertain columns is written in."""
    found = entries.copy()
    for one in model.ranges:
        assert one.unit is not None
        place = ragged.find(one.columns, entries)
        found[place >= 0] = one.unit[place[place >= 0]]
    return found


@compiler_pass(RobustModel, removes=[CHOSEN_RANGES], adds=[COEFFICIENT])
def unit_box(model: RobustModel) -> None:
    """xi in [lo, hi]   becomes   xi = lo + (hi - lo) * v,  v in [0, 1],  lo <= hi.

    Exact, and linear as long as a chosen xi is multiplied by data only.
    """
    products = [atoms for atoms, _ in atoms_in_use(model, COEFFICIENT)] if model.ranges else []
    for one in model.ranges:
        assert one.unit is not None
        width = one.high - one.low
        if width.terms or one.low.terms:
            model.note(one.origin, UNIT_BOX)
        model.substitute(one.columns, one.low + times_uncertain(model, one.origin, one.frame, width, one.unit))
        for atoms in products:
            place = ragged.find(one.columns, atoms.parameter)
            if atoms not in model.atoms or not (place >= 0).any():
                continue
            taken, place = model.remove_atoms(atoms, place >= 0), place[place >= 0]
            if width.take(place).terms or one.low.take(place).terms:
                complaint = f"multiplies {one.origin.path[1]}, whose range the plan chooses, by a variable"
                raise taken.origin.error(complaint, "Multiply it by data only, or give it a range that is data.")
            moving = times_uncertain(
                model, taken.origin, taken.frame, taken.arguments * width.constant[place], one.unit[place]
            )
            model.substitute(taken.columns, taken.arguments * one.low.constant[place] + moving)
    model.recovery.ranges, model.ranges = model.ranges, []
