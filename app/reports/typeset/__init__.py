"""A compiled spec for people to read: explained in the terminal, or typeset as mathematics."""

from typing import TYPE_CHECKING

from hedgespec.reports.document import Report

if TYPE_CHECKING:
    from hedgespec.compiled import CompiledSpec

__all__ = ["explain", "maths_report"]


def explain(compiled: "CompiledSpec") -> str:
    """For each declaration: what is written, each rewrite and why it holds, and the size that it comes to."""
    from hedgespec.reports.typeset.explanation import explanation

    return explanation(compiled.document, compiled.summary)


def maths_report(compiled: "CompiledSpec", explain: bool = False) -> Report:
    """Give the nomenclature and the model as mathematics; with `explain`, the derived counterpart too."""
    from hedgespec.reports.typeset.derived import counterpart_chapter
    from hedgespec.reports.typeset.nomenclature import nomenclature_chapter
    from hedgespec.reports.typeset.notation import Notation
    from hedgespec.reports.typeset.stated import model_chapter

    notation = Notation(compiled.binding.constants)
    chapters = [nomenclature_chapter(notation), model_chapter(notation)]
    if explain:
        chapters.append(counterpart_chapter(compiled.summary))
    return Report(compiled.document.name, chapters, compiled.document.spec.description)
