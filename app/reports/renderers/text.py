"""This module renders a report as text, for a terminal or a pipe."""

import textwrap
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from rich.console import Console
from rich.table import Table
from rich.text import Text

from hedgespec.reports.document import (
    Block,
    Cards,
    Equation,
    Facts,
    Paragraph,
    Report,
    ReportTable,
    Section,
    Tree,
    plain_text,
    visible,
)
from hedgespec.reports.renderers.escaping import printable

_STYLES = {"plain": "", "faint": "dim", "good": "green", "caution": "yellow", "bad": "red"}
_UNLIMITED = 10_000
_INDENT = "  "


def render(report: Report, width: int | None = None, terminal: bool = False) -> str:
    """Return the report's lines.

    With a `width`, paragraphs are wrapped and the rows of tables are cut to fit it. For a `terminal`, the text has
    colours, and without a `width` the cells of tables wrap to fit the window.
    """
    console = Console(
        width=None if terminal and not width else _UNLIMITED,
        color_system="auto" if terminal else None,
        force_jupyter=False,
    )
    writer = _TextWriter(console, width)
    lines = [
        *writer.paragraph(report.title, f"bold {_STYLES[report.tone]}"),
        *writer.paragraph(report.subtitle),
        *writer.blocks(report.blocks),
    ]
    with console.capture() as captured:
        console.print(Text("\n").join(lines), soft_wrap=True, end="")
    return captured.get().lstrip("\n")


@dataclass(frozen=True)
class _TextWriter:
    console: Console
    width: int | None
    indent: str = ""

    def blocks(self, blocks: Iterable[Block], is_nested: bool = False) -> Iterator[Text]:
        for block in visible(blocks):
            match block:
                case Section() if is_nested:
                    yield from self.indented(_INDENT).paragraph(block.title, "bold", hanging=True)
                    inner = self.indented(_INDENT * (3 if block.title else 1))
                    yield from inner.paragraph(plain_text(block.lead))
                    yield from inner.blocks(block.blocks, is_nested=True)
                case Section():
                    yield Text()
                    yield from self.paragraph(block.title, "bold")
                    yield from self.paragraph(plain_text(block.lead))
                    yield from self.blocks(block.blocks, is_nested=True)
                case Paragraph():
                    yield from self.paragraph(plain_text(block.text), _STYLES[block.tone])
                case Equation():
                    yield from self.indented(2 * _INDENT).paragraph(block.text, hanging=True)
                case ReportTable():
                    yield from self.table(block)
                case Facts() | Tree():
                    yield from self.table(block.as_table())
                case Cards():
                    yield from self.grid(block.as_table(), indented=False, style="bold")

    def indented(self, more: str) -> "_TextWriter":
        return replace(self, indent=self.indent + more)

    def paragraph(self, text: str, style: str = "", hanging: bool = False) -> list[Text]:
        lines = [text] if text else []
        if self.width:
            room = self.width - len(self.indent)
            lines = textwrap.wrap(text, room, subsequent_indent=_INDENT * hanging, break_on_hyphens=not hanging)
        return [Text(self.indent + printable(line), style) for line in lines]

    def table(self, table: ReportTable) -> Iterator[Text]:
        """A title stands over the first column, in place of its header, and the rows are indented under it."""
        if table.title:
            rows = [(textwrap.indent(plain_text(first), _INDENT), *rest) for first, *rest in table.rows]
            titled = replace(table, header=[table.title, *table.header[1:]], rows=rows)
            yield from self.grid(titled, indented=False, header_style="bold")
        elif table.rows:
            yield from self.grid(table)
        for note in table.notes:
            yield from self.indented(_INDENT).paragraph(plain_text(note.text), _STYLES[note.tone])

    def grid(
        self, table: ReportTable, indented: bool = True, style: str = "", header_style: str = "dim"
    ) -> Iterator[Text]:
        padding = (0, 0, 0, len(_INDENT))
        grid = Table(
            box=None, show_header=bool(table.header), header_style=header_style, padding=padding, pad_edge=indented
        )
        for column, alignment in enumerate(table.alignments()):
            header = table.header[column] if column < len(table.header) else ""
            grid.add_column(Text(printable(header)), justify=alignment, overflow="fold")
        for row in table.rows:
            grid.add_row(*(Text(printable(plain_text(cell))) for cell in row), style=style)
        for segments in self.console.render_lines(grid, pad=False):
            line = Text.assemble(self.indent, *((segment.text, segment.style or "") for segment in segments))
            line.rstrip()
            if self.width and line.cell_len > self.width:
                line.truncate(self.width - 3, overflow="crop")
                line.append("...")
            yield line
