"""This module reformulates chance constraints on values that are known by their mean and covariance."""

import numpy as np

from hedgespec.compiler.analysis import bounds
from hedgespec.compiler.analysis.expansion import coefficients
from hedgespec.compiler.atoms.norm import norm
from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.blocks import ChanceConstraint
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.phases import RobustModel
from hedgespec.compiler.ir.records import Rewrite

CHANCE_MOMENTS = Rewrite(
    "chance_moments",
    "chance constraint from moments",
    """
    Each limit in this rule is an inequality `body[j] <= 0` that is affine in `UNCERTAIN`:
        RULE
    The risk `1 - LEVEL` is shared equally among the uncertain quantities that have limits, so that each gets `e`.
    Each limit then keeps a margin of `r[j]` standard deviations:
        expected(body[j]) + r[j] * std(body[j]) <= 0 for j
    For a quantity with one limit `r[j] == sqrt(c / e - 1)`, and for one with two `r[j] == sqrt(c / e)`. Here `c` is
    1, or `4 / 9` if the distribution is unimodal. Under a normal distribution, `r[j]` is the standard normal quantile
    at `1 - e`, or at `1 - e / 2` for two limits.
    """,
    "some allowed distribution reaches this risk",
    "the risk of each row is bounded from above, and the risks are added up",
)
CHANCE_SPLIT = Rewrite(
    "chance_split",
    "chance constraint with a chosen split",
    """
    Each limit in this rule is an inequality `body[j] <= 0` that is affine in `UNCERTAIN`:
        RULE
    The plan chooses how the risk is split, in percent, among the uncertain quantities `k`. Both limits `j` of a
    quantity keep a margin that follows from its share:
        sum(c * risk[k] for k) <= 100 * (1 - LEVEL)
        expected(body[j]) + margin[k] * std(body[j]) <= 0 for j, k
        [margin] margin[k] * inverse[k] >= 10 for k
        [risk] risk[k] >= inverse[k]^2 for k
    The cones say that `risk[k] >= 100 / margin[k]^2`. Here `c` is 1, or `4 / 9` if the distribution is unimodal.
    """,
    "no row has any risk",
    "the risk of each row is bounded from above, and the risks are added up",
    symbols={"margin": "r", "inverse": "w", "risk": r"\rho"},
)

# Unimodality shrinks the bounds of Chebyshev and Cantelli by this factor (Gauss; Vysochanskij and Petunin).
SHAPE = {"any": 1.0, "unimodal": 4 / 9}
# Each formula holds up to these risks: with one limit, and with two.
MOST_RISK = {"normal": (1 / 2, 1.0), "any": (1.0, 1.0), "unimodal": (1 / 6, 1 / 3)}


def by_moments(model: RobustModel, chance: ChanceConstraint, kind: str) -> None:
    """Require  mean + r * std <= 0  for each limit, where r follows from its share of the risk 1 - p."""
    origin, frame, level = chance.origin, chance.frame, chance.level
    _, first, event = np.unique(chance.event, return_index=True, return_inverse=True)
    owner, two_limits = chance.owner[first], np.bincount(event, minlength=len(first)) == 2
    with model.rewriting(origin, CHANCE_MOMENTS) as record:
        affine, of_events = coefficients(model, chance.body), coefficients(model, chance.body.take(first))
        mean = affine.at(model.distributions.mean[affine.entry])
        deviations = model.distributions.deviations(of_events.row, of_events.entry, of_events.slope)
        std = norm(model, origin, frame.take(owner), *deviations)
        risky = (std.lengths > 0) | (std.constant > 0)
        events = np.bincount(owner[risky], minlength=frame.size)
        if (events > 1).any() or (risky & (two_limits | (kind == "unimodal"))).any():
            record.exactness = "safe"
        can_optimise = two_limits & (std.lengths == 0) & (kind != "normal")
        needs_equal_split = ragged.mask_of(owner[risky & ~can_optimise], frame.size)
        if (needs_equal_split & (level.lengths > 0)).any():
            remedy = "That needs two limits on each row, distribution any or unimodal, and a std that is data."
            raise origin.error("has a probability that is a variable", remedy)
        optimised = ~needs_equal_split & ((events > 1) | (level.lengths > 0))

        total_risk = 1 - level.lowest(*bounds.declared(model))
        risk = np.where(optimised, total_risk, total_risk / events.clip(min=1))[owner]
        valid_up_to = np.where(two_limits, *MOST_RISK[kind][::-1])
        if (beyond := risky & (risk > valid_up_to + 1e-9)).any():
            k = int(np.argmax(beyond))
            complaint = f"allows a probability of {1 - risk[k]:g}{frame.describe(owner[k])}"
            complaint += f", and the bound for {kind} holds from {1 - valid_up_to[k]:.4g}"
            raise origin.error(complaint, "Ask for at least that, or give the variable that `min`.")
        if (risky & (risk <= 0)).any():
            remedy = "Ask for less, or state the rule without prob over a range."
            raise origin.error("asks for a probability of 1, which no margin gives", remedy)

        equal = risky & ~optimised[owner]
        factor = np.zeros(len(first))
        factor[equal] = _safety_factor(kind, np.minimum(risk, valid_up_to)[equal], two_limits[equal])
        margin = std * factor
        if optimised.any():
            record.rewrite = CHANCE_SPLIT
            factors = _chosen_split(model, chance, optimised, owner, risky & optimised[owner], SHAPE[kind])
            margin += factors * std.constant
        model.require("", origin, frame.take(chance.owner), mean + margin.take(event))


def _safety_factor(kind: str, risk: np.ndarray, two_limits: np.ndarray) -> np.ndarray:
    if kind == "normal":
        from scipy.special import ndtri

        return -ndtri(np.where(two_limits, risk / 2, risk))
    return np.sqrt(SHAPE[kind] / risk - ~two_limits)


def _chosen_split(
    model: RobustModel, chance: ChanceConstraint, rows: np.ndarray, owner: np.ndarray, which: np.ndarray, shape: float
) -> Linear:
    """Return safety factors r that are variables, with  sum(shape / r^2) <= 1 - p  as rotated cones.

    Risk is counted in percent, so that each cone's entries are of one size.
    """
    origin, frame = chance.origin, chance.frame.take(owner[which])
    margin, inverse, risk = (model.variable(label, origin, frame, 0) for label in ("margin", "inverse", "risk"))
    model.require_cone("margin", origin, frame, "rotated", margin, inverse, Linear.of(10**0.5, frame.size))
    model.require_cone("risk", origin, frame, "rotated", risk, Linear.of(1.0, frame.size), inverse)
    spent = (risk * shape).sum_by(owner[which], chance.frame.size) + 100.0 * (chance.level - 1.0)
    model.require("", origin, chance.frame.take(rows), spent.take(rows))
    return margin.scatter(which)
