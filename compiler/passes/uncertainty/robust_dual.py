"""The robust counterpart of every row that varies with the uncertain values."""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hedgespec.compiler.analysis.curvature import atoms_in_use, worst_direction
from hedgespec.compiler.analysis.expansion import Coefficients, coefficients
from hedgespec.compiler.atoms import WORST
from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.blocks import Rows
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.phases import (
    CHOSEN_RANGES,
    EXACT_POLICIES,
    ROBUST_ROWS,
    UNCERTAIN_MAXIMA,
    DeterministicModel,
    RobustModel,
)
from hedgespec.compiler.ir.records import Rewrite
from hedgespec.compiler.passes.contracts import compiler_pass
from hedgespec.compiler.passes.uncertainty.support import SUPPORT_FORMULA, SUPPORT_SYMBOLS, SupportFunction
from hedgespec.compiler.passes.uncertainty.uncertainty_sets import components_without_interior
from hedgespec.schemas.errors import Problems

WORST_CASE = Rewrite(
    "worst",
    "worst case",
    """
    A variable bounds the term for every value of `UNCERTAIN`:
        worst(ARGUMENT) becomes value
        [worst] sign * ARGUMENT <= sign * value
    Here `sign` is 1 if a larger value is worse, and `-1` if a smaller one is.
    """,
    "the tightest such bound is the worst value",
    symbols={"value": "w"},
)
ROBUST_BOX = Rewrite(
    "robust_box",
    "robust counterpart on a box",
    """
    This must hold for every value of `UNCERTAIN`:
        RULE
    Each row is affine in the uncertain entries `u[k]`, with `a` and `b[k]` that may hold decisions. It is stated
    at its worst case:
        a + sum(b[k] * u[k] for k) <= 0 becomes a + max(sum(b[k] * u[k] for k) for u) <= 0
    """
    + SUPPORT_FORMULA,
    "each entry takes the worse end of its range",
    symbols=SUPPORT_SYMBOLS,
)
ROBUST_DUAL = Rewrite(
    "robust_dual",
    "robust dual",
    """
    This must hold for every value of `UNCERTAIN`:
        RULE
    Each row is affine in the uncertain entries `u[k]`, with `a` and `b[k]` that may hold decisions. It is stated
    at its worst case:
        a + sum(b[k] * u[k] for k) <= 0 becomes a + max(sum(b[k] * u[k] for k) for u) <= 0
    """
    + SUPPORT_FORMULA,
    "strong duality holds on the set",
    symbols=SUPPORT_SYMBOLS,
)
ROBUST_EQUALITY = Rewrite(
    "robust_equality",
    "equality on the whole set",
    """
    This must hold for every value of `UNCERTAIN`:
        RULE
    Each row is affine in the uncertain entries `u[k]`, so its constant and each of its coefficients must be 0:
        a + sum(b[k] * u[k] for k) == 0 becomes a == 0
        b[k] == 0 for k
    [multiplier] Where the set may have no interior, the row is instead stated as two inequalities, and each is
    [multiplier] replaced by its robust dual with the variables `multiplier[j]`.
    """,
    "only such an affine function is 0 on the whole set",
    symbols=SUPPORT_SYMBOLS,
)


@compiler_pass(RobustModel, removes=[WORST], adds=[ROBUST_ROWS, UNCERTAIN_MAXIMA])
def worst_cases(model: RobustModel) -> None:
    """y = worst(f)   becomes   f <= y  for every uncertain value, or the reverse where a low f hurts."""
    for atoms, required in atoms_in_use(model, WORST):
        with model.rewriting(atoms.origin, WORST_CASE):
            body = (atoms.arguments - atoms.value) * worst_direction(atoms, required)
            model.rows.append(Rows(atoms.origin, atoms.frame, body, label="worst", is_cost_row=True))
            model.convert_to_variables(atoms)


@compiler_pass(RobustModel, gives=DeterministicModel, removes=[ROBUST_ROWS], after=[EXACT_POLICIES, CHOSEN_RANGES])
def robust_dual(model: RobustModel) -> DeterministicModel:
    """a(x) + b(x).u <= 0 for every u in the set   becomes   a(x) + (the dual of the largest b(x).u) <= 0.

    An equality needs b(x) = 0 wherever the set has an interior, and is two inequalities where it may be flat.
    """
    blocks = [rows for rows in model.rows if model.varying(rows.body).any()] if model.columns.varies.any() else []
    if blocks:
        _dualise(model, blocks)
    model.recovery.outcomes = model.outcomes
    return model.into(DeterministicModel)


def _dualise(model: RobustModel, blocks: list[Rows]) -> None:
    support, problems = SupportFunction(model, model.uncertainty_set), Problems()
    flat = functools.cache(lambda: components_without_interior(model))
    for rows in blocks:
        with (
            problems.collect(),
            model.rewriting(rows.origin, ROBUST_EQUALITY if rows.equal else ROBUST_DUAL) as record,
        ):
            split = support.without_points(coefficients(model, rows.body))
            linked = (model.uncertainty_set.local_index(split.entry) >= 0).any()
            if rows.equal:
                _equality(support, rows, split, flat)
            else:
                record.rewrite = ROBUST_DUAL if linked else ROBUST_BOX
                _inequality(support, rows, split)
    problems.raise_any()


def _inequality(support: SupportFunction, rows: Rows, split: Coefficients) -> None:
    _refuse_unbounded(support, rows, split)
    rows.body, rows.equal = support.largest(rows.origin, rows.frame, split), False


def _equality(support: SupportFunction, rows: Rows, split: Coefficients, flat: Callable[[], np.ndarray]) -> None:
    model, local = support.model, support.uncertainty_set.local_index(split.entry)
    tied = local >= 0
    if tied.any():
        tied[tied] = flat()[support.uncertainty_set.component[local[tied]]]
    free = split.take(~tied)
    _refuse_unbounded(support, rows, free.take(free.slope.lengths == 0), both_ways=True)
    # A slope is judged by what it comes to across the range.
    width = np.nan_to_num(model.columns.upper[free.entry] - model.columns.lower[free.entry], posinf=1.0)
    slopes = free.slope * np.where(free.slope.lengths > 0, 1.0, width)
    model.require(rows.label, rows.origin, rows.frame.take(free.row), slopes, equal=True)
    rows.body = split.nominal
    if tied.any():
        both = ragged.mask_of(split.row[tied], len(split.nominal))
        part = Coefficients(
            split.nominal.take(both), ragged.starts_of(both)[split.row[tied]], split.entry[tied], split.slope.take(tied)
        )
        for sign in (1.0, -1.0):
            model.rows.append(replace(rows, frame=rows.frame.take(both)))
            _inequality(support, model.rows[-1], replace(part, nominal=part.nominal * sign, slope=part.slope * sign))
        rows.keep_only(~both)


def _refuse_unbounded(support: SupportFunction, rows: Rows, split: Coefficients, *, both_ways: bool = False) -> None:
    """The dual would quietly force such a slope to 0, or find no plan."""
    columns, region = support.model.columns, support.uncertainty_set
    no_top, no_bottom = np.isinf(columns.upper[split.entry]), np.isinf(columns.lower[split.entry])
    if not (no_top | no_bottom).any():
        return
    linked = region.local_index(split.entry) >= 0
    rises, falls = split.slope.highest(*support.bounds) > 0, split.slope.lowest(*support.bounds) < 0
    endless = ~linked & (no_top & (rises | both_ways) | no_bottom & (falls | both_ways))
    if not endless.any() and (linked & (no_top | no_bottom)).any() and not both_ways:
        endless[linked] = _endless(support, split.take(linked))
    if endless.any():
        k = int(np.argmax(endless))
        name = columns.block_of(split.entry[k]).name
        complaint = f"must hold for every {columns.describe(split.entry[k])}{rows.frame.describe(split.row[k])}"
        remedy = f"Give {name} a `min` and a `max`, or bound it in `within`; or ask only for a probability, with prob."
        raise rows.origin.error(f"{complaint}, and the set is unbounded in a direction that matters", remedy)


def _endless(support: SupportFunction, split: Coefficients) -> np.ndarray:
    """Which coefficients lead along a direction in which the region has no end, for some value of some variable."""
    region, slope, (lower, upper) = support.uncertainty_set, split.slope, support.bounds
    term = np.concatenate([slope.rows, slope.rows, np.arange(len(slope))])
    source = np.concatenate([2 * slope.columns + 1, 2 * slope.columns + 2, np.zeros(len(slope), int)])
    weight = np.concatenate(
        [slope.weights * (upper[slope.columns] > 0), -slope.weights * (lower[slope.columns] < 0), slope.constant]
    )
    asker, _, which = ragged.distinct_pairs(split.row[term], source)
    leads = Linear.from_terms(which, region.local_index(split.entry)[term], weight, len(asker))
    twin, ratio = leads.parallel_rows()
    _, first, distinct = np.unique(2 * twin + (ratio < 0), return_index=True, return_inverse=True)
    leads = leads.take(first)
    slices = region.slices(leads.rows, leads.columns)
    gain = (
        leads.weights
        * slices.maximise(slices.conic.recession_directions(), leads.weights, support.model.solve)[slices.place]
    )
    size = ragged.largest(leads.rows, np.abs(leads.weights) * region.conic.units[leads.columns], len(leads), 0.0)
    return ragged.mask_of(
        term[(ragged.total(leads.rows, gain, len(leads)) > 1e-4 * size)[distinct[which]] & (weight != 0)], len(slope)
    )
