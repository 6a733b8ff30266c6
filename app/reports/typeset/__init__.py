"""This package shows a compiled spec to people: explained in the terminal, or typeset as mathematics.

Every command imports this file, so the modules that do the work are imported only when they are needed.
"""

from typing import TYPE_CHECKING

from hedgespec.reports.document import Report

if TYPE_CHECKING:
    from hedgespec.compiled import CompiledSpec

__all__ = ["explain", "maths_report"]


def explain(compiled: "CompiledSpec") -> str:
    """Return the text of `--explain`."""
    from hedgespec.reports.typeset.explanation import explanation

    return explanation(compiled)


def maths_report(compiled: "CompiledSpec", explain: bool = False) -> Report:
    """Return the nomenclature and the model as mathematics, and with `explain` the counterpart too."""
    from hedgespec.reports.typeset.counterpart import counterpart_chapter
    from hedgespec.reports.typeset.nomenclature import nomenclature_chapter
    from hedgespec.reports.typeset.notation import Notation
    from hedgespec.reports.typeset.stated import model_chapter

    notation = Notation(compiled.binding.constants)
    chapters = [nomenclature_chapter(notation), model_chapter(notation)]
    if explain:
        chapters.append(counterpart_chapter(compiled, notation))
    return Report(compiled.document.name, chapters, compiled.document.spec.description)
