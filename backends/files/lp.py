"""This module writes the LP format."""

from typing import IO

import numpy as np

from hedgespec.backends.files.file_model import FileModel, numerals, write_each

TERMS_PER_LINE = 4


def write_lp(file: IO[str], model: FileModel) -> None:
    program, columns = model.program, model.columns
    _write_objective(file, model)
    file.write("Subject To\n")
    _write_linear_rows(file, model)
    for row in model.quadratic_rows:
        product = f"{row.first} ^2" if row.first == row.second else f"{row.first} * {row.second}"
        file.write(f" {row.name}: [" + "".join(f" + {name} ^2\n" for name in row.squared) + f" - {product} ] <= 0\n")
    file.write("Bounds\n")
    stated = (program.lower != 0) | (program.upper != np.inf)
    low, high = numerals(program.lower[stated]), numerals(program.upper[stated], signed=True)
    write_each(file, " ", low, " <= ", columns[stated], " <= ", high, "\n")
    if program.integer.any():
        file.write("General\n")
        write_each(file, " ", columns[program.integer], "\n")
    file.write("End\n")


def _write_objective(file: IO[str], model: FileModel) -> None:
    program = model.program
    file.write(f"{'Maximize' if model.maximise else 'Minimize'}\n {model.objective}:\n")
    # CPLEX ignores the bounds of a column that it has not met, so one that is in no row is listed, even at no cost.
    rows = (program.row_lower > -np.inf) | (program.row_upper < np.inf)
    in_rows = program.matrix.indices[np.repeat(rows, np.diff(program.matrix.indptr))]
    listed = (program.cost != 0) | (np.bincount(in_rows, minlength=len(program.cost)) == 0)
    listed[0] = True  # Some readers refuse an objective without terms.
    write_each(file, " ", numerals(program.cost[listed], signed=True), " ", model.columns[listed], "\n")
    if program.squares is not None:
        squared = program.squares != 0
        file.write(" + [\n")
        write_each(file, " ", numerals(2 * program.squares[squared], signed=True), " ", model.columns[squared], " ^2\n")
        file.write(" ] / 2\n")


def _write_linear_rows(file: IO[str], model: FileModel) -> None:
    """Write the rows. The format has no ranges that all readers take, so one with two limits is written twice."""
    low, high = model.program.row_lower, model.program.row_upper
    at_least, at_most = np.flatnonzero(low > -np.inf), np.flatnonzero((high < np.inf) & (low != high))
    rows = np.r_[at_least, at_most]
    order = np.argsort(rows, kind="stable")
    rows, is_upper = rows[order], order >= len(at_least)
    names = model.rows[rows]
    names[is_upper & (low[rows] > -np.inf)] += "~upper"
    relations = np.array([" >= ", " <= ", " = "], object)[np.where(low[rows] == high[rows], 2, is_upper)]
    matrix = model.program.matrix[rows]
    starts, lengths = matrix.indptr[:-1], np.diff(matrix.indptr)
    # Each term is written between two texts. A row's first term has its name before it, and its last the limit after.
    before, after = np.full(matrix.nnz, " ", object), np.full(matrix.nnz, "", object)
    before[(np.arange(matrix.nnz) - np.repeat(starts, lengths)) % TERMS_PER_LINE == 0] = "\n   "
    before[starts] = " " + names + ": "
    after[starts + lengths - 1] = relations + numerals(np.where(is_upper, high[rows], low[rows])) + "\n"
    write_each(file, before, numerals(matrix.data, signed=True), " ", model.columns[matrix.indices], after)
