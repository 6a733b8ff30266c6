"""From a source to its rows of data: under the header, without the margins, and only those of `select`."""

from collections.abc import Callable, Sequence

import numpy as np

from hedgespec.compiler.data.header import Score, Wanted, find_header
from hedgespec.compiler.data.margins import Margins
from hedgespec.compiler.data.numbers import convert
from hedgespec.compiler.data.request import Request
from hedgespec.compiler.data.table import Note, Source, Table, distinct, fold, listing
from hedgespec.schemas.errors import counted, did_you_mean, spec_error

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
        rows = Margins(table, lambda row: known(table, columns, row), note).data_rows()
    _check_widths(table, rows, note)
    for column, value in zip(columns[len(wanted) :], request.select.values(), strict=True):
        rows = _select(table, rows, column, value, request.decimal)
    return table, columns[: len(wanted)], rows


def _check_widths(table: Table, rows: np.ndarray, note: Note) -> None:
    """A cell too many or too few may have shifted its neighbours into the wrong columns."""
    beyond = len(table.header)
    if beyond < len(table.columns) and table.columns[beyond].null_count() < len(table):
        spilt = rows[(table.text(beyond).gather(rows) != "").to_numpy()]
        if len(spilt):
            message = f"{table.title} has more cells on {table.line(spilt[0])} than the {beyond} of its header."
            remedy = f"Name every column, and put quotes around a cell that holds {table.delimiter!r}, as a number may."
            raise table.error(spilt[0], message, remedy, beyond)
    if table.widths is not None and len(rows):
        widths = table.widths[rows].clip(max=beyond)
        if len(short := rows[widths < widths.max()]):
            some = f"{counted(len(short), 'row')} with fewer cells than the others, first on {table.line(short[0])}"
            note(f"{table.title} has {some}. The cells that they lack are taken to be the last ones, and blank.")


def _select(table: Table, rows: np.ndarray, column: int, wanted: float | str, decimal: str | None) -> np.ndarray:
    values, codes = distinct(table.text(column).gather(rows))
    where = f"column {table.header[column]} of {table.title}"
    if not isinstance(wanted, str):
        kept = np.any([convert(values, mark) == wanted for mark in decimal or ".,"], axis=0)
    elif not (kept := (values == wanted).to_numpy()).any():
        kept = np.array([fold(text) == fold(wanted) for text in values], bool)
    if not kept.any():
        remedy = f"{did_you_mean(str(wanted), values[:1000])}That column holds {listing(values[:9]) or 'nothing'}."
        raise spec_error(f"`select` keeps no row, since {wanted!r} is not in {where}.", remedy)
    if kept.sum() > 1 and (isinstance(wanted, str) or np.ptp(convert(values.filter(kept), decimal or ".")) > 0):
        message = f"`select` asks for {wanted!r}, which may be any of {listing(values.filter(kept))} in {where}."
        raise spec_error(message, "Write it in quotes, exactly as the file does.")
    return rows[kept[codes]]
