"""Escape and unescape CSV cells that a spreadsheet would run as formulas.

The escape is a leading apostrophe. A text that already looks escaped gets one more, so unescaping always restores it.
"""

import re

# Python and polars both use this pattern. It lists \x1c to \x1f because only Python's \s includes them.
_FORMULA = r"['\s\x1c-\x1f]*[=+\-@]|[' ]*[\t\r\n]"
ESCAPED = f"^ *'({_FORMULA})"  # the group captures the start of the unescaped text
_NEEDS_ESCAPE, _ESCAPED = re.compile(_FORMULA), re.compile(ESCAPED)
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


def escape(text: str) -> str:
    return "'" + text if _NEEDS_ESCAPE.match(text) and not _NUMBER.fullmatch(text) else text


def unescape(cell: str) -> str:
    return _ESCAPED.sub(r"\1", cell) if "'" in cell else cell


def strip_escapes(text: str) -> str:
    """Remove every apostrophe before a formula sign, for a comparison that ignores escaping."""
    return text.lstrip("' ") if text.startswith("'") and _NEEDS_ESCAPE.match(text) else text
