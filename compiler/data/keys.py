"""Cells to members."""

from collections import defaultdict

import numpy as np
import polars as pl

from hedgespec.compiler.data.numbers import allowed_marks, convert
from hedgespec.compiler.data.request import Request
from hedgespec.compiler.data.stamps import Stamps
from hedgespec.compiler.data.table import Table, distinct, fold, listing, positions_in
from hedgespec.compiler.sets import IndexSet

ABSENT, SEVERAL = -1, -2


def read_keys(table: Table, column: int, rows: np.ndarray, over: IndexSet, request: Request) -> np.ndarray:
    """The position in the set of each cell, or ABSENT."""
    if over.kind == "time":
        return locate(Stamps(table, [column], rows, request).instants_for(over), over.seconds)
    found = match(table.text(column).gather(rows), over, request.decimal)
    if (found == SEVERAL).any():
        row = rows[found.argmin()]
        if over.kind == "integer":
            raise table.fault(row, column, ", which can be read in two ways", "Add `decimal`.")
        alike = [member for member in over.members if fold(member) == fold(table.cell(row, column))]
        raise table.fault(row, column, f", which may be any of {listing(alike)}", "Write it exactly as the set does.")
    return found


def match(texts: pl.Series, over: IndexSet, decimal: str | None = None) -> np.ndarray:
    """For a set of integers or texts: the position of each text, ABSENT or SEVERAL."""
    if over.kind == "integer":
        numbers, whole, unsure = whole_numbers(texts, decimal)
        return np.where(unsure, SEVERAL, np.where(whole, locate(numbers, over.members), ABSENT))
    found = positions_in(texts, pl.Series(over.members.tolist(), dtype=pl.String))
    if len(inexact := np.flatnonzero(found == ABSENT)):
        alike = defaultdict(list)
        for member in over.root.members.tolist():
            alike[fold(member)].append(member)
        values, codes = distinct(texts.gather(inexact))
        found[inexact] = np.array([_loosely(text, alike.get(fold(text), []), over) for text in values])[codes]
    return found


def _loosely(text: str, alike: list[str], over: IndexSet) -> int:
    if not alike or text in alike:  # the latter is a member of the parent set only
        return ABSENT
    return over.find(alike[0]) if len(alike) == 1 else SEVERAL


def whole_numbers(texts: pl.Series, decimal: str | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The texts as integers, which of them are such, and which depend on a decimal mark that is not known."""
    cast = texts.cast(pl.Int64, strict=False)
    numbers, whole = cast.fill_null(0).to_numpy(writable=True), cast.is_not_null().to_numpy(writable=True)
    unsure = np.zeros(len(texts), bool)
    if len(others := np.flatnonzero(~whole)):  # 3.0, or 8 760
        rest = texts.gather(others).str.replace("^−", "-")
        point, comma = allowed_marks(rest)
        values = convert(rest, decimal) if decimal else np.where(point, convert(rest, "."), convert(rest, ","))
        if decimal is None:
            unsure[others] = point & comma & rest.str.contains("[.,]").to_numpy()
        exact = (values == np.round(values)) & (np.abs(values) < 2**53)
        numbers[others[exact]], whole[others[exact]] = values[exact], True
    return numbers, whole & ~unsure, unsure


def locate(numbers: np.ndarray, members: np.ndarray) -> np.ndarray:
    """The position of each integer among the members, or ABSENT."""
    if not len(members):
        return np.full(len(numbers), ABSENT)
    if members[-1].item() - members[0].item() == len(members) - 1 and (np.diff(members) == 1).all():
        return np.where((numbers >= members[0]) & (numbers <= members[-1]), numbers - members[0], ABSENT)
    order = np.argsort(members, kind="stable")
    nearest = order[np.searchsorted(members[order], numbers).clip(max=len(members) - 1)]
    return np.where(members[nearest] == numbers, nearest, ABSENT)
