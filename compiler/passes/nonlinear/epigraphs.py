"""`max`, and with it `min` and `abs`, of decisions."""

import numpy as np

from hedgespec.compiler.ir import bounds, ragged
from hedgespec.compiler.ir.atoms import DOWN, UP, Atoms
from hedgespec.compiler.ir.blocks import Switch
from hedgespec.compiler.ir.columns import DECISION
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.model import Model
from hedgespec.compiler.passes.curvature import pressed_atoms


def needless_kinks(model: Model) -> None:
    """Spare the binaries of a `max` whose larger side the bounds decide, or whose kink another term has too."""
    blocks = pressed_atoms(model, "max")
    if not any((pressed & UP).any() for _, pressed in blocks):
        return
    known = bounds.declared(model)
    for atoms, pressed in blocks:
        _decided(model, atoms, pressed & UP > 0, known)
    _shared(model)


def _decided(model: Model, atoms: Atoms, wanted: np.ndarray, known: bounds.Bounds) -> None:
    """max(a, b) = a  where  a >= b  within the variables' bounds."""
    leader = atoms.arguments.take(ragged.best(atoms.owner, atoms.arguments.lowest(*known)))
    decided = wanted & ~atoms.any((atoms.arguments - leader.take(atoms.owner)).highest(*known) > 0)
    if decided.any():
        with model.rewriting(atoms.origin, "decided_kink"):
            model.substitute(model.claim(atoms, decided).columns, leader.take(decided))


def _shared(model: Model) -> None:
    """max(a, b) = b + pos(a - b),  and  pos(-d) = pos(d) - d.  So  3 max(x, 0) + 2 min(x, 0)  is convex."""
    plain = model.columns.role == DECISION
    blocks = [
        (atoms, (atoms.counts == 2) & ~atoms.any(atoms.arguments.reads(~plain))) for atoms in model.pending("max")
    ]
    pairs = [atoms.take(which) for atoms, which in blocks]
    base, value = Linear.stack([pair.argument(1) for pair in pairs]), Linear.stack([pair.value for pair in pairs])
    difference = Linear.stack([pair.argument(0) for pair in pairs]) - base
    twin, ratio = difference.twins()
    rewritten = base + (value - base).take(twin) * np.abs(ratio) + difference * (ratio < 0)
    for (atoms, which), start in zip(blocks, ragged.starts_of(np.array(list(map(len, pairs)), int)), strict=False):
        own = start + np.arange(which.sum())
        which[which] = twin[own] != own
        if which.any():
            with model.rewriting(atoms.origin, "shared_kink"):
                model.substitute(model.claim(atoms, which).columns, rewritten.take(own[twin[own] != own]))


def epigraphs(model: Model) -> None:
    """y = max(a, b), pressed down,   becomes   y >= a,  y >= b."""
    blocks = pressed_atoms(model, "max")
    in_rows = _read_beyond_objective(model) if blocks else np.empty(0, bool)
    for atoms, pressed in blocks:
        pressed = pressed * ~model.columns.varies[atoms.columns]
        if not (pressed & DOWN).any():
            continue
        with model.rewriting(atoms.origin, "epigraph"):
            _from_shortest(model, atoms, (pressed == DOWN) & ~in_rows[atoms.columns])
            down = atoms.take(pressed & DOWN > 0)
            known = down.arguments.lengths == 0
            np.maximum.at(model.columns.lower, down.columns[down.owner[known]], down.arguments.constant[known])
            above = down.arguments - down.value.take(down.owner)
            model.require("above", down.origin, down.frame.take(down.owner[~known]), above.take(~known))
            model.retire(atoms, pressed == DOWN)


def _read_beyond_objective(model: Model) -> np.ndarray:
    read = np.zeros(len(model.columns), bool)
    for block in (*model.rows, *model.recourse, *model.cones, *model.switches, *model.atoms, *model.defined):
        for part in vars(block).values():
            if isinstance(part, Linear):
                read[part.columns] = True
    return read


def _from_shortest(model: Model, atoms: Atoms, which: np.ndarray) -> None:
    """max(a, b) = a + max(0, b - a).  In the objective a costs no row, and the 0 is a bound."""
    plain = ~atoms.arguments.reads(model.columns.role != DECISION)
    shortest = ragged.best(atoms.owner, np.where(plain, -atoms.arguments.lengths, -np.inf))
    base = atoms.arguments.take(shortest) * (which & plain[shortest] & (atoms.arguments.lengths[shortest] == 1))
    if base.terms:
        atoms.arguments -= base.take(atoms.owner)
        model.objective = model.objective.substitute(atoms.columns, atoms.value + base)


def selections(model: Model) -> None:
    """y = max(a, b), pressed up,   becomes   y <= a  or  y <= b,   as binaries choose."""
    for atoms, _ in pressed_atoms(model, "max"):
        with model.rewriting(atoms.origin, "selection"):
            origin, pairs, longer = atoms.origin, atoms.take(atoms.counts == 2), atoms.take(atoms.counts != 2)
            second = model.binary("second", origin, pairs.frame)
            a, b = pairs.argument(0), pairs.argument(1)
            model.switches.append(Switch(origin, pairs.frame, pairs.value - a, second, b - a))
            model.switches.append(Switch(origin, pairs.frame, pairs.value - b, 1.0 - second, a - b))
            frame = longer.frame.take(longer.owner)
            chosen, gap = model.binary("chosen", origin, frame), longer.value.take(longer.owner) - longer.arguments
            model.require("one", origin, longer.frame, chosen.sum_by(longer.owner, len(longer)) - 1.0, equal=True)
            model.switches.append(Switch(origin, frame, gap, 1.0 - chosen, gap))
            model.retire(atoms, np.ones(len(atoms), bool))
