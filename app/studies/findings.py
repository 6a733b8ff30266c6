"""`Findings` is the base of what each study returns. It can be written as JSON, as one table or as a page."""

import json
from abc import ABC, abstractmethod
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hedgespec.compiler.frontend.document import as_plain_json
from hedgespec.outputs import STUDY_SUFFIXES, atomic, check_writable
from hedgespec.reports.document import Report
from hedgespec.results.sheets import Sheet, write_csv, write_xlsx
from hedgespec.studies.varying import is_number

if TYPE_CHECKING:
    import pandas as pd


class Findings(ABC):
    @abstractmethod
    def to_json(self) -> bytes: ...

    @abstractmethod
    def sheet(self) -> Sheet: ...

    @abstractmethod
    def report(self) -> Report: ...

    def page(self) -> str:
        """Return the report as HTML."""
        from hedgespec.reports.renderers import html

        return html.render(self.report())

    def table(self) -> "pd.DataFrame":
        """Return a table with a row for each run."""
        import pandas as pd

        sheet = self.sheet()
        return pd.DataFrame(list(sheet.rows), columns=list(sheet.header))

    def write(self, path: str | Path) -> None:
        """Write .json, the table as .csv or .xlsx, or the page as .html."""
        kind = check_writable(path, STUDY_SUFFIXES)
        with atomic(path) as temporary:
            if kind == ".json":
                temporary.write_bytes(self.to_json() + b"\n")
            elif kind == ".csv":
                write_csv(temporary, self.sheet())
            elif kind == ".xlsx":
                write_xlsx(temporary, [self.sheet()])
            else:
                temporary.write_text(self.page(), "utf-8")


def cell_of(setting: Any) -> str | float:
    """Return a setting's value in a form that fits one cell of a table."""
    value = as_plain_json(setting)
    return value if is_number(value) or isinstance(value, str) else json.dumps(value, ensure_ascii=False)
