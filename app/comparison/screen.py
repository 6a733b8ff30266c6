"""This is the report of a comparison that the terminal shows. Its tables are cut to fit one screen."""

import textwrap
from collections.abc import Collection, Sequence
from dataclasses import replace

from rich.cells import cell_len, set_cell_size

from hedgespec.comparison.records import DiffRecord
from hedgespec.comparison.tables import ATTRIBUTION, diff_tables, headline
from hedgespec.reports.document import Block, Card, Cards, Cell, Paragraph, Report, ReportTable, Section, plain_text

WIDTH, HEIGHT = 100, 45
NEVER_CUT = ("Compiled", ATTRIBUTION)
MOST_ROWS = {"Largest moves": 6, "Binding rows": 6, "Worst probabilities": 6}
WEIGHTS = {"Model": 4, "Conflict in A": 4, "Conflict in B": 4, "Objective terms": 2.5, "Sizes": 2}
MORE = "Lists are cut to fit. -o diff.html, -o diff.md and --json hold them in full."


def diff_summary(diff: DiffRecord) -> Report:
    """Return a report that fits HEIGHT lines when it is rendered at WIDTH. An attribution comes on top of those."""
    tables = [_with_wrapped_names(table) for table in diff_tables(diff, WIDTH)]
    top = _narrowed(headline(diff), right=[1])
    room = HEIGHT - len(top) - sum(len(textwrap.wrap(note, WIDTH)) for note in diff.notes) - 1
    if diff.attribution:
        room += _height(tables[-1], len(tables[-1].rows))
    counts = _row_counts(tables, room)
    cards = [Card(name, "".join(cells[:1]), note="".join(cells[1:])) for name, *cells in top]
    blocks: list[Block] = [Cards(cards)]
    blocks += [Section("", [_cut(table, count)]) for table, count in zip(tables, counts, strict=True)]
    blocks += map(Paragraph, diff.notes)
    if any(count < len(table.rows) for table, count in zip(tables, counts, strict=True)):
        blocks.append(Paragraph(MORE))
    return Report("", blocks)


def _with_wrapped_names(table: ReportTable) -> ReportTable:
    """Let the names in a table that is never cut go on in further rows."""
    if table.title not in NEVER_CUT:
        return table
    rows: list[Sequence[Cell]] = []
    for name, *cells in table.rows:
        first, *others = textwrap.wrap(plain_text(name), 66)
        rows += [[first, *cells], *([f"  {other}"] for other in others)]
    return replace(table, rows=rows)


def _row_counts(tables: list[ReportTable], height: int) -> list[int]:
    """Choose how many rows of each table to keep. The table that is longest for its weight loses a row first."""
    counts = [
        len(table.rows) if table.title in NEVER_CUT else min(len(table.rows), MOST_ROWS.get(table.title, height))
        for table in tables
    ]
    while sum(map(_height, tables, counts)) > height:
        cuttable = [place for place, table in enumerate(tables) if table.title not in NEVER_CUT and counts[place] > 2]
        if not cuttable:
            break
        counts[max(cuttable, key=lambda place: counts[place] / WEIGHTS.get(tables[place].title, 1))] -= 1
    return counts


def _height(table: ReportTable, count: int) -> int:
    """Count the lines of a table's first rows, with its title, its notes and the blank line above it."""
    rows = sum(1 + plain_text(row[-1]).count("\n") for row in table.rows[:count])
    return 2 + rows + sum(len(textwrap.wrap(plain_text(note.text), WIDTH - 2)) for note in table.notes)


def _cut(table: ReportTable, count: int) -> ReportTable:
    title = table.title + (f" ({count} of {len(table.rows)})" if count < len(table.rows) else "")
    rows = [[plain_text(cell) for cell in row] for row in table.rows[:count]]
    return replace(table, title=title, rows=_narrowed(rows, table.right, table.header, indent=2))


def _narrowed(
    rows: list[list[str]], right: Collection[int], header: Sequence[str] = (), indent: int = 0
) -> list[list[str]]:
    """Shorten the names in the first column, so that the numbers and the start of any long text stay on the screen."""
    widths: dict[int, int] = {}
    for row in (header, *rows):
        for column, cell in enumerate(row[1:], 1):
            widths[column] = max(widths.get(column, 0), *map(cell_len, cell.split("\n")))
    taken = sum(width + 2 for column, width in widths.items() if column in right or width < 24)
    if any(width >= 24 for width in widths.values()):
        taken += 26
    room = max(30, WIDTH - taken) - indent
    names = (row[0].replace("\n", " ") for row in rows)
    return [
        [name if cell_len(name) <= room else set_cell_size(name, room - 3) + "...", *row[1:]]
        for name, row in zip(names, rows, strict=True)
    ]
