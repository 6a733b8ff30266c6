"""Which solvers a program goes to, and in what order."""

from importlib import import_module
from typing import Any, Protocol, cast

import numpy as np

from hedgespec.backends.programs import far_switches, is_discrete, is_linear
from hedgespec.backends.run import Run
from hedgespec.backends.settings import Settings
from hedgespec.compiler.program import Program, Solution
from hedgespec.schemas.errors import did_you_mean, spec_error

OPEN = ("highs", "clarabel", "scip", "cuts")
COMMERCIAL = ("gurobi", "cplex", "xpress", "mosek", "copt", "knitro", "mindopt")
MODULES = {
    "highs": "solvers.highs",
    "clarabel": "solvers.clarabel",
    "scip": "solvers.scip",
    "cuts": "methods.outer_approximation",
    "relaxation": "methods.relaxation",
    "long_columns": "methods.dense_columns",
}
NAME_KEY = ("solver", "name")

IN_WORDS = {
    "LP": "linear",
    "QP": "quadratic",
    "SOCP": "second-order cone",
    "EXP": "exponential cone",
}


class Backend(Protocol):
    """A module that wraps one solver. `unbounded` from its `solve` may still mean infeasible."""

    NAME: str
    ACCEPTS: frozenset[str]  # values of Program.kind

    def load(self, program: Program, settings: Settings) -> Any: ...
    def solve(self, program: Program, run: Run) -> Solution: ...


def backend(name: str) -> Backend:
    """Imports only that solver."""
    if name in COMMERCIAL:
        return cast(Backend, import_module("hedgespec.backends.solvers.commercial").Commercial(name))
    return cast(Backend, import_module(f"hedgespec.backends.{MODULES[name]}"))


def accepts(name: str, program: Program) -> bool:
    return program.kind in backend(name).ACCEPTS


def routes(program: Program, settings: Settings) -> list[str]:
    """The back ends to try in turn, until one reaches a verdict."""
    if settings.solver.lower() == "auto":
        return (["relaxation"] if worth_relaxing(program) else []) + fastest_first(program)
    name = named_solver(settings.solver, program)
    return ["scip" if name in OPEN and _needs_indicators(program) else name]


def _needs_indicators(program: Program) -> bool:
    """Only SCIP can do without a big-M. With a very large one, the other solvers' bounds cannot be trusted."""
    return program.kind in ("MILP", "MIQP", "MISOCP") and len(far_switches(program)) > 0


def fastest_first(program: Program) -> list[str]:
    if not _has_long_columns(program):
        return solvers_for(program)
    # Where they hold most of the terms, even the last few steps of the simplex method are slow.
    in_long = np.count_nonzero(np.isin(program.matrix.indices, long_columns(program)))
    return ["clarabel", "highs"] if 2 * in_long > program.matrix.nnz else ["long_columns", *solvers_for(program)]


def solvers_for(program: Program) -> list[str]:
    if program.kind == "LP":
        return ["highs", "clarabel"]
    if program.kind == "QP":
        return ["clarabel", "highs", "cuts"]
    if not is_discrete(program):
        return ["clarabel", "cuts"]
    if _needs_indicators(program):
        return ["scip"]
    if program.kind == "MILP":
        return ["highs", "scip"]
    if program.kind == "MIEXP":
        return ["cuts"]
    return ["cuts", "scip"] if _few_curves(program) else ["scip", "cuts"]


def long_columns(program: Program) -> np.ndarray:
    return np.flatnonzero(np.bincount(program.matrix.indices) >= 1000)


def _has_long_columns(program: Program) -> bool:
    """Whether a few of them tie together a large linear program that is otherwise sparse."""
    rows = program.matrix.shape[0]
    if program.kind != "LP" or rows < 15_000 or program.matrix.nnz > 8 * rows:
        return False
    return 0 < len(long_columns(program)) <= 100


def _few_curves(program: Program) -> bool:
    squares = 0 if program.squares is None else np.count_nonzero(program.squares)
    return 20 * (squares + sum(map(len, program.cones))) <= program.matrix.shape[0]


def switches(program: Program) -> np.ndarray:
    """The integer columns that carry no cost."""
    costless = program.integer & (program.cost == 0)
    return costless if program.squares is None else costless & (program.squares == 0)


def worth_relaxing(program: Program) -> bool:
    """Whether dropping the switches leaves a much easier program."""
    if program.integer.all():
        return False
    dropped = np.count_nonzero(switches(program))
    kept = np.count_nonzero(program.integer & ~switches(program))
    return bool(dropped > (10 if is_linear(program) else 1) * kept)


def named_solver(name: str, program: Program) -> str:
    name, known = name.lower(), ("auto", *OPEN, *COMMERCIAL)
    if name not in known:
        remedy = f"{did_you_mean(name, known)}The solvers are {', '.join(known)}."
        raise spec_error(f"There is no solver called {name}.", remedy, NAME_KEY)
    if not accepts(name, program):
        able = ", ".join(["auto", *(other for other in OPEN if accepts(other, program))])
        kind = ("mixed-integer " if is_discrete(program) else "") + IN_WORDS[program.kind.removeprefix("MI")]
        message = f"The solver {name} does not take this model: it is a {kind} program ({program.kind})."
        raise spec_error(message.replace(" a exp", " an exp"), f"Use one of {able}.", NAME_KEY)
    return name
