"""Define the errors that a user sees. Each says what is wrong, where it is, and what to write instead."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

KeyPath = tuple[str | int, ...]
Span = tuple[int, int]


@dataclass(frozen=True)
class Place:
    """A line of a file. `mark` is the range of `text` to underline."""

    file: str
    line: int | None = None
    text: str = ""
    mark: Span | None = None

    def __str__(self) -> str:
        return self.file if self.line is None else f"{self.file}:{self.line}"

    def error(self, message: str, remedy: str = "") -> "SpecError":
        return SpecError(Problem(message, remedy, places=(self,)))

    def excerpt(self) -> list[str]:
        if not self.text:
            return []
        start, end = self.mark or (0, 0)
        cut = max(0, start - 60) if len(self.text) > 160 else 0
        shown = self.text[cut : cut + 160].replace("\t", " ")
        lines = [f"{self.line or '':>5} | {shown}"]
        if self.mark:
            lines.append("      | " + " " * (start - cut) + "^" * max(1, min(end - cut, len(shown)) - (start - cut)))
        return lines


@dataclass(frozen=True)
class Problem:
    """One mistake in a spec, its data or a call.

    The compiler knows only the `path` of the faulty key, and the `span` within that key's text. The document turns
    those into `places`. The first is where the mistake is, and any others show how it was reached.
    """

    message: str
    remedy: str = ""
    path: KeyPath = ()
    span: Span | None = None
    places: tuple[Place, ...] = ()

    def __str__(self) -> str:
        first, *others = self.places or (None,)
        lines = [f"{first}: {self.message}", *first.excerpt()] if first else [self.message]
        for place in others:
            lines += [f"  see also {place}", *place.excerpt()]
        return "\n".join([*lines, self.remedy] if self.remedy else lines)

    def as_json(self) -> dict[str, str | int | None]:
        first = self.places[0] if self.places else None
        others = "".join(f" See also {place}." for place in self.places[1:])
        message = f"{self.message} {self.remedy}".strip() + others
        return {"file": first.file if first else None, "line": first.line if first else None, "message": message}


class SpecError(Exception):
    """The spec, the data or the call is wrong. `problems` holds every mistake that was found."""

    def __init__(self, *problems: Problem) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n\n".join(map(str, self.problems))


def spec_error(message: str, remedy: str = "", path: KeyPath = (), span: Span | None = None) -> SpecError:
    return SpecError(Problem(message, remedy, path, span))


class Problems:
    """A collection of mistakes, so that the author sees them all at once."""

    def __init__(self) -> None:
        self.found: dict[Problem, None] = {}

    def add(self, *problems: Problem) -> None:
        self.found.update(dict.fromkeys(problems))

    @contextmanager
    def collect(self) -> Iterator[None]:
        try:
            yield
        except SpecError as error:
            self.add(*error.problems)

    def raise_any(self) -> None:
        if self.found:
            raise SpecError(*self.found)


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """Return a question that suggests the closest known word, with a trailing space, or else the empty text."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    close = difflib.get_close_matches(word.casefold()[:100], by_folded, n=1)
    return f"Did you mean {by_folded[close[0]]}? " if close else ""


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def dotted(path: KeyPath) -> str:
    return ".".join(map(str, path))
