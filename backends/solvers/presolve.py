"""This presolve removes fixed columns, and turns singleton rows into bounds.

Fixing a binary leaves rows such as `x <= 0` beside `x >= 0`. An interior-point method has no interior there: it loses
digits, and gives those rows arbitrarily large duals.
"""

from dataclasses import dataclass, replace

import numpy as np

from hedgespec.backends.programs import largest_terms
from hedgespec.compiler.program import Program, Solution

MOST_ROUNDS = 8
TOLERANCE = 1e-8


@dataclass(frozen=True)
class SingletonRows:
    """These singleton rows became the lower (side 1) or upper (side -1) bounds of their columns."""

    side: int
    rows: np.ndarray
    columns: np.ndarray
    coefficients: np.ndarray


class Presolved:
    """This is a presolved program. Unless it is `infeasible`, `program` is what is left to solve."""

    def __init__(self, original: Program) -> None:
        self.original = original
        self.lower, self.upper = original.lower.astype(float), original.upper.astype(float)
        self.rows = np.ones(original.matrix.shape[0], bool)
        self.steps: list[SingletonRows] = []
        self.infeasible = False
        for _ in range(MOST_ROUNDS):
            if not self._remove_short_rows():
                break
        self.free, self.fixed_values = self._free_and_fixed()
        self.infeasible |= bool((self.lower - self.upper > TOLERANCE * np.maximum(1, np.abs(self.fixed_values))).any())
        self.program = self._reduced()

    def _free_and_fixed(self) -> tuple[np.ndarray, np.ndarray]:
        free = self.upper - self.lower > 1e-13
        return free, np.where(free, 0, np.clip(self.lower, self.original.lower, self.original.upper))

    def _remove_short_rows(self) -> bool:
        """Remove the rows with at most one free column, and say whether any became a bound."""
        original = self.original
        free, values = self._free_and_fixed()
        shift = original.matrix @ values
        low, high = original.row_lower - shift, original.row_upper - shift
        unfixed = original.matrix.copy()
        unfixed.data = unfixed.data * free[unfixed.indices]
        unfixed.eliminate_zeros()
        lengths = np.diff(unfixed.indptr)
        violated = np.maximum(low, -high) > TOLERANCE * np.maximum(1, largest_terms(original.matrix, values))
        self.infeasible |= bool((violated & self.rows & (lengths == 0)).any())
        single = np.flatnonzero(self.rows & (lengths == 1))
        self.rows &= lengths > 1
        columns, coefficients = unfixed.indices[unfixed.indptr[single]], unfixed.data[unfixed.indptr[single]]
        limits = np.sort([low[single] / coefficients, high[single] / coefficients], axis=0)
        for side, bounds, implied in ((1, self.lower, limits[0]), (-1, self.upper, limits[1])):
            tighter = np.flatnonzero(side * implied >= side * bounds[columns])
            tighter = tighter[np.argsort(-side * implied[tighter], kind="stable")]
            tightest = tighter[np.unique(columns[tighter], return_index=True)[1]]
            tightest = tightest[np.isfinite(implied[tightest])]
            bounds[columns[tightest]] = implied[tightest]
            self.steps.append(SingletonRows(side, single[tightest], columns[tightest], coefficients[tightest]))
        return len(single) > 0

    def _reduced(self) -> Program:
        original, free, values = self.original, self.free, self.fixed_values
        matrix = original.matrix[self.rows]
        shift = matrix @ values
        return Program(
            cost=original.cost[free],
            lower=self.lower[free],
            upper=self.upper[free],
            integer=original.integer[free],
            matrix=matrix[:, free],
            row_lower=original.row_lower[self.rows] - shift,
            row_upper=original.row_upper[self.rows] - shift,
            offset=original.value(values),
            squares=None if original.squares is None else original.squares[free],
            cones=tuple(
                replace(family, matrix=family.matrix[:, free], constant=family.constant + family.matrix @ values)
                for family in original.cones
            ),
        )

    def postsolve(self, solution: Solution) -> Solution:
        """Extend a solution to the original. A row that became a bound takes its column's reduced cost as its dual."""
        if solution.x is None:
            return solution
        original = self.original
        x = self.fixed_values.copy()
        x[self.free] = solution.x
        duals = np.zeros(len(self.rows))
        duals[self.rows] = solution.row_duals
        gradient = original.cost + (0 if original.squares is None else 2 * original.squares * x)
        for family, cone_duals in zip(original.cones, solution.cone_duals, strict=True):
            gradient = gradient - family.matrix.T @ cone_duals
        for step in reversed(self.steps):
            if len(step.rows):
                reduced = (gradient - original.matrix.T @ duals)[step.columns]
                duals[step.rows] += np.where(step.side * reduced > 0, reduced / step.coefficients, 0)
        return replace(solution, x=x, row_duals=duals)
