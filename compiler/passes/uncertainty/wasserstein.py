"""The worst expectation over a type-1 Wasserstein ball (Mohajerin Esfahani and Kuhn 2018)."""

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


def under_wasserstein(model: RobustModel, atoms: Atoms, body: Linear, law: int) -> Linear:
    """radius * toll + the mean over the samples of  (the largest f(u) - toll * |u - sample|_1  on the support).

    The 1-norm is a sum over entries, so kinks that read different entries are maximised apart. Kinks that share an
    entry each get a share of its toll, which is safe.
    """
    origin, count, region = atoms.origin, model.distributions.sample_counts[law], model.uncertainty_set
    with model.rewriting(origin, EXPECTED_WASSERSTEIN) as record:
        nominal, row, kink, split = _separate(model, body)
        split = _with_linked_entries(model, split, law)
        frame, support = atoms.frame.take(row), SupportFunction(model, region)
        toll = model.variable("toll", origin, atoms.frame, 0)

        reader, entry, pair = ragged.distinct_pairs(kink[split.row], split.entry)
        asker, _, which = ragged.distinct_pairs(row[reader], entry)
        contested = np.bincount(which, minlength=len(asker)) > 1
        shared = contested[which]
        shares = model.variable("share", origin, frame.take(reader[shared]), 0)
        total = shares.sum_by(which[shared], len(asker)) - toll.take(asker)
        model.require("shares", origin, atoms.frame.take(asker[contested]), total.take(contested))
        tolls = (toll.take(row[reader]) * ~shared + shares.scatter(shared)).take(pair)
        if shared.any() or any(np.isin(entry, one.columns).any() for one in model.ranges):
            record.exactness = "safe"

        linked, lines = region.local_index(split.entry) >= 0, frame.take(kink)
        values = split.nominal.take(np.repeat(np.arange(len(kink)), count))
        for taken, moved in ((~linked, _on_box), (linked, _on_region)):
            if taken.any():
                values += moved(support, origin, lines, split.take(taken), tolls.take(taken), count)
        owner = (kink[:, None] * count + np.arange(count)).ravel()
        each = np.repeat(np.arange(len(row)), count)
        tops = maximum(model, origin, frame.take(each), values, owner)
        return (
            nominal + toll * model.distributions.declared[law].radius + tops.sum_by(row[each], len(atoms)) * (1 / count)
        )


def _separate(model: RobustModel, body: Linear) -> tuple[Linear, np.ndarray, np.ndarray, Coefficients]:
    """Each row as what is certain plus kinks: that part, each kink's row, each piece's kink, and the pieces.

    An affine term joins a kink that reads its entry or one linked to it. Others become kinks of one piece.
    """
    found = uncertain_maxima(model, body)
    affine = coefficients(model, body.keep(~found))
    row, kink, lines = pieces_of_maxima(model, body.keep(found))
    split, region = coefficients(model, lines), model.uncertainty_set
    entries = np.append(split.entry, affine.entry)
    local = region.local_index(entries)
    cell = np.where(local >= 0, model.uncertain_entries + np.append(region.component, 0)[local], entries)
    asker, _, which = ragged.distinct_pairs(np.append(row[kink[split.row]], affine.row), cell)
    host = np.full(len(asker), -1)
    host[which[: len(split.row)]] = kink[split.row]
    homeless = np.flatnonzero(host < 0)
    host[homeless] = len(row) + np.arange(len(homeless))
    row, kink = np.append(row, asker[homeless]), np.append(kink, host[homeless])
    term, piece = ragged.items_of(
        ragged.starts_of(np.bincount(kink, minlength=len(row))), host[which[len(split.row) :]]
    )
    joined = Coefficients.from_terms(
        Linear.stack([split.nominal, Linear.of(0.0, len(homeless))]),
        np.append(split.row, piece),
        np.append(split.entry, affine.entry[term]),
        Linear.stack([split.slope, affine.slope.take(term)]),
    )
    return affine.nominal, row, kink, joined


def _with_linked_entries(model: RobustModel, split: Coefficients, law: int) -> Coefficients:
    """Moving one entry may force a linked one to move, and that costs distance too. Those get a slope of 0."""
    region, local = model.uncertainty_set, model.uncertainty_set.local_index(split.entry)
    slices = region.slices(split.row[local >= 0], local[local >= 0], whole=True)
    entry = np.append(region.entries, -1)[np.minimum(slices.source, len(region.entries))]
    observed = (entry >= 0) & (model.distributions.of_entry[entry] == law)
    row, entry, which = ragged.distinct_pairs(
        np.append(split.row, slices.owner[observed]), np.append(split.entry, entry[observed])
    )
    return Coefficients(split.nominal, row, entry, split.slope.sum_by(which[: len(split.row)], len(row)))


def _by_sample(model: RobustModel, split: Coefficients, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each coefficient at each sample: the coefficient, the row of its piece at that sample, and the value seen."""
    term, sample = np.divmod(np.arange(len(split.row) * count), count)
    return term, split.row[term] * count + sample, model.distributions.samples[split.entry[term], sample]


def _on_box(
    support: SupportFunction, origin: Origin, frame: Frame, split: Coefficients, tolls: Linear, count: int
) -> Linear:
    """A sample moves to an end of its range if a unit gains more than its toll. That gain is alike for all."""
    model, (term, row, seen) = support.model, _by_sample(support.model, split, count)
    value, inner = split.slope.take(term) * seen, frame.take(split.row)
    for sign, ends in ((1.0, model.columns.upper[split.entry]), (-1.0, model.columns.lower[split.entry])):
        slope = split.slope * sign
        tempted = slope.highest(*support.bounds) > 0
        stops = tempted & np.isfinite(ends)
        gain = model.variable("gain", origin, inner.take(stops), 0).scatter(stops)
        model.require("gain", origin, inner.take(tempted), (slope - tolls - gain).take(tempted))
        value += gain.take(term) * np.where(stops[term], sign * (ends[term] - seen), 0).clip(min=0)
    return value.sum_by(row, frame.size * count)


def _on_region(
    support: SupportFunction, origin: Origin, frame: Frame, split: Coefficients, tolls: Linear, count: int
) -> Linear:
    """a.sample + the largest g.(u - sample) on the support,  for some g with |a - g| <= toll."""
    model, (term, row, seen) = support.model, _by_sample(support.model, split, count)
    inner, slope = frame.take(split.row[term]), split.slope.take(term)
    held = model.variable("held", origin, inner)
    for sign in (1.0, -1.0):
        model.require("gain", origin, inner, (slope - held) * sign - tolls.take(term))
    size = frame.size * count
    moves = Coefficients.from_terms(((slope - held) * seen).sum_by(row, size), row, split.entry[term], held)
    return support.largest(origin, frame.take(np.arange(size) // count), moves)
