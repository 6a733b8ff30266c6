"""Plain columns of a data file, for commands that read a table with no spec around it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from hedgespec.compiler.data.body import read_body
from hedgespec.compiler.data.files import open_source, read_bytes
from hedgespec.compiler.data.header import Wanted
from hedgespec.compiler.data.keys import read_keys
from hedgespec.compiler.data.members import column_as_set
from hedgespec.compiler.data.numbers import read_numbers
from hedgespec.compiler.data.request import Request
from hedgespec.compiler.data.table import Table, fold
from hedgespec.compiler.sets import IndexSet
from hedgespec.schemas.errors import spec_error


@dataclass
class Columns:
    """The rows of data under a header. Any column of `names` can be asked for, despite letter case."""

    table: Table
    rows: np.ndarray
    request: Request
    notes: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, name: str) -> bool:
        return fold(name) in map(fold, self.names)

    @property
    def names(self) -> list[str]:
        return self.table.header

    @property
    def lines(self) -> np.ndarray:
        """Where each row is in the file."""
        return self.table.lines[self.rows]

    def numbers(self, name: str, blanks: bool = False) -> np.ndarray:
        """A blank cell is an error, unless `blanks` lets it be NaN."""
        column = self._column(name)
        values = read_numbers(self.table, [column], self.rows, self.request.decimal, self.notes.append)
        if not blanks and np.isnan(values).any():
            raise self.table.fault(self.rows[np.isnan(values).argmax()], column, "", "Give every row a number.")
        return values

    def texts(self, name: str) -> list[str]:
        return self.table.text(self._column(name)).gather(self.rows).to_list()

    def members(self, name: str) -> IndexSet:
        """The distinct values in file order, as integers, times or texts."""
        return column_as_set(self.table, self._column(name), self.rows, self.request, self.notes.append)

    def positions(self, name: str, over: IndexSet) -> np.ndarray:
        """The position in the set of each row's member, or -1 where the set lacks it."""
        return read_keys(self.table, self._column(name), self.rows, over, self.request)

    def _column(self, name: str) -> int:
        found = [column for column, cell in enumerate(self.names) if cell == name]
        found = found or [column for column, cell in enumerate(self.names) if fold(cell) == fold(name)]
        if len(found) != 1:
            raise spec_error(f"{self.table.title} has {len(found) or 'no'} columns called {name}.", "It needs one.")
        return found[0]


def read_columns(path: str | Path, wanted: Sequence[str], **keys: Any) -> Columns:
    """The table whose header holds the `wanted` columns. `keys` are those of a spec, such as `decimal` or `sheet`."""
    name, request, notes = str(path), Request(**keys), list[str]()
    source = open_source(read_bytes(path, name), name, request, notes.append)
    table, _, rows = read_body(source, request, [Wanted((column,)) for column in wanted], notes.append)
    return Columns(table, rows, request, notes)
