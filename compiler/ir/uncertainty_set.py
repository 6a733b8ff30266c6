"""The part of an uncertainty set that ties entries together, in conic form."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.program import ConeKind, Cones, Program, Solve, optimal_point
from hedgespec.schemas.limits import TERMS

NONNEGATIVE, ZERO, SECOND_ORDER, EXPONENTIAL = range(4)
CONE_KINDS: dict[int, ConeKind] = {SECOND_ORDER: "second_order", EXPONENTIAL: "exponential"}


@dataclass(frozen=True)
class ConicSet:
    """All z between `lower` and `upper` for which each cone holds its rows of `body`."""

    lower: np.ndarray
    upper: np.ndarray
    body: Linear
    kind: np.ndarray  # of each row
    cone: np.ndarray  # of each row, rising; a linear row is a cone of its own
    units: np.ndarray  # the typical magnitude of each column

    @property
    def heads(self) -> np.ndarray:
        """Which rows are the first of their cone."""
        return np.diff(self.cone, prepend=-1) != 0

    def cones(self, kind: int) -> tuple[np.ndarray, np.ndarray]:
        """The rows in cones of one kind, and where among them each cone starts."""
        rows = np.flatnonzero(self.kind == kind)
        return rows, np.append(np.flatnonzero(self.heads[rows]), len(rows))

    def extended(self, lower: np.ndarray, upper: np.ndarray, not_negative: Linear) -> ConicSet:
        """With more columns, and more rows."""
        count = len(not_negative)
        return ConicSet(
            np.append(self.lower, lower),
            np.append(self.upper, upper),
            Linear.stack([self.body, not_negative]),
            np.append(self.kind, np.full(count, NONNEGATIVE)),
            np.append(self.cone, self.cone.max(initial=-1) + 1 + np.arange(count)),
            np.append(self.units, np.ones(len(lower))),
        )

    def recession_directions(self) -> ConicSet:
        """The directions, of at most one unit in each column, in which the set has no end."""
        lower, upper = -self.units * np.isinf(self.lower), self.units * np.isinf(self.upper)
        return replace(self, lower=lower, upper=upper, body=self.body.with_constant(0.0))

    def program(self, cost: np.ndarray) -> Program:
        width = len(self.lower)
        linear = self.kind <= ZERO
        rows = self.body.take(linear)
        cones = []
        for kind, name in CONE_KINDS.items():
            members, starts = self.cones(kind)
            if len(members):
                body = self.body.take(members)
                cones.append(Cones(name, body.matrix(width), np.array(body.constant), starts))
        upper = np.where(self.kind[linear] == ZERO, -rows.constant, np.inf)
        integer = np.zeros(width, bool)
        blocks = np.unique(np.log2(self.units).round(), return_inverse=True)[1]
        matrix = rows.matrix(width)
        return Program(
            cost, self.lower, self.upper, integer, matrix, -rows.constant, upper, cones=(*cones,), blocks=blocks
        )


@dataclass(frozen=True)
class Slices:
    """A copy of the region for each row that asked, cut down to what matters to that row."""

    conic: ConicSet
    owner: np.ndarray  # of each column, the row that asked
    source: np.ndarray  # of each column, the region's
    row_owner: np.ndarray  # of each row of `set`
    place: np.ndarray  # the column of each (row, entry) that was asked for

    def maximise(self, over: ConicSet, slope: np.ndarray, solve: Solve) -> np.ndarray:
        """The best z for all rows at once, given a slope for each of `place`."""
        owner = self.owner[self.place]
        size = ragged.largest(owner, np.abs(slope) * over.units[self.place], owner.max(initial=-1) + 1, 1e-300)
        return optimal_point(over.program(ragged.total(self.place, -slope / size[owner], len(over.lower))), solve)


@dataclass(frozen=True)
class UncertaintySet:
    """z holds the linked `entries` and then helper columns, each measured from its `rest`."""

    entries: np.ndarray  # the model's columns, rising
    conic: ConicSet
    reference: np.ndarray
    shared: np.ndarray  # which rows tie entries together; the others only define a helper such as abs(z)

    @staticmethod
    def none() -> UncertaintySet:
        nothing, no_places = np.empty(0), np.empty(0, int)
        return UncertaintySet(
            no_places,
            ConicSet(nothing, nothing, Linear.of(nothing), no_places, no_places, nothing),
            nothing,
            nothing > 0,
        )

    @staticmethod
    def of(entries: np.ndarray, whole: ConicSet, shared: np.ndarray) -> UncertaintySet:
        """Guess where each column uses up least of every budget. `_restless` then tests the guess."""
        body, rows = whole.body, whole.body.rows
        rest = np.clip(0.0, whole.lower, whole.upper)
        own = body.columns < len(entries)
        centred = own & (body.count(own)[rows] == 1) & (~shared | (whole.kind == SECOND_ORDER))[rows]
        rest[body.columns[centred]] = -body.constant[rows[centred]] / body.weights[centred]
        end = np.where(body.weights < 0, whole.lower[body.columns], whole.upper[body.columns])
        budgeted = (shared & (whole.kind == NONNEGATIVE))[rows] & np.isfinite(end)
        rest[body.columns[budgeted]] = end[budgeted]
        rest = np.clip(rest, whole.lower, whole.upper)
        constant = body.at(rest)
        constant = np.where(np.abs(constant) <= 1e-13 * np.abs(body.constant), 0, constant)
        moved = replace(whole, lower=whole.lower - rest, upper=whole.upper - rest, body=body.with_constant(constant))
        return UncertaintySet(entries, moved, rest, shared)

    def local_index(self, columns: np.ndarray) -> np.ndarray:
        """The region's number for each of the model's columns, or -1 if nothing links it."""
        return ragged.find(self.entries, columns)

    @cached_property
    def component(self) -> np.ndarray:
        """For each column, a number that it shares with all that it is linked to."""
        return self._linked_by(np.ones(len(self.shared), bool))

    @cached_property
    def row_component(self) -> np.ndarray:
        body, cone = self.conic.body, self.conic.cone
        of_cone = np.zeros(cone.max(initial=-1) + 1, int)
        of_cone[cone[body.rows]] = self.component[body.columns]
        return of_cone[cone]

    def _linked_by(self, rows: np.ndarray) -> np.ndarray:
        width, body = len(self.reference), self.conic.body.take(rows)
        return ragged.components(body.columns, self.conic.cone[rows][body.rows], width)

    @cached_property
    def _group(self) -> np.ndarray:
        """An entry and its helpers."""
        return self._linked_by(~self.shared)

    @cached_property
    def _restless(self) -> np.ndarray:
        """The groups that cannot be left at rest, because moving them might give the others more room."""
        whole, body = self.conic, self.conic.body
        rows, columns = body.rows, body.columns
        only_uses_up = np.where(body.weights < 0, whole.lower[columns], whole.upper[columns]) == 0
        alone_in_norm = (whole.kind == SECOND_ORDER) & ~whole.heads & (body.lengths == 1) & (body.constant == 0)
        in_budget = only_uses_up & (whole.kind == NONNEGATIVE)[rows] | alone_in_norm[rows]
        defined_at_rest = (whole.kind == NONNEGATIVE) & (body.constant >= 0)
        return np.unique(self._group[columns[~np.where(self.shared[rows], in_budget, defined_at_rest[rows])]])

    def slices(self, row: np.ndarray, local: np.ndarray, *, whole: bool = False) -> Slices:
        """For rows that read the given entries, all that the set links to those entries.

        A group that a row does not read is left out where it can rest, so a budget over a year costs each hour's row
        only that hour. With `whole`, nothing is left out.
        """
        needed = np.unique(self._group) if whole else self._restless
        group_component = np.zeros(self._group.max(initial=-1) + 1, int)
        group_component[self._group] = self.component
        asker, component, _ = ragged.distinct_pairs(row, self.component[local])
        pair, extra = _members(group_component[needed], component)
        asker, group, _ = ragged.distinct_pairs(
            np.append(row, asker[pair]), np.append(self._group[local], needed[extra])
        )
        pair, source = _members(self._group, group)
        owner, source, which = ragged.distinct_pairs(np.append(row, asker[pair]), np.append(local, source))

        by_column = self.conic.body.matrix(len(self.reference)).tocsc()
        column, term = ragged.items_of(by_column.indptr, source)
        touched = by_column.indices[term]
        # A cone keeps its head and its constants, however few of its rows are touched.
        kept = np.flatnonzero(self.conic.heads | (self.conic.body.constant != 0) | (self.conic.kind == EXPONENTIAL))
        asker, cone, _ = ragged.distinct_pairs(owner[column], self.conic.cone[touched])
        pair, extra = _members(self.conic.cone[kept], cone)
        row_owner, rows, at = ragged.distinct_pairs(
            np.append(owner[column], asker[pair]), np.append(touched, kept[extra])
        )
        body = (
            Linear.from_terms(at[: len(term)], column, by_column.data[term], len(rows)) + self.conic.body.constant[rows]
        )
        cones = np.cumsum(self.conic.heads[rows]) - 1
        lower, upper, units = (part[source] for part in (self.conic.lower, self.conic.upper, self.conic.units))
        copies = ConicSet(lower, upper, body, self.conic.kind[rows], cones, units)
        return Slices(copies, owner, source, row_owner, which[: len(row)])

    def maximisers(self, row: np.ndarray, local: np.ndarray, slope: np.ndarray, solve: Solve) -> np.ndarray:
        """The values of the given entries at which each row's  sum(slope * entry)  is largest."""
        slices = self.slices(row, local)
        return slices.maximise(slices.conic, slope, solve)[slices.place] + self.reference[local]


def _members(label: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each wanted label, the places that have it: which of `wanted`, and the place."""
    order = np.argsort(label, kind="stable")
    first, end = (np.searchsorted(label[order], wanted, side) for side in ("left", "right"))
    TERMS.enforce(10 * (end - first).sum(), "The counterpart over the rules in `within`")
    which, place = ragged.ranges(first, end - first)
    return which, order[place]
