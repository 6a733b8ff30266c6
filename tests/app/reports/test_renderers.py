"""One report, with every kind of block, in every format."""

import pytest

from hedgespec.reports.document import (
    Card,
    Cards,
    Chart,
    ChartAxis,
    ChartSeries,
    Equation,
    Facts,
    Maths,
    Paragraph,
    Report,
    ReportTable,
    Section,
    Tree,
    TreeNode,
)
from hedgespec.reports.renderers import html, latex, markdown, text

TABLE = ReportTable(["site", "size"], [["north", 1234.5], ["south", None]], notes=[Paragraph("a note")])
REPORT = Report(
    "A title",
    [
        Cards([Card("Total", "12", "kg")]),
        Section("Outer", [Section("Inner", [TABLE]), Facts([("Route", "direct")])], "a lead"),
        Section("Hollow", [Section("Empty", [])]),
        Section("Maths", [Paragraph(["where ", Maths(r"\eta", "eta")]), Equation([r"\eta \le 1"], "eta <= 1")]),
        Tree("A tree", TreeNode("now", "all", [("order", "7")], [TreeNode("wet", "half")]), "a caption"),
        Chart("A chart", ChartAxis("t", [1, 2]), [ChartSeries("x", [3, 4])]),
    ],
    "a subtitle",
)


@pytest.mark.parametrize("renderer", [html, latex, markdown, text])
def test_every_format_shows_every_block_and_no_empty_section(renderer):
    shown = renderer.render(REPORT)
    wanted = ["A title", "a subtitle", "Total", "kg", "Outer", "a lead", "Inner", "1,234.5", "a note", "direct"]
    wanted += ["A tree", "order", "wet", "a caption"]
    wanted += [r"where $\eta$", r"\eta \le 1"] if renderer in (latex, markdown) else ["where eta"]
    assert [words for words in wanted if words not in shown] == []
    assert "Hollow" not in shown
    assert ("A chart" in shown) == (renderer is html)


def test_text_aligns_numbers_right():
    assert text.render(Report("", [TABLE])).splitlines() == [
        "  site      size",
        "  north  1,234.5",
        "  south",
        "  a note",
    ]


def test_text_with_a_width_wraps_paragraphs_and_cuts_rows():
    report = Report("", [Paragraph("one two three four"), ReportTable([], [["a row that is long"]])])
    assert text.render(report, width=13).splitlines() == ["one two three", "four", "  a row th..."]


def test_text_spells_out_what_a_terminal_would_obey():
    assert text.render(Report("\x1b[2J [bold]", [])) == r"\x1b[2J [bold]"
