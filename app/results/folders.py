"""This module writes a result as a folder of CSV files. Each array is a long table, in the form that a spec reads."""

import csv
import re
from pathlib import Path

from hedgespec.outputs import atomic
from hedgespec.results import tables
from hedgespec.results.arrays import UniqueNames, labels_of
from hedgespec.results.sheets import Sheet, write_csv
from hedgespec.schemas.result import Result

_CONTENTS_HEADER = ["file", "kind", "name", "unit", "description"]
# Windows keeps these names for devices.
_DEVICES = ["con", "prn", "aux", "nul", *(f"{port}{digit}" for port in ("com", "lpt") for digit in range(10))]


def write_folder(result: Result, folder: Path) -> None:
    """Replace the files of an earlier result in the folder, and leave every other file as it is."""
    present = {file.name: file for file in folder.glob("*.[cC][sS][vV]")}
    earlier = {name for file in present.values() for name in _listed_in(file) if name in present}
    names = UniqueNames([*_DEVICES, *(name[:-4] for name in present.keys() - earlier)], longest=60)

    def file_name(title: str) -> str:
        return names.take(re.sub(r"[^\w.\- ]|^[.\- ]", "_", title) or "_") + ".csv"

    index = file_name("contents")
    contents = [(index, "contents", "", "", "The files of this result")]
    with atomic(folder) as temporary:
        temporary.mkdir()
        for sheet in (tables.summary(result), *tables.records(result)):
            contents.append((file_name(sheet.name.lower()), sheet.name.lower(), "", "", ""))
            write_csv(temporary / contents[-1][0], sheet)
        for named in tables.tabulated(result):
            array = named.array
            contents.append((file_name(named.title), named.kind, named.name, array.unit, array.description))
            rows = tables.long_rows(labels_of(result, array), [named])
            write_csv(temporary / contents[-1][0], Sheet(named.title, [*array.dims, named.title], rows))
        write_csv(temporary / index, Sheet("contents", _CONTENTS_HEADER, contents))
    for stale in (present[name] for name in earlier):
        # Where the file system ignores case, an earlier name may be a new file's.
        if not any(stale.name.casefold() == row[0].casefold() and stale.samefile(folder / row[0]) for row in contents):
            stale.unlink(missing_ok=True)


def _listed_in(file: Path) -> list[str]:
    """Return the files that an earlier result wrote, if this file is its table of contents."""
    if not file.name.startswith("contents"):
        return []
    try:
        header, *rows = csv.reader(file.read_text("utf-8-sig").splitlines(keepends=True))
    except (OSError, ValueError, csv.Error):
        return []
    return [row[0] for row in rows if row] if header == _CONTENTS_HEADER else []
