"""A comparison as plain text that fits one screen."""

import textwrap
from collections.abc import Iterator

from rich.cells import cell_len, set_cell_size

from hedgespec.comparison.records import Diff
from hedgespec.comparison.story import Section, headline, story

WIDTH, HEIGHT = 100, 45
MOST = {"Largest moves": 6, "Binding rows": 6, "Worst probabilities": 6}
WEIGHTS = {"Model": 4, "Conflict in A": 4, "Conflict in B": 4, "Objective terms": 2.5, "Sizes": 2}
MORE = "Lists are cut to fit. -o diff.html, -o diff.md and --json hold them in full."


def screen(diff: Diff) -> Iterator[tuple[str, bool]]:
    """Each line, and whether it is a heading."""
    sections = story(diff, WIDTH)
    top = _aligned(headline(diff), range(1, 2))
    notes = [line for note in diff.notes for line in textwrap.wrap(note, WIDTH)]
    asked_for = len(_lines(sections[-1], len(sections[-1].rows))) + 1 if diff.attribution else 0  # comes on top
    kept = _fitted(sections, HEIGHT + asked_for - len(top) - len(notes) - 1)
    yield from ((line, True) for line in top)
    for section, count in zip(sections, kept, strict=True):
        yield "", False
        yield from ((line, not place) for place, line in enumerate(_lines(section, count)))
    yield from ((line, False) for line in notes)
    if any(count < len(section.rows) for section, count in zip(sections, kept, strict=True)):
        yield MORE, False


def _fitted(sections: list[Section], height: int) -> list[int]:
    """How many rows of each section to keep. The longest gives way first, by weight."""
    kept = [
        len(section.rows) if section.whole else min(len(section.rows), MOST.get(section.title, height))
        for section in sections
    ]
    weights = [WEIGHTS.get(section.title, 1) for section in sections]
    while sum(len(_lines(*each)) + 1 for each in zip(sections, kept, strict=True)) > height:
        cuttable = [place for place, section in enumerate(sections) if not section.whole and kept[place] > 2]
        if not cuttable:
            break
        kept[max(cuttable, key=lambda place: kept[place] / weights[place])] -= 1
    return kept


def _lines(section: Section, count: int) -> list[str]:
    title = section.title + (f" ({count} of {len(section.rows)})" if count < len(section.rows) else "")
    rows = [[title, *section.header]]
    for first, *cells in section.rows[:count]:
        names = textwrap.wrap(first, 66) if section.whole else [first]
        *middle, last = cells or [""]
        details = last.split("\n")
        rows.append([f"  {names[0]}", *middle, details[0]])
        rows += [[f"    {name}"] for name in names[1:]] + [["", *("" for _ in middle), more] for more in details[1:]]
    remarks = [
        line
        for remark in section.remarks
        for line in textwrap.wrap(remark, WIDTH, initial_indent="  ", subsequent_indent="  ")
    ]
    return _aligned(rows, section.numeric) + remarks


def _aligned(rows: list[list[str]], numeric: range) -> list[str]:
    """Names give way where the screen is too narrow, and numbers never do."""
    rows = [[cell.replace("\n", " ") for cell in row] for row in rows]
    columns = range(max(map(len, rows)))
    widths = [max(cell_len(row[column]) for row in rows if column < len(row)) for column in columns]
    others = sum(width + 2 for column, width in enumerate(widths) if column and (column in numeric or width < 24))
    widths[0] = min(widths[0], max(30, WIDTH - others - 26 * any(width >= 24 for width in widths[1:])))

    def fit(cell: str, column: int) -> str:
        return cell.rjust(widths[column]) if column in numeric else _cut(cell, widths[column])

    return [_cut("  ".join(map(fit, row, columns)).rstrip(), WIDTH).rstrip() for row in rows]


def _cut(text: str, width: int) -> str:
    return set_cell_size(text, width) if cell_len(text) <= width else set_cell_size(text, width - 3) + "..."
