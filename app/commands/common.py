"""What the commands share: their flags and their exit codes.

A command raises SpecError for a mistake and `exit_with` a status; `main` turns either into output and an exit code.
"""

from typing import Annotated, NoReturn

import typer

EXIT_CODES = {"optimal": 0, "feasible": 0, "error": 2, "infeasible": 3, "unbounded": 3, "stopped": 4, "unverified": 4}


def _option(flag: str, metavar: str, help: str) -> typer.models.OptionInfo:
    return typer.Option(flag, metavar=metavar, help=help)


SpecArgument = Annotated[
    str, typer.Argument(metavar="SPEC", help="A path or a shipped spec's name, with @variant if wanted.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="PATH=VALUE", help="Set a parameter, or any key of the spec. May be repeated."),
]
FixOption = Annotated[
    list[str] | None,
    typer.Option(
        "--fix",
        metavar="RESULT[:NAMES]",
        help="Pin the variables that neither adapt nor have a scenario index, or those named, to a saved result.",
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON document, and nothing else.")]

SolverOption = Annotated[
    str | None, _option("--solver", "NAME", "auto (the default), highs, clarabel, scip, cuts, or a commercial solver.")
]
MethodOption = Annotated[str | None, _option("--method", "NAME", "direct or ccg, for ambiguous probabilities.")]
GapOption = Annotated[
    float | None, _option("--gap", "GAP", "The relative gap at which a plan counts as optimal; 1e-4 by default.")
]
TimeLimitOption = Annotated[
    float | None, _option("--time-limit", "SECONDS", "Return the best plan so far after this time.")
]
ThreadsOption = Annotated[int | None, _option("--threads", "N", "How many threads the solver may use.")]

RollOption = Annotated[str | None, _option("--roll", "SET", "Decide a window of this set at a time.")]
WindowOption = Annotated[int | None, _option("--window", "STEPS", "With --roll: the steps that each solve sees.")]
KeepOption = Annotated[int | None, _option("--keep", "STEPS", "With --roll: the steps that each solve settles.")]


def output_option(formats: str) -> typer.models.OptionInfo:
    """For `Annotated[str | None, output_option("...")]`: text, since a Path would lose a closing slash."""
    return typer.Option("--output", "-o", metavar="FILE", help=f"Write {formats}.")


def exit_with(status: str) -> NoReturn:
    raise typer.Exit(EXIT_CODES[status])
