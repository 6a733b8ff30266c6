"""Search a polyhedron for the outcome that a second stage can answer least well."""

from dataclasses import dataclass, replace

import numpy as np

from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.atoms import Origin
from hedgespec.compiler.ir.frame import Frame
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.middle import extents
from hedgespec.compiler.ir.model import Model
from hedgespec.compiler.ir.region import ZERO
from hedgespec.compiler.lowering.arrays import best_values, lower
from hedgespec.compiler.program import Solve, solved

SEARCH = Origin(("search",))


@dataclass(frozen=True)
class Stage:
    """answers(y) + outcomes(u) + constant <= 0, for `width` free answers y."""

    answers: Linear
    outcomes: Linear
    constant: np.ndarray
    width: int


class OutcomeSearch:
    def __init__(self, model: Model, solve: Solve) -> None:
        self.region, self.solve, self.size = model.region, solve, len(model.laws.law)
        self.low, self.high = extents(model, np.arange(self.size))

    def climb(self, stage: Stage, start: np.ndarray) -> np.ndarray:
        """The best corner for the multipliers that are best at `start`."""
        search, at_zero, slopes = self._multipliers(stage)
        search.objective = -(at_zero + (slopes * start).total())
        return self._corner(slopes.at(best_values(search)), start)

    def prove(self, stage: Stage, start: np.ndarray) -> np.ndarray:
        """The best corner of all. An entry on its own is at one end, by a binary. Linked entries meet the optimality
        conditions of their own linear program, with complementarity as SOS1."""
        search, value, slopes = self._multipliers(stage)
        least, most = (pick(slopes.rows, slopes.weights, self.size, 0.0) for pick in (ragged.smallest, ragged.largest))
        linked, low, width = ragged.marked(self.region.entries, self.size), self.low, self.high - self.low
        # gain = slope * share, with the entry at low + share * width. These limits are exact at either end.
        share, gain = (
            search.variable("share", SEARCH, Frame(self.size), 0, 1),
            search.variable("gain", SEARCH, Frame(self.size)),
        )
        search.columns.integer[share.columns] = ~linked
        search.require("gain", SEARCH, Frame(self.size), gain - share * most)
        search.require("gain", SEARCH, Frame(self.size), gain - slopes + (1.0 - share) * least)
        reached, pairs = slopes * low + gain * width, np.empty((0, 2), int)
        value += reached.take(~linked).total()
        if linked.any():
            exact, pairs = self._optimality(search, slopes.take(linked), (share * width + low).take(linked))
            search.require("at_most", SEARCH, Frame(1), exact - reached.take(linked).total())
            value += exact
        # The best violation is often 0, where a relative gap means nothing.
        search.objective = -value - max(1.0, np.abs(value.weights).max(initial=0))
        lowered = lower(search)
        program = replace(lowered.program, exclusive=(np.cumsum(lowered.kept) - 1)[pairs] if len(pairs) else None)
        return self._corner(slopes.at(lowered.values(solved(program, self.solve))), start)

    def _multipliers(self, stage: Stage) -> tuple[Model, Linear, Linear]:
        """A model of pi, with pi.c and H'pi. Rows are weighed so that their violations compare."""
        search, count, answers, outcomes = Model(self.solve), len(stage.constant), stage.answers, stage.outcomes
        own = ragged.largest(answers.rows, np.abs(answers.weights), count, 0.0)
        size = np.where(own > 0, own, ragged.largest(outcomes.rows, np.abs(outcomes.weights), count, 1.0))
        pi = search.variable("pi", SEARCH, Frame(count), 0, 1)
        search.require("whole", SEARCH, Frame(1), pi.total() - 1.0)

        def transposed(rows: Linear, height: int) -> Linear:
            return Linear.from_terms(rows.columns, pi.columns[rows.rows], rows.weights / size[rows.rows], height)

        search.require("balance", SEARCH, Frame(stage.width), transposed(answers, stage.width), equal=True)
        return search, (pi * (stage.constant / size)).total(), transposed(outcomes, self.size)

    def _optimality(self, search: Model, slopes: Linear, entries: Linear) -> tuple[Linear, np.ndarray]:
        """The largest slopes.u on the region, as its dual value; and the pairs of which one must be 0."""
        region, count = self.region, len(self.region.entries)
        whole, own = region.set, Linear.reading(np.arange(len(region.rest)))
        ends = Linear.stack([own - whole.lower, whole.upper - own])
        whole = whole.extended(np.empty(0), np.empty(0), ends.take(np.isfinite(ends.constant)))
        body, rows, tight = whole.body, Frame(len(whole.body)), whole.kind == ZERO
        z = search.variable("z", SEARCH, Frame(len(own)))
        slack, dual = (
            search.variable("slack", SEARCH, rows, 0, np.where(tight, 0, np.inf)),
            search.variable("dual", SEARCH, rows, np.where(tight, -np.inf, 0)),
        )
        search.require(
            "entry", SEARCH, Frame(count), z.take(np.arange(count)) + region.rest[:count] - entries, equal=True
        )
        search.require("slack", SEARCH, rows, body.renumbered(z.columns) - slack, equal=True)
        pulls = Linear.from_terms(body.columns, dual.columns[body.rows], body.weights, len(own))
        search.require(
            "stationary", SEARCH, Frame(len(own)), pulls + slopes.sum_by(np.arange(count), len(own)), equal=True
        )
        value = (dual * body.constant).total() + (slopes * region.rest[:count]).total()
        return value, np.column_stack([slack.columns, dual.columns])[~tight]

    def _corner(self, slopes: np.ndarray, start: np.ndarray) -> np.ndarray:
        if not slopes.any():
            return start
        point, entries = np.where(slopes > 0, self.high, self.low), self.region.entries
        point[entries] = self.region.farthest(
            np.zeros_like(entries), np.arange(len(entries)), slopes[entries], self.solve
        )
        return point
