"""These functions put a change in the model into words."""

import json
import textwrap
from typing import Any

from hedgespec.comparison.arrays import member_key
from hedgespec.comparison.declarations import LABELS, LITERAL
from hedgespec.comparison.formulas import formatted
from hedgespec.comparison.records import ArrayChanges, Change, NamedPair
from hedgespec.results.wording import members, number
from hedgespec.schemas.errors import counted

MARKS = {"added": "+", "removed": "-", "changed": "~"}


def amount(value: float | None, digits: int = 6) -> str:
    return "-" if value is None else "0" if abs(value) < 1e-9 else number(value, digits)


def signed(value: float | None, digits: int = 6) -> str:
    return ("+" if value and value >= 1e-9 else "") + amount(value, digits)


def entry(quantity: NamedPair) -> str:
    return quantity.name + (f"[{', '.join(map(str, quantity.at.values()))}]" if quantity.at else "")


def listed(items: list[Any], most: int) -> str:
    return ", ".join(map(str, items[:most])) + (f" and {len(items) - most:,} more" if len(items) > most else "")


def value_text(value: Any, key: str = "") -> str:
    """Write a value of the spec on one line."""
    match value:
        case bool():
            return json.dumps(value)
        case list():
            return f"[{listed([value_text(item, key) for item in value], 24)}]"
        case dict():
            shown = {name: item for name, item in value.items() if name not in LABELS and name != "digest"}
            if shown.keys() - {"over"} in ({"rule"}, {"value"}):
                return value_text(shown.get("rule", shown.get("value")))
            return ", ".join(f"{name} = {value_text(item, name)}" for name, item in shown.items())
    plain = key in LITERAL or key == "over" or not isinstance(value, str)
    return " ".join((str(value) if plain else formatted(value)).split())


def change_lines(change: Change, width: int | None = None) -> list[str]:
    """Describe a change in one line.

    If both versions do not fit in `width`, each gets its own lines, which start near their first difference.
    """
    if change.entries and any(isinstance(side, list | dict) for side in (change.a, change.b)):
        are_short = all(not isinstance(v, dict) and len(value_text(v)) <= 32 for v in (change.a, change.b))
        is_evident = are_short and change.a != change.b and change.entries.shared <= 1
        return [f"{value_text(change.a)} -> {value_text(change.b)}"] if is_evident else _entries(change.entries)
    if change.change == "changed" and change.path.startswith("sets.") and isinstance(change.a, list):
        return _members(change.a, change.b)
    key = change.path.rpartition(".")[2] if change.path.count(".") > 1 or change.path.count(".") == 0 else ""
    a, b = value_text(change.a, key), value_text(change.b, key)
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
    left, right = set(map(member_key, a)), set(map(member_key, b))
    gone, new = [m for m in a if member_key(m) not in right], [m for m in b if member_key(m) not in left]
    if not gone and not new:
        return ["the same members in another order"]
    parts = [f"{word} {listed(items, 4)}" for word, items in (("adds", new), ("drops", gone)) if items]
    parts.insert(0, f"{len(a):,} -> {counted(len(b), 'member')}")
    return ["; ".join(parts)] if sum(map(len, parts)) < 60 else parts


def _counts(moves: ArrayChanges) -> str:
    parts = [f"{moves.changed:,} of {moves.shared:,} entries differ"] if moves.shared else []
    parts += [f"{count:,} only in {side}" for side, count in (("A", moves.only_a), ("B", moves.only_b)) if count]
    return ", ".join(parts)


def _entries(moves: ArrayChanges) -> list[str]:
    lines = [_counts(moves)]
    if moves.mean.change is not None:
        lines[0] += f"; mean {number(moves.mean.a)} -> {number(moves.mean.b)} {moves.unit}".rstrip()
    for first in moves.largest[:1]:
        if first.a is None and first.b is None:
            lines[0] += f", first at {members(first.at)}"
        else:
            a, b = ("none" if value is None else number(value, 9) for value in (first.a, first.b))
            lines.append(f"most at {members(first.at)}: {a} -> {b}")
    return lines
