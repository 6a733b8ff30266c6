"""This module renders a report as a whole document for pdfLaTeX."""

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
from hedgespec.reports.renderers.escaping import escaped_words, in_latex, substitutes

_PREAMBLE = r"""
% Written by hedgespec. The body defines no command, so any part of it can be pasted into a paper that loads
% amsmath, amssymb, array and longtable.
\documentclass[10pt,a4paper]{article}
\usepackage[T1]{fontenc}
\IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}
\usepackage[margin=2cm]{geometry}
\usepackage{amsmath,amssymb,array,longtable}
\allowdisplaybreaks
\setlength{\parindent}{0pt}
\setlength{\emergencystretch}{4em}
\raggedbottom
""".strip()


def render(report: Report) -> str:
    title = rf"\begin{{center}}\Large\bfseries {in_latex(report.title)}\end{{center}}"
    subtitle = rf"{{\raggedright {in_latex(report.subtitle)}\par}}"
    body = "\n".join([title, "", subtitle, *_blocks(report.blocks, 1)])
    return "\n".join([_PREAMBLE, *_missing_characters(body), r"\begin{document}", body, "", r"\end{document}", ""])


def _missing_characters(body: str) -> list[str]:
    declarations = [
        rf"\ifcsname u8:\detokenize{{{character}}}\endcsname\else"
        rf"\DeclareUnicodeCharacter{{{ord(character):04X}}}{{{substitute}}}\fi"
        for character, substitute in substitutes(body).items()
    ]
    comment = "% What pdfLaTeX prints for a character that its fonts lack. XeLaTeX and LuaLaTeX print the character."
    return [comment, r"\ifdefined\DeclareUnicodeCharacter", *declarations, r"\fi"] if declarations else []


def _blocks(blocks: Iterable[Block], depth: int) -> Iterator[str]:
    for _, group in groupby(visible(blocks), type):
        alike = list(group)
        if equations := [block for block in alike if isinstance(block, Equation)]:
            numbered = ("&\\quad " + " \\notag \\\\\n&\\quad ".join(each.lines) + " &" for each in equations)
            yield from (r"\begin{flalign}", " \\\\\n".join(numbered), r"\end{flalign}")
        for block in alike:
            match block:
                case Section():
                    yield from ("", *_heading(block.title, _words(block.lead), depth))
                    yield from _blocks(block.blocks, depth + 1)
                case Paragraph():
                    yield _words(block.text)
                case ReportTable():
                    yield from _heading(block.title, "", depth)
                    yield from _table(block)
                    yield from _blocks(block.notes, depth)
                case Tree():
                    yield from _blocks([block.as_table()], depth)
                case Facts() | Cards():
                    yield from _table(block.as_table())


def _heading(title: str, lead: str, depth: int) -> list[str]:
    """Return a heading and its opening sentence. Below two levels of headings, both share a line."""
    if not title:
        return [lead] if lead else []
    if depth > 2:
        return [rf"\medskip\noindent\textbf{{{in_latex(title)}}}\quad {lead}"]
    return [rf"\{'sub' * (depth - 1)}section{{{in_latex(title)}}}", lead]


def _words(words: Cell) -> str:
    return escaped_words(words, in_latex, lambda latex: "$" + latex.replace(r",\,", r",\allowbreak\,") + "$")


def _table(table: ReportTable) -> list[str]:
    if not table.rows:
        return []
    alignments = table.alignments()
    widths = table.widths or [round(1 / len(alignments), 3)] * len(alignments)
    gaps = round(2 - 2 / len(alignments), 3)  # each column's share of the space between columns
    ragged = {"left": r"\raggedright", "right": r"\raggedleft"}
    columns = "".join(
        rf">{{{ragged[alignment]}\arraybackslash}}p{{\dimexpr{width}\linewidth-{gaps}\tabcolsep}}"
        for alignment, width in zip(alignments, widths, strict=True)
    )
    header, *body = (" & ".join(map(_words, row)) + r" \\" for row in (table.header, *table.rows))
    head = [rf"{header} \hline\noalign{{\smallskip}}\endhead"] if table.header else []
    return [r"{\small", rf"\begin{{longtable}}{{@{{}}{columns}@{{}}}}", *head, *body, r"\end{longtable}}"]
