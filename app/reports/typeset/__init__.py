"""A compiled spec for people to read: explained in the terminal, or typeset as mathematics."""

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hedgespec.engine import Compiled

__all__ = ["explain", "write_maths"]


def explain(compiled: "Compiled") -> str:
    """For each declaration: what is written, each rewrite and why it holds, and the size that it comes to."""
    from hedgespec.reports.typeset.explanation import explanation

    return explanation(compiled.document, compiled.summary)


def write_maths(compiled: "Compiled", path: str | Path, explain: bool = False) -> None:
    """The nomenclature and the model as LaTeX or Markdown; with `explain`, the derived counterpart too."""
    from hedgespec.reports.document import Report
    from hedgespec.reports.files import write_report
    from hedgespec.reports.typeset.derived import counterpart_chapter
    from hedgespec.reports.typeset.nomenclature import nomenclature_chapter
    from hedgespec.reports.typeset.notation import Notation
    from hedgespec.reports.typeset.stated import model_chapter

    notation = Notation(compiled.binding.constants)
    chapters = [nomenclature_chapter(notation), model_chapter(notation)]
    if explain:
        chapters.append(counterpart_chapter(compiled.summary))
    write_report(Report(compiled.document.name, chapters, compiled.document.spec.description), path)
