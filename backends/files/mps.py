"""This module writes the free MPS format."""

from typing import IO

import numpy as np
from scipy.sparse import csr_array, vstack

from hedgespec.backends.files.file_model import FileModel, numerals, write_each


def write_mps(file: IO[str], model: FileModel) -> None:
    program = model.program
    low, high = program.row_lower, program.row_upper
    file.write("NAME model\n" + ("OBJSENSE\n    MAX\n" if model.maximise else "") + f"ROWS\n N  {model.objective}\n")
    kinds = np.select([low == high, low > -np.inf, high < np.inf], [0, 1, 2], 3)
    write_each(file, np.array([" E  ", " G  ", " L  ", " N  "], object)[kinds], model.rows, "\n")
    file.writelines(f" L  {row.name}\n" for row in model.quadratic_rows)
    _write_columns(file, model)
    file.write("RHS\n")
    if program.offset:
        file.write(f"    RHS  {model.objective}  {-float(program.offset)}\n")
    limits = np.select([low > -np.inf, high < np.inf], [low, high], 0)
    write_each(file, "    RHS  ", model.rows[limits != 0], "  ", numerals(limits[limits != 0]), "\n")
    if (ranged := (kinds == 1) & (high < np.inf)).any():
        if (crossing := np.flatnonzero(low > high)).size:  # A range has no sign that could say so.
            raise ValueError(f"the lower limit of {model.rows[crossing[0]]} is above its upper limit")
        file.write("RANGES\n")
        write_each(file, "    RANGES  ", model.rows[ranged], "  ", numerals(high[ranged] - low[ranged]), "\n")
    _write_bounds(file, model)
    _write_quadratic_parts(file, model)
    file.write("ENDATA\n")


def _write_columns(file: IO[str], model: FileModel) -> None:
    program = model.program
    count = len(program.cost)
    # A column exists only if it has an entry, so one that is in no row gets its cost even if that is 0.
    listed = np.flatnonzero((program.cost != 0) | (np.bincount(program.matrix.indices, minlength=count) == 0))
    objective = csr_array((program.cost[listed], listed, [0, len(listed)]), (1, count))
    matrix = vstack([objective, program.matrix], format="csr").tocsc()
    rows = np.r_[np.array([model.objective], object), model.rows]
    before = np.full(matrix.nnz, "    ", object)
    changes = np.diff(program.integer.astype(int), prepend=0)
    before[matrix.indptr[:-1][changes > 0]] = "    MARKER  'MARKER'  'INTORG'\n    "
    before[matrix.indptr[:-1][changes < 0]] = "    MARKER  'MARKER'  'INTEND'\n    "
    file.write("COLUMNS\n")
    names = np.repeat(model.columns, np.diff(matrix.indptr))
    write_each(file, before, names, "  ", rows[matrix.indices], "  ", numerals(matrix.data), "\n")
    if program.integer[-1:].any():
        file.write("    MARKER  'MARKER'  'INTEND'\n")


def _write_bounds(file: IO[str], model: FileModel) -> None:
    """Write the bounds. Readers differ on an unbounded integer and a negative upper bound, so those are explicit."""
    program = model.program
    low, high = program.lower, program.upper
    file.write("BOUNDS\n")
    for kind, stated in (
        ("FR", (low == -np.inf) & (high == np.inf)),
        ("MI", (low == -np.inf) & (high < np.inf)),
        ("PL", (low > -np.inf) & (high == np.inf) & program.integer),
    ):
        write_each(file, f" {kind} BOUNDS    ", model.columns[stated], "\n")
    for kind, values, stated in (("LO", low, (low > -np.inf) & ((low != 0) | (high < 0))), ("UP", high, high < np.inf)):
        write_each(file, f" {kind} BOUNDS    ", model.columns[stated], "  ", numerals(values[stated]), "\n")


def _write_quadratic_parts(file: IO[str], model: FileModel) -> None:
    program = model.program
    if program.squares is not None:
        squared = program.squares != 0
        names = model.columns[squared]
        file.write("QUADOBJ\n")
        write_each(file, "    ", names, "  ", names, "  ", numerals(2 * program.squares[squared]), "\n")
    for row in model.quadratic_rows:
        file.write(f"QCMATRIX   {row.name}\n")
        file.writelines(f"    {name}  {name}  1\n" for name in row.squared)
        if row.first == row.second:
            file.write(f"    {row.first}  {row.first}  -1\n")
        else:
            file.write(f"    {row.first}  {row.second}  -0.5\n    {row.second}  {row.first}  -0.5\n")
