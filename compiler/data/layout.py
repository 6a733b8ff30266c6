"""Where a table holds each of a parameter's sets: in a column, along the header, or in the order of the rows."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from hedgespec.compiler.data.header import Wanted
from hedgespec.compiler.data.keys import match
from hedgespec.compiler.data.margins import FIGURE
from hedgespec.compiler.data.request import Request, spellings
from hedgespec.compiler.data.table import Head, Table
from hedgespec.compiler.sets import Axis, IndexSet
from hedgespec.schemas.errors import spec_error


class Layout:
    def __init__(self, request: Request, axes: Sequence[Axis]) -> None:
        self.request, self.axes = request, axes
        self.across = None if request.columns is None else self._axis(request.columns, "columns")
        self.in_order = [self._axis(name, "rows") for name in request.rows]
        placed = [axis for axis in (self.across, *self.in_order) if axis is not None]
        if len(set(placed)) < len(placed):
            raise spec_error("`rows` and `columns` name a set twice.", "Name each set once.")
        if request.column is not None and self.across is not None:
            raise spec_error(
                "It has both `column` and `columns`.", "Keep `column` for a long table, or `columns` for a wide one."
            )
        keyed = [axis for axis in range(len(axes)) if axis not in placed]
        timed = [axis for axis in [*keyed, self.across] if axis is not None and axes[axis].set.kind == "time"]
        self.timed = min(timed, key=lambda axis: axes[axis].index in request.keys, default=None)
        if self.timed is None and (idle := request.own & {"resample", "marks"}) and all(len(axis.set) for axis in axes):
            message = f"`{min(idle)}` needs a set of timestamps that the file has times for."
            raise spec_error(message, "Declare the set with times in `from` and `to`, and leave it out of `rows`.")
        self.wanted: list[Wanted] = []
        self.keys: dict[int, slice] = {}  # for each axis that has columns, which of the wanted ones they are
        for axis in keyed:
            columns = self._key_columns(axis)
            self.keys[axis] = slice(len(self.wanted), len(self.wanted) + len(columns))
            self.wanted += columns
        if self.across is None:
            names = spellings(request.name) if request.column is None else (request.column,)
            self.wanted.append(Wanted(names, "Name the right one in `column`." if request.column is None else ""))

    def _axis(self, name: str, key: str) -> int:
        for names in [(axis.index,) for axis in self.axes], [self.names(axis) for axis in self.axes]:
            if found := [axis for axis, known in enumerate(names) if name in known]:
                return found[0]
        over = ", ".join(axis.index for axis in self.axes) or "no set"
        raise spec_error(
            f"`{key}` names {name}, but the parameter is over {over}.", f"Add it to `over`, or correct `{key}`."
        )

    def names(self, axis: Axis) -> tuple[str, ...]:
        """The index; and the set and its parents, where no other index could be meant."""
        taken = {name for other in self.axes if other is not axis for name in (other.index, *_lineage(other.set))}
        return spellings(axis.index, *(name for name in _lineage(axis.set) if name not in taken))

    def _key_columns(self, axis: int) -> list[Wanted]:
        request, index, names = self.request, self.axes[axis].index, self.names(self.axes[axis])
        renamed = [request.keys[name] for name in names if name in request.keys]
        overridden = renamed and "keys" in request.own and "time" not in request.own
        if axis == self.timed and request.time_columns and not overridden:
            return [Wanted((column,), "It is named in `time`.") for column in request.time_columns]
        if renamed:
            return [Wanted((renamed[0],), "It is named in `keys`.")]
        if axis == self.timed:
            return [Wanted(names, 'Name the column that holds the times, as in time = "Date".')]
        remedy = f'Name its column with keys = {{ {index} = "..." }}, or, if it has none, add rows = ["{index}"].'
        return [Wanted(names, remedy)]

    def value_columns(self, cells: list[str], taken: Sequence[int]) -> np.ndarray:
        """For a wide table: the columns that stand for members, or for times."""
        assert self.across is not None
        over = self.axes[self.across].set
        if over.kind == "time":
            named = np.array([bool(FIGURE.match(cell)) for cell in cells])
        else:
            named = match(pl.Series(cells, dtype=pl.String), over, ".") != -1
        named[list(taken)] = False
        return np.flatnonzero(named)

    def count_members(self, head: Head) -> int:
        assert self.across is not None
        return len(self.value_columns(head.cells, [])) if len(self.axes[self.across].set) else 1

    def is_entry(self, table: Table, columns: list[int], row: int) -> bool:
        """Whether a row is keyed by members, so that it cannot be a footer."""
        plain = {axis: columns[key][0] for axis, key in self.keys.items() if self.axes[axis].set.kind != "time"}
        found = (match(pl.Series([table.cell(row, column)]), self.axes[axis].set)[0] for axis, column in plain.items())
        return bool(plain) and all(position != -1 for position in found)


def _lineage(over: IndexSet) -> list[str]:
    return [over.name, *(_lineage(over.parent) if over.parent else [])]
