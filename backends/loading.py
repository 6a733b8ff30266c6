"""Load a program into one solver, importing no other."""

from hedgespec.backends.processes.isolation import silenced
from hedgespec.backends.routes import NAME_KEY, backend, named_solver, solvers_for
from hedgespec.backends.settings import Settings
from hedgespec.compiler.program import Program
from hedgespec.schemas.errors import spec_error


def load(program: Program, settings: Settings) -> None:
    """Hand the program to the solver, in this process, and solve nothing."""
    auto = settings.solver.lower() == "auto"
    solver = backend(solvers_for(program)[0] if auto else named_solver(settings.solver, program))
    try:
        with silenced():
            if len(program.cost):
                solver.load(program, settings)
    except ValueError as error:
        raise spec_error(f"{solver.NAME} cannot load the model: {error}.", path=NAME_KEY) from None
