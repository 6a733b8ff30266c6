"""This heuristic looks for an outcome that a second stage cannot meet, by going from vertex to vertex of the set."""

from collections.abc import Callable, Iterator

import numpy as np

from hedgespec.backends.methods.ccg_stage import FixedPlanStage, Response
from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.outcomes import Outcomes
from hedgespec.compiler.program import Program, Solution, optimum_of

MOST_STARTS, ROUNDS = 16, 3
MOST_TERMS = 50_000  # of the copies for all the starts together
PENALTY = 1e3  # on a broken rule, in the unit of the cost row. It only guides the search, so it may be too low.


class LocalSearch:
    """From several starts, this takes in turn the second stage's duals, and the vertex that is worst under them."""

    def __init__(self, outcomes: Outcomes, solve: Callable[[Program], Solution]) -> None:
        self.outcomes, self.solve, self.random = outcomes, solve, np.random.default_rng(0)

    def candidates(self, stage: FixedPlanStage, known: list[Response]) -> Iterator[np.ndarray]:
        """Yield the best vertex that is reached from the worst known outcome, or from random vertices."""
        count = int(np.clip(MOST_TERMS // max(1, stage.rows.nominal.terms), 2, MOST_STARTS))
        yield self.best_from(
            stage, np.vstack([known[-1].outcome, self.outcomes.maximisers(self._noise(stage, count - 1))])
        )

    def best_from(self, stage: FixedPlanStage, points: np.ndarray) -> np.ndarray:
        """Return the best vertex that is reached from these points, as the only row of an array, if there is one."""
        for _ in range(ROUNDS):
            if (found := self._values_and_gradients(stage, points)) is None:
                return points[:0]
            (values, gradients), before = found, points
            points = self.outcomes.maximisers(gradients + 1e-9 * self._noise(stage, len(points)))
            gains = (gradients * (points - before)).sum(axis=1)
            if (gains <= 1e-7 * np.maximum(1, np.abs(values))).all():
                break
        return points[[np.argmax(values + gains)]]

    def _noise(self, stage: FixedPlanStage, count: int) -> np.ndarray:
        return self.random.normal(size=(count, len(stage.ranges))) / np.where(stage.ranges > 0, stage.ranges, 1)

    def _values_and_gradients(self, stage: FixedPlanStage, points: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Solve the stage's linear relaxation at all points in one program, in which rules may be broken."""
        count, height, width, own = len(points), len(stage.is_cost), stage.width, stage.columns
        point, row = np.divmod(np.arange(count * height), height)
        copies = stage.scaled_rows.of_rows(row, np.ones(len(row)))
        body = copies.at(points[point[copies.row], copies.entry])
        body = Linear(
            body.starts, body.columns + (point[body.rows] * width).astype(np.int32), body.weights, body.constant
        )
        body -= Linear.of_columns(count * width + np.arange(len(row)))
        price = np.where(stage.is_cost[row], 1.0, PENALTY if stage.is_cost.any() else 1.0)
        cost = np.append(np.zeros(count * width), price)
        lower = np.append(np.tile(own.lower / stage.units, count), np.where(stage.is_cost[row], -np.inf, 0))
        # The rows that read no uncertain value can always be met, and a solver is quicker if they must be.
        is_elastic = stage.is_cost | ragged.mask_of(stage.rows.row, height)
        upper = np.append(np.tile(own.upper / stage.units, count), np.where(is_elastic[row], np.inf, 0))
        matrix, no_limit = body.matrix(len(cost)), np.full(len(row), -np.inf)
        solution = self.solve(Program(cost, lower, upper, cost < 0, matrix, no_limit, -body.constant, scaled=True))
        if solution.status in ("unbounded", "infeasible"):  # by a penalty that is too low, or by rounding
            return None
        x, duals, slope, copy = optimum_of(solution), solution.row_duals, copies.slope, point[copies.row]
        assert duals is not None
        at_response = ragged.total(slope.rows, slope.weights * x[copy[slope.rows] * width + slope.columns], len(slope))
        gradients = np.zeros(points.shape)
        np.add.at(gradients, (copy, copies.entry), -duals[copies.row] * (slope.constant + at_response))
        return ragged.total(point, price * x[count * width :], count), gradients
