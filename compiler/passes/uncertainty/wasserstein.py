"""This module writes the worst expectation over a type-1 Wasserstein ball (Mohajerin Esfahani and Kuhn 2018)."""

import numpy as np

from hedgespec.compiler.analysis.expansion import Coefficients, coefficients, pieces_of_maxima, uncertain_maxima
from hedgespec.compiler.atoms.maximum import maximum
from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.atoms import Atoms
from hedgespec.compiler.ir.frame import Frame
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.origin import Origin
from hedgespec.compiler.ir.phases import RobustModel
from hedgespec.compiler.ir.records import Rewrite
from hedgespec.compiler.passes.uncertainty.support import SUPPORT_SYMBOLS, SupportFunction

EXPECTED_WASSERSTEIN = Rewrite(
    "expected_wasserstein",
    "worst expectation in a Wasserstein ball",
    """
    The expectation in `TERM` is taken at the worst distribution of `UNCERTAIN` within the ball's `radius`.
    If a smaller value is worse, this is applied to the negated term.
    Its argument is a sum of maxima, whose pieces `f(j, u)` have the slopes `a[j, k]`. The expectation becomes
    `radius * toll`, plus this mean over the `N` samples `v[n]` for each maximum:
        sum(max(f(j, v[n]) + move[j, n] for j) for n) / N
        move[j, n] == max(sum(a[j, k] * (u[k] - v[n, k]) - toll * abs(u[k] - v[n, k]) for k) for u)
    [gain] An entry that has only a range can move in the direction `d`, which is 1 or `-1`. It adds `gain[j, k, d]`
    [gain] times its distance from that end of the range to `move[j, n]`:
        [gain] d * a[j, k] - toll <= gain[j, k, d] for j, k, d
    [held] Entries that the rules of the support link add `max(sum(held[j, n, k] * (u[k] - v[n, k]) for k) for u)`,
    [held] which is replaced by its robust dual with the variables `multiplier[i]`:
        [gain held] abs(a[j, k] - held[j, n, k]) <= toll for j, n, k
    [share] Each of the maxima `m` that read one entry uses its own share in place of `toll`:
        [shares] sum(share[m, k] for m) <= toll for k
    """,
    "it is the dual of the transport problem",
    "maxima that share an entry are maximised apart, or a chosen range is ignored",
    symbols=SUPPORT_SYMBOLS | {"toll": r"\mu", "share": r"\sigma", "gain": "q", "held": "h"},
)


def under_wasserstein(model: RobustModel, atoms: Atoms, body: Linear, distribution: int) -> Linear:
    """Return  radius * m + the sample mean of the largest  f(u) - m * |u - sample|_1,  for a multiplier m >= 0.

    The 1-norm is a sum over entries, so maxima that read different entries are maximised apart. Maxima that share an
    entry each get a share of its multiplier, which is only safe.
    """
    origin, count = atoms.origin, model.distributions.sample_counts[distribution]
    with model.rewriting(origin, EXPECTED_WASSERSTEIN) as record:
        nominal, row, term, pieces = _as_sum_of_maxima(model, body)
        pieces = _with_linked_entries(model, pieces, distribution)
        frame, support = atoms.frame.take(row), SupportFunction(model, model.uncertainty_set)
        multiplier = model.variable("toll", origin, atoms.frame, 0)

        reader, entry, pair = ragged.distinct_pairs(term[pieces.row], pieces.entry)
        row_of_entry, _, which = ragged.distinct_pairs(row[reader], entry)
        read_twice = np.bincount(which, minlength=len(row_of_entry)) > 1
        shared = read_twice[which]
        shares = model.variable("share", origin, frame.take(reader[shared]), 0)
        total = shares.sum_by(which[shared], len(row_of_entry)) - multiplier.take(row_of_entry)
        model.require("shares", origin, atoms.frame.take(row_of_entry[read_twice]), total.take(read_twice))
        multipliers = (multiplier.take(row[reader]) * ~shared + shares.scatter(shared)).take(pair)
        if shared.any() or model.has_chosen_range(entry).any():
            record.exactness = "safe"

        linked = model.uncertainty_set.local_index(pieces.entry) >= 0
        values = pieces.nominal.take(np.repeat(np.arange(len(term)), count))
        for own, largest in ((~linked, _on_box), (linked, _on_linked_set)):
            if own.any():
                values += largest(support, origin, frame.take(term), pieces.take(own), multipliers.take(own), count)
        owner = (term[:, None] * count + np.arange(count)).ravel()
        each = np.repeat(np.arange(len(row)), count)
        mean = maximum(model, origin, frame.take(each), values, owner).sum_by(row[each], len(atoms)) * (1 / count)
        return nominal + multiplier * model.distributions.declared[distribution].radius + mean


def _as_sum_of_maxima(model: RobustModel, body: Linear) -> tuple[Linear, np.ndarray, np.ndarray, Coefficients]:
    """Return the certain part of each row, the row of each maximum, the maximum of each piece, and the pieces.

    An affine term joins a maximum that reads its entry or one linked to it. Others become maxima of one piece.
    """
    found = uncertain_maxima(model, body)
    affine = coefficients(model, body.keep(~found))
    row, owner, of_maxima = pieces_of_maxima(model, body.keep(found))
    pieces = coefficients(model, of_maxima)
    components = model.component_of(np.append(pieces.entry, affine.entry))
    row_of_pair, _, pair = ragged.distinct_pairs(np.append(row[owner[pieces.row]], affine.row), components)
    target = np.full(len(row_of_pair), -1)  # for each row and component, the maximum that takes its affine terms
    target[pair[: len(pieces.row)]] = owner[pieces.row]
    new = np.flatnonzero(target < 0)
    target[new] = len(row) + np.arange(len(new))
    row, owner = np.append(row, row_of_pair[new]), np.append(owner, target[new])
    starts = ragged.starts_of(np.bincount(owner, minlength=len(row)))
    term, piece = ragged.items_of(starts, target[pair[len(pieces.row) :]])
    joined = Coefficients.from_terms(
        Linear.stack([pieces.nominal, Linear.of(0.0, len(new))]),
        np.append(pieces.row, piece),
        np.append(pieces.entry, affine.entry[term]),
        Linear.stack([pieces.slope, affine.slope.take(term)]),
    )
    return affine.nominal, row, owner, joined


def _with_linked_entries(model: RobustModel, pieces: Coefficients, distribution: int) -> Coefficients:
    """Add the linked entries with a slope of 0. Moving one entry may move those too, and that adds distance."""
    linked_set, local = model.uncertainty_set, model.uncertainty_set.local_index(pieces.entry)
    slices = linked_set.slices(pieces.row[local >= 0], local[local >= 0], whole=True)
    entry = np.append(linked_set.entries, -1)[np.minimum(slices.source, len(linked_set.entries))]
    observed = (entry >= 0) & (model.distributions.of_entry[entry] == distribution)
    entries = np.append(pieces.entry, entry[observed])
    row, entry, which = ragged.distinct_pairs(np.append(pieces.row, slices.owner[observed]), entries)
    return Coefficients(pieces.nominal, row, entry, pieces.slope.sum_by(which[: len(pieces.row)], len(row)))


def _by_sample(model: RobustModel, pieces: Coefficients, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return for each coefficient at each sample: the coefficient, its piece at that sample, and the value."""
    term, sample = np.divmod(np.arange(len(pieces.row) * count), count)
    return term, pieces.row[term] * count + sample, model.distributions.samples[pieces.entry[term], sample]


def _on_box(
    support: SupportFunction, origin: Origin, frame: Frame, pieces: Coefficients, multipliers: Linear, count: int
) -> Linear:
    """Move each sample to an end of its range if the slope exceeds the multiplier. The gain per unit is common."""
    model, (term, row, observed) = support.model, _by_sample(support.model, pieces, count)
    value, inner = pieces.slope.take(term) * observed, frame.take(pieces.row)
    for sign, ends in ((1.0, model.columns.upper[pieces.entry]), (-1.0, model.columns.lower[pieces.entry])):
        slope = pieces.slope * sign
        can_gain = slope.highest(*support.bounds) > 0
        bounded = can_gain & np.isfinite(ends)
        gain = model.variable("gain", origin, inner.take(bounded), 0).scatter(bounded)
        model.require("gain", origin, inner.take(can_gain), (slope - multipliers - gain).take(can_gain))
        value += gain.take(term) * np.where(bounded[term], sign * (ends[term] - observed), 0).clip(min=0)
    return value.sum_by(row, frame.size * count)


def _on_linked_set(
    support: SupportFunction, origin: Origin, frame: Frame, pieces: Coefficients, multipliers: Linear, count: int
) -> Linear:
    """Return  a.sample + the largest g.(u - sample) on the support,  for some g with |a - g| <= multiplier."""
    model, (term, row, observed) = support.model, _by_sample(support.model, pieces, count)
    inner, slope = frame.take(pieces.row[term]), pieces.slope.take(term)
    dual = model.variable("held", origin, inner)
    for sign in (1.0, -1.0):
        model.require("gain", origin, inner, (slope - dual) * sign - multipliers.take(term))
    size = frame.size * count
    moves = Coefficients.from_terms(((slope - dual) * observed).sum_by(row, size), row, pieces.entry[term], dual)
    return support.largest(origin, frame.take(np.arange(size) // count), moves)
