"""A parameter from a table: each value cell goes to the entry that its keys name."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from hedgespec.compiler.data.body import read_body
from hedgespec.compiler.data.keys import read_keys
from hedgespec.compiler.data.layout import Layout
from hedgespec.compiler.data.numbers import read_numbers
from hedgespec.compiler.data.request import Request
from hedgespec.compiler.data.resampling import Timeline
from hedgespec.compiler.data.stamps import Stamps
from hedgespec.compiler.data.table import Note, Source, Table, distinct, listing
from hedgespec.compiler.sets import Axis, IndexSet
from hedgespec.schemas.errors import Place, SpecError, counted, did_you_mean, spec_error
from hedgespec.schemas.limits import ENTRIES


def read_entries(
    source: Source, request: Request, axes: Sequence[Axis], lookup: IndexSet | None, note: Note
) -> tuple[np.ndarray, Callable[[int], tuple[str, Place | None]]]:
    """The values, and a function that says why the entry at a flat position is missing."""
    ENTRIES.enforce(math.prod(len(axis.set) for axis in axes), "It")
    reader = _Reader(source, request, axes, note)
    return reader.values(lookup), reader.why_missing


@dataclass
class _Lines:
    """The rows of a table, or its value columns, each with its share of the flat position of an entry."""

    at: np.ndarray
    flat: np.ndarray

    def keep(self, kept: np.ndarray) -> None:
        self.at, self.flat = self.at[kept], self.flat[kept]


class _Reader:
    def __init__(self, source: Source, request: Request, axes: Sequence[Axis], note: Note) -> None:
        self.request, self.axes, self.note = request, axes, note
        self.shape = tuple(len(axis.set) for axis in axes)
        self.strides = [math.prod(self.shape[axis + 1 :]) for axis in range(len(axes))]
        self.hints: list[str] = []  # what may explain an entry with no row
        self.layout = layout = Layout(request, axes)
        members = None if layout.across is None else layout.count_members
        self.table, found, rows = read_body(source, request, layout.wanted, note, members, layout.is_entry)
        self.keys = {axis: found[key] for axis, key in layout.keys.items()}
        self.combining = layout.timed is not None and request.resample not in (None, "hold")
        self.columns = _Lines(np.array(found[-1:]), np.zeros(1, np.int64)) if members is None else self._across(found)
        self.rows = _Lines(rows, np.zeros(len(rows), np.int64))
        self._place_rows()

    def _across(self, taken: list[int]) -> _Lines:
        """The header is read as a column of keys."""
        axis, table = self.layout.across, self.table
        assert axis is not None
        at = self.layout.value_columns(table.header, taken)
        line = np.full(len(table.header), table.lines[0] - 1 if len(table) else 1)
        header = Table(
            table.file, ["names"], [pl.Series(table.header, dtype=pl.String)], line, table.delimiter, table.sheet
        )
        columns = _Lines(at, np.zeros(len(at), np.int64))
        if axis == self.layout.timed:
            self._place_times(header, [0], columns)
            return columns
        columns.flat = read_keys(header, 0, at, self.axes[axis].set, self.request) * self.strides[axis]
        columns.keep(columns.flat >= 0)
        if pair := _repeat(columns.flat):
            names = listing(table.header[columns.at[place]] for place in pair)
            raise spec_error(f"{table.title} has two columns for one member: {names}.", "Remove or rename one of them.")
        lacking = np.delete(np.arange(self.shape[axis]), columns.flat // max(self.strides[axis], 1))
        if len(lacking) and self.request.default is not None:
            names = listing(self.axes[axis].set.labels(lacking[:9]))
            self.note(f"{self.request.name} takes its default for {names}, as {table.title} has no such column.")
        return columns

    def _place_rows(self) -> None:
        table, rows, timed = self.table, self.rows, self.layout.timed
        self._refuse_blank_keys()
        for axis, (column, *_) in self.keys.items():
            if axis != timed:
                found = read_keys(table, column, rows.at, self.axes[axis].set, self.request)
                self._note_skipped(table, column, rows.at[found < 0], axis)
                rows.flat += found * self.strides[axis]
                rows.keep(found >= 0)
        if self.layout.in_order:
            self._place_in_order()
        if timed in self.keys:
            self._place_times(table, self.keys[timed], rows)
        elif pair := _repeat(rows.flat):
            raise self._twice(table, rows.at[pair[0]], rows.at[pair[1]])

    def _refuse_blank_keys(self) -> None:
        """A value with no key is an error. A row with neither belongs to some other table."""
        table, rows = self.table, self.rows
        for column, *_ in self.keys.values():
            blank = (table.text(column).gather(rows.at) == "").to_numpy()
            if blank.any() and len(self.columns.at):
                valued = (table.texts(self.columns.at.tolist(), rows.at[blank]) != "").to_numpy()
                if valued.any():
                    remedy = "Give every row its member, or remove the row. Merged cells must be split, and filled."
                    row = rows.at[blank][valued.argmax() % blank.sum()]
                    raise table.fault(row, column, ", where the row has a value", remedy)
            rows.keep(~blank)

    def _place_in_order(self) -> None:
        """Among the rows that have the same keys, the order in the file fills the sets of `rows`."""
        rows, axes, timed = self.rows, self.layout.in_order, self.layout.timed
        sizes, groups = [self.shape[axis] for axis in axes], rows.flat
        if timed in self.keys:
            times, codes = distinct(Stamps(self.table, self.keys[timed], rows.at, self.request).texts)
            groups = groups * len(times) + codes
        order = np.argsort(groups, kind="stable")
        _, first, counts = np.unique(groups, return_index=True, return_counts=True)
        if not self.keys:
            counts = np.array([len(rows.at)])
        if (wrong := counts != math.prod(sizes)).any():
            group = f" for {self._key_cells(rows.at[first[wrong.argmax()]])}" if self.keys else ""
            sets = " times ".join(self.axes[axis].index for axis in axes)
            message = f"{self.table.title} has {counted(counts[wrong.argmax()], 'row')}{group}, but `rows` needs"
            remedy = "Make the set and the file agree, or keep only some rows with `select`. Blank rows do not count."
            raise spec_error(f"{message} {math.prod(sizes):,}, one for each member of {sets}.", remedy)
        if len(order):
            for axis, found in zip(axes, np.unravel_index(np.arange(len(order)) % counts[0], sizes), strict=True):
                rows.flat[order] += found * self.strides[axis]

    def _place_times(self, table: Table, columns: list[int], lines: _Lines) -> None:
        axis = self.layout.timed
        assert axis is not None
        over, stamps = self.axes[axis].set, Stamps(table, columns, lines.at, self.request)
        stamps, kept = stamps.without_fillers(self.request.zone or over.zone, self.note)
        lines.keep(kept)
        timeline = Timeline(stamps, over, lines.flat)
        if self.request.resample == "hold":
            used, steps = timeline.held()
        else:
            steps = timeline.combined() if self.combining else timeline.matched()
            used, steps = np.flatnonzero(steps >= 0), steps[steps >= 0]
        if pair := timeline.repeated(used):
            raise self._twice(table, lines.at[pair[0]], lines.at[pair[1]], timed=True)
        self.hints += timeline.hints()
        self._note_skipped(table, columns[0], np.delete(lines.at, used), axis)
        lines.keep(used)
        lines.flat += steps * self.strides[axis]

    def _key_cells(self, row: int) -> str:
        cells = {axis: " ".join(self.table.cell(row, column) for column in key) for axis, key in self.keys.items()}
        return ", ".join(f"{self.axes[axis].index} = {cell}" for axis, cell in cells.items())

    def _twice(self, table: Table, first: int, second: int, timed: bool = False) -> SpecError:
        entry = self._key_cells(second) if table is self.table else table.cell(second, 0)
        message = (
            f"{table.title} has two rows for {entry or 'its one value'}: {table.line(first)} and {table.line(second)}."
        )
        remedy = "Remove one, keep only some rows with `select`, or add the set that tells them apart to `over`."
        if timed and self.axes[self.layout.timed or 0].set.zone is None:
            remedy += " If a clock change repeats this time, give the set its `zone`."
        return table.error(second, message, remedy)

    def _note_skipped(self, table: Table, column: int, rows: np.ndarray, axis: int) -> None:
        if len(rows):
            examples = listing(table.text(column).gather(rows[:1000]).unique(maintain_order=True), 3)
            what = counted(len(rows), "row" if table is self.table else "column")
            self.note(f"{table.title}: skipped {what} for members that {self.axes[axis].set.name} lacks ({examples}).")
            if axis != self.layout.timed:
                self.hints.append(f"it has {examples}, which {self.axes[axis].set.name} lacks")

    def values(self, lookup: IndexSet | None) -> np.ndarray:
        rows, columns = self.rows, self.columns
        if lookup is None:
            cells = read_numbers(self.table, columns.at.tolist(), rows.at, self.request.decimal, self.note)
        elif self.combining:
            raise spec_error(f"Members have no {self.request.resample}.", 'A lookup can only have resample = "hold".')
        else:
            cells = np.concatenate([np.zeros(0), *(self._members(column, lookup) for column in columns.at.tolist())])
        flat = (columns.flat[:, None] + rows.flat).ravel()
        self.blanks = np.flatnonzero(np.isnan(cells))
        self.blank_entries = flat[self.blanks]
        if len(self.blanks) and self.request.default is not None:
            count, example = counted(len(self.blanks), "cell"), self.table.holding(*self._cell(self.blanks[0]))
            self.note(f"{self.request.name} takes its default for {count} with no value: {example}.")
        values = np.full(math.prod(self.shape), np.nan)
        if self.combining:
            self._combine(values, flat, cells)
        else:
            values[flat] = cells
        return values.reshape(self.shape)

    def _members(self, column: int, lookup: IndexSet) -> np.ndarray:
        table, rows = self.table, self.rows.at
        filled = np.flatnonzero((table.text(column).gather(rows) != "").to_numpy())
        found = np.full(len(rows), np.nan)
        found[filled] = read_keys(table, column, rows[filled], lookup, self.request)
        strangers = rows[found < 0]
        wrong = ~table.text(column).gather(strangers).str.to_lowercase().is_in(["-", "n/a", "#n/a"]).to_numpy()
        if wrong.any():
            row = strangers[wrong.argmax()]
            guess = did_you_mean(table.cell(row, column), map(str, lookup.labels()[:10_000]))
            raise table.fault(
                row, column, f", which is no member of {lookup.name}", guess + "Correct it, or add it to the set."
            )
        return np.where(found < 0, np.nan, found)

    def _combine(self, values: np.ndarray, flat: np.ndarray, cells: np.ndarray) -> None:
        """A blank cell leaves its whole step missing, unless a `default` stands in for the cell."""
        default = self.request.default
        partial = self.blanks[np.isin(self.blank_entries, np.delete(flat, self.blanks))]
        if len(partial) and isinstance(default, str):
            remedy = "Fill the cell, or give a plain number as the `default`."
            raise self.table.fault(*self._cell(partial[0]), ", within a step that has other values", remedy)
        if default is not None and len(partial):
            cells[partial] = default
        if len(flat):
            order = np.argsort(flat, kind="stable")
            entries, first, counts = np.unique(flat[order], return_index=True, return_counts=True)
            with np.errstate(invalid="ignore", over="ignore"):
                combined = (np.maximum if self.request.resample == "max" else np.add).reduceat(cells[order], first)
            values[entries] = combined / counts if self.request.resample == "mean" else combined

    def _cell(self, cell: int) -> tuple[int, int]:
        column, row = divmod(int(cell), len(self.rows.at))
        return self.rows.at[row], self.columns.at[column]

    def why_missing(self, flat: int) -> tuple[str, Place | None]:
        table, across = self.table, self.layout.across
        if len(blank := self.blanks[self.blank_entries == flat]):
            row, column = self._cell(blank[0])
            return table.holding(row, column), table.place(row, column)
        if across is not None:
            position = np.unravel_index(flat, self.shape)[across]
            if position * self.strides[across] not in self.columns.flat:
                return f"{table.title} has no column {self.axes[across].set.labels(np.array([position]))[0]}", None
        return f"{table.title} has no row for it" + (f" ({'; '.join(self.hints)})" if self.hints else ""), None


def _repeat(flat: np.ndarray) -> tuple[int, int] | None:
    """The first two places that hold the same position."""
    if not len(flat) or np.bincount(flat).max() == 1:
        return None
    order = np.argsort(flat, kind="stable")
    second = order[1:][np.diff(flat[order]) == 0].min()
    return int((flat == flat[second]).argmax()), int(second)
