"""Broadcast a component over a set that the using spec adds to the `over` of a variable or a parameter.

With variables.level.over = ["s", "t"], the component's level[t-1] becomes level[s, t-1], and each rule, expression or
derived parameter that reads it is then over s too. A variable gains a set only if the user says so, since that is the
choice between one decision and one for each member.
"""

from collections.abc import Callable, Iterator

from hedgespec.compiler.frontend import formulas
from hedgespec.compiler.frontend.spec_value import SpecValue
from hedgespec.compiler.syntax import nodes as n
from hedgespec.schemas.errors import Problems

INDEXED_SECTIONS = ("parameters", "uncertain", "variables", "expressions")
BROADCAST_SECTIONS = ("parameters", "expressions", "constraints")
Gained = dict[str, dict[int, str]]  # for each declaration, the indices that it gained, by position


def broadcast(original: SpecValue, extended: SpecValue, is_inside: Callable[[SpecValue], bool]) -> SpecValue:
    """Propagate the added sets. `extended` is the component with the user's `over` keys, `original` without them."""
    before = {
        name: _indices(entry) for section in INDEXED_SECTIONS for name, entry in original[section].entries.items()
    }
    while True:
        gained = _gained(before, extended)
        grown = extended
        for section in BROADCAST_SECTIONS:
            for name, entry in extended[section].entries.items():
                if lacking := _missing_sets(entry, gained, is_inside):
                    over = entry.with_value([*lacking, *entry["over"].value])
                    grown = grown.updated({section: grown[section].updated({name: entry.updated({"over": over})})})
        if grown is extended:
            break
        extended = grown
    _check_missing_sets(extended, gained, is_inside)

    def in_formula(formula: str) -> str:
        return formulas.edited(formula, _insertions(formula, gained, before))

    def in_declaration(_: str, entry: SpecValue) -> SpecValue:
        keys = formulas.FORMULA_KEYS & entry.entries.keys()
        return entry.updated({key: formulas.with_texts(entry[key], in_formula, is_inside) for key in keys})

    return extended.map_entries(lambda _, section: section.map_entries(in_declaration))


def _indices(entry: SpecValue) -> list[str]:
    return [formulas.index_and_set(index)[0] for index in entry["over"].value]


def _gained(before: dict[str, list[str]], extended: SpecValue) -> Gained:
    """Return the sets that each declaration gained, by position. One that lost or reordered a set is left out."""
    gained = {}
    for section in INDEXED_SECTIONS:
        for name, entry in extended[section].entries.items():
            old, new = before.get(name, []), _indices(entry)
            if name in before and old != new and old == [index for index in new if index in old]:
                gained[name] = {position: index for position, index in enumerate(new) if index not in old}
    return gained


def _missing_sets(entry: SpecValue, gained: Gained, is_inside: Callable[[SpecValue], bool]) -> list[str]:
    """Return the gained sets that a declaration reads, and that neither its `over` nor a loop binds."""
    found: list[str] = []

    def note(formula: str) -> str:
        tree = formulas.try_parse(formula)
        for node, bound in formulas.scoped(tree) if tree else ():
            if isinstance(node, n.Name | n.Entry):
                found.extend(index for index in gained.get(node.name, {}).values() if index not in bound)
        return formula

    for key, value in entry.entries.items():
        if key in formulas.FORMULA_KEYS and key != "adapts_to":
            formulas.with_texts(value, note, is_inside)
    return [index for index in dict.fromkeys(found) if index not in _indices(entry)]


def _check_missing_sets(extended: SpecValue, gained: Gained, is_inside: Callable[[SpecValue], bool]) -> None:
    problems = Problems()
    for section in ("variables", "uncertain"):
        for name, entry in extended[section].entries.items():
            if lacking := _missing_sets(entry, gained, is_inside):
                over = ", ".join(f'"{index}"' for index in [*lacking, *entry["over"].value])
                message = f"{name} reads values that differ by {', '.join(lacking)}, and its `over` lacks that."
                remedy = f"Add {section}.{name.partition('.')[2]}.over = [{over}] to the [use]."
                problems.add(entry.problem(message, remedy))
    problems.raise_any()


def _insertions(formula: str, gained: Gained, before: dict[str, list[str]]) -> Iterator[formulas.Edit]:
    tree = formulas.try_parse(formula)
    for node in tree.walk() if tree else ():
        if isinstance(node, n.Name) and node.name in gained and not before[node.name]:
            end = formulas.span_of(node.name, node, formula)[1]
            yield (end, end), f"[{', '.join(gained[node.name].values())}]"
        elif isinstance(node, n.Entry) and node.name in gained and len(node.indices) == len(before[node.name]):
            starts = [index.span[0] for index in node.indices if index.span]
            ahead: dict[int, list[str]] = {}
            for count, (position, index) in enumerate(gained[node.name].items()):
                ahead.setdefault(position - count, []).append(index)
            for position, indices in ahead.items():
                if position < len(starts):
                    yield (starts[position],) * 2, ", ".join([*indices, ""])
                elif node.span:
                    end = formula.rindex("]", *node.span)
                    yield (end, end), ", ".join(["", *indices])
