"""Match the cells of a key column to the members of a set."""

from collections import defaultdict

import numpy as np
import polars as pl

from hedgespec.compiler.data.numbers import allowed_marks, to_numbers
from hedgespec.compiler.data.options import ReadOptions
from hedgespec.compiler.data.table import CellTable, factorize, fold, positions_in, quoted_list
from hedgespec.compiler.data.timestamps import Timestamps
from hedgespec.compiler.sets import IndexSet

ABSENT, AMBIGUOUS = -1, -2


def read_keys(table: CellTable, column: int, rows: np.ndarray, over: IndexSet, options: ReadOptions) -> np.ndarray:
    """Return the position in the set of each cell, or ABSENT."""
    if over.kind == "time":
        return locate(Timestamps(table, [column], rows, options).instants_for(over), over.seconds)
    found = match(table.text(column).gather(rows), over, options.decimal)
    if (found == AMBIGUOUS).any():
        row = rows[found.argmin()]
        if over.kind == "integer":
            raise table.cell_error(row, column, ", which can be read in two ways", "Add `decimal`.")
        alike = [member for member in over.members if fold(member) == fold(table.cell(row, column))]
        why = f", which may be any of {quoted_list(alike)}"
        raise table.cell_error(row, column, why, "Write it exactly as the set does.")
    return found


def match(texts: pl.Series, over: IndexSet, decimal: str | None = None) -> np.ndarray:
    """Return the position of each text in a set of integers or texts, or ABSENT or AMBIGUOUS."""
    if over.kind == "integer":
        numbers, whole, unsure = whole_numbers(texts, decimal)
        return np.where(unsure, AMBIGUOUS, np.where(whole, locate(numbers, over.members), ABSENT))
    found = positions_in(texts, pl.Series(over.members.tolist(), dtype=pl.String))
    if len(inexact := np.flatnonzero(found == ABSENT)):
        alike = defaultdict(list)
        for member in over.root.members.tolist():
            alike[fold(member)].append(member)
        values, codes = factorize(texts.gather(inexact))
        found[inexact] = np.array([_loose_match(text, alike.get(fold(text), []), over) for text in values])[codes]
    return found


def _loose_match(text: str, alike: list[str], over: IndexSet) -> int:
    if not alike or text in alike:  # an exact match here is a member of the parent set only
        return ABSENT
    return over.find(alike[0]) if len(alike) == 1 else AMBIGUOUS


def whole_numbers(texts: pl.Series, decimal: str | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the texts as integers, a mask of the valid ones, and a mask of those whose decimal mark is ambiguous."""
    cast = texts.cast(pl.Int64, strict=False)
    numbers, whole = cast.fill_null(0).to_numpy(writable=True), cast.is_not_null().to_numpy(writable=True)
    unsure = np.zeros(len(texts), bool)
    if len(others := np.flatnonzero(~whole)):  # such as 3.0 or 8 760
        rest = texts.gather(others).str.replace("^−", "-")
        point, comma = allowed_marks(rest)
        values = to_numbers(rest, decimal) if decimal else np.where(point, to_numbers(rest, "."), to_numbers(rest, ","))
        if decimal is None:
            unsure[others] = point & comma & rest.str.contains("[.,]").to_numpy()
        exact = (values == np.round(values)) & (np.abs(values) < 2**53)
        numbers[others[exact]], whole[others[exact]] = values[exact], True
    return numbers, whole & ~unsure, unsure


def locate(numbers: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Return the position of each integer among the members, or ABSENT."""
    if not len(members):
        return np.full(len(numbers), ABSENT)
    if members[-1].item() - members[0].item() == len(members) - 1 and (np.diff(members) == 1).all():
        return np.where((numbers >= members[0]) & (numbers <= members[-1]), numbers - members[0], ABSENT)
    order = np.argsort(members, kind="stable")
    nearest = order[np.searchsorted(members[order], numbers).clip(max=len(members) - 1)]
    return np.where(members[nearest] == numbers, nearest, ABSENT)
