"""Find the data rows of a source: those below the header that are no units or footer, and that `select` keeps."""

from collections.abc import Callable, Sequence

import numpy as np

from hedgespec.compiler.data.footers import RowClassifier
from hedgespec.compiler.data.header import MemberCounter, RequiredColumn, find_header
from hedgespec.compiler.data.numbers import to_numbers
from hedgespec.compiler.data.options import ReadOptions
from hedgespec.compiler.data.table import CellTable, DataSource, Note, factorize, fold, quoted_list
from hedgespec.schemas.errors import counted, did_you_mean, spec_error

IsEntry = Callable[[CellTable, list[int], int], bool]


def find_data_rows(
    source: DataSource,
    options: ReadOptions,
    wanted: Sequence[RequiredColumn],
    note: Note,
    members: MemberCounter | None = None,
    known: IsEntry = lambda table, columns, row: False,
) -> tuple[CellTable, list[int], np.ndarray]:
    """Return the table, the positions of the `wanted` columns, and the data rows. `known` marks rows that are data."""
    selectors = [RequiredColumn((column,), "It is named in `select`.") for column in options.select]
    head, columns = find_header(source, options.sheet, [*wanted, *selectors], members)
    table, rows = head.table, head.table.nonblank_rows
    if head.line and len(rows):
        rows = RowClassifier(table, lambda row: known(table, columns, row), note).data_rows()
    _check_widths(table, rows, note)
    for column, value in zip(columns[len(wanted) :], options.select.values(), strict=True):
        rows = _select(table, rows, column, value, options.decimal)
    return table, columns[: len(wanted)], rows


def _check_widths(table: CellTable, rows: np.ndarray, note: Note) -> None:
    """Report rows with too many or too few cells, since their values may have shifted into the wrong columns."""
    beyond = len(table.header)
    if beyond < len(table.columns) and table.columns[beyond].null_count() < len(table):
        overflowing = rows[(table.text(beyond).gather(rows) != "").to_numpy()]
        if len(overflowing):
            message = f"{table.title} has more cells on {table.line(overflowing[0])} than the {beyond} of its header."
            remedy = f"Name every column, and put quotes around a cell that holds {table.delimiter!r}, as a number may."
            raise table.error(overflowing[0], message, remedy, beyond)
    if table.widths is not None and len(rows):
        widths = table.widths[rows].clip(max=beyond)
        if len(short := rows[widths < widths.max()]):
            some = f"{counted(len(short), 'row')} with fewer cells than the others, first on {table.line(short[0])}"
            note(f"{table.title} has {some}. The cells that they lack are taken to be the last ones, and blank.")


def _select(table: CellTable, rows: np.ndarray, column: int, wanted: float | str, decimal: str | None) -> np.ndarray:
    values, codes = factorize(table.text(column).gather(rows))
    where = f"column {table.header[column]} of {table.title}"
    if not isinstance(wanted, str):
        kept = np.any([to_numbers(values, mark) == wanted for mark in decimal or ".,"], axis=0)
    elif not (kept := (values == wanted).to_numpy()).any():
        kept = np.array([fold(text) == fold(wanted) for text in values], bool)
    if not kept.any():
        remedy = f"{did_you_mean(str(wanted), values[:1000])}That column holds {quoted_list(values[:9]) or 'nothing'}."
        raise spec_error(f"`select` keeps no row, since {wanted!r} is not in {where}.", remedy)
    if kept.sum() > 1 and (isinstance(wanted, str) or np.ptp(to_numbers(values.filter(kept), decimal or ".")) > 0):
        message = f"`select` asks for {wanted!r}, which may be any of {quoted_list(values.filter(kept))} in {where}."
        raise spec_error(message, "Write it in quotes, exactly as the file does.")
    return rows[kept[codes]]
