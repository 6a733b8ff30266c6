"""Which solvers a program goes to, and in what order."""

from importlib import import_module
from typing import cast

import numpy as np

from hedgespec.backends.interface import COMMERCIAL_SOLVERS, OPEN_SOLVERS, SOLVER_KEY, Backend, Settings
from hedgespec.backends.processes.isolation import silenced
from hedgespec.backends.programs import has_integers, is_linear, large_big_ms
from hedgespec.compiler.program import Program
from hedgespec.schemas.errors import did_you_mean, spec_error

MODULES = {
    "highs": "solvers.highs",
    "clarabel": "solvers.clarabel",
    "scip": "solvers.scip",
    "cuts": "routes.cutting_planes",
    "relaxation": "routes.relaxation",
    "dense_columns": "routes.dense_columns",
}

IN_WORDS = {
    "LP": "linear",
    "QP": "quadratic",
    "SOCP": "second-order cone",
    "EXP": "exponential cone",
}


def backend(name: str) -> Backend:
    """Imports only that solver."""
    if name in COMMERCIAL_SOLVERS:
        return cast(Backend, import_module("hedgespec.backends.solvers.commercial").Commercial(name))
    return cast(Backend, import_module(f"hedgespec.backends.{MODULES[name]}"))


def accepts(name: str, program: Program) -> bool:
    return program.kind in backend(name).ACCEPTS


def routes_for(program: Program, settings: Settings) -> list[str]:
    """The back ends to try in turn, until one reaches a verdict."""
    if settings.solver.lower() == "auto":
        return (["relaxation"] if worth_relaxing(program) else []) + fastest_first(program)
    name = named_solver(settings.solver, program)
    return ["scip" if name in OPEN_SOLVERS and _needs_indicators(program) else name]


def _needs_indicators(program: Program) -> bool:
    """Only SCIP can do without a big-M. With a very large one, the other solvers' bounds cannot be trusted."""
    return program.kind in ("MILP", "MIQP", "MISOCP") and len(large_big_ms(program)) > 0


def fastest_first(program: Program) -> list[str]:
    if not _has_long_columns(program):
        return solvers_for(program)
    # Where they hold most of the terms, even the last few steps of the simplex method are slow.
    in_long = np.count_nonzero(np.isin(program.matrix.indices, find_dense_columns(program)))
    return ["clarabel", "highs"] if 2 * in_long > program.matrix.nnz else ["dense_columns", *solvers_for(program)]


def solvers_for(program: Program) -> list[str]:
    if program.kind == "LP":
        return ["highs", "clarabel"]
    if program.kind == "QP":
        return ["clarabel", "highs", "cuts"]
    if not has_integers(program):
        return ["clarabel", "cuts"]
    if _needs_indicators(program):
        return ["scip"]
    if program.kind == "MILP":
        return ["highs", "scip"]
    if program.kind == "MIEXP":
        return ["cuts"]
    return ["cuts", "scip"] if _few_curves(program) else ["scip", "cuts"]


def find_dense_columns(program: Program) -> np.ndarray:
    return np.flatnonzero(np.bincount(program.matrix.indices) >= 1000)


def _has_long_columns(program: Program) -> bool:
    """Whether a few of them tie together a large linear program that is otherwise sparse."""
    rows = program.matrix.shape[0]
    if program.kind != "LP" or rows < 15_000 or program.matrix.nnz > 8 * rows:
        return False
    return 0 < len(find_dense_columns(program)) <= 100


def _few_curves(program: Program) -> bool:
    squares = 0 if program.squares is None else np.count_nonzero(program.squares)
    return 20 * (squares + sum(map(len, program.cones))) <= program.matrix.shape[0]


def costless_integers(program: Program) -> np.ndarray:
    """The integer columns that carry no cost."""
    costless = program.integer & (program.cost == 0)
    return costless if program.squares is None else costless & (program.squares == 0)


def worth_relaxing(program: Program) -> bool:
    """Whether dropping the switches leaves a much easier program."""
    if program.integer.all():
        return False
    dropped = np.count_nonzero(costless_integers(program))
    kept = np.count_nonzero(program.integer & ~costless_integers(program))
    return bool(dropped > (10 if is_linear(program) else 1) * kept)


def named_solver(name: str, program: Program) -> str:
    name, known = name.lower(), ("auto", *OPEN_SOLVERS, *COMMERCIAL_SOLVERS)
    if name not in known:
        remedy = f"{did_you_mean(name, known)}The solvers are {', '.join(known)}."
        raise spec_error(f"There is no solver called {name}.", remedy, SOLVER_KEY)
    if not accepts(name, program):
        able = ", ".join(["auto", *(other for other in OPEN_SOLVERS if accepts(other, program))])
        kind = ("mixed-integer " if has_integers(program) else "") + IN_WORDS[program.kind.removeprefix("MI")]
        message = f"The solver {name} does not take this model: it is a {kind} program ({program.kind})."
        raise spec_error(message.replace(" a exp", " an exp"), f"Use one of {able}.", SOLVER_KEY)
    return name


def load(program: Program, settings: Settings) -> None:
    """Hand the program to the solver, in this process, and solve nothing."""
    auto = settings.solver.lower() == "auto"
    solver = backend(solvers_for(program)[0] if auto else named_solver(settings.solver, program))
    try:
        with silenced():
            if len(program.cost):
                solver.load(program, settings)
    except ValueError as error:
        raise spec_error(f"{solver.NAME} cannot load the model: {error}.", path=SOLVER_KEY) from None
