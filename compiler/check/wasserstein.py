"""The worst of a Wasserstein ball, by moving the samples."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from hedgespec.compiler.analysis.expansion import affine_pieces, at_samples, entries_read
from hedgespec.compiler.check.moments import SEARCH, require_in_support
from hedgespec.compiler.check.worst_case import piece_counts, worst_values
from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.frame import Frame
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.phases import DeterministicModel, RobustModel
from hedgespec.compiler.lowering.arrays import solve_auxiliary

MOST_WORK = 2e7  # pieces times entries times samples
FAR = 1e7  # radii; where the support has no end, a sample goes no further


def worst_mean(model: RobustModel, body: Linear, law: int) -> np.ndarray | None:
    """The largest mean of each row, or None if its kinks overlap in too many ways to try.

    At a toll for each unit of distance, every sample makes its own best move. The toll is adjusted until a mixture of
    two such sets of moves uses the radius exactly, and no other does better.
    """
    count, radius = model.distributions.sample_counts[law], model.distributions.declared[law].radius
    row, parts = _independent_parts(model, body)
    width = np.bincount(entries_read(model, parts)[0], minlength=len(parts))
    if (piece_counts(model, parts) > 4096).any() or (piece_counts(model, parts) * width).sum() * count > 10 * MOST_WORK:
        return None
    part, lines = affine_pieces(model, parts)
    movers = _Movers(model, lines, law, FAR * radius * count)
    firsts = np.flatnonzero(np.diff(part, prepend=-1))

    def respond(toll: np.ndarray) -> np.ndarray:
        value, distance = movers.best_moves(toll[row[part]])
        net = value - toll[row[part], None] * distance
        is_best = net == np.maximum.reduceat(net, firsts)[part]
        chosen = np.maximum.reduceat(is_best * np.arange(len(part))[:, None], firsts)
        return np.array(
            [
                ragged.total(row, np.take_along_axis(each, chosen, 0).mean(axis=1), len(body))
                for each in (value, distance)
            ]
        )

    steepest = ragged.largest(row[part[lines.rows]], np.abs(lines.weights), len(body), 0.0)
    far, near = respond(np.zeros(len(body))), respond(2 * steepest + 1e-300)
    for _ in range(100):
        short = far[1] <= radius
        toll = np.where(short, 0, (far[0] - near[0]) / np.where(short, 1, far[1] - near[1]))
        reached = np.where(short, far[0], near[0] + toll * (radius - near[1]))
        new = respond(toll)
        if (new[0] + toll * (radius - new[1]) <= reached + 1e-8 * np.maximum(steepest * radius, np.abs(reached))).all():
            break
        far, near = np.where((new[1] > radius) & ~short, new, far), np.where((new[1] <= radius) & ~short, new, near)
    return reached + body.constant


def _independent_parts(model: RobustModel, body: Linear) -> tuple[np.ndarray, Linear]:
    """Each row's terms, added up where they read the same entry or linked ones: the row of each sum, and the sums."""
    terms = Linear.of_columns(body.columns) * body.weights
    term, entry = entries_read(model, terms)
    local = model.uncertainty_set.local_index(entry)
    cell = np.where(local >= 0, model.uncertain_entries + np.append(model.uncertainty_set.component, 0)[local], entry)
    label = ragged.components(term, ragged.distinct_pairs(body.rows[term], cell)[2], body.terms)
    _, first, part = np.unique(label, return_index=True, return_inverse=True)
    return body.rows[first], terms.sum_by(part, len(first))


@dataclass
class _Movers:
    """Affine lines, each at every sample."""

    model: RobustModel
    lines: Linear
    law: int
    farthest: float

    def __post_init__(self) -> None:
        model, lines, self.count = self.model, self.lines, self.model.distributions.sample_counts[self.law]
        self.at_samples = at_samples(model, lines, self.count).constant.reshape(-1, self.count)
        linked = model.uncertainty_set.local_index(lines.columns) >= 0
        self.alone, self.linked = lines.keep(~linked), lines.keep(linked).with_constant(0.0)
        entry = self.alone.columns
        ends = np.where(self.alone.weights > 0, model.columns.upper[entry], model.columns.lower[entry])
        self.room = np.abs(ends[:, None] - model.distributions.samples[entry, : self.count]).clip(max=self.farthest)

    def best_moves(self, toll: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each line's value and distance, by line and sample."""
        gain, shape = np.abs(self.alone.weights), (len(self.lines), self.alone.terms)
        pays = gain > toll[self.alone.rows]
        value, distance = (
            csr_array((w, np.arange(len(gain)), self.alone.starts), shape) @ self.room
            for w in (gain * pays, 1.0 * pays)
        )
        if self.linked.terms:
            search, gained, moved = moves(self.model, self.linked, self.law, self.farthest)
            size = ragged.largest(self.linked.rows, np.abs(self.linked.weights), len(toll), 1e-300)
            search.objective = (
                (moved * np.repeat(toll, self.count) - gained) * np.repeat(1 / size, self.count)
            ).total()
            x = solve_auxiliary(search)
            value, distance = value + gained.at(x).reshape(value.shape), distance + moved.at(x).reshape(value.shape)
        return self.at_samples + value, distance


def moves(model: RobustModel, lines: Linear, law: int, farthest: float) -> tuple[DeterministicModel, Linear, Linear]:
    """A model in which each line has its own copy of each sample: what the line gains, and the distance moved."""
    region, count, local = (
        model.uncertainty_set,
        model.distributions.sample_counts[law],
        model.uncertainty_set.local_index(lines.columns),
    )
    slices = region.slices(lines.rows[local >= 0], local[local >= 0], whole=True)
    linked = np.append(region.entries, -1)[np.minimum(slices.source, len(region.entries))]
    observed = (linked >= 0) & (model.distributions.of_entry[linked] == law)
    line, entry, which = ragged.distinct_pairs(
        np.append(lines.rows, slices.owner[observed]), np.append(lines.columns, linked[observed])
    )
    slope = ragged.total(which[: lines.terms], lines.weights, len(line))
    term, sample = np.divmod(np.arange(len(line) * count), count)
    search, size, point = DeterministicModel(model.solve), len(lines) * count, line[term] * count + sample
    up, down = (search.variable(label, SEARCH, Frame(len(term)), 0, farthest) for label in ("up", "down"))
    require_in_support(
        search,
        model,
        up - down + model.distributions.samples[entry[term], sample],
        point,
        entry[term],
        Linear.of(1.0, size),
    )
    return search, ((up - down) * slope[term]).sum_by(point, size), (up + down).sum_by(point, size)


def worst_probability(model: RobustModel, limits: Linear, owner: np.ndarray, size: int, law: int) -> np.ndarray:
    """The least probability in the ball that all of an owner's limits are at most 0. The nearest samples go first."""
    count, radius = model.distributions.sample_counts[law], model.distributions.declared[law].radius
    breakable = worst_values(model, limits) > 0
    limits, owner = limits.take(breakable), owner[breakable]
    distance = np.full((size, count), np.inf)
    if len(limits):
        search, gained, moved = moves(model, limits, law, np.inf)
        search.require("broken", SEARCH, Frame(len(gained)), -(gained + at_samples(model, limits, count).constant))
        search.objective = moved.total()
        np.minimum.at(distance, owner, moved.at(solve_auxiliary(search)).reshape(-1, count))
    distance.sort(axis=1)
    before = np.column_stack([np.zeros(size), distance.cumsum(axis=1)[:, :-1]])
    with np.errstate(divide="ignore", invalid="ignore"):
        return 1 - np.nan_to_num((radius * count - before) / distance, nan=0.0).clip(0, 1).mean(axis=1)
