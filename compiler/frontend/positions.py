"""Find the position of each key and value in a TOML or JSON text, since the parsers keep no positions.

This runs only to locate an error, and only on text that has already been parsed.
"""

import json
import re
import tomllib
import unicodedata
from typing import NamedTuple

from hedgespec.schemas.errors import KeyPath, Span

BLANK = re.compile(r"(?:\s+|#[^\n]*)*+")
QUOTED = r""""(?:[^"\\\n]|\\.)*+"|'[^'\n]*+\'"""
KEY = re.compile(rf"[\w-]+|{QUOTED}")
STRING = re.compile(rf'''"""(?:[^"\\]|\\.|"(?!""))*+"{{3,5}}|\'\'\'.*?'{{3,5}}|{QUOTED}''', re.DOTALL)
SCALAR = re.compile(r"[^,\]}#\n]*[^,\]}#\s]")
# One character of a string that has escapes, or a backslash that joins two lines.
CHARACTER = re.compile(r"(\\\s+)|\\u[dD][89abAB]..\\u....|\\u....|\\U........|\\.|.", re.DOTALL)


class Position(NamedTuple):
    """The spans of a key and of its value."""

    key: Span
    value: Span | None = None  # a table that is opened by a header or a dotted key has none


class PositionScanner:
    """A scan of one text. `found` has the position of each key path, and `repeated` the duplicate keys."""

    def __init__(self, text: str, is_json: bool) -> None:
        self.text, self.is_json, self.at = text, is_json, 0
        self.found: dict[KeyPath, Position] = {}
        self.repeated: list[tuple[KeyPath, Position]] = []
        if is_json:
            self._value((), None)
        else:
            self._sections()

    def _next(self) -> str:
        """Skip spaces and comments, and return the next character."""
        self._take(BLANK)
        return self.text[self.at : self.at + 1]

    def _skip(self, signs: str) -> None:
        while (sign := self._next()) and sign in signs:
            self.at += 1

    def _take(self, pattern: re.Pattern[str]) -> Span:
        match = pattern.match(self.text, self.at)
        assert match, "the text has parsed"
        self.at = match.end()
        return match.span()

    def _sections(self) -> None:
        table: KeyPath = ()
        while sign := self._next():
            if sign == "[":
                self._skip("[")
                table, span = self._key(())
                self.found[table] = Position(span)
                self._skip("]")
            else:
                self._pair(table)

    def _key(self, path: KeyPath) -> tuple[KeyPath, Span]:
        while True:
            span = self._take(KEY)
            path = (*path, self._name(self.text[slice(*span)]))
            if self._next() != ".":
                return path, span
            self.found.setdefault(path, Position(span))
            self._skip(".")

    def _name(self, key: str) -> str:
        if key[0] == '"' and "\\" in key:
            key = json.loads(key) if self.is_json else tomllib.loads(f"key = {key}")["key"]
        elif key[0] in "\"'":
            key = key[1:-1]
        return unicodedata.normalize("NFC", key)

    def _pair(self, table: KeyPath) -> None:
        path, span = self._key(table)
        if path in self.found:
            self.repeated.append((path, Position(span)))
        self._skip("=:")
        self._value(path, span)

    def _value(self, path: KeyPath, key: Span | None) -> None:
        sign, start = self._next(), self.at
        if sign in "[{":
            self.at += 1
            count = 0
            while self._next() not in "]}":
                if sign == "{":
                    self._pair(path)
                else:
                    self._value((*path, count), None)
                count += 1
                self._skip(",")
            self.at += 1
        else:
            self._take(STRING if sign in "\"'" else SCALAR)
        self.found[path] = Position(key or (start, self.at), (start, self.at))


def characters(text: str, value: Span) -> list[Span]:
    """Return the span in `text` of each character of the string at `value`. Any other value gives no spans."""
    start, end = value
    quote = text[start]
    if quote not in "\"'":
        return []
    width = 3 if text.startswith(quote * 3, start) else 1
    start, end = start + width, end - width
    if width == 3 and text[start] == "\n":
        start += 1
    if quote == "'":
        return [(at, at + 1) for at in range(start, end)]
    return [match.span() for match in CHARACTER.finditer(text, start, end) if not match[1]]
