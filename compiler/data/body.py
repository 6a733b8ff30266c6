"""Which rows under the header are data: not blank rows, a row of units or a footer, and only those of `select`."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import polars as pl

from hedgespec.compiler.data.header import Score, Wanted, find_header
from hedgespec.compiler.data.numbers import NO_VALUE, convert
from hedgespec.compiler.data.request import Request
from hedgespec.compiler.data.table import Note, Source, Table, counted, distinct, fold, listing, quoted
from hedgespec.schemas.errors import did_you_mean, refusal

FIGURE = re.compile(r"[-+−(]?[.,]?\d[\d\s.,:/'’%+\-TZeE)]*(?:[AP]M|UTC)?|[-+]?inf", re.IGNORECASE)  # a number or a time
REMARK = re.compile(r"[#*]+(?!\d)|©|//|[^:]*[^\W\d][^:]*:(?:\s|$)")
TOTAL = re.compile(r"(?:(?:grand )?totals?|totaa?l[et]?|sum(?:me|ma|a)?|som(?:me|a)?|gesamt(?:summe)?|insgesamt|razem|итого|合计|合計|average|mean|mittelwert)(?: ?\(.*\))?:?")  # fmt: skip
MARGIN = 1000  # the most rows in a footer
Known = Callable[[Table, list[int], int], bool]


def read_body(
    source: Source,
    request: Request,
    wanted: Sequence[Wanted],
    note: Note,
    members: Score | None = None,
    known: Known = lambda table, columns, row: False,
) -> tuple[Table, list[int], np.ndarray]:
    """The table, where its wanted columns are, and its rows of data. A row that is `known` is data in any case."""
    selectors = [Wanted((column,), "It is named in `select`.") for column in request.select]
    head, columns = find_header(source, request.sheet, [*wanted, *selectors], members)
    table, rows = head.table, head.table.filled
    if head.line and len(rows):
        rows = _Margins(table, lambda row: known(table, columns, row), note).trimmed()
    _refuse_overflow(table, rows)
    for column, value in zip(columns[len(wanted) :], request.select.values(), strict=True):
        rows = _select(table, rows, column, value)
    return table, columns[: len(wanted)], rows


class _Margins:
    """Tells the text around the data from the data, by comparing a row with the first ones."""

    def __init__(self, table: Table, known: Callable[[int], bool], note: Note) -> None:
        self.table, self.known, self.note = table, known, note
        self.width = min(len(table.header), 50)
        sample = [self.cells(row) for row in table.filled[:4]]
        self.figures = [column for column in range(self.width) if any(FIGURE.fullmatch(row[column]) for row in sample)]
        self.usual_width = max(sum(map(bool, row)) for row in sample)
        self.first_row = sample[0]

    def cells(self, row: int) -> list[str]:
        return [self.table.cell(row, column) for column in range(self.width)]

    def trimmed(self) -> np.ndarray:
        table, rows = self.table, self.table.filled
        while len(rows) > 1 and rows[0] < 10 and self._is_subheader(rows[0]):
            self.note(
                f"{table.title}: {table.line(rows[0])} is skipped as part of the header ({self._shown(rows[0])})."
            )
            rows = rows[1:]
        end = len(rows)
        while end > max(1, len(rows) - MARGIN) and self._may_be_footer(rows[:end]):
            end -= 1
        while end < len(rows) and not self._starts_footer(rows[: end + 1]):
            end += 1
        if end < len(rows):
            footer = f"a footer of {counted(len(rows) - end, 'row')}"
            self.note(f"{table.title}: {footer} is skipped, from {table.line(rows[end])} ({self._shown(rows[end])}).")
        return self._without_repeated_header(rows[:end])

    def _shown(self, row: int) -> str:
        return quoted(" ".join(filter(None, self.cells(row))))

    def _has_figures(self, cells: list[str]) -> bool:
        return any(FIGURE.fullmatch(cells[column]) for column in self.figures)

    def _is_subheader(self, row: int) -> bool:
        """Units or a comment: words where the figures go, and nothing that names an entry."""
        cells = self.cells(row)
        words = [column for column in self.figures if cells[column].lower() not in NO_VALUE]
        if self._has_figures(cells) or not self.figures or self.known(row):
            return False
        if not words:
            return cells[0].startswith("# ")
        if any(re.match(r"[-+=]?\d|=|#[A-Z]", cells[column]) for column in words):  # a value gone wrong
            return False
        names = [cell for column, cell in enumerate(cells) if column not in self.figures]
        return 0 in words or all(re.fullmatch(r"|-|units?|[\[(#].*", cell.lower()) for cell in names)

    def _may_be_footer(self, rows: np.ndarray) -> bool:
        """Whether the last of these rows lacks what a row of data has."""
        cells = self.cells(rows[-1])
        label = next(filter(None, cells), "")
        if self.figures and not self._has_figures(cells):
            plain = True
        elif self.figures:
            plain = self._is_total(rows, cells) or (label.endswith(":") and not self.first_row[0].endswith(":"))
        else:
            plain = self.width == 1 or sum(map(bool, cells)) < self.usual_width or bool(REMARK.match(label))
        return plain and not self.known(rows[-1])

    def _starts_footer(self, rows: np.ndarray) -> bool:
        """Whether it is more than a row of data with blank cells."""
        cells, above = self.cells(rows[-1]), [self.cells(row) for row in rows[-6:-1]]
        column, label = next(((column, cell) for column, cell in enumerate(cells) if cell), (0, ""))
        if self._has_figures(cells) or (REMARK.match(label) and not REMARK.match(above[-1][column])):
            return True
        if label.lower() in NO_VALUE[1:] or FIGURE.fullmatch(label):
            return False
        after_gap = self.table.lines[rows[-1]] > self.table.lines[rows[-2]] + 1
        wordy = len(label.split()) > 1 + max(1, *(len(row[column].split()) for row in above))
        if self.width == 1:
            return (after_gap or wordy) if self.figures else (after_gap and wordy)
        alone = sum(map(bool, cells)) == 1
        if self.table.delimiter and alone and self.table.columns[1][int(rows[-1])] is None and wordy:
            return True
        return (wordy or alone) and (after_gap or column in self.figures) or (wordy and alone)

    def _is_total(self, rows: np.ndarray, cells: list[str]) -> bool:
        """A row called Total. Where the rows above have names too, its figures must bear that out."""
        column, label = next(((column, cell) for column, cell in enumerate(cells) if cell), (0, ""))
        if not TOTAL.fullmatch(fold(label)):
            return False
        if column in self.figures:
            return True
        if fold(self.table.cell(rows[-2], column)) == fold(label):
            return False
        if any(_adds_up(self.table.text(other).gather(rows)) for other in self.figures):
            return True
        if not self.known(rows[-1]):
            self.note(
                f"{self.table.holding(rows[-1], column)}. It is not the sum of the rows above, so it counts as data."
            )
        return False

    def _without_repeated_header(self, rows: np.ndarray) -> np.ndarray:
        """Exports that were joined end to end repeat it."""
        table, repeats = self.table, rows if self.width > 1 else rows[:0]
        for column in range(self.width):
            if len(repeats):
                repeats = repeats[(table.text(column).gather(repeats) == table.header[column]).to_numpy()]
        if not len(repeats) or all(FIGURE.fullmatch(name) for name in table.header):
            return rows
        self.note(f"{table.title}: {table.line(repeats[0])} repeats the header. Such rows are skipped.")
        return np.setdiff1d(rows, repeats)


def _adds_up(texts: pl.Series) -> bool:
    """Whether the last number is the sum or the mean of those before it, give or take rounding."""
    for decimal in ".,":
        numbers = convert(texts, decimal)
        parts = numbers[:-1][np.isfinite(numbers[:-1])]
        if len(parts) and numbers[-1] and np.isclose(numbers[-1], [parts.sum(), parts.mean()], rtol=5e-3).any():
            return True
    return False


def _refuse_overflow(table: Table, rows: np.ndarray) -> None:
    beyond = len(table.header)
    if beyond < len(table.columns) and table.columns[beyond].null_count() < len(table):
        spilt = rows[(table.text(beyond).gather(rows) != "").to_numpy()]
        if len(spilt):
            message = f"{table.title} has more cells on {table.line(spilt[0])} than the {beyond} of its header."
            remedy = f"Name every column, and put quotes around a cell that holds {table.delimiter!r}, as a number may."
            raise table.error(spilt[0], message, remedy, beyond)


def _select(table: Table, rows: np.ndarray, column: int, wanted: float | str) -> np.ndarray:
    values, codes = distinct(table.text(column).gather(rows))
    if isinstance(wanted, str):
        texts = values.to_list()
        kept = np.array([fold(text) == fold(wanted) for text in texts], bool)
        if wanted in texts and kept.sum() > 1:
            others = [text for text, alike in zip(texts, kept, strict=True) if alike and text != wanted]
            kept = np.array([text == wanted for text in texts]) if others else kept
    else:
        kept = convert(values.str.replace(",", ".", literal=True), ".") == wanted
    if not kept.any():
        remedy = f"{did_you_mean(str(wanted), values[:1000])}That column holds {listing(values[:9]) or 'nothing'}."
        raise refusal(f"`select` keeps no row of {table.title}: none has {wanted!r} in {table.header[column]}.", remedy)
    return rows[kept[codes]]
