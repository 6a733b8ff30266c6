"""The parts of a page. Every text given to them is shown as text.

page("Title", [Section("Cost", [Cards([Card("Total", "12", "EUR")]), Table(["a", "b"], rows), chart])])
"""

import importlib.util
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import ClassVar, Literal

import jinja2
from markupsafe import Markup

from hedgespec.reports.charts import Axis, Chart, ChartData, Series, axis_of
from hedgespec.results.wording import number

__all__ = [
    "Axis",
    "Badge",
    "Block",
    "Card",
    "Cards",
    "Chart",
    "Facts",
    "Paragraph",
    "Section",
    "Series",
    "Table",
    "axis_of",
    "page",
]

Tone = Literal["plain", "good", "caution", "bad"]
_TEMPLATES = Path(__file__).parent / "templates"


@dataclass(frozen=True)
class Badge:
    text: str
    tone: Tone = "plain"


@dataclass(frozen=True)
class Card:
    label: str
    value: str
    unit: str = ""
    note: str = ""


@dataclass(frozen=True)
class Cards:
    """Headline numbers, side by side."""

    macro: ClassVar[str] = "cards"
    cards: Sequence[Card]


@dataclass(frozen=True)
class Paragraph:
    macro: ClassVar[str] = "paragraph"
    text: str
    tone: Tone = "plain"  # any other sets it off in a box


@dataclass(frozen=True)
class Facts:
    """Labelled lines. A blank label continues the one before it."""

    macro: ClassVar[str] = "facts"
    lines: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Table:
    """Columns of numbers are formatted and set flush right; None is blank."""

    macro: ClassVar[str] = "table"
    header: Sequence[str]
    rows: Sequence[Sequence[str | float | None]]
    title: str = ""
    right: Collection[int] = ()  # further columns to set flush right
    code: Collection[int] = ()  # columns of formulas
    folded: bool = False  # shows only its title until it is opened
    most: int = 500  # rows; the page says how many more there are

    def classes(self) -> list[str]:
        numeric = {n for row in self.rows[: self.most] for n, cell in enumerate(row) if isinstance(cell, int | float)}
        width = max(map(len, [self.header, *self.rows[: self.most]]))
        return ["code" if n in self.code else "number" if n in numeric or n in self.right else "" for n in range(width)]


Block = Cards | Paragraph | Facts | Table | Chart


@dataclass(frozen=True)
class Section:
    """One without blocks is left out, and one without a title is not in the page's menu."""

    title: str
    blocks: Sequence[Block]
    lead: str = ""


def page(title: str, sections: Sequence[Section], subtitle: str = "", badges: Sequence[Badge] = ()) -> str:
    """One HTML file that needs nothing else."""
    sections = [section for section in sections if section.blocks]
    data = ChartData()
    blocks = (block for section in sections for block in section.blocks)
    chart_numbers = {id(block): data.add(block) for block in blocks if isinstance(block, Chart)}
    return (
        _environment()
        .get_template("page.html.j2")
        .render(
            title=title,
            subtitle=subtitle,
            badges=badges,
            sections=sections,
            chart_number=lambda chart: chart_numbers[id(chart)],
            chart_data=data.plain(),
            style=_trusted(_TEMPLATES / "page.css"),
            scripts=[_trusted(_plotly()), _trusted(_TEMPLATES / "charts.js")] if chart_numbers else [],
            version=version("hedgespec"),
        )
    )


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["cell"] = lambda cell: "" if cell is None else cell if isinstance(cell, str) else number(cell)
    return environment


def _plotly() -> Path:
    """The script that the plotly package carries, found without the cost of importing it."""
    package = importlib.util.find_spec("plotly")
    if package is None or package.origin is None:
        raise ModuleNotFoundError("Pages need the package plotly.")
    return Path(package.origin).parent / "package_data" / "plotly.min.js"


def _trusted(file: Path) -> Markup:
    return Markup(file.read_text("utf-8"))
