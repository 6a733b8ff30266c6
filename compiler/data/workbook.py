"""Read xlsx workbooks.

This uses openpyxl, because python-calamine gives a blank for an error cell such as #REF! and for a formula with no
saved result. A `default` would then silently replace them.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from functools import cached_property, partial
from typing import Any

import numpy as np
import openpyxl
import polars as pl
from openpyxl.utils.datetime import MAC_EPOCH

from hedgespec.compiler.data.table import MAX_TITLE_ROWS, SPACES, CellTable, DataSource, HeaderRow, fold, quoted_list
from hedgespec.schemas.errors import SpecError, did_you_mean, spec_error
from hedgespec.schemas.limits import ENTRIES, FILE_BYTES

UNSAVED_FORMULA = re.compile(rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\b[^<>]*/>)\s*(?!\s*<(?:\w+:)?v>[^<])")
Rows = dict[int, tuple[Any, ...]]  # by row number


class Workbook(DataSource):
    """An xlsx file. A cell is read by its stored value, whatever its display format."""

    def __init__(self, content: bytes, name: str) -> None:
        self.name, self.content = name, content
        self._header_rows: dict[str, list[HeaderRow]] = {}
        self._rows: dict[str, Rows] = {}
        with self._reading(), zipfile.ZipFile(io.BytesIO(content)) as archive:
            FILE_BYTES.enforce(sum(part.file_size for part in archive.infolist()), f"{name}, once unpacked,")
            parts = [part for part in archive.namelist() if "worksheets/" in part]
            self._may_lack_results = any(UNSAVED_FORMULA.search(archive.read(part)) for part in parts)
            self._book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
        # The 1900 system counts a leap day that never was, so its first days start a day after openpyxl's epoch.
        self._day_zero = MAC_EPOCH if self._book.epoch == MAC_EPOCH else datetime(1899, 12, 31)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which hold no values
                yield
        except SpecError:
            raise
        except Exception:  # a damaged archive can fail anywhere in zipfile, the XML parser or openpyxl
            message = f"{self.name} is not an xlsx workbook, or is damaged."
            raise spec_error(message, "Save it again as xlsx or CSV. Unpack a zip archive first.") from None

    def sheets(self, wanted: str | None) -> list[str]:
        names = [sheet.title for sheet in self._book.worksheets]
        if wanted is None:
            return [sheet.title for sheet in self._book.worksheets if sheet.sheet_state == "visible"]
        found = [wanted] if wanted in names else [name for name in names if fold(name) == fold(wanted)]
        if not found:
            remedy = f"{did_you_mean(wanted, names)}Its sheets are {quoted_list(names)}."
            raise spec_error(f"{self.name} has no sheet {wanted}.", remedy)
        return found

    def header_rows(self, sheet: str) -> Iterator[HeaderRow]:
        if sheet not in self._header_rows:
            self._header_rows[sheet] = []
            for line, cells in self._all_rows(sheet).items():
                if len(self._header_rows[sheet]) < MAX_TITLE_ROWS:
                    header = [_text(cell, self._day_zero) for cell in cells]
                    self._header_rows[sheet].append(HeaderRow(header, line, partial(self._table, sheet, header, line)))
        return iter(self._header_rows[sheet])

    @cached_property
    def _formulas(self) -> Any:
        return openpyxl.load_workbook(io.BytesIO(self.content), read_only=True, keep_links=False)

    def _all_rows(self, sheet: str) -> Rows:
        if sheet not in self._rows:
            rows, size = {}, 0
            with self._reading():
                for line, cells in enumerate(self._values(sheet), 1):
                    size += len(cells) + 1
                    ENTRIES.enforce(size, self.name)
                    if any(cell is not None for cell in cells):
                        rows[line] = tuple(cells)
            self._rows[sheet] = rows
        return self._rows[sheet]

    def _values(self, sheet: str) -> Iterator[Any]:
        """Yield the rows. A formula with no saved result gives its text, so that it is not taken for a blank."""
        results = self._book[sheet]
        results.reset_dimensions()  # some programs state them wrongly, which would cut the sheet short
        if not self._may_lack_results:
            yield from results.iter_rows(values_only=True)
            return
        formulas = self._formulas[sheet]
        formulas.reset_dimensions()
        for cells, written in zip(results.iter_rows(), formulas.iter_rows(values_only=True), strict=True):
            yield [
                getattr(formula, "text", formula) if cell.value is None and cell.data_type != "str" else cell.value
                for cell, formula in zip(cells, written, strict=True)
            ]

    def _table(self, sheet: str, header: list[str], line: int) -> CellTable:
        rows = {number: cells for number, cells in self._all_rows(sheet).items() if number > line}
        ENTRIES.enforce(len(rows) * len(header), self.name)
        columns, typed = [], {}
        for column in range(len(header)):
            cells = [row[column] if column < len(row) else None for row in rows.values()]
            columns.append(pl.Series([_text(cell, self._day_zero) for cell in cells], dtype=pl.String))
            typed[column] = np.array([not isinstance(cell, str | None) for cell in cells], bool)
        return CellTable(self.name, header, columns, np.array(list(rows), int), sheet=sheet, typed=typed)


def _text(cell: object, day_zero: datetime) -> str:
    """Return a cell as text. Times are stored as fractions of a day, so they are rounded to the second."""
    if isinstance(cell, datetime) and (cell - day_zero).days == 1:  # a time of day from 24:00 on
        cell = cell - day_zero
    if isinstance(cell, time):
        cell = datetime.combine(date.min, cell) - datetime.min
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(cell, datetime):
        rounded = min(cell, datetime(9999, 1, 1)) + timedelta(seconds=0.5)
        return rounded.isoformat(timespec="seconds").removesuffix("T00:00:00")
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return "" if cell is None else str(cell).strip(SPACES)
