"""A bounded polyhedral uncertainty set as a unit box cut by a few rows, the form whose corners are easy to state."""

from dataclasses import dataclass

import numpy as np

from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.outcomes import Outcomes
from hedgespec.compiler.ir.uncertainty_set import ZERO, UncertaintySet


@dataclass(frozen=True)
class Polytope:
    """The uncertain values are `entries` at some v in [0, 1]^width for which `rows` are at least 0, or are 0."""

    entries: Linear
    rows: Linear
    equal: np.ndarray
    width: int

    def pinning(self, which: np.ndarray, values: np.ndarray) -> "Polytope":
        number, pinned = np.cumsum(~which) - 1, np.flatnonzero(which)
        entries, rows = (part.substitute(pinned, Linear.of(values[pinned])) for part in (self.entries, self.rows))
        live = rows.lengths > 0
        return Polytope(
            entries.renumbered(number), rows.take(live).renumbered(number), self.equal[live], int((~which).sum())
        )

    def components(self) -> tuple[np.ndarray, np.ndarray]:
        """Of each column, and of each row."""
        label = ragged.components(self.rows.columns, self.rows.rows, self.width)
        return label, label[self.rows.columns[self.rows.starts[:-1]]]

    def whole(self) -> np.ndarray:
        """The columns that are 0 or 1 at every corner.

        That is so under rows that count, up to whole numbers, if those fall into two families of disjoint rows: the
        matrix is then totally unimodular.
        """
        rows, count = self.rows * (1 / self.rows.leading_weights()), len(self.rows)
        counting = (rows.count(~np.isclose(rows.weights, 1, rtol=1e-9)) == 0) & np.isclose(
            rows.constant, rows.constant.round(), rtol=0, atol=1e-9
        )
        order = np.argsort(rows.columns, kind="stable")
        meets = np.flatnonzero(np.diff(rows.columns[order]) == 0)
        one, other = rows.rows[order[meets]], rows.rows[order[meets + 1]]
        # Each row stands twice, once for each family. Rows that meet must differ, and no row may differ from itself.
        side = ragged.components(
            np.concatenate([one, other + count, one + count, other]),
            np.tile(np.arange(len(one)), 4) + np.repeat([0, len(one)], 2 * len(one)),
            2 * count,
        )
        label, row_label = self.components()
        crowded = np.bincount(rows.columns, minlength=self.width) > 2
        return ~np.isin(label, np.append(row_label[~counting | (side[:count] == side[count:])], label[crowded]))


def polytope_of(outcomes: Outcomes) -> Polytope:
    """A linked entry is its point of rest plus a move up less a move down. abs(z) is then linear in the two moves."""
    size, region = len(outcomes), outcomes.linked
    count, body, (low, high) = len(region.entries), region.conic.body, outcomes.extents()
    centre = low.copy()
    centre[region.entries] = np.clip(region.reference[:count], low[region.entries], high[region.entries])
    up = Linear.of_columns(np.arange(size)) * (high - centre)
    down = Linear.of_columns(size + np.arange(size)) * (centre - low)
    own = (up - down + centre).take(region.entries) - region.reference[:count]

    kinked = _plain_kinks(region, ~np.isclose(own.constant, 0, atol=1e-12))
    defining = body.reads(kinked) & ~region.is_coupling
    pairs = body.take(defining)
    entry = region.entries[pairs.columns[0::2]]
    helper = pairs.columns[1::2]
    slope = -pairs.weights[0::2] / pairs.weights[1::2]
    _, first, which = np.unique(helper, return_index=True, return_inverse=True)
    rise, fall = (ragged.largest(which, sign * slope, len(first), 0.0) for sign in (1, -1))
    kinks = (up.take(entry[first]) * rise + down.take(entry[first]) * fall).sum_by(
        helper[first] - count, len(kinked) - count
    )

    others = count + np.flatnonzero(~kinked[count:])
    least, most = (
        region.maximisers(np.arange(len(others)), others, np.full(len(others), sign), outcomes.solve)
        - region.reference[others]
        for sign in (-1.0, 1.0)
    )
    free = (Linear.of_columns(2 * size + np.arange(len(others))) * (most - least) + least).sum_by(
        others - count, len(kinked) - count
    )
    rows = body.take(~defining).substitute(np.arange(len(kinked)), Linear.stack([own, kinks + free]))
    rows = rows * (1 / ragged.largest(rows.rows, np.abs(rows.weights), len(rows), 1e-300))
    return Polytope(up - down + centre, rows, region.conic.kind[~defining] == ZERO, 2 * size + len(others))


def _plain_kinks(region: UncertaintySet, displaced: np.ndarray) -> np.ndarray:
    """The helpers that are the largest of 0 and multiples of one entry, and that only use up budgets."""
    whole, body, count, width = region.conic, region.conic.body, len(region.entries), len(region.reference)
    rows, first = body.rows, np.append(body.columns, 0)[body.starts[:-1]]
    defines = (
        (body.lengths == 2)
        & (first < count)
        & (body.constant == 0)
        & ~np.append(displaced, True)[np.minimum(first, count)]
    )
    fitting = (whole.kind != ZERO)[rows] & np.where(
        region.is_coupling[rows], body.weights < 0, defines[rows] & (body.weights > 0)
    )
    own = ~region.is_coupling[rows]
    one_entry = ragged.largest(body.columns[own], first[rows[own]], width) == ragged.smallest(
        body.columns[own], first[rows[own]], width
    )
    return (
        (np.arange(width) >= count)
        & one_entry
        & (whole.lower == 0)
        & np.isinf(whole.upper)
        & ~ragged.mask_of(body.columns[~fitting], width)
    )
