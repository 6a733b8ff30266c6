"""This module writes a program as an LP or MPS file. A file holds the whole model, or is not written."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hedgespec.backends.files.file_model import file_model
from hedgespec.backends.files.lp import write_lp
from hedgespec.backends.files.mps import write_mps
from hedgespec.compiler.program import Program
from hedgespec.schemas.errors import spec_error

WRITERS = {".lp": write_lp, ".mps": write_mps}
COMMENT_MARKS = {".lp": "\\", ".mps": "*"}
# By default HiGHS and SCIP drop a coefficient of 1e-9 or less, and all four readers take 1e20 for infinity.
READ_AS_ZERO, READ_AS_INFINITE = 1e-9, 1e20


def write_model(
    path: str | Path,
    program: Program,
    column_names: Sequence[str],
    row_names: Sequence[str],
    maximise: bool = False,
    comment: str = "",
) -> None:
    """Write the format that the suffix names. With `maximise`, the file maximises the negative of the objective."""
    suffix = Path(path).suffix.lower()
    if suffix not in WRITERS:
        raise spec_error(f"A model cannot be written as '{suffix}'.", f"Use {' or '.join(WRITERS)}.")
    if program.kind.endswith("EXP"):
        message = f"The model has exponential cones, which a {suffix} file cannot hold."
        raise spec_error(message, "Solve it with hedgespec, or write it as .tex or .md.")
    # Gurobi takes a bare number in the objective of an LP file for the name of a column.
    model = file_model(program, column_names, row_names, maximise, holds_offset=suffix != ".lp")
    try:
        with open(path, "w", encoding="ascii", newline="\n") as file:
            file.writelines(f"{COMMENT_MARKS[suffix]} {line}\n" for line in comment.splitlines())
            WRITERS[suffix](file, model)
    except ValueError as error:
        Path(path).unlink()
        raise spec_error(f"A {suffix} file cannot hold the model: {error}.", "Write it as .lp.") from None


def misread_numbers(program: Program) -> list[str]:
    """Return warnings about numbers that are too small or too large for a solver that reads the unscaled file."""
    weights = [program.matrix.data, *(family.matrix.data for family in program.cones)]
    others = [program.cost, program.lower, program.upper, program.row_lower, program.row_upper]
    others += [np.array(program.offset), *(family.constant for family in program.cones)]
    others += [] if program.squares is None else [program.squares]
    least = min(np.abs(values).min(initial=np.inf, where=values != 0) for values in weights)
    most = max(np.abs(values).max(initial=0, where=np.isfinite(values)) for values in (*weights, *others))
    found = []
    if least <= READ_AS_ZERO:
        found.append(f"a coefficient of {least:g}, which a solver may take for 0")
    if most >= READ_AS_INFINITE:
        found.append(f"a number of {most:g}, which a solver may take for infinity")
    return [f"The file has {number}. Units that bring it closer to 1 are safer." for number in found]
