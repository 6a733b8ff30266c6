"""A set from a column: its distinct values, in file order."""

import numpy as np
import polars as pl

from hedgespec.compiler import zones
from hedgespec.compiler.data import patterns
from hedgespec.compiler.data.body import read_body
from hedgespec.compiler.data.header import Wanted
from hedgespec.compiler.data.keys import whole_numbers
from hedgespec.compiler.data.margins import TOTAL
from hedgespec.compiler.data.request import Request, spellings
from hedgespec.compiler.data.stamps import Stamps
from hedgespec.compiler.data.table import Note, Source, Table, listing
from hedgespec.compiler.data.times import Step
from hedgespec.compiler.sets import IndexSet
from hedgespec.schemas.errors import counted, spec_error
from hedgespec.schemas.limits import SET_SIZE


def read_members(source: Source, request: Request, cyclic: bool, note: Note) -> IndexSet:
    name = request.name
    column = request.column if request.column is not None else request.keys.get(name)
    times = request.time_columns
    by_time = bool(times) and (column is None or [column] == times or ("time" in request.own and column in times))
    if by_time:
        wanted = [Wanted((column,), "It is named in `time`.") for column in times]
    else:
        wanted = [Wanted(spellings(name) if column is None else (column,), "Name the right one in `column`.")]
    table, columns, rows = read_body(source, request, wanted, note)
    rows = _without_blanks(table, columns[0], rows, note)
    if by_time or request.own & {"format", "zone", "marks"}:
        found = _times(Stamps(table, columns, rows, request), note)
    else:
        found = column_as_set(table, columns[0], rows, request, note)
    SET_SIZE.enforce(len(found), "It")
    found.cyclic = cyclic
    return found


def column_as_set(table: Table, column: int, rows: np.ndarray, request: Request, note: Note) -> IndexSet:
    """Timestamps, integers or texts, as the cells suggest."""
    name, values = request.name, table.text(column).gather(rows).unique(maintain_order=True)
    values = values.str.normalize("NFC").unique(maintain_order=True)  # as the spec's own texts are
    dated = values.str.contains("(?i)" + patterns.ISO.replace("[-/.]", "-"))
    if request.format is not None:
        dated |= values.str.contains("(?i)" + patterns.translate(request.format))
    if dated.sum() > len(values) / 2:
        return _times(Stamps(table, [column], rows, request), note)
    numbers, whole, _ = whole_numbers(values, request.decimal)
    if len(values) and whole.all() and not _are_codes(values, numbers):
        return IndexSet(name, _in_order(numbers))
    folded = values.str.to_lowercase()
    if 0 < (~whole).sum() <= len(values) / 4:
        note(f"The members of {name} are texts, as {table.title} has {listing(values.filter(~whole), 3)} among them.")
    if len(twins := values.filter(folded.is_duplicated())):
        note(f"{name} has members that differ only in letter case: {listing(twins, 4)}.")
    if len(totals := values.filter(folded.str.contains(f"^(?:{TOTAL.pattern})$"))):
        note(f"{name} has the member {listing(totals)} from {table.title}. If that row sums up others, remove it.")
    return IndexSet(name, np.array(values.to_list(), object))


def _are_codes(values: pl.Series, numbers: np.ndarray) -> bool:
    """007 and 1E3 are names, and so is 01 next to 1. But 01 to 09 alone are hours or months."""
    spellings = values.str.replace(r"[.,]0+$", "").n_unique()
    return bool(values.str.contains("^[+]|^0[0-9]{2,}$|[eE]").any()) or pl.Series(numbers).n_unique() < spellings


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
    return pl.Series(values).unique(maintain_order=True).to_numpy(writable=True)


def _times(stamps: Stamps, note: Note) -> IndexSet:
    request, zone = stamps.request, _zone(stamps, note)
    clock = request.table_zone or zone
    stamps, _ = stamps.without_fillers(clock, note)
    instants = _in_order(stamps.instants(clock, _series(stamps.clock, clock)))
    if (np.diff(instants) < 0).any():
        note(f"The times of {request.name} are in the order of {stamps.table.title}, which is not the order in time.")
    else:
        _note_gaps(instants, zone, clock, request.name, note)
    end = None
    if request.marks == "end" and len(instants):
        ends = np.sort(instants)
        step = Step.usual(ends[:-1], ends[1:], clock)
        if step is None:
            raise spec_error(
                "One time alone does not tell when its step starts.", "Declare the set by `from` and `to`."
            )
        instants, end = step.after(instants, -1, clock), int(ends[-1])
    return IndexSet(request.name, instants.astype("datetime64[s]"), zone=zone, end=end)


def _note_gaps(instants: np.ndarray, zone: str | None, clock: str | None, name: str, note: Note) -> None:
    """A lost row would otherwise lengthen the step before it, unseen."""
    step = Step.usual(instants[:-1], instants[1:], clock)
    if step and len(gaps := np.flatnonzero(step.fits(np.diff(instants)) > 1)):
        before, after = IndexSet(name, instants[gaps[0] :][:2].astype("datetime64[s]"), zone=zone).labels()
        note(
            f"The times of {name} have {counted(len(gaps), 'gap')}, first from {before} to {after}. "
            "The step before a gap lasts until its end."
        )


def _zone(stamps: Stamps, note: Note) -> str | None:
    """The declared zone, or else what the times themselves tell."""
    if zone := stamps.request.zone or getattr(stamps.table.columns[stamps.columns[0]].dtype, "time_zone", None):
        zones.zone_named(zone)
        return zone
    written = np.unique(stamps.offset)
    if np.isnan(written).all():
        return None
    if np.isnan(written).any():
        place = int(np.isnan(stamps.offset).argmax())
        raise stamps.fault(place, "which has no offset, unlike other times there", "Add `zone`.")
    if len(written) == 1:
        return zones.fixed_zone(int(written[0]))
    note(f"{stamps.request.name} has times with several offsets, so its clock is UTC. Add `zone` for local hours.")
    return "UTC"


def _series(clock: np.ndarray, zone: str | None) -> np.ndarray:
    """A long table lists each time once for each site, say. Only a time that comes more often than that is two."""
    _, codes, counts = np.unique(clock, return_inverse=True, return_counts=True)
    if zone is None or not len(clock) or (usual := int(np.sort(counts)[(len(counts) - 1) // 2])) == 1:
        return np.zeros(len(clock), np.int64)
    occurrence = np.empty(len(clock), np.int64)
    occurrence[np.argsort(codes, kind="stable")] = np.arange(len(clock)) - np.repeat(np.cumsum(counts) - counts, counts)
    sorted_by_time = (np.diff(clock) == 0).mean() >= 0.5
    return occurrence % usual if sorted_by_time else occurrence // np.maximum(counts[codes] // usual, 1)
