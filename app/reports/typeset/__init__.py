"""A compiled spec for people to read: explained in the terminal, or typeset as mathematics."""

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hedgespec.engine import Compiled

__all__ = ["explain", "write_maths"]

SUFFIXES = (".tex", ".md")


def explain(compiled: "Compiled") -> str:
    """For each declaration: what is written, each rewrite and why it holds, and the size that it comes to."""
    from hedgespec.reports.typeset.explanation import explanation

    return explanation(compiled.document, compiled.summary)


def write_maths(compiled: "Compiled", path: str | Path, explain: bool = False) -> None:
    """The nomenclature and the model as LaTeX or Markdown; with `explain`, the derived counterpart too."""
    from hedgespec.outputs import atomic, check_writable
    from hedgespec.reports.typeset.derived import derived
    from hedgespec.reports.typeset.latex import Typesetter
    from hedgespec.reports.typeset.nomenclature import nomenclature
    from hedgespec.reports.typeset.pages import rendered
    from hedgespec.reports.typeset.source import Source
    from hedgespec.reports.typeset.stated import stated

    suffix, document = check_writable(path, SUFFIXES), compiled.document
    source = Source(compiled.binding.constants)
    pinned = [name for name in compiled.binding.pinned if document.spec.variables[name].fixed is None]
    chapters = [nomenclature(source), stated(source), *([derived(source, compiled.summary, pinned)] if explain else [])]
    text = rendered(suffix, document.name, document.spec.description, chapters, Typesetter(source.symbols))
    with atomic(path) as temporary:
        temporary.write_text(text, "utf-8")
