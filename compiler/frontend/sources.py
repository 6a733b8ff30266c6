"""Keep the text of each layer of a spec, and map a key back to its line."""

import difflib
import os
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from hedgespec.compiler.frontend.positions import Position, PositionScanner, characters
from hedgespec.schemas.errors import KeyPath, Place, Span

TOKEN = re.compile(r"[\w.\u0300-\u036f]+|\S")


@dataclass(eq=False)
class SpecSource:
    """The file, setting or Python dict that a layer comes from."""

    name: str  # as errors show it
    folder: str  # what its paths are relative to
    kind: Literal["toml", "json", "setting", "dict"]
    text: str = ""
    base: "SpecSource | None" = None  # the file that it extends, once that is read

    def files(self) -> list[str]:
        """Return the source's own file, if it is one, and the files that it extends."""
        own = [os.path.join(self.folder, os.path.basename(self.name))] if self.kind in ("toml", "json") else []
        return own + (self.base.files() if self.base else [])

    @cached_property
    def positions(self) -> dict[KeyPath, Position]:
        return PositionScanner(self.text, self.kind == "json").found if self.kind in ("toml", "json") else {}

    def place(self, path: KeyPath, span: Span | None = None, formula: str = "") -> Place:
        """Return the place of `path` or the nearest key above it. `span` marks a range of the `formula` there."""
        while path and path not in self.positions:
            path = path[:-1]
        if not path:
            return Place(self.name)
        key, value = self.positions[path]
        spelt = characters(self.text, value) if span and value else []
        if not (span and spelt):
            return self.place_of(key)
        written = "".join(self.text[start] if end == start + 1 else " " for start, end in spelt)
        start, end = span if written == formula or not formula else _as_written(span, formula, written)
        start, end = min(start, len(spelt) - 1), min(max(end, start + 1), len(spelt))
        return self.place_of((spelt[start][0], spelt[end - 1][1]))

    def place_of(self, span: Span) -> Place:
        """Return the line on which a range of the text starts."""
        start = self.text.rfind("\n", 0, span[0]) + 1
        line = self.text[start:].partition("\n")[0]
        mark = (span[0] - start, min(span[1] - start, len(line)))
        return Place(self.name, self.text.count("\n", 0, start) + 1, line, mark)


def _as_written(span: Span, formula: str, written: str) -> Span:
    """Map a span of `formula` to the text as `written`, which may differ in escapes or in a component's names."""
    ours, theirs = list(TOKEN.finditer(formula)), list(TOKEN.finditer(written))
    our_words, their_words = ([token[0].rpartition(".")[2] for token in tokens] for tokens in (ours, theirs))
    marked: list[re.Match[str]] = []
    for _, low, high, their_low, their_high in difflib.SequenceMatcher(None, our_words, their_words).get_opcodes():
        for at in range(low, high):
            if ours[at].start() < span[1] and span[0] < ours[at].end():
                same_length = high - low == their_high - their_low
                marked += [theirs[their_low + at - low]] if same_length else theirs[their_low:their_high]
    return (marked[0].start(), marked[-1].end()) if marked else (0, len(written))


@dataclass(frozen=True, slots=True)
class KeyOrigin:
    """The source and the path of a key. Inside a component, `uses` are the [use] entries that led there."""

    source: SpecSource
    path: KeyPath = ()
    uses: tuple["KeyOrigin", ...] = ()

    def below(self, *keys: str | int) -> "KeyOrigin":
        return KeyOrigin(self.source, (*self.path, *keys), self.uses)

    def places(self, span: Span | None = None, formula: str = "") -> tuple[Place, ...]:
        return (self.source.place(self.path, span, formula), *(use.source.place(use.path) for use in self.uses))
