"""A change in the model, in words."""

import json
import textwrap
from typing import Any

from hedgespec.comparison.arrays import identity
from hedgespec.comparison.declarations import LABELS, LITERAL
from hedgespec.comparison.formulas import tidy
from hedgespec.comparison.records import Change, Moves, Quantity
from hedgespec.results.wording import members, number
from hedgespec.schemas.errors import counted

MARKS = {"added": "+", "removed": "-", "changed": "~"}


def amount(value: float | None, digits: int = 6) -> str:
    return "-" if value is None else "0" if abs(value) < 1e-9 else number(value, digits)


def signed(value: float | None, digits: int = 6) -> str:
    return ("+" if value and value >= 1e-9 else "") + amount(value, digits)


def entry(quantity: Quantity) -> str:
    return quantity.name + (f"[{', '.join(map(str, quantity.at.values()))}]" if quantity.at else "")


def listed(items: list[Any], most: int) -> str:
    return ", ".join(map(str, items[:most])) + (f" and {len(items) - most:,} more" if len(items) > most else "")


def written(value: Any, key: str = "") -> str:
    """A value of the spec on one line."""
    match value:
        case bool():
            return json.dumps(value)
        case list():
            return f"[{listed([written(item, key) for item in value], 24)}]"
        case dict():
            said = {name: item for name, item in value.items() if name not in LABELS and name != "digest"}
            if said.keys() - {"over"} in ({"rule"}, {"value"}):
                return written(said.get("rule", said.get("value")))
            return ", ".join(f"{name} = {written(item, name)}" for name, item in said.items())
    plain = key in LITERAL or key == "over" or not isinstance(value, str)
    return " ".join((str(value) if plain else tidy(value)).split())


def described(change: Change, width: int | None = None) -> list[str]:
    """One line; or, where both versions do not fit in `width`, a line for each that starts near their difference."""
    if change.entries and any(isinstance(side, list | dict) for side in (change.a, change.b)):
        are_short = all(not isinstance(v, dict) and len(written(v)) <= 32 for v in (change.a, change.b))
        is_evident = are_short and change.a != change.b and change.entries.shared <= 1
        return [f"{written(change.a)} -> {written(change.b)}"] if is_evident else _entries(change.entries)
    if change.change == "changed" and change.path.startswith("sets.") and isinstance(change.a, list):
        return _members(change.a, change.b)
    key = change.path.rpartition(".")[2] if change.path.count(".") > 1 or change.path.count(".") == 0 else ""
    a, b = written(change.a, key), written(change.b, key)
    if change.change != "changed":
        return [b if change.change == "added" else a]
    if a == b:
        return [f"the content changed: {b}"]
    if len(a) + len(b) + 4 <= (width or 60):
        return [f"{a} -> {b}"]
    same = next((place for place, (x, y) in enumerate(zip(a + "\n", b, strict=False)) if x != y), len(b))
    start = a.rfind(" ", 0, max(0, same - 12)) + 1 if width and max(len(a), len(b)) > width - 3 else 0
    lines = [f"{side}: {'... ' * bool(start)}{text[start:]}" for side, text in (("A", a), ("B", b))]
    if width is None:
        return lines
    return [
        part
        for line in lines
        for part in textwrap.wrap(line, max(width, 30), subsequent_indent="   ", max_lines=2, placeholder=" ...")
    ]


def _members(a: list[Any], b: list[Any]) -> list[str]:
    left, right = set(map(identity, a)), set(map(identity, b))
    gone, new = [m for m in a if identity(m) not in right], [m for m in b if identity(m) not in left]
    if not gone and not new:
        return ["the same members in another order"]
    parts = [f"{word} {listed(items, 4)}" for word, items in (("adds", new), ("drops", gone)) if items]
    parts.insert(0, f"{len(a):,} -> {counted(len(b), 'member')}")
    return ["; ".join(parts)] if sum(map(len, parts)) < 60 else parts


def extent(moves: Moves) -> str:
    parts = [f"{moves.changed:,} of {moves.shared:,} entries differ"] if moves.shared else []
    parts += [f"{count:,} only in {side}" for side, count in (("A", moves.only_a), ("B", moves.only_b)) if count]
    return ", ".join(parts)


def _entries(moves: Moves) -> list[str]:
    lines = [extent(moves)]
    if moves.mean.change is not None:
        lines[0] += f"; mean {number(moves.mean.a)} -> {number(moves.mean.b)} {moves.unit}".rstrip()
    for first in moves.largest[:1]:
        if first.a is None and first.b is None:
            lines[0] += f", first at {members(first.at)}"
        else:
            a, b = ("none" if value is None else number(value, 9) for value in (first.a, first.b))
            lines.append(f"most at {members(first.at)}: {a} -> {b}")
    return lines
