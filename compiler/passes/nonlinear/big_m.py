"""Rows that a binary switches off."""

import numpy as np

from hedgespec.compiler.ir import bounds
from hedgespec.compiler.ir.blocks import Switch
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.model import Model
from hedgespec.schemas.errors import Problems, SpecError

# A row that is switched off must not bind, or it would take the price of the rule that its M came from.
HEADROOM = 1e-3


def big_m(model: Model) -> None:
    """body <= 0 unless off   becomes   body <= M * off,   where M is the most that the spec lets the body be."""
    switches, problems = [switch for switch in model.switches if switch.frame.size], Problems()
    own, known = (bounds.declared(model), bounds.implied(model)) if switches else (None, None)
    for switch in switches:
        assert own and known
        most = switch.excess.highest(*known)
        if np.isinf(most).any():
            problems.add(*_unbounded(model, switch, int(np.argmax(np.isinf(most))), known).problems)
            continue
        with model.rewriting(switch.origin, "big_m"):
            from_rules = most < switch.excess.highest(*own)
            cancels = np.abs(most) < 1e-12 * np.abs(switch.excess.constant)
            most = np.where(cancels, 0, most + from_rules * HEADROOM * np.abs(most))
            model.require(switch.label, switch.origin, switch.frame, switch.body - _off(model, switch, most) * most)
            model.switches.remove(switch)
    problems.raise_any()
    model.switches = []


def _off(model: Model, switch: Switch, most: np.ndarray) -> Linear:
    """With off = 1 - b, a huge M would join the row's constant and take its digits. Such an `off` gets a column."""
    constant = np.abs(switch.body.constant)
    lossy = (switch.off.constant != 0) & (constant > 0) & (np.abs(most) > 1e6 * constant)
    if not lossy.any():
        return switch.off
    frame = switch.frame.take(lossy)
    off = model.binary("off", switch.origin, frame)
    model.require("off", switch.origin, frame, off - switch.off.take(lossy), equal=True)
    return switch.off * ~lossy + off.sum_by(np.flatnonzero(lossy), len(lossy))


def _unbounded(model: Model, switch: Switch, row: int, known: bounds.Bounds) -> SpecError:
    name, key = _culprit(model, switch.excess.take(np.array([row])), known)
    complaint = f"needs binaries for {switch.origin.text}{switch.frame.describe(row)}, and they need a bound on {name}"
    return switch.origin.refuse(complaint, f"Nothing in the spec implies one, and none is guessed. Give it a `{key}`.")


def _culprit(model: Model, linear: Linear, known: bounds.Bounds) -> tuple[str, str]:
    """A variable that lets the rows grow without end, and the bound that it lacks."""
    ends = np.where(linear.weights > 0, known.upper[linear.columns], known.lower[linear.columns])
    term = int(np.argmax(np.isinf(ends)))
    column, rising = linear.columns[term], linear.weights[term] > 0
    for atoms in model.defined:
        if column in atoms.columns:
            inner = atoms.take(atoms.columns == column).arguments
            for side in (inner, -inner) if rising else (-inner, inner):
                if np.isinf(side.highest(*known)).any():
                    return _culprit(model, side, known)
    return model.columns.describe(column), "max" if rising else "min"
