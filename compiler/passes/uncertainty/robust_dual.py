"""The robust counterpart of every row that varies with the uncertain values."""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.blocks import Rows
from hedgespec.compiler.ir.expansion import Coefficients, coefficients
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.model import Model
from hedgespec.compiler.passes.curvature import hurting_sign, pressed_atoms
from hedgespec.compiler.passes.uncertainty.support import Support
from hedgespec.compiler.passes.uncertainty.uncertainty_sets import flat_components
from hedgespec.schemas.errors import Problems


def worst_cases(model: Model) -> None:
    """y = worst(f)   becomes   f <= y  for every uncertain value, or the reverse where a low f hurts."""
    for atoms, pressed in pressed_atoms(model, "worst"):
        with model.rewriting(atoms.origin, "worst"):
            model.require(
                "worst", atoms.origin, atoms.frame, (atoms.arguments - atoms.value) * hurting_sign(atoms, pressed)
            )
            model.retire(atoms, np.ones(len(atoms), bool))


def robust_dual(model: Model) -> None:
    """a(x) + b(x).u <= 0 for every u in the set   becomes   a(x) + (the dual of the largest b(x).u) <= 0.

    An equality needs b(x) = 0 wherever the set has an interior, and is two inequalities where it may be flat.
    """
    blocks = [rows for rows in model.rows if model.varying(rows.body).any()] if model.columns.varies.any() else []
    if not blocks:
        return
    support, problems = Support(model, model.region), Problems()
    flat = functools.cache(lambda: flat_components(model))
    for rows in blocks:
        with (
            problems.collect(),
            model.rewriting(rows.origin, "robust_equality" if rows.equal else "robust_dual") as record,
        ):
            split = support.without_points(coefficients(model, rows.body))
            linked = (model.region.local(split.entry) >= 0).any()
            if rows.equal:
                _equality(support, rows, split, flat)
            else:
                record.rewrite = "robust_dual" if linked else "robust_box"
                _inequality(support, rows, split)
    problems.raise_any()


def _inequality(support: Support, rows: Rows, split: Coefficients) -> None:
    _refuse_unbounded(support, rows, split)
    rows.body, rows.equal = support.largest(rows.origin, rows.frame, split), False


def _equality(support: Support, rows: Rows, split: Coefficients, flat: Callable[[], np.ndarray]) -> None:
    model, local = support.model, support.region.local(split.entry)
    tied = local >= 0
    if tied.any():
        tied[tied] = flat()[support.region.component[local[tied]]]
    free = split.take(~tied)
    _refuse_unbounded(support, rows, free.take(free.slope.lengths == 0), both_ways=True)
    # A slope is judged by what it comes to across the range.
    width = np.nan_to_num(model.columns.upper[free.entry] - model.columns.lower[free.entry], posinf=1.0)
    slopes = free.slope * np.where(free.slope.lengths > 0, 1.0, width)
    model.require(rows.label, rows.origin, rows.frame.take(free.row), slopes, equal=True)
    rows.body = split.nominal
    if tied.any():
        both = ragged.marked(split.row[tied], len(split.nominal))
        part = Coefficients(
            split.nominal.take(both), ragged.starts_of(both)[split.row[tied]], split.entry[tied], split.slope.take(tied)
        )
        for sign in (1.0, -1.0):
            model.rows.append(replace(rows, frame=rows.frame.take(both)))
            _inequality(support, model.rows[-1], replace(part, nominal=part.nominal * sign, slope=part.slope * sign))
        rows.narrow(~both)


def _refuse_unbounded(support: Support, rows: Rows, split: Coefficients, *, both_ways: bool = False) -> None:
    """The dual would quietly force such a slope to 0, or find no plan."""
    columns, region = support.model.columns, support.region
    no_top, no_bottom = np.isinf(columns.upper[split.entry]), np.isinf(columns.lower[split.entry])
    if not (no_top | no_bottom).any():
        return
    linked = region.local(split.entry) >= 0
    rises, falls = split.slope.highest(*support.bounds) > 0, split.slope.lowest(*support.bounds) < 0
    endless = ~linked & (no_top & (rises | both_ways) | no_bottom & (falls | both_ways))
    if not endless.any() and (linked & (no_top | no_bottom)).any() and not both_ways:
        endless[linked] = _endless(support, split.take(linked))
    if endless.any():
        k = int(np.argmax(endless))
        name = columns.block_of(split.entry[k]).name
        complaint = f"must hold for every {columns.describe(split.entry[k])}{rows.frame.describe(split.row[k])}"
        remedy = f"Give {name} a `min` and a `max`, or bound it in `within`; or ask only for a probability, with prob."
        raise rows.origin.refuse(f"{complaint}, and the set is unbounded in a direction that matters", remedy)


def _endless(support: Support, split: Coefficients) -> np.ndarray:
    """Which coefficients lead along a direction in which the region has no end, for some value of some variable."""
    region, slope, (lower, upper) = support.region, split.slope, support.bounds
    term = np.concatenate([slope.rows, slope.rows, np.arange(len(slope))])
    source = np.concatenate([2 * slope.columns + 1, 2 * slope.columns + 2, np.zeros(len(slope), int)])
    weight = np.concatenate(
        [slope.weights * (upper[slope.columns] > 0), -slope.weights * (lower[slope.columns] < 0), slope.constant]
    )
    asker, _, which = ragged.distinct_pairs(split.row[term], source)
    leads = Linear.from_terms(which, region.local(split.entry)[term], weight, len(asker))
    twin, ratio = leads.twins()
    _, first, distinct = np.unique(2 * twin + (ratio < 0), return_index=True, return_inverse=True)
    leads = leads.take(first)
    slices = region.slices(leads.rows, leads.columns)
    gain = leads.weights * slices.maximise(slices.set.directions(), leads.weights, support.model.solve)[slices.place]
    size = ragged.largest(leads.rows, np.abs(leads.weights) * region.set.units[leads.columns], len(leads), 0.0)
    return ragged.marked(
        term[(ragged.total(leads.rows, gain, len(leads)) > 1e-4 * size)[distinct[which]] & (weight != 0)], len(slope)
    )
