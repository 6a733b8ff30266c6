"""The cells under one header, whatever kind of file they came from."""

import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np
import polars as pl

from hedgespec.compiler.data.apostrophes import without_any_guard
from hedgespec.schemas.errors import Place, Problem, SpecError

Note = Callable[[str], None]
TITLE_ROWS = 1000  # how far down a header is looked for
INVISIBLE = "\x1a\u200b\u200e\u200f\u2060\ufeff"  # an old end-of-file mark, and what copying from the web leaves
SPACES = " \t\r\n\xa0\u2007\u2009\u202f\u3000" + INVISIBLE


def fold(text: str) -> str:
    """The text without what people do not see as a difference: case, spacing, Unicode form and a formula's guard."""
    return without_any_guard(" ".join(unicodedata.normalize("NFKC", text).strip(SPACES).casefold().split()))


def quoted(text: object) -> str:
    shown = str(text)
    return repr(shown if len(shown) <= 60 else shown[:57] + "...")


def listing(texts: Iterable[object], most: int = 8) -> str:
    shown = list(texts)
    return ", ".join(map(quoted, shown[:most])) + (", ..." if len(shown) > most else "")


@dataclass(eq=False)
class Table:
    file: str
    header: list[str]
    columns: list[pl.Series]  # any beyond the header hold what overflowed it
    lines: np.ndarray  # where each row is in the file
    delimiter: str | None = None  # "" for a text file with one column, and None if the file is not text
    sheet: str | None = None
    stored: dict[int, np.ndarray] = field(default_factory=dict)  # in a column of text: cells that were not text
    widths: np.ndarray | None = None  # how many cells each line has, where they may differ
    times: dict[object, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)  # parsed once for all parameters
    _texts: dict[int, pl.Series] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.lines)

    def text(self, column: int) -> pl.Series:
        """A column as text, without outer spaces. A blank is the empty text."""
        if column not in self._texts:
            self._texts[column] = _as_text(self.columns[column]).str.strip_chars().fill_null("")
        return self._texts[column]

    def texts(self, columns: Sequence[int], rows: np.ndarray) -> pl.Series:
        """Some cells as text, one column after the other. A wide table is joined first, as each call has its cost."""
        if len(columns) == 1:
            return self.text(columns[0]).gather(rows)
        joined = pl.concat([_as_text(self.columns[column]) for column in columns], rechunk=True)
        cells = (np.arange(len(columns))[:, None] * len(self) + rows).ravel()
        return joined.gather(cells).str.strip_chars().fill_null("")

    def was_stored(self, column: int) -> np.ndarray:
        """Which cells the file holds as numbers or times, so that no locale applies to them."""
        if column in self.stored:
            return self.stored[column]
        return np.full(len(self), self.columns[column].dtype != pl.String)

    def cell(self, row: int, column: int) -> str:
        cells = self.columns[column]
        return ((cells if cells.dtype == pl.String else self.text(column))[int(row)] or "").strip(SPACES)

    def row(self, row: int, width: int | None = None) -> list[str]:
        return [self.cell(row, column) for column in range(width or len(self.columns))]

    @cached_property
    def filled(self) -> np.ndarray:
        """The rows that are not blank."""
        blank = np.arange(len(self))
        for column in self.columns:
            if len(blank) and column.dtype == pl.String:
                blank = blank[(column.gather(blank).str.strip_chars().fill_null("") == "").to_numpy()]
            elif len(blank):
                blank = blank[column.gather(blank).is_null().to_numpy()]
        return np.delete(np.arange(len(self)), blank)

    @property
    def title(self) -> str:
        return f"{self.file} (sheet {self.sheet})" if self.sheet else self.file

    def line(self, row: int) -> str:
        return f"{'row' if self.delimiter is None else 'line'} {self.lines[row]}"

    def place(self, row: int, column: int | None = None) -> Place:
        cells = [" ".join(cell.split()) for cell in self.row(row)]
        while cells and not cells[-1] and len(cells) > len(self.header):
            cells.pop()
        between = self.delimiter or " | "
        mark = None
        if column is not None and column < len(cells):
            start = sum(len(cell) + len(between) for cell in cells[:column])
            mark = (start, start + len(cells[column]))
        return Place(self.file, int(self.lines[row]), between.join(cells), mark)

    def holding(self, row: int, column: int) -> str:
        cell = self.cell(row, column)
        what = quoted(cell) if cell else "a blank cell"
        return f"{self.title} has {what} in column {self.header[column] or column + 1}, {self.line(row)}"

    def fault(self, row: int, column: int, why: str, remedy: str) -> SpecError:
        """An error about one cell. `why` goes on from "day.csv has 'x' in column load, line 3"."""
        return self.error(row, f"{self.holding(row, column)}{why}.", remedy, column)

    def error(self, row: int, message: str, remedy: str, column: int | None = None) -> SpecError:
        return SpecError(Problem(message, remedy, places=(self.place(row, column),)))


def _as_text(column: pl.Series) -> pl.Series:
    if column.dtype == pl.String:
        return column
    if isinstance(column.dtype, pl.Datetime):
        return column.dt.round("1s").dt.to_string("%Y-%m-%dT%H:%M:%S" + ("%:z" if column.dtype.time_zone else ""))
    if column.dtype.is_float():
        return column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    try:
        return column.cast(pl.String)
    except pl.exceptions.PolarsError:  # lists, durations and the like
        return pl.Series([None if cell is None else str(cell) for cell in column.to_list()], dtype=pl.String)


def distinct(texts: pl.Series) -> tuple[pl.Series, np.ndarray]:
    """The different texts in order of appearance, and which of them each cell holds."""
    values = texts.unique(maintain_order=True)
    if len(values) == len(texts):
        return values, np.arange(len(values))
    return values, positions_in(texts, values)


def positions_in(texts: pl.Series, values: pl.Series) -> np.ndarray:
    """The position of each text among the values, or -1."""
    if values.is_empty() or texts.is_empty():
        return np.full(len(texts), -1)
    positions = pl.Series(np.arange(len(values)))
    return texts.replace_strict(values, positions, default=-1, return_dtype=pl.Int64).to_numpy(writable=True)


@dataclass(eq=False)
class Head:
    """A row that may be the header, with the means to read what is under it."""

    cells: list[str]
    line: int
    read: Callable[[], Table]

    @cached_property
    def table(self) -> Table:
        return self.read()

    @cached_property
    def folded(self) -> list[str]:
        return [fold(cell) for cell in self.cells]

    @cached_property
    def width(self) -> int:
        return sum(map(bool, self.cells))


class Source(Protocol):
    name: str

    def sheets(self, wanted: str | None) -> list[str]:
        """Where to look for a header. A file that is no workbook has one sheet, with no name."""

    def heads(self, sheet: str) -> Iterator[Head]:
        """Each way to read each of the first rows, from the top. The same objects come every time."""


@dataclass
class Frame:
    """A source whose header is known: a Parquet file, or an object from Python."""

    name: str
    header: list[str]
    columns: list[pl.Series]
    digest: str = ""

    @cached_property
    def _head(self) -> Head:
        lines = np.arange(1, len(self.columns[0]) + 1 if self.columns else 1)
        header = [name.strip(SPACES) for name in self.header]
        return Head(header, 0, lambda: Table(self.name, header, self.columns, lines))

    def sheets(self, wanted: str | None) -> list[str]:
        return [""]

    def heads(self, sheet: str) -> Iterator[Head]:
        yield self._head
