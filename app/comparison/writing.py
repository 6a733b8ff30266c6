"""A comparison as JSON, as Markdown and as a page."""

from collections.abc import Sequence
from pathlib import Path

from hedgespec.comparison.records import Diff
from hedgespec.comparison.sides import Side
from hedgespec.comparison.story import Section, headline, story
from hedgespec.outputs import atomic, check_writable
from hedgespec.reports.typeset.escaping import in_markdown
from hedgespec.results.plain import dumps

SUFFIXES = (".json", ".html", ".md")


def to_json(diff: Diff) -> bytes:
    return dumps(diff.model_dump())


def to_markdown(diff: Diff) -> str:
    def table(section: Section) -> list[str]:
        columns = range(max(1 + len(section.header), *map(len, section.rows)))
        rows = [["", *section.header], *section.rows]
        cells = [["<br>".join(map(in_markdown, cell.split("\n"))) for cell in row] for row in rows]
        cells.insert(1, ["--:" if column in section.numeric else "---" for column in columns])
        return ["| " + " | ".join(row + [""] * (len(columns) - len(row))) + " |" for row in cells]

    title = f"{diff.names['a']} against {diff.names['b']}"
    top = Section(title, ["Objective", "Status"] if diff.results else [], headline(diff), range(1, 2), diff.notes)
    parts = []
    for section in (top, *story(diff)):
        parts.append(f"{'#' if section is top else '##'} {in_markdown(section.title)}")
        parts += ["\n".join(table(section))] if section.rows else []
        parts += map(in_markdown, section.remarks)
    return "\n\n".join(parts) + "\n"


def write(diff: Diff, sides: Sequence[Side], path: str | Path) -> None:
    suffix = check_writable(path, SUFFIXES)
    if suffix == ".html":
        from hedgespec.comparison.page import to_page

        content = to_page(diff, sides).encode()
    else:
        content = to_json(diff) + b"\n" if suffix == ".json" else to_markdown(diff).encode()
    with atomic(path) as temporary:
        temporary.write_bytes(content)
