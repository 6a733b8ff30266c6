"""This module solves one model for many cases, each of which gives values to the same few columns."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from hedgespec.backends import solving
from hedgespec.backends.cases import solve_cases
from hedgespec.backends.interface import Settings
from hedgespec.backends.methods.choice import solve_decomposition
from hedgespec.backends.methods.session import Session
from hedgespec.backends.programs import with_columns_fixed
from hedgespec.compiler.analysis.sizes import typical_columns
from hedgespec.compiler.check import cases
from hedgespec.compiler.ir.phases import StatedModel
from hedgespec.compiler.lowering.arrays import Lowered, lower
from hedgespec.compiler.passes.pipeline import reformulate
from hedgespec.compiler.program import Program, Solution
from hedgespec.compiler.restriction.known_outcome import with_values
from hedgespec.schemas.errors import SpecError


@dataclass(frozen=True)
class CaseSolution:
    """This is the solution of one case. With the status `error`, the case could not be compiled."""

    status: str
    x: np.ndarray | None = None  # a value for each of the model's columns
    objective: float | None = None
    error: SpecError | None = None


class ParametricModel:
    """This is a stated model in which some columns, the `parameters`, get their values from each case.

    If the passes can do without those values, the model is lowered once, and a case changes only bounds. Where a value
    multiplies a variable or a big-M needs it, the passes run for each case.
    """

    def __init__(self, stated: StatedModel, parameters: np.ndarray, settings: Settings, warm: bool) -> None:
        """With `warm`, a case starts from the basis of the one before, which then decides between equal optima."""
        self.stated, self.parameters, self.settings, self.warm = stated.copy(), parameters, settings, warm
        columns = self.stated.columns
        self.fixed = columns.lower == columns.upper
        columns.integer[self.fixed & (columns.lower == columns.lower.round())] = False
        self.fixed[parameters] = True
        self.typical = typical_columns(self.stated)
        self.lowered: Lowered | None = None
        with suppress(SpecError):
            self._lower_once()

    def solve(self, values: np.ndarray) -> list[CaseSolution]:
        """Solve all cases. `values` has a row for each parameter, and a column for each case."""
        if self.lowered is None:
            return self._compile_and_solve_each(values)
        lowered, results = self.lowered, [CaseSolution("infeasible")] * values.shape[1]
        to_solve = np.flatnonzero(~self._violates_constant_rows(values))
        in_program = lowered.kept[self.parameters]
        columns = (np.cumsum(lowered.kept) - 1)[self.parameters[in_program]]
        solutions = self._solve_with_bounds(lowered.program, columns, values[in_program][:, to_solve].T)
        for case, solution in zip(to_solve, solutions, strict=True):
            results[case] = _recover(lowered, solution)
        return results

    def _compile_and_solve_each(self, values: np.ndarray) -> list[CaseSolution]:
        results, batch = {}, {}
        for case, case_values in enumerate(values.T):
            try:
                lowered = lower(reformulate(with_values(self.stated, self.parameters, case_values)))
            except SpecError as error:  # such as a square that this value turns concave
                results[case] = CaseSolution("error", error=error)
                continue
            if _needs_several_solves(lowered):
                solution = solve_decomposition(lowered.decomposition, Session(self.settings)).solution
                results[case] = _recover(lowered, solution)
            else:
                batch[case] = lowered
        solutions = self._solve_each([lowered.program for lowered in batch.values()])
        results |= zip(batch, map(_recover, batch.values(), solutions), strict=True)
        return [results[case] for case in range(values.shape[1])]

    def _lower_once(self) -> None:
        model = reformulate(self.stated)
        fixed = np.append(self.fixed, np.zeros(len(model.columns) - len(self.fixed), bool))
        # A row without a decision is tested as a rule on data is, and not by a solver's finer tolerance.
        masks = [(rows, ~rows.body.reads(~fixed)) for rows in model.rows]
        self.constant_rows = [rows.take(is_constant) for rows, is_constant in masks if is_constant.any()]
        model.rows = [rows.take(~is_constant) for rows, is_constant in masks if not is_constant.all()]
        lowered = lower(model)
        self.lowered = None if _needs_several_solves(lowered) else lowered

    def _violates_constant_rows(self, values: np.ndarray) -> np.ndarray:
        x = np.repeat(np.where(self.fixed, self.stated.columns.lower, 0)[:, None], values.shape[1], axis=1)
        x[self.parameters] = values
        violated = np.zeros(values.shape[1], bool)
        for rows in self.constant_rows:
            excess = cases.values(rows.body, x)
            violated |= cases.violated(rows.body, np.abs(excess) if rows.equal else excess, x, self.typical).any(axis=0)
        return violated

    def _solve_with_bounds(self, program: Program, columns: np.ndarray, values: np.ndarray) -> list[Solution]:
        if self.settings.time_limit is None:
            return solve_cases(program, columns, values, self.settings, warm=self.warm)
        return self._solve_each([with_columns_fixed(program, columns, case) for case in values])

    def _solve_each(self, programs: Sequence[Program]) -> list[Solution]:
        """Solve the programs. A time limit is for each of them, so they can share a child only without one."""
        if self.settings.time_limit is None:
            return solving.solve_each(programs, self.settings)
        return [solving.solve(program, self.settings) for program in programs]


def _needs_several_solves(lowered: Lowered) -> bool:
    return bool(lowered.model.deferred.tie_breaks or lowered.model.deferred.has_subproblems)


def _recover(lowered: Lowered, solution: Solution) -> CaseSolution:
    return CaseSolution(solution.status, None if solution.x is None else lowered.values(solution.x), solution.objective)
