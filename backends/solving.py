"""This module solves a program. The solvers run in a child process, so one that crashes cannot end the caller."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from hedgespec.backends.interface import (
    AUXILIARY_SETTINGS,
    COMMERCIAL_SOLVERS,
    INTERRUPTED,
    OUT_OF_TIME,
    Progress,
    ProgressCallback,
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
POLISHING_SECONDS = 3.0  # after a time limit or Ctrl-C
GRACE_SECONDS = 30.0  # a commercial solver keeps its own time limit, and gives its plan only when it returns


def solve(program: Program, settings: Settings = DEFAULTS, progress: ProgressCallback | None = None) -> Solution:
    """Solve to the gap. At the time limit or on Ctrl-C, return the best plan so far."""
    deadline, program = _deadline(settings), normalised(program)
    routes_for(program, settings)  # a solver that does not take the program is refused before any work
    return solve_scaled(program, partial(_try_routes, settings, progress, deadline))


def _try_routes(
    settings: Settings, progress: ProgressCallback | None, deadline: float | None, program: Program, unit: float | None
) -> Solution:
    def report_unscaled(scaled: Progress) -> None:
        if progress and unit is not None:
            objective, bound = (None if value is None else value * unit for value in (scaled.objective, scaled.bound))
            progress(Progress(scaled.stage, objective, bound))

    portfolio = Portfolio(program, settings if unit else AUXILIARY_SETTINGS, report_unscaled if progress else None)
    try:
        solution = portfolio.solve(routes_for(program, portfolio.settings), partial(_run_in_child, deadline))
    except TimeoutError:
        return replace(_best_so_far(portfolio, OUT_OF_TIME), cut_short=True)
    except KeyboardInterrupt:
        return replace(_best_so_far(portfolio, INTERRUPTED), interrupted=True, cut_short=True)
    if solution.status == "stopped":
        solution = replace(_best_so_far(portfolio, solution.message), imprecise=solution.imprecise)
    return replace(solution, cut_short=OUT_OF_TIME in solution.message)


def solve_each(programs: Sequence[Program], settings: Settings = DEFAULTS) -> list[Solution]:
    """Solve many small programs in one child process. The time limit is for all of them together."""
    programs = [normalised(program) for program in programs]
    for name in {name for program in programs for name in routes_for(program, settings)}:
        backend(name)  # imported here once, and not in each child
    deadline, is_commercial = _deadline(settings), settings.solver.lower() in COMMERCIAL_SOLVERS
    solutions: list[Solution] = []
    unfinished = Solution("stopped", message=INTERRUPTED, interrupted=True)
    try:
        while len(solutions) < len(programs) and not (solutions and solutions[-1].interrupted):
            try:
                job = partial(_solve_in_turn, programs[len(solutions) :], settings)
                isolated(job, solutions.append, deadline, fresh=is_commercial)
            except Aborted:  # Solved on its own, the program that crashed the child can go on to its next route.
                if len(solutions) < len(programs):
                    left = None if deadline is None else deadline - time.monotonic()
                    solutions.append(solve(programs[len(solutions)], replace(settings, time_limit=left)))
    except KeyboardInterrupt:
        pass
    except TimeoutError:
        unfinished = Solution("stopped", message=OUT_OF_TIME)
    return solutions + [unfinished] * (len(programs) - len(solutions))


def _deadline(settings: Settings) -> float | None:
    grace = GRACE_SECONDS if settings.solver.lower() in COMMERCIAL_SOLVERS else 0
    return None if settings.time_limit is None else time.monotonic() + settings.time_limit + grace


def _run_in_child(deadline: float | None, name: str, program: Program, context: SolveContext) -> Solution:
    job = partial(_route_job, name, program, replace(context, report=ignore))
    try:
        return isolated(job, context.report, deadline, fresh=name in COMMERCIAL_SOLVERS)
    except Aborted as error:
        return Solution("stopped", message=f"The route '{backend(name).NAME}' failed: {error}.")


def _route_job(name: str, program: Program, context: SolveContext, send: Send) -> Solution:
    return run_route(name, program, replace(context, report=send))


def _solve_in_turn(programs: Sequence[Program], settings: Settings, send: Send) -> None:
    def solve_in_this_process(program: Program, unit: float | None) -> Solution:
        portfolio = Portfolio(program, settings if unit else AUXILIARY_SETTINGS)
        return portfolio.solve(routes_for(program, portfolio.settings))

    for program in programs:
        send(solve_scaled(program, solve_in_this_process))


def _best_so_far(portfolio: Portfolio, message: str) -> Solution:
    """Return the best plan of a solve that did not finish, after polishing its last incumbent."""
    if portfolio.incumbent is not None:
        portfolio.progress = None
        plan = rounded_plan(portfolio.program, portfolio.incumbent)
        with suppress(Aborted, TimeoutError, KeyboardInterrupt):
            job = partial(_polishing_job, portfolio.program, portfolio.incumbent, portfolio.settings)
            plan = isolated(job, ignore, time.monotonic() + POLISHING_SECONDS)
        portfolio.update(SolverUpdate(plan=plan))
    return portfolio.solution(message)


def _polishing_job(program: Program, x: np.ndarray, settings: Settings, _: Send) -> Solution:
    return polish(program, x, SolveContext(settings))
