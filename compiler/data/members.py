"""A set from a column: its distinct values, in file order."""

import numpy as np

from hedgespec.compiler import zones
from hedgespec.compiler.data import patterns
from hedgespec.compiler.data.body import read_body
from hedgespec.compiler.data.header import Wanted
from hedgespec.compiler.data.keys import whole_numbers
from hedgespec.compiler.data.request import Request, spellings
from hedgespec.compiler.data.stamps import Stamps
from hedgespec.compiler.data.table import Note, Source, Table, counted, listing
from hedgespec.compiler.data.times import Step
from hedgespec.compiler.sets import IndexSet
from hedgespec.schemas.errors import refusal
from hedgespec.schemas.limits import SET_SIZE


def read_members(source: Source, request: Request, cyclic: bool, note: Note) -> IndexSet:
    name = request.name
    column = request.column if request.column is not None else request.keys.get(name)
    is_time = bool(request.time_columns) and (column is None or [column] == request.time_columns)
    if is_time:
        wanted = [Wanted((column,), "It is named in `time`.") for column in request.time_columns]
    else:
        wanted = [Wanted(spellings(name) if column is None else (column,), "Name the right one in `column`.")]
    table, columns, rows = read_body(source, request, wanted, note)
    rows = _without_blanks(table, columns[0], rows, note)
    is_time |= bool(request.own & {"format", "zone", "marks"}) or (
        request.format is not None and not request.time and _is_dated(table, columns[0], rows)
    )
    found = column_as_set(table, columns, rows, request, is_time, note)
    SET_SIZE.enforce(len(found), "It")
    found.cyclic = cyclic
    return found


def _is_dated(table: Table, column: int, rows: np.ndarray) -> bool:
    return bool(table.text(column).gather(rows[:100]).str.contains("[0-9][-/.: ][0-9]").all())


def column_as_set(
    table: Table, columns: list[int], rows: np.ndarray, request: Request, is_time: bool, note: Note
) -> IndexSet:
    name, values = request.name, table.text(columns[0]).gather(rows).unique(maintain_order=True)
    dated = values.str.contains("(?i)" + patterns.ISO.replace("[-/.]", "-"))
    if is_time or (len(values) and dated.mean() > 0.5):  # type: ignore[operator]
        return _times(Stamps(table, columns, rows, request), note)
    numbers, whole, _ = whole_numbers(values, request.decimal)
    # 007 is a code, while 01 to 09 are hours or months.
    codes = values.str.contains("^[+]|^0[0-9]{2,}$|[eE]").any() or len(np.unique(numbers)) < len(
        values.str.replace(r"[.,]0+$", "").unique()
    )
    if len(values) and whole.all() and not codes:
        return IndexSet(name, _in_order(numbers))
    if 0 < (~whole).sum() <= len(values) / 4:
        note(
            f"The members of {name} are texts, since {table.title} has {listing(values.filter(~whole), 3)} among the numbers."
        )
    if len(twins := values.filter(values.str.to_lowercase().is_duplicated())):
        note(f"{name} has members that differ only in letter case: {listing(twins, 4)}.")
    return IndexSet(name, np.array(values.to_list(), object))


def _without_blanks(table: Table, column: int, rows: np.ndarray, note: Note) -> np.ndarray:
    """A column may end before its neighbours do, but may have no hole."""
    filled = (table.text(column).gather(rows) != "").to_numpy()
    count = int(filled.sum())
    if not filled[:count].all():
        remedy = "Give every row its member. Merged cells must be split, and filled."
        raise table.fault(rows[filled.argmin()], column, "", remedy)
    if count < len(rows):
        note(f"{table.title}: column {table.header[column]} is blank in the last {counted(len(rows) - count, 'row')}.")
    return rows[:count]


def _in_order(values: np.ndarray) -> np.ndarray:
    return values[np.sort(np.unique(values, return_index=True)[1])]


def _times(stamps: Stamps, note: Note) -> IndexSet:
    name, zone = stamps.request.name, stamps.request.zone
    written = np.unique(stamps.offset)
    if zone is None and not np.isnan(written).all():
        if np.isnan(written).any():
            place = int(np.isnan(stamps.offset).argmax())
            raise stamps.fault(place, "which has no offset, unlike other times there", "Add `zone`.")
        zone = zones.fixed_zone(int(written[0]) if len(written) == 1 else 0)
        if len(written) > 1:
            note(
                f"The times of {name} have several offsets, so its hours and days are those of UTC. Add `zone` for local ones."
            )
    elif zone is not None:
        zones.zone_named(zone)
    instants = _in_order(stamps.instants(zone, _series(stamps.clock, zone)))
    if (np.diff(instants) < 0).any():
        note(f"The times of {name} are in the order of {stamps.table.title}, which is not the order in time.")
    end = None
    if stamps.request.marks == "end" and len(instants):
        ends = np.sort(instants)
        step = Step.usual(ends[:-1], ends[1:], zone)
        if step is None:
            raise refusal("One time alone does not tell when its step starts.", "Declare the set by `from` and `to`.")
        instants, end = step.after(instants, -1, zone), int(ends[-1])
    return IndexSet(name, instants.astype("datetime64[s]"), zone=zone, end=end)


def _series(clock: np.ndarray, zone: str | None) -> np.ndarray:
    """A long table lists each time once for each site, say. Only a time that comes more often than that is two."""
    _, codes, counts = np.unique(clock, return_inverse=True, return_counts=True)
    if zone is None or not len(clock) or (usual := int(np.sort(counts)[(len(counts) - 1) // 2])) == 1:
        return np.zeros(len(clock), np.int64)
    order = np.argsort(codes, kind="stable")
    occurrence = np.empty(len(clock), np.int64)
    occurrence[order] = np.arange(len(clock)) - np.repeat(np.cumsum(counts) - counts, counts)
    by_time = (np.diff(clock) == 0).mean() > 0.25
    return occurrence % usual if by_time else occurrence // np.maximum(counts[codes] // usual, 1)
