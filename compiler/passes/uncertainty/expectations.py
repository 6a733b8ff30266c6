"""`expected` of uncertain values, under the worst distribution that their declarations allow."""

import numpy as np

from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.atoms import Atoms
from hedgespec.compiler.ir.blocks import Rows
from hedgespec.compiler.ir.columns import VARYING_ATOM
from hedgespec.compiler.ir.expansion import at_points, at_samples, coefficients, entries_read
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.middle import extents
from hedgespec.compiler.ir.model import Model
from hedgespec.compiler.passes.curvature import hurting_sign, pressed_atoms
from hedgespec.compiler.passes.uncertainty.moments import kinks_under_moments
from hedgespec.compiler.passes.uncertainty.wasserstein import under_wasserstein


def expectations(model: Model) -> None:
    for atoms, pressed in reversed(pressed_atoms(model, "expected")):
        model.claim(atoms)
        row, entry = entries_read(model, atoms.arguments)
        law = model.laws.of_rows(row, entry, len(atoms), atoms.origin, model.columns)
        _refuse_outside_support(model, np.unique(entry))
        for number in np.unique(law):
            part = atoms.take(law == number)
            model.substitute(
                part.columns, _expected(model, part, pressed[law == number], number) if number >= 0 else part.arguments
            )


def _expected(model: Model, atoms: Atoms, pressed: np.ndarray, number: int) -> Linear:
    law, body, count = model.laws.laws[number], atoms.arguments, model.laws.counts[number]
    if law.radius:
        sign = hurting_sign(atoms, pressed)
        return under_wasserstein(model, atoms, body * sign, number) * sign
    curved = (model.columns.role[body.columns] == VARYING_ATOM) & ~model.columns_of("coefficient")[body.columns]
    affine, rest = coefficients(model, body.keep(~curved)), body.keep(curved).with_constant(0.0)
    value = affine.at(model.laws.mean[affine.entry])
    if not rest.terms:
        model.note(atoms.origin, "expected_mean")
        return value
    if law.kind == "samples":
        with model.rewriting(atoms.origin, "expected_samples"):
            return value + at_samples(model, rest, count).sum_by(
                np.repeat(np.arange(len(atoms)), count), len(atoms)
            ) * (1 / count)
    if law.kind != "any":
        remedy = 'Give `samples`, or distribution = "any" to plan for the worst one with these moments.'
        raise atoms.origin.refuse(
            f"takes the expectation of a nonlinear term under {law}, in {atoms.origin.text}", remedy
        )
    sign = hurting_sign(atoms, pressed * (rest.lengths > 0))
    return value + kinks_under_moments(model, atoms, rest * sign) * sign


def _refuse_outside_support(model: Model, entries: np.ndarray) -> None:
    """No distribution would be left to take the worst of."""
    laws, low, high = model.laws, model.columns.lower[entries], model.columns.upper[entries]
    mean, variance = laws.mean[entries], np.nan_to_num(laws.std[entries]) ** 2
    if (linked := (variance > 0) & (model.region.local(entries) >= 0)).any():
        near, far = extents(model, entries[linked], tight=True)
        noise = 1e-6 * np.sqrt(variance[linked])  # a solver found these ends
        low[linked], high[linked] = near - noise, far + noise
    seen = np.column_stack([mean, laws.samples[entries]])
    reach = 1e-9 * np.maximum(1, np.abs(seen))
    outside = ((seen < low[:, None] - reach) | (seen > high[:, None] + reach)).any(axis=1)
    with np.errstate(invalid="ignore"):  # Bhatia and Davis: no distribution on the range has more
        room = np.nan_to_num((high - mean) * (mean - low), nan=0.0, posinf=np.inf)
    if (wrong := outside | (variance > room * (1 + 1e-9) + 1e-18)).any():
        k = int(np.argmax(wrong))
        what = "samples" if laws.laws[laws.law[entries[k]]].kind == "samples" else "a mean and a std"
        complaint = f"has {what} that its support, from {low[k]:g} to {high[k]:g}, cannot hold"
        complaint += f", at {model.columns.describe(entries[k])}"
        raise model.columns.block_of(entries[k]).origin.refuse(complaint, "Widen `min` and `max`, or correct the data.")
    for rows in model.within:
        _refuse_outside_rule(model, rows, entries)


def _refuse_outside_rule(model: Model, rows: Rows, entries: np.ndarray) -> None:
    laws, (row, entry) = model.laws, entries_read(model, rows.body)
    size, law = len(rows.body), laws.law[entry]
    for number in np.unique(laws.law[entries]):
        testable = ragged.marked(row[np.isin(entry, entries)], size) & ~ragged.marked(row[law != number], size)
        body, count = rows.body.take(testable), laws.counts[number]
        if count:
            excess = at_samples(model, body, count).constant
        else:
            excess = at_points(model, body, np.zeros(len(body), int), lambda entry, _: laws.mean[entry]).constant
            # A row that is affine, and that the mean meets with no slack, leaves no room to vary across it.
            affine = ~body.reads(model.columns.role == VARYING_ATOM)
            split = coefficients(model, body * affine)
            deviations, owner = laws.deviations(split.row, split.entry, split.slope)
            spread = np.sqrt(ragged.total(owner, deviations.constant**2, len(body)))
            excess = np.where(np.abs(excess) < 1e-9, spread, excess)
        if (
            wrong := (np.abs(excess) if rows.equal else excess) > 1e-7 * max(1, np.abs(body.constant).max(initial=0))
        ).any():
            where = rows.frame.take(testable).describe(int(np.argmax(wrong)) // max(1, count))
            what = "samples" if count else "moments"
            raise rows.origin.refuse(
                f"has {what} that its support cannot hold: they break {rows.origin.text}{where}",
                "Loosen `within`, or correct the data.",
            )
