"""This module states a program as LP and MPS files do: with named columns, linear rows and quadratic rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import IO

import numpy as np
from scipy.sparse import block_array, csr_array, eye_array, vstack

from hedgespec.backends.files.names import legal_names
from hedgespec.backends.programs import cone_of_entry, normalised, squared_entries, with_columns_added
from hedgespec.compiler.program import Program

LINES_AT_ONCE = 200_000  # lines held in memory at once


@dataclass(frozen=True)
class QuadraticRow:
    """This is a cone as the row  sum(squared^2) <= first * second,  over the names of columns."""

    name: str
    squared: list[str]
    first: str
    second: str


@dataclass(frozen=True)
class FileModel:
    """This is a program with legal names, whose cones have become quadratic rows."""

    program: Program  # without cones, and with the objective in the file's own sense
    maximise: bool
    objective: str
    columns: np.ndarray  # names, as objects
    rows: np.ndarray
    quadratic_rows: list[QuadraticRow]


def file_model(
    program: Program, columns: Sequence[str], rows: Sequence[str], maximise: bool, holds_offset: bool
) -> FileModel:
    """Name the program. Readers recognise a cone only in single columns, so each entry gets a column and a row.

    Unless the format `holds_offset`, the objective's constant is the cost of a column that is fixed at 1. A model
    without columns gets that column too, since HiGHS does not solve an empty model.
    """
    program = normalised(program)
    families = [family for family in program.cones if len(family)]
    first_numbers = np.cumsum([1, *map(len, families)]).tolist()
    entries = [
        f"cone({first + owner},{entry - family.starts[owner]})"
        for first, family in zip(first_numbers, families, strict=False)
        for entry, owner in enumerate(cone_of_entry(family).tolist())
    ]
    cone_names = [f"cone({number})" for number in range(1, first_numbers[-1])]
    constant = ["Constant"] if (program.offset and not holds_offset) or not len(columns) else []
    column_names = legal_names([*columns, *entries, *constant])
    *row_names, objective = legal_names([*rows, *entries, *cone_names, "objective"])
    linear_count = len(rows) + len(entries)
    quadratic_rows: list[QuadraticRow] = []
    cone_names, offset = row_names[linear_count:], len(columns)
    for family in families:
        for start, end in zip(family.starts[:-1] + offset, family.starts[1:] + offset, strict=True):
            last_head = start + (family.kind == "rotated")
            squared, heads = column_names[last_head + 1 : end], (column_names[start], column_names[last_head])
            quadratic_rows.append(QuadraticRow(cone_names[len(quadratic_rows)], squared, *heads))
        offset += len(family.constant)
    program = _with_entry_columns(program) if families else program
    if constant:
        program = with_columns_added(replace(program, offset=0.0), np.array([program.offset]), np.ones(1), np.ones(1))
    if maximise:
        squares = None if program.squares is None else -program.squares
        program = replace(program, cost=-program.cost, offset=-program.offset, squares=squares)
    names = np.array(column_names, object), np.array(row_names[:linear_count], object)
    return FileModel(program, maximise, objective, *names, quadratic_rows)


def _with_entry_columns(program: Program) -> Program:
    families = [family for family in program.cones if len(family)]
    constant = np.concatenate([family.constant for family in families])
    zeros, entries = np.zeros(len(constant)), vstack([family.matrix for family in families])
    lower = np.concatenate([np.where(squared_entries(family), -np.inf, 0) for family in families])
    return replace(
        with_columns_added(replace(program, cones=()), zeros, lower, zeros + np.inf),
        matrix=csr_array(block_array([[program.matrix, None], [-entries, eye_array(len(zeros))]])),
        row_lower=np.r_[program.row_lower, constant],
        row_upper=np.r_[program.row_upper, constant],
    )


def numerals(values: np.ndarray, signed: bool = False) -> np.ndarray:
    """Return the shortest texts that read back exactly. Models repeat their numbers, so each is formatted once."""
    distinct, places = np.unique(values + 0.0, return_inverse=True)
    texts = [format(value, "+" if signed else "").removesuffix(".0") for value in distinct.tolist()]
    return np.array(texts, object)[places]


def write_each(file: IO[str], *fields: np.ndarray | str) -> None:
    """For each position in the arrays, write the fields side by side. A plain string is the same at every position."""
    count = next(len(field) for field in fields if not isinstance(field, str))
    for start in range(0, count, LINES_AT_ONCE):
        cells = np.empty((min(LINES_AT_ONCE, count - start), len(fields)), object)
        for place, field in enumerate(fields):
            cells[:, place] = field if isinstance(field, str) else field[start : start + LINES_AT_ONCE]
        file.write("".join(cells.ravel().tolist()))
