"""What a typeset document is made of, and its two forms."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar

import jinja2

from hedgespec.compiler.syntax import nodes as n
from hedgespec.reports.typeset.escaping import in_latex, in_markdown, stand_ins
from hedgespec.reports.typeset.latex import Typesetter
from hedgespec.reports.typeset.lines import Piece, broken
from hedgespec.reports.typeset.trees import Scope

Words = Sequence[str | n.Node]  # text, with formulas set in it


@dataclass(frozen=True)
class Equation:
    kind: ClassVar[str] = "equation"
    body: n.Node
    scope: Scope = field(default_factory=Scope)
    every: n.Node | None = None  # the uncertain values for which it must hold


@dataclass(frozen=True)
class Prose:
    kind: ClassVar[str] = "prose"
    words: Words


@dataclass(frozen=True)
class Table:
    kind: ClassVar[str] = "table"
    header: Sequence[str]
    shares: Sequence[float]  # of the page's width
    rows: Sequence[Sequence[Words]]


Item = Equation | Prose | Table


@dataclass
class Block:
    title: str
    items: list[Item]
    remark: str = ""


@dataclass
class Part:
    title: str
    blocks: list[Block]
    lead: Words = ()


@dataclass
class Chapter:
    title: str
    parts: list[Part]
    lead: Words = field(default_factory=tuple)


def prose(*words: str | n.Node) -> Prose:
    return Prose(words)


def rendered(suffix: str, title: str, description: str, chapters: list[Chapter], typesetter: Typesetter) -> str:
    escape = in_latex if suffix == ".tex" else in_markdown

    def formula(node: n.Node) -> str:
        text = typesetter.inline(node)
        return "$" + (text.replace(r",\,", r",\allowbreak\,") if suffix == ".tex" else text.removesuffix(" ")) + "$"

    def words(parts: Words) -> str:
        def spaced(text: str) -> str:
            return " " * text.startswith(" ") + escape(text) + " " * text.endswith(" ")

        return "".join(spaced(p) if isinstance(p, str) else formula(p) for p in parts).strip()

    def lines(equation: Equation) -> list[str]:
        pieces, ranges = typesetter.pieces(equation.body), typesetter.ranges(equation.scope.loop)
        if equation.every:
            every = typesetter.pieces(equation.every)
            ranges = [*every, Piece(r",\,"), *ranges] if equation.scope.binders else [*every, Piece(r"\ "), *ranges]
        if ranges:
            mark = r"\forall" if equation.every or equation.scope.binders else ""
            pieces += [Piece(r"\qquad", -3), Piece(mark), *ranges]
        return broken(pieces)

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        variable_start_string="<<",  # LaTeX has its own use for braces
        variable_end_string=">>",
        block_start_string="<%",
        block_end_string="%>",
        comment_start_string="<#",
        comment_end_string="#>",
    )
    environment.filters |= {"text": escape, "words": words, "lines": lines, "runs": _runs, "stand_ins": stand_ins}
    chapters = [Chapter(each.title, [p for p in each.parts if p.blocks or p.lead], each.lead) for each in chapters]
    return environment.get_template(f"model{suffix}.j2").render(title=title, description=description, chapters=chapters)


def _runs(items: list[Item]) -> list[list[Item]]:
    """Equations that follow each other share a display."""
    runs: list[list[Item]] = []
    for item in items:
        if runs and isinstance(item, Equation) and isinstance(runs[-1][0], Equation):
            runs[-1].append(item)
        else:
            runs.append([item])
    return runs
