"""Convert a table's time columns to instants, allowing for formats, time zones and clock changes."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from hedgespec.compiler import zones
from hedgespec.compiler.data import time_formats
from hedgespec.compiler.data.options import ReadOptions
from hedgespec.compiler.data.table import CellTable, Note, factorize, quoted
from hedgespec.compiler.data.time_formats import ParsedTimes
from hedgespec.compiler.sets import IndexSet
from hedgespec.schemas.errors import SpecError


@dataclass
class Timestamps:
    """The times of some rows of a table, as `clock` times and UTC `offset`s in seconds."""

    table: CellTable
    columns: Sequence[int]
    rows: np.ndarray
    options: ReadOptions

    def __post_init__(self) -> None:
        self.texts = self.table.text(self.columns[0]).gather(self.rows)
        for column in self.columns[1:]:
            date = self.texts.str.strip_suffix("T00:00:00")
            self.texts = (date + " " + self.table.text(column).gather(self.rows)).str.strip_chars()
        key = (*self.columns, self.options.format, self.options.marks, self.rows.tobytes())
        if key not in self.table.times:
            self.table.times[key] = self._parse()
        self.clock, self.offset = self.table.times[key]

    def _parse(self) -> tuple[np.ndarray, np.ndarray]:
        values, codes = factorize(self.texts)
        typed = np.zeros(len(values), bool)
        typed[codes[self.table.is_typed(self.columns[0])[self.rows]]] = True
        times = ParsedTimes.empty(len(values)).fill(values, time_formats.ISO, among=typed)
        if self.options.format is not None:
            times.fill(values, time_formats.format_regex(self.options.format))
            if self.table.delimiter is None:  # time objects among texts were written out as ISO
                times.fill(values, time_formats.ISO, among=values.str.contains("T").to_numpy())
        else:
            self._detect(times, values, codes)
        if not times.valid.all():
            raise self._unreadable(int(times.valid[codes].argmin()))
        return times.clock[codes], times.offset[codes]

    def cell_error(self, place: int, why: str, remedy: str) -> SpecError:
        table, row, text = self.table, self.rows[place], self.texts[int(place)]
        names = " and ".join(table.header[column] or str(column + 1) for column in self.columns)
        message = f"{table.title} has {quoted(text) if text else 'a blank cell'} in column {names}, {table.line(row)}"
        return table.error(row, f"{message}, {why}.", remedy, self.columns[0])

    def _detect(self, times: ParsedTimes, values: pl.Series, codes: np.ndarray) -> None:
        for expression in time_formats.UNAMBIGUOUS:
            times.fill(values, expression)
        by_day, by_month = (
            ParsedTimes.empty(len(values)).fill(values, expression, among=~times.valid)
            for expression in (time_formats.DAY_FIRST, time_formats.MONTH_FIRST)
        )
        differ = by_day.valid & by_month.valid & (by_day.clock != by_month.clock)
        if differ.any() and (by_day.valid == by_month.valid).all():
            place = int(differ[codes].argmax())
            mark, clock = "/" if "/" in self.texts[place] else "-", _clock_format(self.texts[place])
            remedy = f'Add format = "%d{mark}%m{mark}%Y{clock}" or format = "%m{mark}%d{mark}%Y{clock}".'
            raise self.cell_error(place, "where the day or the month may come first", remedy)
        day_first = by_day.valid.sum() >= by_month.valid.sum()
        times.fill(values, time_formats.DAY_FIRST if day_first else time_formats.MONTH_FIRST)
        if len(np.unique(times.offset[times.valid & (times.offset < 0)])) > 2:  # 01:00-02:00 is no offset
            raise self.cell_error(0, "and the times end in many different offsets", "Give the `format` of the start.")
        if self.options.marks == "end" and (spans := self.texts.str.contains(r"\s[-–]\s")).any():
            raise self.cell_error(spans.arg_max() or 0, "which is read by its start", "Remove `marks`.")

    def _unreadable(self, place: int) -> SpecError:
        if self.options.format is not None:
            why = f"which is not a time in the format {self.options.format!r}"
            return self.cell_error(place, why, "Correct the cell, or `format`.")
        remedy = 'Correct the cell, or say how times are written, as in format = "%d.%m.%Y %H:%M".'
        if re.fullmatch(r"[2-6][0-9]{4}([.,][0-9]+)?", self.texts[place]):
            remedy = (
                "It looks like a spreadsheet's count of days. Format the column as a date, and save the file again."
            )
        return self.cell_error(place, "which cannot be read as a time", remedy)

    def without_skipped_hour(self, zone: str | None, note: Note) -> tuple["Timestamps", np.ndarray]:
        """Drop the empty rows that some exports have for the hour that the clocks skip. Also return the mask."""
        kept = zones.to_instants(self.clock, zone)[2] | ~np.isnan(self.offset)
        others = [column for column in range(len(self.table.header)) if column not in self.columns]
        for place in np.flatnonzero(~kept):
            cells = (self.table.cell(self.rows[place], column) for column in others)
            kept[place] = not others or any(re.fullmatch(r"[-+\d.,\s]*\d.{0,5}", cell) for cell in cells)
            if kept[place]:
                return self, np.ones(len(kept), bool)
        if kept.all():
            return self, kept
        line = self.table.line(self.rows[kept.argmin()])
        note(f"{self.table.title}: rows with no values are skipped where the clocks go forward, from {line}.")
        return replace(self, rows=self.rows[kept]), kept

    def instants_for(self, over: IndexSet, series: np.ndarray | None = None) -> np.ndarray:
        """Return the instants for comparison with a set. A time without a zone is read in the set's zone."""
        if over.zone is None and len(self.rows) and (self.options.zone or not np.isnan(self.offset).all()):
            why = f"which is in a time zone, while the times of {over.root.name} are not"
            zone = self.options.zone or "UTC"
            raise self.cell_error(
                int(np.isnan(self.offset).argmin()), why, f'Give that set its zone, as in zone = "{zone}".'
            )
        return self.instants(self.options.zone or over.zone, series)

    def instants(self, zone: str | None, series: np.ndarray | None = None) -> np.ndarray:
        """Return the instants. `series` separates rows that may share a time, such as those of two sites."""
        local = np.flatnonzero(np.isnan(self.offset))
        instants = self.clock - np.nan_to_num(self.offset).astype(np.int64)
        if zone is None or not len(local):
            return instants
        groups = np.zeros(len(local), np.int64) if series is None else series[local]
        found, exists, conflicts = _localise(self.clock[local], groups, zone)
        if conflicts and self.options.marks == "end":
            # The step that ends at a clock change may be stamped by the old clock, or by the new.
            before, existed, old_conflicts = _localise(self.clock[local] - 1, groups, zone)
            if old_conflicts < conflicts:
                found, exists = before + 1, existed
        if not exists.all():
            remedy = 'If the file keeps one offset all year, give that as its zone, as in zone = "UTC+01:00".'
            raise self.cell_error(local[exists.argmin()], f"a time that the clocks of {zone} skip", remedy)
        instants[local] = found
        return instants


def _clock_format(text: str) -> str:
    clock = ["", " %H:%M", " %H:%M:%S"][min(text.split(" - ")[0].count(":"), 2)]
    return clock.replace("%H", "%I") + " %p" if text.upper().endswith("M") else clock


def _localise(clock: np.ndarray, series: np.ndarray, zone: str) -> tuple[np.ndarray, np.ndarray, int]:
    """Return the instants, a mask of those that exist, and the number that are skipped or duplicated."""
    instants, later, exists = zones.to_instants(clock, zone)
    nights = defaultdict(list)
    for row in np.flatnonzero(instants != later).tolist():
        nights[series[row], clock[row] // zones.DAY].append(row)
    if nights:
        order = np.argsort(series, kind="stable")
        newest_first = np.sign(np.diff(clock[order]))[np.diff(series[order]) == 0].sum() < -len(clock) / 2
    for rows in nights.values():
        counts, seen = Counter(clock[rows].tolist()), set()
        previous, set_back = None, False
        for row in reversed(rows) if newest_first else rows:
            set_back |= previous is not None and clock[row] <= previous
            if clock[row] in seen or (set_back and counts[clock[row]] == 1):
                instants[row] = later[row]
            seen.add(previous := clock[row])
    order = np.lexsort((instants, series))
    repeats = (np.diff(instants[order]) == 0) & (np.diff(series[order]) == 0)
    return instants, exists, int((~exists).sum() + repeats.sum())
