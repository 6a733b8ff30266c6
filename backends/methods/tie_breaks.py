"""A second solve among the optimal plans, so that a scenario with no probability does not get an arbitrary plan."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hedgespec.backends.interface import Progress
from hedgespec.backends.methods.master import Master
from hedgespec.backends.methods.session import MethodResult, Session
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.lowering.decomposition import Decomposition
from hedgespec.compiler.program import Cones

Method = Callable[[Decomposition, Session], MethodResult]


def with_ties_broken(problem: Decomposition, first: MethodResult, session: Session, method: Method) -> MethodResult:
    """Hold the objective and the first stage, and minimise each of the tie-breaks in turn."""
    solution = first.solution
    if solution.x is None or solution.objective is None or not problem.tie_breaks or solution.interrupted:
        return first
    session.report(Progress("planning the scenarios that have no weight", solution.objective, solution.bound))
    quiet, program = Session(session.settings, None, session.began), first.program
    # An interior-point method needs some room within the objective that is held.
    for room in (1e-7, 1e-6) if program.cones or program.squares is not None else (1e-10, 1e-7):
        limit = solution.objective + room * max(solution.objective_unit, abs(solution.objective))
        held = _among_the_best(replace(problem, master=program), solution.x, limit)
        second = method(held, quiet)
        if second.solution.x is not None:
            solved = second.solution.status == "optimal"
            second = with_ties_broken(held, second, quiet, method) if solved else second
            notes = second.notes if solved else ("The plans of scenarios that have no weight may not be their best.",)
            plan = replace(solution, x=second.solution.x, interrupted=second.solution.interrupted)
            return replace(first, solution=plan, notes=notes)
        if second.solution.interrupted or second.solution.status == "unbounded":
            break
    note = f"The second solve ended as {second.solution.status}, so scenarios without weight have arbitrary plans."
    return replace(first, solution=replace(solution, interrupted=second.solution.interrupted), notes=(note,))


def _among_the_best(problem: Decomposition, x: np.ndarray, limit: float) -> Decomposition:
    """The problem of minimising the next tie-break, with the objective at most `limit`."""
    assert problem.first_stage is not None
    program, width = problem.master, len(problem.master.cost)
    lower, upper, held = program.lower.copy(), program.upper.copy(), np.flatnonzero(problem.first_stage)
    lower[held] = upper[held] = x[held]
    cost, *others = problem.tie_breaks
    master = Master(
        replace(program, lower=lower, upper=upper, cost=cost.matrix(width).toarray()[0], squares=None, offset=0)
    )
    room = limit - program.offset - (Linear.of_columns(np.arange(width)) * program.cost).total()
    if program.squares is None:
        master.require(-room)
    else:
        squared, size = (
            np.flatnonzero(program.squares),
            max(abs(limit), program.squares @ x[:width] ** 2, 1e-300) ** 0.5,
        )
        roots = Linear.of_columns(squared) * np.sqrt(program.squares[squared])
        body = Linear.stack([room * (1 / size), Linear.of(size, 1), roots])
        cone = Cones("rotated", body.matrix(width), np.array(body.constant), np.array([0, len(body)]))
        master.program = replace(master.program, cones=(*program.cones, cone))
    return replace(problem, master=master.program, tie_breaks=tuple(others))
