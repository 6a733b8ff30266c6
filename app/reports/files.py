"""This module writes reports, and results that may be reports, in the format that a path's suffix names."""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from hedgespec import results
from hedgespec.outputs import MATHS_SUFFIXES, atomic, check_writable
from hedgespec.reports.document import Report
from hedgespec.reports.typeset import maths_report

if TYPE_CHECKING:
    from hedgespec.compiled import CompiledSpec
    from hedgespec.schemas.result import Result

RESULT_SUFFIXES = (*results.SUFFIXES, ".html")
_RENDERERS = {".html": "html", ".md": "markdown", ".tex": "latex"}


def write_report(report: Report, path: str | Path) -> None:
    renderer = import_module(f"hedgespec.reports.renderers.{_RENDERERS[check_writable(path, _RENDERERS)]}")
    content = renderer.render(report)
    with atomic(path) as temporary:
        temporary.write_text(content, "utf-8")


def save_model(compiled: "CompiledSpec", path: str | Path, explain: bool = False) -> None:
    """Write the model's mathematics if the path ends in .tex or .md, and otherwise a file for a solver."""
    if Path(path).suffix.lower() in MATHS_SUFFIXES:
        write_report(maths_report(compiled, explain), path)
    else:
        compiled.save(path)


def save_result(result: "Result", path: str | Path) -> None:
    """Write the result as a page if the path ends in .html, and otherwise as data."""
    if check_writable(path, RESULT_SUFFIXES) == ".html":
        from hedgespec.reports.solve_page import solve_page

        write_report(solve_page(result), path)
    else:
        results.write_result(result, path)
