"""Solve a program. The solvers run in a child process, so nothing they do can take the caller down."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from hedgespec.backends.interface import (
    COMMERCIAL_SOLVERS,
    INTERRUPTED,
    OUT_OF_TIME,
    Progress,
    Settings,
    SolveContext,
    SolverUpdate,
    ignore,
)
from hedgespec.backends.processes.child import Aborted, Send
from hedgespec.backends.processes.isolation import isolated
from hedgespec.backends.programs import normalised
from hedgespec.backends.routes.portfolio import Portfolio, run_route
from hedgespec.backends.routes.selection import backend, routes_for
from hedgespec.backends.scaling.rescaling import solve_scaled
from hedgespec.backends.solvers.polishing import polish, rounded_plan
from hedgespec.compiler.program import Program, Solution

DEFAULTS = Settings()
POLISHING_TIME = 3.0  # seconds, after a time limit or Ctrl-C
HANDOVER_TIME = 30.0  # a commercial solver keeps its own time limit, and shows its plan only when it returns


def solve(
    program: Program, settings: Settings = DEFAULTS, progress: Callable[[Progress], None] | None = None
) -> Solution:
    """Solve to the gap. At the time limit or on Ctrl-C, return the best plan so far."""
    deadline = _deadline(settings)
    routes_for(normalised(program), settings)  # a solver that does not take the program is refused before any work
    return solve_scaled(normalised(program), partial(_follow_routes, settings, progress, deadline))


def _follow_routes(
    settings: Settings,
    progress: Callable[[Progress], None] | None,
    deadline: float | None,
    program: Program,
    unit: float | None,
) -> Solution:
    def report(news: Progress) -> None:
        if progress and unit is not None:
            progress(Progress(news.stage, *(None if v is None else v * unit for v in (news.objective, news.bound))))

    search = Portfolio(program, settings if unit else Settings(gap=1e-9), report if progress else None)
    try:
        solution = search.solve(routes_for(program, search.settings), partial(_attempt_apart, deadline))
    except TimeoutError:
        return replace(_salvaged(search, OUT_OF_TIME), cut_short=True)
    except KeyboardInterrupt:
        return replace(_salvaged(search, INTERRUPTED), interrupted=True, cut_short=True)
    if solution.status == "stopped":
        solution = replace(_salvaged(search, solution.message), imprecise=solution.imprecise)
    return replace(solution, cut_short=OUT_OF_TIME in solution.message)


def solve_each(programs: Sequence[Program], settings: Settings = DEFAULTS) -> list[Solution]:
    """Solve many small programs in one child process. The time limit is for all of them together."""
    jobs = [(program, routes_for(program, settings)) for program in map(normalised, programs)]
    for name in {name for _, names in jobs for name in names}:
        backend(name)  # imported here once, and not in each child
    deadline = _deadline(settings)
    solutions: list[Solution] = []
    unfinished = Solution("stopped", message=OUT_OF_TIME)
    try:
        while len(solutions) < len(jobs) and not (solutions and solutions[-1].interrupted):
            try:
                job = partial(_solve_in_turn, jobs[len(solutions) :], settings)
                isolated(job, solutions.append, deadline, fresh=settings.solver.lower() in COMMERCIAL_SOLVERS)
            except Aborted:  # on its own, that program can go on to its next route
                left = None if deadline is None else deadline - time.monotonic()
                solutions += [solve(one, replace(settings, time_limit=left)) for one in programs[len(solutions) :][:1]]
        unfinished = Solution("stopped", message=INTERRUPTED, interrupted=True)
    except KeyboardInterrupt:
        unfinished = Solution("stopped", message=INTERRUPTED, interrupted=True)
    except TimeoutError:
        pass
    return solutions + [unfinished] * (len(jobs) - len(solutions))


def _deadline(settings: Settings) -> float | None:
    if settings.time_limit is None:
        return None
    return (
        time.monotonic() + settings.time_limit + (HANDOVER_TIME if settings.solver.lower() in COMMERCIAL_SOLVERS else 0)
    )


def _attempt_apart(deadline: float | None, name: str, program: Program, context: SolveContext) -> Solution:
    try:
        job = partial(_attempt, name, program, replace(context, report=ignore))
        solution: Solution = isolated(job, context.report, deadline, fresh=name in COMMERCIAL_SOLVERS)
    except Aborted as error:
        return Solution("stopped", message=f"The route '{backend(name).NAME}' failed: {error}.")
    return solution


def _attempt(name: str, program: Program, context: SolveContext, send: Send) -> Solution:
    return run_route(name, program, replace(context, report=send))


def _solve_in_turn(jobs: Sequence[tuple[Program, list[str]]], settings: Settings, send: Send) -> None:
    def solve_here(program: Program, unit: float | None) -> Solution:
        own = settings if unit else Settings(gap=1e-9)
        return Portfolio(program, own).solve(routes_for(program, own), run_route)

    for program, _ in jobs:
        send(solve_scaled(program, solve_here))


def _salvaged(search: Portfolio, message: str) -> Solution:
    """Make a plan of the last incumbent of a solver that did not finish."""
    if search.incumbent is not None:
        search.progress = None
        plan = rounded_plan(search.program, search.incumbent)
        with suppress(Aborted, TimeoutError, KeyboardInterrupt):
            job = partial(_polish, search.program, search.incumbent, search.settings)
            plan = isolated(job, ignore, time.monotonic() + POLISHING_TIME)
        search.update(SolverUpdate(plan=plan))
    return search.outcome(message)


def _polish(program: Program, x: np.ndarray, settings: Settings, _: Send) -> Solution:
    return polish(program, x, SolveContext(settings))
