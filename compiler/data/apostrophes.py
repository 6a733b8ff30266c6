"""The apostrophe that keeps a spreadsheet from running a CSV cell as a formula: how it is added, and taken off.

A text that looks guarded already gets one more, so that taking one off always gives the text back.
"""

import re

# In the syntax that Python's and polars' regular expressions share. Only Python's \s holds \x1c to \x1f.
_FORMULA = r"['\s\x1c-\x1f]*[=+\-@]|[' ]*[\t\r\n]"
GUARDED = f"^ *'({_FORMULA})"  # its group is the start of the text itself
_NEEDS_GUARD, _GUARDED = re.compile(_FORMULA), re.compile(GUARDED)
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


def guarded(text: str) -> str:
    return "'" + text if _NEEDS_GUARD.match(text) and not _NUMBER.fullmatch(text) else text


def unguarded(cell: str) -> str:
    return _GUARDED.sub(r"\1", cell) if "'" in cell else cell


def without_any_guard(text: str) -> str:
    """For a loose match, where it is not known whose apostrophes they are."""
    return text.lstrip("' ") if text.startswith("'") and _NEEDS_GUARD.match(text) else text
