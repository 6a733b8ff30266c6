"""Represent a spec as a tree in which every value records where it is written."""

import os
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import date, time
from typing import Any

from hedgespec.compiler.frontend.sources import KeyOrigin
from hedgespec.schemas.errors import KeyPath, Place, Problem, Span, SpecError, dotted
from hedgespec.schemas.limits import NESTING

# A file's name must keep the very characters that the disk has.
PATH_KEYS = ("file", "extends", "component")


@dataclass(frozen=True, slots=True)
class SpecValue:
    """A table, a list or a scalar of a spec, with its origin. Methods return changed copies."""

    value: Any  # a table is a dict of SpecValue; a list or a scalar is plain data
    origin: KeyOrigin
    superseded: bool = False  # a later layer replaced the form that it belongs to; on a removal, it is optional
    levels_out: int = 0  # how many levels of components above this one is the spec whose names it uses

    @property
    def is_table(self) -> bool:
        return isinstance(self.value, dict)

    @property
    def entries(self) -> dict[str, "SpecValue"]:
        """The entries of a table. Any other value has none, and validation reports it later."""
        return self.value if self.is_table else {}

    def __contains__(self, key: object) -> bool:
        return key in self.entries

    def __getitem__(self, key: str) -> "SpecValue":
        """Return the entry, or an empty table if there is none."""
        return self.entries.get(key) or SpecValue({}, self.origin)

    def with_value(self, value: Any) -> "SpecValue":
        return SpecValue(value, self.origin, self.superseded, self.levels_out)

    def updated(self, entries: Mapping[str, "SpecValue"]) -> "SpecValue":
        return self.with_value({**self.value, **entries}) if self.is_table else self

    def without(self, *keys: str) -> "SpecValue":
        return self.with_value({k: v for k, v in self.value.items() if k not in keys}) if self.is_table else self

    def map_entries(self, change: Callable[[str, "SpecValue"], "SpecValue"]) -> "SpecValue":
        return self.updated({key: change(key, entry) for key, entry in self.entries.items()})

    def map_tree(self, change: Callable[["SpecValue"], "SpecValue"]) -> "SpecValue":
        return change(self.map_entries(lambda _, entry: entry.map_tree(change)))

    def nested_in(self, *keys: str) -> "SpecValue":
        """Return nested tables that hold only this value, at the given path."""
        return self.with_value({keys[0]: self.nested_in(*keys[1:])}) if keys else self

    def with_at(self, keys: tuple[str, ...], new: "SpecValue") -> "SpecValue":
        """Return a copy that has `new` at the given path."""
        return self.updated({keys[0]: self[keys[0]].with_at(keys[1:], new)}) if keys else new

    def plain(self) -> Any:
        return {key: entry.plain() for key, entry in self.value.items()} if self.is_table else self.value

    def at(self, path: KeyPath) -> "SpecValue":
        """Return the value at `path`, or else the nearest value above it."""
        found = self
        for key in path:
            if key in found:
                found = found.value[key]
            elif isinstance(found.value, list) and isinstance(key, int) and 0 <= key < len(found.value):
                found = replace(to_spec_value(found.value[key], found.origin.below(key)), levels_out=found.levels_out)
            else:
                break
        return found

    def items(self) -> list["SpecValue"]:
        return [self.at((position,)) for position in range(len(self.value))]

    def places(self, span: Span | None = None) -> tuple[Place, ...]:
        return self.origin.places(span, self.value) if isinstance(self.value, str) else self.origin.places()

    def problem(self, message: str, remedy: str = "") -> Problem:
        return Problem(message, remedy.strip(), places=self.places())

    def spec_error(self, message: str, remedy: str = "") -> SpecError:
        return SpecError(self.problem(message, remedy))


def to_spec_value(value: Any, origin: KeyOrigin) -> SpecValue:
    """Convert `value` to a tree, with its texts in Unicode NFC and Python objects as TOML would give them."""
    _check_depth(origin, len(origin.path))
    if not isinstance(value, Mapping):
        is_path = bool(origin.path) and origin.path[-1] in PATH_KEYS and isinstance(value, str | os.PathLike)
        return SpecValue(os.fspath(value) if is_path else _plain(value, origin, len(origin.path)), origin)
    entries: dict[str, SpecValue] = {}
    for key, entry in value.items():
        name = _name(key)
        if name in entries:
            message = f"{dotted((*origin.path, name))} is given twice, in two spellings that look the same."
            raise entries[name].spec_error(message, "Remove one of them.")
        entries[name] = to_spec_value(entry, origin.below(name))
    return SpecValue(entries, origin)


def _name(key: object) -> str:
    return key.isoformat() if isinstance(key, date) else unicodedata.normalize("NFC", str(key))


def _plain(value: Any, origin: KeyOrigin, depth: int) -> Any:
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


def _check_depth(origin: KeyOrigin, depth: int) -> None:
    if depth > NESTING.value:
        message = f"{dotted(origin.path[:3])} has more than {NESTING.value} levels of nesting, which is the limit."
        raise Place(origin.source.name).error(message, "Write it with fewer.")
