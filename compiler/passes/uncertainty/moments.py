"""The worst expectation of kinks, over all distributions with a given mean and covariance."""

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
    rows below keep the quadratic `top + sum(tilt[k] * u[k] + bend[k] * u[k]^2 for k)` above every piece on the
    support, and its expectation replaces that of the maximum:
        expected(max(c[j] + sum(a[j, k] * u[k] for k) for j)) becomes top + sum(bend[k] for k)
        [gain] (a[j, k] - tilt[k] - held[j, k])^2 <= 4 * gain[j, k] * bend[k] for j, k
        [top] c[j] + sum(gain[j, k] for k) + max(sum(held[j, k] * u[k] for k) for u) <= top for j
    In the maximum over the support, write `b[k]` for `held[j, k]`.
    """
    + SUPPORT_FORMULA,
    "it is the dual of the moment problem",
    "only each entry's own variance is used, or each maximum meets its own worst distribution",
    symbols=SUPPORT_SYMBOLS | {"top": "w", "tilt": r"\gamma", "bend": r"\kappa", "held": "h", "gain": "q"},
)


def maxima_under_moments(model: RobustModel, atoms: Atoms, body: Linear) -> Linear:
    """Each kink meets its own worst distribution. That is exact where one distribution can be worst for all."""
    distributions, columns = model.distributions, model.columns
    row, kink, lines = pieces_of_maxima(model, body)
    split = coefficients(model, lines)
    reader, entry, _ = ragged.distinct_pairs(kink[split.row], split.entry)
    chosen = np.isin(entry, np.concatenate([np.empty(0, int), *(one.columns for one in model.ranges)]))
    tied = (model.uncertainty_set.local_index(entry) >= 0) | chosen
    supported = ragged.mask_of(
        reader[tied | np.isfinite(columns.lower[entry]) | np.isfinite(columns.upper[entry])], len(row)
    )
    several, two = np.bincount(reader, minlength=len(row)) > 1, np.bincount(kink) == 2

    _, _, which = ragged.distinct_pairs(row[reader], entry)
    entangled = several | ragged.mask_of(
        reader[tied | distributions.correlated[entry] | (np.bincount(which)[which] > 1)], len(row)
    )
    exact = ~entangled | (two & ~supported & (np.bincount(row)[row] == 1))
    closed = two & (several | ~supported)
    value = Linear.of(0.0, len(atoms))
    for rewrite, taken, lower in ((EXPECTED_SCARF, closed, _scarf), (EXPECTED_MOMENTS, ~closed, _quadratic_bound)):
        if taken.any():
            with model.rewriting(atoms.origin, rewrite, "exact" if exact[taken].all() else "safe"):
                owner = ragged.starts_of(taken)[kink[taken[kink]]]
                each = lower(model, atoms.origin, atoms.frame.take(row[taken]), lines.take(taken[kink]), owner)
                value += each.sum_by(row[taken], len(atoms))
    return value


def _scarf(model: RobustModel, origin: Origin, frame: Frame, lines: Linear, owner: np.ndarray) -> Linear:
    """E max(a, b) <= (E a + E b + norm(E(a - b), std(a - b))) / 2,  which some distribution reaches (Scarf 1958)."""
    both = coefficients(model, lines)
    gap = coefficients(model, (lines * np.tile([1.0, -1.0], frame.size)).sum_by(owner, frame.size))
    deviations, deviating = model.distributions.deviations(gap.row, gap.entry, gap.slope)
    parts = Linear.stack([gap.at(model.distributions.mean[gap.entry]), deviations])
    spread = norm(model, origin, frame, parts, np.append(np.arange(frame.size), deviating))
    return 0.5 * (both.at(model.distributions.mean[both.entry]).sum_by(owner, frame.size) + spread)


def _quadratic_bound(model: RobustModel, origin: Origin, frame: Frame, lines: Linear, owner: np.ndarray) -> Linear:
    """With w = (u - mean) / std, the least  top + sum(bend)  for which  top + tilt.w + bend.w^2  is above every piece.

    For a piece c + a.w that means: for some g,  c + (the largest g.w on the support) + sum(q) <= top,  where
    4 * q * bend >= (a - tilt - g)^2.  Only each entry's own variance is used.
    """
    distributions, split = model.distributions, coefficients(model, lines)
    centre = split.at(distributions.mean[split.entry])
    split = split.take(distributions.std[split.entry] > 0)
    reader, entry, which = ragged.distinct_pairs(owner[split.row], split.entry)
    top, inner = model.variable("top", origin, frame), frame.take(reader)
    tilt, bend = model.variable("tilt", origin, inner), model.variable("bend", origin, inner, 0)

    starts = ragged.starts_of(np.bincount(reader, minlength=frame.size))
    piece, pair = ragged.items_of(starts, owner)
    place = ragged.starts_of(np.diff(starts)[owner])[split.row] + which - starts[owner[split.row]]
    entries, each = entry[pair], frame.take(owner[piece])
    slope = split.slope.sum_by(place, len(piece)) * distributions.std[entries]
    free = (
        np.isinf(model.columns.lower[entries])
        & np.isinf(model.columns.upper[entries])
        & (model.uncertainty_set.local_index(entries) < 0)
    )
    held = model.variable("held", origin, each.take(~free)).scatter(~free)
    gain = model.variable("gain", origin, each, 0)
    model.require_cone(
        "gain", origin, each, "rotated", 2.0 * gain, 2.0 * bend.take(pair), slope - tilt.take(pair) - held
    )

    held = held * (1 / distributions.std[entries])
    nominal = centre + (gain - held * distributions.mean[entries]).sum_by(piece, len(lines)) - top.take(owner)
    on_support = Coefficients(nominal, piece, entries, held).take(~free)
    model.require(
        "top",
        origin,
        frame.take(owner),
        SupportFunction(model, model.uncertainty_set).largest(origin, frame.take(owner), on_support),
    )
    return top + bend.sum_by(reader, frame.size)
