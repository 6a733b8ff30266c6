"""The worst expectation with given moments, by solving for a distribution: one point for each piece of a kink."""

import numpy as np

from hedgespec.compiler.analysis.expansion import coefficients, pieces_of_maxima
from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.blocks import ConeRows
from hedgespec.compiler.ir.frame import Frame
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.origin import Origin
from hedgespec.compiler.ir.phases import DeterministicModel, RobustModel
from hedgespec.compiler.ir.uncertainty_set import CONE_KINDS, NONNEGATIVE, ZERO, ConicSet
from hedgespec.compiler.lowering.arrays import solve_auxiliary

SEARCH = Origin(("check",))


def worst_expectation(model: RobustModel, body: Linear) -> np.ndarray:
    """For rows whose every term is a kink. Each kink meets its own worst distribution."""
    distributions = model.distributions
    row, kink, lines = pieces_of_maxima(model, body)
    centre = lines.at(np.nan_to_num(distributions.mean))
    lines = lines.keep(distributions.std[lines.columns] > 0)
    reader, entry, _ = ragged.distinct_pairs(kink[lines.rows], lines.columns)
    piece, pair = ragged.items_of(ragged.starts_of(np.bincount(reader, minlength=len(row))), kink)
    slope = np.zeros(len(piece))
    keys = piece * len(distributions) + entry[pair]
    slope[np.searchsorted(keys, lines.rows * len(distributions) + lines.columns)] = (
        lines.weights * distributions.std[lines.columns]
    )
    values = _largest(model, kink, centre, piece, pair, slope, entry[pair])

    # With two pieces only their difference matters, and its variance is known, whatever the correlations.
    two = np.bincount(kink) == 2
    if count := int(two.sum()):
        both = np.flatnonzero(two[kink])
        gap = coefficients(model, lines.take(both[0::2]) - lines.take(both[1::2]))
        deviations, owner = distributions.deviations(gap.row, gap.entry, gap.slope)
        std = np.sqrt(ragged.total(owner, deviations.constant**2, count))
        each = np.repeat(np.arange(count), 2)
        slope = np.column_stack([std, np.zeros(count)]).ravel()
        values[two] = np.minimum(
            values[two], _largest(model, each, centre[both], np.arange(2 * count), each, slope, None)
        )
    return ragged.total(row, values, len(body))


def _largest(
    model: RobustModel,
    kink: np.ndarray,
    centre: np.ndarray,
    piece: np.ndarray,
    pair: np.ndarray,
    slope: np.ndarray,
    entry: np.ndarray | None,
) -> np.ndarray:
    """Piece k is centre[k] + sum(slope * w), where each `pair` is one w of mean 0 and variance at most 1.

    The point of piece k has the probability share[k], and moment = share * w.
    """
    search, kinks, pairs, frame = (
        DeterministicModel(model.solve),
        kink.max() + 1,
        pair.max(initial=-1) + 1,
        Frame(len(piece)),
    )
    share = search.variable("share", SEARCH, Frame(len(kink)), 0)
    moment, second = search.variable("moment", SEARCH, frame), search.variable("second", SEARCH, frame, 0)
    search.require("whole", SEARCH, Frame(kinks), share.sum_by(kink, kinks) - 1.0, equal=True)
    search.require("mean", SEARCH, Frame(pairs), moment.sum_by(pair, pairs), equal=True)
    search.require("variance", SEARCH, Frame(pairs), second.sum_by(pair, pairs) - 1.0)
    search.require_cone("second", SEARCH, frame, "rotated", second, share.take(piece), moment)
    if entry is not None:
        weighted = moment * model.distributions.std[entry] + share.take(piece) * model.distributions.mean[entry]
        require_in_support(search, model, weighted, piece, entry, share)
    value = (share * centre).sum_by(kink, kinks) + (moment * slope).sum_by(kink[piece], kinks)
    size = ragged.largest(value.rows, np.abs(value.weights), kinks, 1e-300)
    search.objective = (value * (-1 / size)).total()
    return np.array(value.at(solve_auxiliary(search)))


def require_in_support(
    search: DeterministicModel, model: RobustModel, values: Linear, point: np.ndarray, entry: np.ndarray, share: Linear
) -> None:
    """`values` are share[point] times some entries of points. Keep each point in the support."""
    region, local = model.uncertainty_set, model.uncertainty_set.local_index(entry)
    _between(search, values, share.take(point), model.columns.lower[entry], model.columns.upper[entry])
    linked = local >= 0
    slices = region.slices(point[linked], local[linked])
    copies = search.variable("copy", SEARCH, Frame(len(slices.source)))
    tie = copies.take(slices.place) + share.take(point[linked]) * region.reference[local[linked]] - values.take(linked)
    search.require("tie", SEARCH, Frame(len(tie)), tie, equal=True)
    _between(search, copies, share.take(slices.owner), slices.conic.lower, slices.conic.upper)
    body = (
        slices.conic.body.with_constant(0.0).renumbered(copies.columns)
        + share.take(slices.row_owner) * slices.conic.body.constant
    )
    _in_cones(search, slices.conic, body)


def _between(search: DeterministicModel, values: Linear, share: Linear, low: np.ndarray, high: np.ndarray) -> None:
    for sign, end in ((1.0, high), (-1.0, low)):
        closed = np.isfinite(end)
        search.require(
            "range", SEARCH, Frame(int(closed.sum())), sign * (values.take(closed) - share.take(closed) * end[closed])
        )


def _in_cones(search: DeterministicModel, shape: ConicSet, body: Linear) -> None:
    for kind in (NONNEGATIVE, ZERO):
        rows = -body.take(shape.kind == kind)
        search.require("within", SEARCH, Frame(len(rows)), rows, equal=kind == ZERO)
    for kind, name in CONE_KINDS.items():
        members, starts = shape.cones(kind)
        if len(members):
            search.cones.append(ConeRows(SEARCH, Frame(len(starts) - 1), body.take(members), name, starts))
