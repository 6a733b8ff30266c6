"""This module bounds the expectation of maxima over all distributions with a given mean and covariance."""

import numpy as np

from hedgespec.compiler.analysis.expansion import Coefficients, coefficients, pieces_of_maxima
from hedgespec.compiler.atoms.norm import norm
from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.atoms import Atoms
from hedgespec.compiler.ir.frame import Frame
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.origin import Origin
from hedgespec.compiler.ir.phases import RobustModel
from hedgespec.compiler.ir.records import Rewrite
from hedgespec.compiler.passes.uncertainty.support import SUPPORT_FORMULA, SUPPORT_SYMBOLS, SupportFunction

EXPECTED_SCARF = Rewrite(
    "expected_scarf",
    "worst expectation of a maximum",
    """
    In `TERM`, each maximum of two pieces that are affine in `UNCERTAIN` is taken at its worst distribution:
        expected(max(a, b)) becomes (expected(a) + expected(b) + norm(expected(a - b), std(a - b))) / 2
    If a smaller value is worse, this is applied to the negated term.
    """,
    "a distribution on two points reaches it",
    "the support is ignored, or each maximum meets its own worst distribution",
)
EXPECTED_MOMENTS = Rewrite(
    "expected_moments",
    "worst expectation from moments",
    """
    In `TERM`, each maximum is taken at its worst distribution of `UNCERTAIN`.
    If a smaller value is worse, this is applied to the negated term.
    The pieces of a maximum are affine in the standardised entries `u[k]`, which have mean 0 and variance 1. The
    rows below keep the quadratic `intercept + sum(slope[k] * u[k] + curvature[k] * u[k]^2 for k)` above every piece
    on the support, and its expectation replaces that of the maximum:
        expected(max(c[j] + sum(a[j, k] * u[k] for k) for j)) becomes intercept + sum(curvature[k] for k)
        [gain] (a[j, k] - slope[k] - support_dual[j, k])^2 <= 4 * gain[j, k] * curvature[k] for j, k
        [intercept] c[j] + sum(gain[j, k] for k) + max(sum(b[k] * u[k] for k) for u) <= intercept for j
    In that maximum over the support, `b[k]` stands for `support_dual[j, k]`.
    """
    + SUPPORT_FORMULA,
    "it is the dual of the moment problem",
    "only each entry's own variance is used, or each maximum meets its own worst distribution",
    symbols=SUPPORT_SYMBOLS
    | {"intercept": "w", "slope": r"\gamma", "curvature": r"\kappa", "support_dual": "h", "gain": "q"},
)


def maxima_under_moments(model: RobustModel, atoms: Atoms, body: Linear) -> Linear:
    """Take each maximum at its own worst distribution. That is exact where one distribution can be worst for all."""
    columns = model.columns
    row, maximum, pieces = pieces_of_maxima(model, body)
    affine = coefficients(model, pieces)
    reader, entry, _ = ragged.distinct_pairs(maximum[affine.row], affine.entry)  # each maximum with each of its entries
    linked = (model.uncertainty_set.local_index(entry) >= 0) | model.has_chosen_range(entry)
    bounded = np.isfinite(columns.lower[entry]) | np.isfinite(columns.upper[entry])
    has_support = ragged.mask_of(reader[linked | bounded], len(row))
    several_entries, two_pieces = np.bincount(reader, minlength=len(row)) > 1, np.bincount(maximum) == 2

    _, _, which = ragged.distinct_pairs(row[reader], entry)
    dependent = (
        linked | columns.integer[entry] | model.distributions.correlated[entry] | (np.bincount(which)[which] > 1)
    )
    coupled = several_entries | ragged.mask_of(reader[dependent], len(row))
    exact = ~coupled | (two_pieces & ~has_support & (np.bincount(row)[row] == 1))
    by_scarf = two_pieces & (several_entries | ~has_support)
    value = Linear.of(0.0, len(atoms))
    for rewrite, taken, bound in ((EXPECTED_SCARF, by_scarf, _scarf), (EXPECTED_MOMENTS, ~by_scarf, _quadratic_bound)):
        if taken.any():
            with model.rewriting(atoms.origin, rewrite, "exact" if exact[taken].all() else "safe"):
                owner = ragged.starts_of(taken)[maximum[taken[maximum]]]
                each = bound(model, atoms.origin, atoms.frame.take(row[taken]), pieces.take(taken[maximum]), owner)
                value += each.sum_by(row[taken], len(atoms))
    return value


def _scarf(model: RobustModel, origin: Origin, frame: Frame, pieces: Linear, owner: np.ndarray) -> Linear:
    """Return  (E a + E b + norm(E(a - b), std(a - b))) / 2,  the tight bound on  E max(a, b)  of Scarf (1958)."""
    both = coefficients(model, pieces)
    gap = coefficients(model, (pieces * np.tile([1.0, -1.0], frame.size)).sum_by(owner, frame.size))
    deviations, deviating = model.distributions.deviations(gap.row, gap.entry, gap.slope)
    parts = Linear.stack([gap.at(model.distributions.mean[gap.entry]), deviations])
    spread = norm(model, origin, frame, parts, np.append(np.arange(frame.size), deviating))
    return 0.5 * (both.at(model.distributions.mean[both.entry]).sum_by(owner, frame.size) + spread)


def _quadratic_bound(model: RobustModel, origin: Origin, frame: Frame, pieces: Linear, owner: np.ndarray) -> Linear:
    """Return the mean of a quadratic  intercept + slope.w + curvature.w^2  that lies above every piece.

    Here w = (u - mean) / std, so only each entry's own variance is used. The quadratic lies above the piece c + a.w
    if, for some multiplier g,  c + (the largest g.w on the support) + sum(gain) <= intercept,  where
    4 * gain * curvature >= (a - slope - g)^2.
    """
    distributions, affine = model.distributions, coefficients(model, pieces)
    at_mean = affine.at(distributions.mean[affine.entry])
    affine = affine.take(distributions.std[affine.entry] > 0)
    reader, entry, which = ragged.distinct_pairs(owner[affine.row], affine.entry)
    intercept, inner = model.variable("intercept", origin, frame), frame.take(reader)
    slope, curvature = model.variable("slope", origin, inner), model.variable("curvature", origin, inner, 0)

    # Each piece gets a term for every entry that its maximum reads.
    starts = ragged.starts_of(np.bincount(reader, minlength=frame.size))
    piece, pair = ragged.items_of(starts, owner)
    place = ragged.starts_of(np.diff(starts)[owner])[affine.row] + which - starts[owner[affine.row]]
    entries, each = entry[pair], frame.take(owner[piece])
    a = affine.slope.sum_by(place, len(piece)) * distributions.std[entries]
    bounded = np.isfinite(model.columns.lower[entries]) | np.isfinite(model.columns.upper[entries])
    has_support = bounded | (model.uncertainty_set.local_index(entries) >= 0)
    multiplier = model.variable("support_dual", origin, each.take(has_support)).scatter(has_support)
    gain, residual = model.variable("gain", origin, each, 0), a - slope.take(pair) - multiplier
    model.require_cone("gain", origin, each, "rotated", 2.0 * gain, 2.0 * curvature.take(pair), residual)

    per_unit = multiplier * (1 / distributions.std[entries])
    nominal = at_mean + (gain - per_unit * distributions.mean[entries]).sum_by(piece, len(pieces))
    on_support = Coefficients(nominal - intercept.take(owner), piece, entries, per_unit).take(has_support)
    worst = SupportFunction(model, model.uncertainty_set.relaxed()).largest(origin, frame.take(owner), on_support)
    model.require("intercept", origin, frame.take(owner), worst)
    return intercept + curvature.sum_by(reader, frame.size)
