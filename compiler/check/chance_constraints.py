"""The probability with which a plan is sure to meet each chance constraint."""

import numpy as np

from hedgespec.compiler.analysis.expansion import affine_pieces, at_samples, entries_read
from hedgespec.compiler.check.wasserstein import worst_probability
from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.blocks import ChanceConstraint
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.phases import RobustModel


def guaranteed_probability(model: RobustModel, chance: ChanceConstraint, tolerance: np.ndarray) -> np.ndarray:
    """For each row of the frame. A limit counts as met within its `tolerance`."""
    closed, size, distributions = (
        np.flatnonzero(chance.body.constant != -np.inf),
        chance.frame.size,
        model.distributions,
    )
    limit, body = affine_pieces(model, chance.body.take(closed))
    limit = closed[limit]
    owner, tolerance = chance.owner[limit], tolerance[limit]
    event = np.where(
        np.bincount(limit, minlength=1)[limit] > 1, len(chance.event) + np.arange(len(limit)), chance.event[limit]
    )
    row, entry = entries_read(model, body)
    law, found = distributions.of_rows(owner[row], entry, size, chance.origin, model.columns), np.ones(size)
    for number in np.unique(law):
        own = law[owner] == number
        limits, count = body.take(own), distributions.sample_counts[number] if number >= 0 else 0
        if not count:
            kind = distributions.declared[number].kind if number >= 0 else "any"
            each = _from_moments(model, limits, owner[own], event[own], tolerance[own], kind, size)
        elif distributions.declared[number].radius:
            each = worst_probability(model, limits - tolerance[own], owner[own], size, number)
        else:
            broken = np.zeros((size, count), bool)
            np.logical_or.at(
                broken,
                owner[own],
                ~(at_samples(model, limits - tolerance[own], count).constant <= 0).reshape(-1, count),
            )
            each = 1 - broken.mean(axis=1)
        found[law == number] = each[law == number]
    return found


def _from_moments(
    model: RobustModel,
    limits: Linear,
    owner: np.ndarray,
    event: np.ndarray,
    tolerance: np.ndarray,
    kind: str,
    size: int,
) -> np.ndarray:
    distributions = model.distributions
    margin = -limits.at(np.nan_to_num(distributions.mean))
    std = (
        np.sqrt((limits.matrix(len(distributions)) @ distributions.factor).power(2).sum(axis=1))
        if limits.terms
        else np.zeros(len(limits))
    )
    # Near a std of 0 the ratio is a solver's noise, so there the tolerance counts in full.
    margin = margin + tolerance * np.where(std < 1e3 * tolerance, 1, 1e-2)
    with np.errstate(divide="ignore", invalid="ignore"):
        _, first, event = np.unique(event, return_index=True, return_inverse=True)
        r, two = ragged.smallest(event, margin / std, len(first)), np.bincount(event, minlength=len(first)) == 2
        if kind == "normal":
            from scipy.special import ndtr

            risk = ndtr(-r) * (1 + two)
        else:
            risk = 1 / (r**2 + ~two)
            if kind == "unimodal":  # Gauss for two limits, and Vysochanskij and Petunin for one
                narrow = np.where(two, 1 - r / 3**0.5, 4 / 3 * risk - 1 / 3)
                risk = np.where(r**2 >= np.where(two, 4 / 3, 5 / 3), 4 / 9 * risk, narrow)
    return np.where(
        ragged.mask_of(owner[~(margin >= 0)], size), -1.0, (1 - ragged.total(owner[first], risk, size)).clip(min=0)
    )
