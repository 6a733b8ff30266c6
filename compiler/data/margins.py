"""Tells the data from the text around it: a row of units, a footer, a total, or the header once more."""

import re
from collections.abc import Callable
from enum import Enum

import numpy as np
import polars as pl

from hedgespec.compiler.data.numbers import NO_VALUE, convert
from hedgespec.compiler.data.table import Note, Table, fold, quoted
from hedgespec.schemas.errors import counted

FIGURE = re.compile(r"(?i)[-+−(]?[.,]?\d[\d\s.,:/'’%+\-TZe)]*(?:[AP]M|UTC)?|[-+]?inf")  # a number or a time
REMARK = re.compile(r"(?i)[#*]+\s|[©†]|//|copyright\b|(?:sources?|quelle|fonte|fuente|notes?)\s?:|\D+:$")
TOTAL = re.compile(
    r"(?:(?:grand )?totals?|totaa?l[et]?|sum(?:me|ma|a)?|som(?:me|a)?|gesamt(?:summe|ergebnis)?|insgesamt|razem"
    r"|итого|合计|合計|average|mean|mittelwert)(?: ?\(.*\))?:?"
)
DEPTH, WIDTH = 1000, 50  # the most rows in a footer, and the most columns to judge a row by
Kind = Enum("Kind", "DATA TEXT UNSURE")  # an unsure row is text only if it comes after text


class Margins:
    """Judges a row by comparing it with the first ones. A row that is `known` is data in any case."""

    def __init__(self, table: Table, known: Callable[[int], bool], note: Note) -> None:
        self.table, self.known, self.note = table, known, note
        self.width = min(len(table.header), WIDTH)
        self.sample = [self._cells(row) for row in table.filled[:4]]
        self.figures = [
            at for at, cells in enumerate(zip(*self.sample, strict=True)) if any(map(FIGURE.fullmatch, cells))
        ]

    def data_rows(self) -> np.ndarray:
        table, rows = self.table, self.table.filled
        while len(rows) > 1 and self._is_subheader(rows[0]):
            self.note(
                f"{table.title}: {table.line(rows[0])} is skipped as part of the header ({self._shown(rows[0])})."
            )
            rows = rows[1:]
        end = len(rows)
        for count in range(len(rows), max(1, len(rows) - DEPTH), -1):
            kind = self._kind_of_last(rows[:count])
            if kind is Kind.DATA or self.known(rows[count - 1]):
                break
            end = count - 1 if kind is Kind.TEXT else end
        if end < len(rows):
            footer = f"a footer of {counted(len(rows) - end, 'row')}"
            self.note(f"{table.title}: {footer} is skipped, from {table.line(rows[end])} ({self._shown(rows[end])}).")
        return self._without_repeated_header(rows[:end])

    def _cells(self, row: int) -> list[str]:
        return self.table.row(row, self.width)

    def _shown(self, row: int) -> str:
        return quoted(" ".join(filter(None, self._cells(row))))

    def _has_figures(self, cells: list[str]) -> bool:
        return any(FIGURE.fullmatch(cells[column]) for column in self.figures)

    def _is_subheader(self, row: int) -> bool:
        """Units or a comment: words where the figures go, and nothing that names an entry."""
        cells = self._cells(row)
        if self._has_figures(cells) or not self.figures or row > self.table.filled[:4][-1] or self.known(row):
            return False
        words = [column for column in self.figures if cells[column].lower() not in NO_VALUE]
        if not words:
            return cells[0].startswith("# ")
        if any(re.match(r"[-+]?\d(?!/\D)|[=<>]|#[A-Z]", cells[column]) for column in words):  # a value gone wrong
            return False
        names = [cell.lower() for column, cell in enumerate(cells) if column not in self.figures]
        return 0 in words or all(re.fullmatch(r"|-|units?|[\[(#].*", name) for name in names)

    def _kind_of_last(self, rows: np.ndarray) -> Kind:
        cells = self._cells(rows[-1])
        column, label = next(((column, cell) for column, cell in enumerate(cells) if cell), (0, ""))
        if FIGURE.fullmatch(label) and column in self.figures:
            return Kind.DATA
        # What the column holds in rows of data: as far as there are any, those before the footer.
        usual = [row[column] for row in self.sample[: len(rows) - 1]][:2]
        if self._is_total(rows, column, label) or (REMARK.match(label) and not any(map(REMARK.match, usual))):
            return Kind.TEXT
        filled = sum(map(bool, cells))
        sparse = filled < sum(map(bool, self.sample[0]))
        after_gap = self.table.lines[rows[-1]] > self.table.lines[rows[-2]] + 1
        wordy = ": " in label or len(label.split()) > 1 + max(1, *(len(cell.split()) for cell in usual))
        misplaced = column in self.figures and label.lower() not in NO_VALUE and not label[:1].isdigit()
        if self._has_figures(cells):
            is_text = misplaced and (wordy or (after_gap and sparse))
            return Kind.TEXT if is_text else Kind.DATA
        if not self.figures and not sparse and self.width > 1:
            return Kind.DATA
        signs = sum([wordy, after_gap, misplaced, filled == 1 and self.width > 1])
        return Kind.TEXT if signs > 1 else Kind.UNSURE

    def _is_total(self, rows: np.ndarray, column: int, label: str) -> bool:
        """A row called Total. Where the rows above have names too, its figures must bear that out."""
        if not TOTAL.fullmatch(fold(label)) or fold(self.table.cell(rows[-2], column)) == fold(label):
            return False
        return column in self.figures or any(_adds_up(self.table.text(at).gather(rows)) for at in self.figures)

    def _without_repeated_header(self, rows: np.ndarray) -> np.ndarray:
        """Exports that were joined end to end repeat it."""
        table, repeats = self.table, rows
        for column in range(self.width):
            if len(repeats):
                repeats = repeats[(table.text(column).gather(repeats) == table.header[column]).to_numpy()]
        if not len(repeats) or not self.figures or all(map(FIGURE.fullmatch, table.header)):
            return rows
        self.note(f"{table.title}: {table.line(repeats[0])} repeats the header. Such rows are skipped.")
        return np.setdiff1d(rows, repeats)


def _adds_up(texts: pl.Series) -> bool:
    """Whether the last number is the sum or the mean of those before it, give or take rounding."""
    for decimal in ".,":
        numbers = convert(texts, decimal)
        parts = numbers[:-1][np.abs(numbers[:-1]) < 1e100]
        if len(parts) and numbers[-1] and np.isclose(numbers[-1], [parts.sum(), parts.mean()], rtol=5e-3).any():
            return True
    return False
