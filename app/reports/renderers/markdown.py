"""This module renders a report as Markdown, with formulas between dollar signs."""

from collections.abc import Iterable, Iterator
from itertools import groupby

from hedgespec.reports.document import (
    Block,
    Cards,
    Cell,
    Equation,
    Facts,
    Paragraph,
    Report,
    ReportTable,
    Section,
    Tree,
    visible,
)
from hedgespec.reports.renderers.escaping import escaped_words, in_markdown


def render(report: Report) -> str:
    parts = [f"# {in_markdown(report.title)}", in_markdown(report.subtitle), *_blocks(report.blocks, 1)]
    return "\n\n".join(filter(None, parts)) + "\n"


def _blocks(blocks: Iterable[Block], depth: int) -> Iterator[str]:
    for _, group in groupby(visible(blocks), type):
        alike = list(group)
        if equations := [block for block in alike if isinstance(block, Equation)]:
            lines = " \\\\\n".join(f"& {line}" for equation in equations for line in equation.lines)
            yield f"$$\n\\begin{{aligned}}\n{lines}\n\\end{{aligned}}\n$$"
        for block in alike:
            match block:
                case Section():
                    yield from _heading(block.title, _words(block.lead), depth)
                    yield from _blocks(block.blocks, depth + 1)
                case Paragraph():
                    yield _words(block.text)
                case ReportTable():
                    yield from _heading(block.title, "", depth)
                    yield _table(block)
                    yield from _blocks(block.notes, depth)
                case Tree():
                    yield from _blocks([block.as_table()], depth)
                case Facts() | Cards():
                    yield _table(block.as_table())


def _heading(title: str, lead: str, depth: int) -> list[str]:
    """Return a heading and its opening sentence. Below two levels of headings, both share a line."""
    if not title:
        return [lead]
    if depth > 2:
        return [f"**{in_markdown(title)}** {lead}".rstrip()]
    return [f"{'#' * (depth + 1)} {in_markdown(title)}", lead]


def _words(words: Cell) -> str:
    return escaped_words(words, in_markdown, lambda latex: f"${latex.removesuffix(' ')}$")


def _table(table: ReportTable) -> str:
    def cell(content: Cell) -> str:
        if isinstance(content, str):
            return "<br>".join(map(in_markdown, content.split("\n")))
        return _words(content)

    rules = ["--:" if alignment == "right" else "---" for alignment in table.alignments()]
    header, *body = ([cell(content) for content in row] for row in (table.header, *table.rows))
    padded = (row + [""] * (len(rules) - len(row)) for row in (header, rules, *body))
    return "\n".join(f"| {' | '.join(row)} |" for row in padded) if body else ""
