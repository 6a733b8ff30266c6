"""Every name of the spec, with its symbol, its unit and where its values come from."""

from pathlib import PurePath
from typing import Any

from hedgespec.compiler.syntax import nodes as n
from hedgespec.reports.typeset import trees
from hedgespec.reports.typeset.latex import tex
from hedgespec.reports.typeset.pages import Block, Chapter, Part, Table, Words
from hedgespec.reports.typeset.source import Source, tree
from hedgespec.schemas.errors import SpecError
from hedgespec.schemas.spec import Parameter, Set

MOST_LISTED = 8
SHARES = (0.24, 0.24, 0.13, 0.39)


def nomenclature(source: Source) -> Chapter:
    spec = source.spec

    def part(title: str, second: str, rows: list[list[Words]]) -> Part:
        table = Table(["Symbol", second, "Unit", "Description"], SHARES, rows)
        return Part(title, [Block("", [table])] if rows else [])

    def rows(section: str, detail: Any) -> list[list[Words]]:
        return [
            [[trees.entry(name, trees.indices(source.axes(name)))], detail(name, each), [each.unit], [each.description]]
            for name, each in getattr(spec, section).items()
        ]

    sets: list[list[Words]] = [
        [
            [trees.chain(n.Name(name), "in", set_symbol(source, name))],
            _members(source, name, each),
            [each.unit],
            [each.description],
        ]
        for name, each in spec.sets.items()
    ]
    parts = [
        part("Sets", "Members", sets),
        part("Parameters", "Value", rows("parameters", lambda _, each: _value(source, each))),
        part("Uncertain values", "Known by", rows("uncertain", lambda _, each: [_known_by(each)])),
        part("Decisions", "Kind", rows("variables", lambda _, each: [each.type + ", adapts" * bool(each.adapts_to)])),
        part("Named expressions", "", rows("expressions", lambda *_: [])),
    ]
    return Chapter("Nomenclature", parts)


def set_symbol(source: Source, name: str) -> n.Node:
    return tex(source.symbols.of_set(name))


def formula_of(source: Source, parameter: Parameter) -> n.Node | None:
    """Its value, if that is an expression and more than a number or a member."""
    if not isinstance(parameter.value, str):
        return None
    if parameter.lookup and not any(mark in parameter.value for mark in "[("):
        return tree(parameter.value) if parameter.value in source.section else None
    try:
        node = tree(parameter.value)
    except SpecError:  # a member, of a lookup
        return None
    is_member = parameter.lookup and not source.names(node) - {f"{getattr(node, 'name', '')}()"} and not parameter.over
    return None if is_member or isinstance(node, n.Number) else node


def _origin(source: Source, declared: Set | Parameter) -> str:
    file = declared.file or (declared.table and source.spec.tables[declared.table].file)
    return f"from {PurePath(file).name}" if file else "given with the call"


def _members(source: Source, name: str, declared: Set) -> Words:
    words: list[str | n.Node]
    if declared.members is not None:
        members = declared.members
        shown = members if len(members) <= MOST_LISTED else [*members[:3], "...", members[-1]]
        words = [", ".join(map(str, shown)) or "none"]
    elif declared.of:
        words = [
            "those of ",
            set_symbol(source, declared.of),
            *((" with ", tree(declared.where)) if declared.where else ()),
        ]
    elif declared.step:
        words = [
            f"{declared.start} to {declared.to}, every {declared.step}" + f" ({declared.zone})" * bool(declared.zone)
        ]
    elif declared.to is not None:
        words = [tex(tree(declared.start), r", \dots,", tree(declared.to))]
    else:
        words = [_origin(source, declared)]
    return [*words, "; cyclic" * declared.cyclic + "; scenarios" * (name in source.spec.scenarios)]


def _value(source: Source, parameter: Parameter) -> Words:
    value = parameter.value
    words: list[str | n.Node]
    if value is None:
        words = (
            []
            if parameter.default is not None and not (parameter.file or parameter.table)
            else [_origin(source, parameter)]
        )
    elif formula_of(source, parameter):
        words = ["derived below"]
    elif isinstance(value, dict) and len(value) <= MOST_LISTED and not any(map(_is_nested, value.values())):
        words = [", ".join(f"{member}: {cell}" for member, cell in value.items())]
    elif isinstance(value, list) and len(value) <= MOST_LISTED and not any(map(_is_nested, value)):
        words = [", ".join(map(str, value))]
    elif _is_nested(value):
        words = ["a table in the spec"]
    else:
        words = [str(value) if parameter.lookup else tree(value)]
    if parameter.default is not None:
        words += ["; else " if words else "", str(parameter.default)]
    return [*words, *(("; in ", set_symbol(source, parameter.lookup)) if parameter.lookup else ())]


def _is_nested(value: object) -> bool:
    return isinstance(value, list | dict)


def _known_by(declared: Any) -> str:
    known = {
        "a range": declared.min is not None or declared.max is not None,
        "rules": declared.within,
        "moments": declared.mean is not None,
        "samples": declared.samples,
    }
    return ", ".join(word for word, given in known.items() if given)
