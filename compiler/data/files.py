"""Open a data file. Its format is detected from its first bytes, since file extensions are often wrong."""

import io
from difflib import get_close_matches
from pathlib import Path

import polars as pl

from hedgespec.compiler.data.delimited import DelimitedFile
from hedgespec.compiler.data.options import ReadOptions
from hedgespec.compiler.data.table import DataSource, MemoryTable, Note
from hedgespec.schemas.errors import did_you_mean, spec_error
from hedgespec.schemas.limits import ENTRIES, FILE_BYTES

UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"\x1f\x8b": "a compressed file",
    b"%PDF": "a PDF",
    b"\x89HDF": "an HDF5 or netCDF file",
    b"version https://git-lfs": "only a Git LFS pointer to the data",
}


def read_bytes(path: str | Path, shown: str) -> bytes:
    file = Path(path)
    try:
        if not file.is_file():
            if file.exists():
                raise spec_error(f"{shown} is not a plain file.", "Name a CSV, TSV, xlsx or Parquet file.")
            remedy = (
                did_you_mean(shown, _similar_files(file, Path(shown))) + "A path is relative to the file that names it."
            )
            raise spec_error(f"There is no file {shown}.", remedy)
        FILE_BYTES.enforce(file.stat().st_size, shown)
        return file.read_bytes()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise spec_error(f"{shown} cannot be opened: {reason}.", "Check its name, and that you may read it.") from None


def _similar_files(file: Path, shown: Path) -> list[str]:
    """Return similar names in the nearest existing folder above `file`, as paths in the style of `shown`."""
    for folder, spelt in zip(file.parents, shown.parents, strict=False):
        if folder.is_dir():
            close = get_close_matches(file.name, [other.name for other in folder.iterdir()])
            return [(spelt / name).as_posix() for name in close]
    return []


def open_source(content: bytes, name: str, options: ReadOptions, note: Note) -> DataSource:
    for start, kind in UNREADABLE.items():
        if content.startswith(start):
            raise spec_error(f"{name} is {kind}.", "Save the table as CSV, xlsx or Parquet.")
    if content.startswith(b"PK\x03\x04"):
        from hedgespec.compiler.data.workbook import Workbook

        return Workbook(content, name)
    if content.startswith(b"PAR1\x15") or (content.startswith(b"PAR1") and content.endswith(b"PAR1")):
        return _parquet(content, name)
    return DelimitedFile(content, name, options.encoding, options.delimiter, note)


def _parquet(content: bytes, name: str) -> MemoryTable:
    try:
        scan = pl.scan_parquet(io.BytesIO(content))
        ENTRIES.enforce(scan.select(pl.len()).collect().item() * len(scan.collect_schema()), name)
        frame = scan.collect()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError, ValueError):
        raise spec_error(f"{name} is a damaged Parquet file.", "Export it again.") from None
    named = (pl.Categorical, pl.Enum)
    return MemoryTable(name, frame.columns, [c.cast(pl.String) if isinstance(c.dtype, named) else c for c in frame])
