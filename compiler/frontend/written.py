"""A spec as a tree in which every value remembers where it is written."""

import os
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import date, time
from typing import Any

from hedgespec.compiler.frontend.sources import Origin
from hedgespec.schemas.errors import KeyPath, Place, Problem, Span, SpecError, dotted
from hedgespec.schemas.limits import NESTING

# A file's name must keep the very characters that the disk has.
PATH_KEYS = ("file", "extends", "component")


@dataclass(frozen=True, slots=True)
class Written:
    value: Any  # a table is a dict of Written; a list or a scalar is plain data
    origin: Origin
    idle: bool = False  # it went with a form that a later layer replaced, as `column` goes with `file`
    outside: int = 0  # how many components lie between it and the spec in whose names it is written

    @property
    def is_table(self) -> bool:
        return isinstance(self.value, dict)

    @property
    def entries(self) -> dict[str, "Written"]:
        """What is not a table has none; validation reports it later."""
        return self.value if self.is_table else {}

    def __contains__(self, key: object) -> bool:
        return key in self.entries

    def __getitem__(self, key: str) -> "Written":
        """The entry, or an empty table."""
        return self.entries.get(key) or Written({}, self.origin)

    def holding(self, value: Any) -> "Written":
        return Written(value, self.origin, self.idle, self.outside)

    def updated(self, entries: Mapping[str, "Written"]) -> "Written":
        return self.holding({**self.value, **entries}) if self.is_table else self

    def without(self, *keys: str) -> "Written":
        return self.holding({k: v for k, v in self.value.items() if k not in keys}) if self.is_table else self

    def mapped(self, change: Callable[[str, "Written"], "Written"]) -> "Written":
        return self.holding({key: change(key, entry) for key, entry in self.value.items()}) if self.is_table else self

    def throughout(self, change: Callable[["Written"], "Written"]) -> "Written":
        return change(self.mapped(lambda _, entry: entry.throughout(change)))

    def under(self, *keys: str) -> "Written":
        """Nested tables that hold just this, at that path."""
        return self.holding({keys[0]: self.under(*keys[1:])}) if keys else self

    def plain(self) -> Any:
        return {key: entry.plain() for key, entry in self.value.items()} if self.is_table else self.value

    def at(self, path: KeyPath) -> "Written":
        """What stands at `path`, or else the nearest thing above it."""
        found = self
        for key in path:
            if key in found:
                found = found.value[key]
            elif isinstance(found.value, list) and isinstance(key, int) and 0 <= key < len(found.value):
                found = replace(written(found.value[key], found.origin.below(key)), outside=found.outside)
            else:
                break
        return found

    def items(self) -> list["Written"]:
        return [self.at((position,)) for position in range(len(self.value))]

    def places(self, span: Span | None = None) -> tuple[Place, ...]:
        return self.origin.places(span, self.value) if isinstance(self.value, str) else self.origin.places()

    def problem(self, message: str, remedy: str = "") -> Problem:
        return Problem(message, remedy.strip(), places=self.places())

    def spec_error(self, message: str, remedy: str = "") -> SpecError:
        return SpecError(self.problem(message, remedy))


def written(value: Any, origin: Origin) -> Written:
    """`value` as a tree, with its texts in one Unicode form and Python's objects as TOML would give them."""
    _check_depth(origin, len(origin.path))
    if not isinstance(value, Mapping):
        is_path = bool(origin.path) and origin.path[-1] in PATH_KEYS and isinstance(value, str | os.PathLike)
        return Written(os.fspath(value) if is_path else _plain(value, origin, len(origin.path)), origin)
    entries: dict[str, Written] = {}
    for key, entry in value.items():
        name = _name(key)
        if name in entries:
            message = f"{dotted((*origin.path, name))} is given twice, in two spellings that look the same."
            raise entries[name].spec_error(message, "Remove one of them.")
        entries[name] = written(entry, origin.below(name))
    return Written(entries, origin)


def _name(key: object) -> str:
    return key.isoformat() if isinstance(key, date) else unicodedata.normalize("NFC", str(key))


def _plain(value: Any, origin: Origin, depth: int) -> Any:
    if type(value) in (float, int, bool, date, time):
        return value
    if isinstance(value, str):
        return unicodedata.normalize("NFC", str(value))
    _check_depth(origin, depth)
    if isinstance(value, list | tuple | range):
        return [_plain(item, origin, depth + 1) for item in value]
    if isinstance(value, Mapping):
        return {_name(key): _plain(item, origin, depth + 1) for key, item in value.items()}
    # Not a pandas object: turning that into a list would lose its labels.
    if type(value).__module__ == "numpy" and value.dtype.kind in "biufU":
        return _plain(value.tolist(), origin, depth + 1)
    return value


def _check_depth(origin: Origin, depth: int) -> None:
    if depth > NESTING.value:
        message = f"{dotted(origin.path[:3])} has more than {NESTING.value} levels of nesting, which is the limit."
        raise SpecError(Problem(message, "Write it with fewer.", places=(Place(origin.source.name),)))
