"""Search a polyhedron for the outcome that a second stage can answer least well."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hedgespec.backends.methods.ccg_polytope import Polytope, polytope_of
from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.frame import Frame
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.model import Model
from hedgespec.compiler.ir.origin import Origin
from hedgespec.compiler.ir.outcomes import Outcomes
from hedgespec.compiler.ir.phases import DeterministicModel
from hedgespec.compiler.lowering.arrays import lower
from hedgespec.compiler.program import Program, Solution, Unsolved, optimal_point

SEARCH = Origin(("search",))
NOISE = 1e-8  # a violation this small, beside the numbers in the rows, is none
CLIMBERS, PRICE = 16, 1e3
ROUGHLY = 0.5  # the gap of the search: any clear violation will do, and only that there is none must be proven


@dataclass(frozen=True)
class FixedPlan:
    """answers(y) + outcomes(u) <= 0, for free answers y."""

    answers: Linear
    outcomes: Linear
    typical: np.ndarray  # the magnitude of each answer
    ranges: np.ndarray  # the width of each uncertain entry's range
    is_cost: np.ndarray  # which row holds the cost within its estimate, if any

    @property
    def width(self) -> int:
        return len(self.typical)

    def raised(self, overrun: float) -> "FixedPlan":
        """With a higher estimate of the cost."""
        return replace(self, outcomes=self.outcomes - overrun * self.is_cost)

    @cached_property
    def cost_size(self) -> float:
        """The size of the cost row, which a large penalty that is not paid must not set."""
        costs, rest = self.answers.take(self.is_cost), self.outcomes.take(self.is_cost)
        terms = np.sort(np.abs(costs.weights) * self.typical[costs.columns])
        others = np.abs(np.append(rest.weights * self.ranges[rest.columns], rest.constant))
        return float(max(terms[(len(terms) - 1) // 2] if len(terms) else 0, others.max(initial=0))) or 1.0

    @cached_property
    def units(self) -> np.ndarray:
        """The unit of each answer: its magnitude, or as much of it as the estimate of the cost could pay for."""
        costs, units = self.answers.take(self.is_cost), self.typical.copy()
        np.minimum.at(units, costs.columns, 100 * self.cost_size / np.abs(costs.weights))
        return units

    @cached_property
    def sizes(self) -> np.ndarray:
        """The largest term of each row."""
        answers, outcomes, count = self.answers, self.outcomes, len(self.answers)
        own = ragged.largest(answers.rows, np.abs(answers.weights) * self.units[answers.columns], count, 0.0)
        moves = ragged.largest(outcomes.rows, np.abs(outcomes.weights) * self.ranges[outcomes.columns], count, 0.0)
        sizes = np.max([own, moves, np.abs(outcomes.constant) / 100], axis=0)
        return np.where(sizes > 0, sizes, 1.0)

    def weighed(self) -> "FixedPlan":
        """In units in which the violations of different rows compare."""
        answers = replace(self.answers, weights=self.answers.weights * self.units[self.answers.columns])
        scale = 1 / self.sizes
        return replace(self, answers=answers * scale, outcomes=self.outcomes * scale, typical=np.ones(self.width))


class OutcomeSearch:
    """Both searches give an outcome worth trying, or None."""

    def __init__(self, outcomes: Outcomes, solve: Callable[[Program, float], Solution]) -> None:
        self.outcomes, self.solve, self.polytope = outcomes, solve, polytope_of(outcomes)
        self.random = np.random.default_rng(0)

    def climb(self, stage: FixedPlan, start: np.ndarray) -> np.ndarray | None:
        """From `start` and from random corners, take in turn the best multipliers and the best corner for them.

        It proves nothing, so a rough price on rules that are broken does no harm.
        """
        stage, search, size = stage.weighed(), DeterministicModel(self.outcomes.solve), len(start)
        pi = _variable(search, len(stage.answers) * CLIMBERS, PRICE if stage.is_cost.any() else 1)
        on_cost = pi.columns[np.repeat(stage.is_cost, CLIMBERS)]
        search.columns.lower[on_cost] = search.columns.upper[on_cost] = 1
        _require(search, _transposed(stage.answers, pi, stage.width, CLIMBERS), equal=True)
        per_range = 1 / np.where(stage.ranges > 0, stage.ranges, 1)
        points = self.outcomes.maximisers(self.random.normal(size=(CLIMBERS - 1, size)) * per_range)
        points = np.vstack([start, points])
        slopes, level = stage.outcomes.matrix(size), stage.outcomes.constant[:, None]
        for _ in range(3):
            search.objective = -(pi * (slopes @ points.T + level).ravel()).total()
            try:
                prices = pi.at(self._best(search, 0)).reshape(-1, CLIMBERS)
            except Unsolved:  # the true prices are higher
                return None
            ties = 1e-9 * self.random.normal(size=points.shape) * per_range
            points = self.outcomes.maximisers(prices.T @ slopes + ties)
        return points[np.argmax((prices * (slopes @ points.T + level)).sum(axis=0))]

    def prove(self, stage: FixedPlan, start: np.ndarray) -> np.ndarray | None:
        """None only if no outcome is violated.

        Each row i gets a point of its own, as w[i] = pi[i] * v. Their mean is the outcome, and where that is a corner
        they must all be that corner, which makes the products exact. Binaries say that it is one. Without them this is
        the dual of an affine policy, so where such a policy does as well there is nothing to branch on.
        """
        stage = stage.weighed()
        polytope, harm = self._worth_moving(stage)
        noise = NOISE * max(1, np.abs(harm.constant).max(initial=0), np.abs(harm.weights).max(initial=0))
        search = DeterministicModel(self.outcomes.solve)
        pi, v, violation = _products(search, stage, polytope, harm)
        at_an_end, tight = _at_a_corner(search, polytope, v)
        search.objective = (violation + noise) * (-1e-4 / noise)
        while True:
            x = self._best(search, ROUGHLY)
            if violation.at(x)[0] <= noise:
                return None
            corner = self.outcomes.maximisers((pi.at(x) @ stage.outcomes.matrix(len(start)))[None])[0]
            way = _way_along_face(polytope, at_an_end.at(x) < 0.5, tight.at(x) > 0.5)
            if way is None or pi.at(x) @ stage.outcomes.at(corner) > violation.at(x)[0] / 2:
                return corner
            # The binaries left a whole face, and a corner has something tight that stops this way along it.
            stopping = np.abs(polytope.rows.with_constant(0.0).at(way)) > 1e-9
            _require(search, 1.0 - at_an_end.take(np.abs(way) > 1e-9).total() - tight.take(stopping).total())

    def _worth_moving(self, stage: FixedPlan) -> tuple[Polytope, Linear]:
        """Without the moves that can only help the plan, and with those made that can only harm it and are free."""
        polytope, size = self.polytope, len(self.polytope.entries)
        harm, rows = stage.outcomes.substitute(np.arange(size), polytope.entries), polytope.rows
        harms, helps = (ragged.mask_of(harm.columns[sign * harm.weights > 0], polytope.width) for sign in (1, -1))
        frees, costs = (
            ragged.mask_of(rows.columns[(sign * rows.weights > 0) | polytope.equal[rows.rows]], polytope.width)
            for sign in (1, -1)
        )
        idle = ~harms & ~frees
        polytope = polytope.pinning(idle | ~helps & ~costs, 1.0 * ~idle)
        return polytope, stage.outcomes.substitute(np.arange(size), polytope.entries)

    def _best(self, search: DeterministicModel, gap: float) -> np.ndarray:
        lowered = lower(search)
        return lowered.values(
            optimal_point(lowered.program, lambda program: self.solve(replace(program, scaled=True), gap))
        )


def _variable(search: Model, size: int, upper: float, *, integer: bool = False) -> Linear:
    return search.variable("column", SEARCH, Frame(size), 0, upper, integer=integer)


def _require(search: Model, body: Linear, *, equal: bool = False) -> None:
    search.require("row", SEARCH, Frame(len(body)), body, equal=equal)


def _transposed(rows: Linear, weights: Linear, height: int, copies: int = 1) -> Linear:
    """W'p for each of `copies` vectors p, which `weights` holds row by row."""
    term, copy = np.divmod(np.arange(rows.terms * copies), max(1, copies))
    columns = weights.columns[rows.rows[term] * copies + copy]
    return Linear.from_terms(rows.columns[term] * copies + copy, columns, rows.weights[term], height * copies)


def _products(search: Model, stage: FixedPlan, polytope: Polytope, harm: Linear) -> tuple[Linear, Linear, Linear]:
    """pi, the outcome v and the violation. The last multiplier belongs to no row, and makes them add up to 1."""
    count, width, rows = len(harm) + 1, polytope.width, polytope.rows
    pi, w = _variable(search, count, 1), _variable(search, count * width, 1)
    owner, move = np.divmod(np.arange(len(w)), max(1, width))
    _require(search, pi.total() - 1.0, equal=True)
    _require(search, w - pi.take(owner))
    _require(search, _transposed(stage.answers, pi, stage.width), equal=True)
    _require(search, _transposed(stage.answers, w, stage.width, width), equal=True)
    owner, row = np.divmod(np.arange(count * len(rows)), max(1, len(rows)))
    each = rows.take(row)
    within = Linear.from_terms(each.rows, w.columns[owner[each.rows] * width + each.columns], each.weights, len(each))
    within += pi.take(owner) * each.constant
    for equal in (False, True):
        _require(search, -within.take(polytope.equal[row] == equal), equal=equal)
    pi = pi.take(np.arange(count - 1))
    violation = (pi * harm.constant).total() + (w.take(harm.rows * width + harm.columns) * harm.weights).total()
    return pi, w.sum_by(move, width), violation


def _at_a_corner(search: Model, polytope: Polytope, v: Linear) -> tuple[Linear, Linear]:
    """At a corner no more moves lie between their ends than rows are tight. Gives both as 0 or 1."""
    whole, (label, row_label), rows = polytope.whole(), polytope.components(), polytope.rows
    top = _variable(search, len(v), 1, integer=True)
    bottom = (1.0 - top) * whole + _variable(search, int((~whole).sum()), 1, integer=True).sum_by(
        np.flatnonzero(~whole), len(v)
    )
    _require(search, top - v)
    _require(search, v + bottom - 1.0)
    doubtful = rows.reads(~whole) & ~polytope.equal
    tight = (
        _variable(search, int(doubtful.sum()), 1, integer=True).sum_by(np.flatnonzero(doubtful), len(rows))
        + 1.0 * polytope.equal
    )
    room = rows.highest(np.zeros(len(v)), np.ones(len(v)))
    _require(search, (rows.substitute(np.arange(len(v)), v) - (1.0 - tight) * room).take(doubtful))
    between, count = 1.0 - top - bottom, label.max(initial=-1) + 1
    _require(search, between.sum_by(label, count) - tight.sum_by(row_label, count))
    _require(search, between - tight.take(rows.rows).sum_by(rows.columns, len(v)))
    return top + bottom, tight


def _way_along_face(polytope: Polytope, between: np.ndarray, tight: np.ndarray) -> np.ndarray | None:
    if not between.any():
        return None
    _, sizes, directions = np.linalg.svd(
        np.vstack([polytope.rows.take(tight).matrix(polytope.width).toarray()[:, between], np.zeros(between.sum())])
    )
    if (sizes > 1e-9).sum() == between.sum():
        return None
    way = np.zeros(polytope.width)
    way[between] = directions[-1]
    return way
