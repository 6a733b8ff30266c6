"""These passes rewrite the maxima of decisions, and with them `min` and `abs`."""

import numpy as np

from hedgespec.compiler.analysis import bounds
from hedgespec.compiler.analysis.curvature import atoms_in_use
from hedgespec.compiler.atoms import MAX
from hedgespec.compiler.atoms.maximum import EPIGRAPH
from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.atoms import CONCAVE, CONVEX, Atoms
from hedgespec.compiler.ir.blocks import Indicator
from hedgespec.compiler.ir.columns import DECISION
from hedgespec.compiler.ir.linear import Bounds, Linear
from hedgespec.compiler.ir.model import INDICATORS, ConicModel
from hedgespec.compiler.ir.phases import EPIGRAPHS, REDUNDANT_MAXIMA, DeterministicModel
from hedgespec.compiler.ir.records import Rewrite
from hedgespec.compiler.passes.contracts import compiler_pass

DECIDED_MAXIMUM = Rewrite(
    "decided_kink",
    "maximum that the bounds decide",
    """
    In `TERM`, one piece `a` is never below the others within the bounds of the variables:
        max(a, b) becomes a
    """,
    "the bounds make one piece the largest",
)
SHARED_MAXIMUM = Rewrite(
    "shared_kink",
    "maximum shared with another term",
    """
    The pieces of `TERM` differ by a multiple `r` of the same `d` as those of another term, so both use `max(d, 0)`:
        max(b + r * d, b) becomes b + abs(r) * max(d, 0) + min(r, 0) * d
    """,
    "the two sides are equal",
)
SELECTION = Rewrite(
    "selection",
    "maximum by binaries",
    """
    Each maximum that comes from `TERM` becomes a variable `value` that may not exceed one chosen piece.
    A minimum is `-max(-a, -b)`, and an absolute value is `max(a, -a)`.
    [second] For two pieces, `value <= a` where `second` is 0, and `value <= b` where it is 1.
    [chosen] For more pieces, `value <= a[j]` where `chosen[j]` is 1, and one is chosen:
        [one] sum(chosen[j] for j) == 1
    """,
    "the largest piece can always be chosen",
    symbols={"value": "y", "second": "z", "chosen": r"\zeta"},
)


@compiler_pass(DeterministicModel, takes=[EPIGRAPHS], removes=[REDUNDANT_MAXIMA])
def redundant_maxima(model: DeterministicModel) -> None:
    """Avoid the binaries of a maximum whose larger piece the bounds decide, or whose breakpoint another one has."""
    blocks = atoms_in_use(model, MAX)
    if not any((required & CONCAVE).any() for _, required in blocks):
        return
    known = bounds.declared(model)
    for atoms, required in blocks:
        _drop_dominated(model, atoms, required & CONCAVE > 0, known)
    _share_breakpoints(model)


def _drop_dominated(model: ConicModel, atoms: Atoms, wanted: np.ndarray, known: Bounds) -> None:
    """Replace max(a, b) by a, where a >= b within the bounds of the variables."""
    largest = atoms.arguments.take(ragged.argmax(atoms.owner, atoms.arguments.lowest(*known)))
    decided = wanted & ~atoms.any((atoms.arguments - largest.take(atoms.owner)).highest(*known) > 0)
    if decided.any():
        with model.rewriting(atoms.origin, DECIDED_MAXIMUM):
            model.substitute(model.remove_atoms(atoms, decided).columns, largest.take(decided))


def _share_breakpoints(model: ConicModel) -> None:
    """Use  max(a, b) = b + pos(a - b)  and  pos(-d) = pos(d) - d,  so that  3 max(x, 0) + 2 min(x, 0)  is convex."""
    is_variable = model.columns.role == DECISION
    blocks = [(one, (one.counts == 2) & ~one.any(one.arguments.reads(~is_variable))) for one in model.atoms_of(MAX)]
    pairs = [atoms.take(which) for atoms, which in blocks]
    base, value = Linear.stack([pair.argument(1) for pair in pairs]), Linear.stack([pair.value for pair in pairs])
    difference = Linear.stack([pair.argument(0) for pair in pairs]) - base
    match, ratio = difference.parallel_rows()
    rewritten = base + (value - base).take(match) * np.abs(ratio) + difference * (ratio < 0)
    for (atoms, which), start in zip(blocks, ragged.starts_of(np.array(list(map(len, pairs)), int)), strict=False):
        own = start + np.arange(which.sum())
        which[which] = match[own] != own
        if which.any():
            with model.rewriting(atoms.origin, SHARED_MAXIMUM):
                model.substitute(model.remove_atoms(atoms, which).columns, rewritten.take(own[match[own] != own]))


@compiler_pass(DeterministicModel, takes=[MAX], removes=[EPIGRAPHS])
def epigraphs(model: DeterministicModel) -> None:
    """Replace  y = max(a, b),  where it is used convexly, by  y >= a  and  y >= b."""
    blocks = atoms_in_use(model, MAX)
    in_rows = _read_beyond_objective(model) if blocks else np.empty(0, bool)
    for atoms, required in blocks:
        required = required * ~model.columns.varies[atoms.columns]
        if not (required & CONVEX).any():
            continue
        with model.rewriting(atoms.origin, EPIGRAPH):
            _subtract_shortest(model, atoms, (required == CONVEX) & ~in_rows[atoms.columns])
            MAX.conic_form(model, atoms.take(required & CONVEX > 0))
            model.convert_to_variables(atoms, required == CONVEX)


def _read_beyond_objective(model: ConicModel) -> np.ndarray:
    read = np.zeros(len(model.columns), bool)
    for block in (*model.constraints(), *model.atoms, *model.converted_atoms):
        for part in vars(block).values():
            if isinstance(part, Linear):
                read[part.columns] = True
    return read


def _subtract_shortest(model: ConicModel, atoms: Atoms, which: np.ndarray) -> None:
    """Use  max(a, b) = a + max(0, b - a).  In the objective the a needs no row, and the 0 is a bound."""
    is_affine = ~atoms.arguments.reads(model.columns.role != DECISION)
    shortest = ragged.argmax(atoms.owner, np.where(is_affine, -atoms.arguments.lengths, -np.inf))
    base = atoms.arguments.take(shortest) * (which & is_affine[shortest] & (atoms.arguments.lengths[shortest] == 1))
    if base.terms:
        atoms.arguments -= base.take(atoms.owner)
        model.objective = model.objective.substitute(atoms.columns, atoms.value + base)


@compiler_pass(DeterministicModel, removes=[MAX], adds=[INDICATORS], after=[EPIGRAPHS])
def selections(model: DeterministicModel) -> None:
    """Replace  y = max(a, b),  where a larger y helps, by  y <= a  or  y <= b,  as binaries choose."""
    for atoms, _ in atoms_in_use(model, MAX):
        with model.rewriting(atoms.origin, SELECTION):
            origin, pairs, longer = atoms.origin, atoms.take(atoms.counts == 2), atoms.take(atoms.counts != 2)
            second = model.binary("second", origin, pairs.frame)
            a, b = pairs.argument(0), pairs.argument(1)
            model.indicators.append(Indicator(origin, pairs.frame, pairs.value - a, second, b - a))
            model.indicators.append(Indicator(origin, pairs.frame, pairs.value - b, 1.0 - second, a - b))
            frame = longer.frame.take(longer.owner)
            chosen, gap = model.binary("chosen", origin, frame), longer.value.take(longer.owner) - longer.arguments
            model.require("one", origin, longer.frame, chosen.sum_by(longer.owner, len(longer)) - 1.0, equal=True)
            model.indicators.append(Indicator(origin, frame, gap, 1.0 - chosen, gap))
            model.convert_to_variables(atoms)
