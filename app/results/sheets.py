"""This module writes tables as CSV and as xlsx. A text stays a text, even if it looks like a formula."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any

from hedgespec.compiler.data.escaping import escape
from hedgespec.results.arrays import UniqueNames

SHEET_ROWS = 1_048_576
SHEET_COLUMNS = 16_384
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


@dataclass(frozen=True)
class Sheet:
    """A sheet is one table of data: a CSV file, or a worksheet of a workbook."""

    name: str
    header: Sequence[str]
    rows: Iterable[Sequence[Any]]  # texts, numbers, datetimes; None and NaN are blank
    keys: int = 0  # how many columns name the row, and so stay in view


def write_csv(path: Path, sheet: Sheet) -> None:
    text = io.StringIO()
    rows = chain([sheet.header], sheet.rows)
    csv.writer(text, lineterminator="\r\n").writerows([_csv_cell(cell) for cell in row] for row in rows)
    content = text.getvalue()
    # Without a byte-order mark, Excel misreads every character beyond ASCII.
    path.write_bytes(content.encode("ascii" if content.isascii() else "utf-8-sig"))


def _csv_cell(cell: Any) -> Any:
    if isinstance(cell, float):
        return "" if math.isnan(cell) else cell + 0.0
    return escape(cell) if isinstance(cell, str) else cell


def write_xlsx(path: Path, sheets: Iterable[Sheet]) -> None:
    """Write a workbook. A sheet that is too long or too wide for Excel continues in further sheets."""
    from openpyxl import Workbook

    book = Workbook(write_only=True)
    names = UniqueNames(["History"], longest=31)  # Excel reserves that name.
    for sheet in chain.from_iterable(map(_narrowed, sheets)):
        title = re.sub(r"[\[\]:*?/\\'\x00-\x1f]", "_", sheet.name) or "Sheet"
        rows = iter(sheet.rows)
        first = list(islice(rows, min(200, SHEET_ROWS - 1)))
        while True:
            rest = islice(rows, SHEET_ROWS - 1 - len(first))
            _fill(book.create_sheet(names.take(title)), sheet, first, rest)
            if not (first := list(islice(rows, 1))):
                break
    book.save(path)


def _narrowed(sheet: Sheet) -> list[Sheet]:
    if len(sheet.header) <= SHEET_COLUMNS:
        return [sheet]
    keys, room, rows = sheet.keys, SHEET_COLUMNS - sheet.keys, [sheet.header, *sheet.rows]
    parts = ([[*row[:keys], *row[start : start + room]] for row in rows] for start in range(keys, len(rows[0]), room))
    return [Sheet(sheet.name, header, body, keys) for header, *body in parts]


def _fill(page: Any, sheet: Sheet, first: list[Sequence[Any]], rest: Iterable[Sequence[Any]]) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    def text_cell(text: str) -> Any:
        cell = WriteOnlyCell(page, _NOT_XML.sub("\ufffd", text))
        cell.data_type = "s"  # Otherwise "=1+1" is a formula, and "#N/A" an error.
        return cell

    def cell_of(value: Any) -> Any:
        if isinstance(value, float):
            return value + 0.0 if math.isfinite(value) else None if math.isnan(value) else str(value)
        if isinstance(value, int) and abs(value) >= 10**15:  # Excel keeps 15 digits.
            return str(value)
        return text_cell(value) if isinstance(value, str) and value else None if value == "" else value

    for column, title in enumerate(sheet.header):
        cells = (row[column] for row in first if column < len(row) and not isinstance(row[column], float))
        width = max(10, len(title), *(len(str(cell)) for cell in cells))
        page.column_dimensions[get_column_letter(column + 1)].width = min(60, width + 2)
    page.freeze_panes = f"{get_column_letter(sheet.keys + 1)}2"
    header = [text_cell(title) for title in sheet.header]
    for cell in header:
        cell.font = Font(bold=True)
    page.append(header)
    for row in chain(first, rest):
        page.append([cell_of(value) for value in row])
