"""Solve one model for many values of some of its columns."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hedgespec.backends import solving
from hedgespec.backends.interface import Settings
from hedgespec.backends.methods.choice import solve_decomposition
from hedgespec.backends.methods.session import Session
from hedgespec.backends.processes.child import Aborted, Send
from hedgespec.backends.processes.isolation import isolated
from hedgespec.backends.routes.selection import backend
from hedgespec.backends.scaling.rescaling import revised
from hedgespec.backends.scaling.units import Scaling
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
    status: str
    x: np.ndarray | None = None  # a value for each of the model's columns
    objective: float | None = None
    error: SpecError | None = None


class ParametricModel:
    """`given` are open columns of a model on which no pass has run.

    If the passes can do without their values, the model is lowered once, and a case changes only bounds. Where a value
    multiplies a variable or a big-M needs it, the passes run for each case.
    """

    def __init__(self, stated: StatedModel, given: np.ndarray, settings: Settings, warm: bool) -> None:
        """With `warm`, a case starts from the basis of the one before, which then decides between equal optima."""
        self.stated, self.given, self.settings, self.warm = stated.copy(), given, settings, warm
        columns = self.stated.columns
        self.known = columns.lower == columns.upper
        columns.integer[self.known & (columns.lower == columns.lower.round())] = False
        self.known[given] = True
        self.typical = typical_columns(self.stated)
        self.lowered: Lowered | None = None
        with suppress(SpecError):
            self._lower_once()

    def solve(self, values: np.ndarray) -> list[CaseSolution]:
        """`values` has a row for each of `given`, and a column for each case."""
        if self.lowered is None:
            return self._pass_by_pass(values)
        lowered, replies = self.lowered, [CaseSolution("infeasible")] * values.shape[1]
        hopeful = np.flatnonzero(~self._hopeless(values))
        read = lowered.kept[self.given]
        places = (np.cumsum(lowered.kept) - 1)[self.given[read]]
        for case, solution in zip(hopeful, self._with_bounds(places, values[read][:, hopeful].T), strict=True):
            replies[case] = _read(lowered, solution)
        return replies

    def _pass_by_pass(self, values: np.ndarray) -> list[CaseSolution]:
        replies, waiting = {}, {}
        for case, own in enumerate(values.T):
            try:
                lowered = lower(reformulate(with_values(self.stated, self.given, own)))
            except SpecError as error:  # such as a square that this value turns concave
                replies[case] = CaseSolution("error", error=error)
                continue
            if _needs_a_loop(lowered):
                replies[case] = _read(
                    lowered, solve_decomposition(lowered.decomposition, Session(self.settings)).solution
                )
            else:
                waiting[case] = lowered
        solutions = self._each([lowered.program for lowered in waiting.values()])
        replies |= zip(waiting, map(_read, waiting.values(), solutions), strict=True)
        return [replies[case] for case in range(values.shape[1])]

    def _lower_once(self) -> None:
        model = reformulate(self.stated)
        known = np.append(self.known, np.zeros(len(model.columns) - len(self.known), bool))
        # A row that reads no decision is judged as data is, and not by a solver's finer tolerance.
        masks = [(rows, ~rows.body.reads(~known)) for rows in model.rows]
        self.decided = [rows.take(mask) for rows, mask in masks if mask.any()]
        model.rows = [rows.take(~mask) for rows, mask in masks if not mask.all()]
        lowered = lower(model)
        self.lowered = None if _needs_a_loop(lowered) else lowered

    def _hopeless(self, values: np.ndarray) -> np.ndarray:
        x = np.repeat(np.where(self.known, self.stated.columns.lower, 0)[:, None], values.shape[1], axis=1)
        x[self.given] = values
        hopeless = np.zeros(values.shape[1], bool)
        for rows in self.decided:
            excess = cases.values(rows.body, x)
            hopeless |= cases.violated(rows.body, np.abs(excess) if rows.equal else excess, x, self.typical).any(axis=0)
        return hopeless

    def _with_bounds(self, places: np.ndarray, values: np.ndarray) -> list[Solution]:
        assert self.lowered
        program, settings = self.lowered.program, self.settings
        found: list[Solution] = []
        plain = program.kind == "LP" and len(program.cost) and (program.lower <= program.upper).all()
        if plain and len(values) and settings.solver.lower() in ("auto", "highs") and settings.time_limit is None:
            backend("highs")  # imported here once, and not in each child
            with suppress(Aborted):
                isolated(partial(_by_simplex, program, settings, places, values, self.warm), found.append)
        found += [Solution("stopped")] * (len(values) - len(found))
        open_cases = [case for case, one in enumerate(found) if one.status not in ("optimal", "infeasible")]
        programs = [_pinned(program, places, values[case]) for case in open_cases]
        for case, solution in zip(open_cases, self._each(programs), strict=True):
            found[case] = solution
        return found

    def _each(self, programs: Sequence[Program]) -> list[Solution]:
        if self.settings.time_limit is None:
            return solving.solve_each(programs, self.settings)
        return [solving.solve(program, self.settings) for program in programs]


def _needs_a_loop(lowered: Lowered) -> bool:
    return bool(lowered.model.deferred.tie_breaks or lowered.model.deferred.has_subproblems)


def _pinned(program: Program, places: np.ndarray, values: np.ndarray) -> Program:
    low, high = program.lower.copy(), program.upper.copy()
    low[places] = high[places] = values
    return replace(program, lower=low, upper=high)


def _read(lowered: Lowered, solution: Solution) -> CaseSolution:
    return CaseSolution(solution.status, None if solution.x is None else lowered.values(solution.x), solution.objective)


def _by_simplex(
    program: Program, settings: Settings, places: np.ndarray, values: np.ndarray, warm: bool, send: Send
) -> None:
    from hedgespec.backends.solvers import highs

    # The cases share one scaling, so that they can share a basis. One that it does not suit is solved on its own.
    scaling = Scaling.of(_pinned(program, places, np.abs(values).max(axis=0)))
    solver = highs.load(scaling.program, settings)
    for case in values / scaling.columns[places]:
        if not warm:
            solver = highs.load(scaling.program, settings)
        solver.changeColsBounds(len(places), places.astype(np.int32), case, case)
        solver.run()
        solution = highs.answer(solver, _pinned(scaling.program, places, case))
        if solution.x is not None and revised(scaling, solution.x) is not None:
            solution = Solution("stopped")
        send(scaling.restored(replace(solution, row_duals=None)))
