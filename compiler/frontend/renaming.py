"""Putting a component into the names of the spec that uses it.

No two names become one, so every loop and argument binds what it bound before, and no scopes need to be followed.
What the user wrote is in the user's names already, and stays as it is.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

from hedgespec.compiler.frontend import formulas
from hedgespec.compiler.frontend.builtins import OF_A_SET
from hedgespec.compiler.frontend.forms import NAMED, SECTIONS
from hedgespec.compiler.frontend.written import Written
from hedgespec.compiler.syntax import nodes as n


def is_own(value: Written) -> bool:
    return value.outside == 0


@dataclass(frozen=True)
class Names:
    prefix: str
    bound: Mapping[str, str]  # the user's set for each of the component's that `with` binds
    declared: frozenset[str]  # by the component
    taken: frozenset[str]  # by the user
    functions: frozenset[str]  # by either
    second: frozenset[str] = frozenset()  # bound to the same set as another, so that their index needs its own name

    def prefixed(self, name: str) -> str:
        return f"{self.prefix}.{name}"

    def of_declaration(self, name: str) -> str:
        return self.bound.get(name) or self.prefixed(name)

    def of_word(self, name: str) -> str:
        """A loop's index keeps its name unless the user has that name. So does a slip, which must stay one."""
        if name in self.declared and name not in self.second:
            return self.of_declaration(name)
        return self.prefixed(name) if name in self.taken or "." in name else name

    def of_binder(self, index: str, over: str) -> str:
        index, over = self.of_word(index), self.of_declaration(over)
        return index if index == over else f"{index} in {over}"

    def within(self, declaration: Written) -> "Names":
        if len(set(self.bound.values())) == len(self.bound):
            return self
        words = set(re.findall(r"\w+", str(declaration.plain()).replace("\\n", " ")))
        used = [name for name in self.bound if name in words]
        firsts = {self.bound[name]: name for name in reversed(used)}
        return replace(self, second=frozenset(used) - set(firsts.values()))

    def in_formula(self, formula: str) -> str:
        tree = formulas.tree_of(formula)
        return formulas.edited(formula, self._edits(tree, formula)) if tree else formula

    def _edits(self, node: n.Node, formula: str) -> Iterator[formulas.Edit]:
        match node:
            case n.Call(name, (n.Name(of) as argument,)) if name in OF_A_SET and of in self.bound:
                yield formulas.span_of(of, argument, formula), self.bound[of]
                return
            case n.Name(name) | n.Entry(name):
                yield formulas.span_of(name, node, formula), self.of_word(name)
            case n.Call(name) if name in self.functions or "." in name:
                yield formulas.span_of(name, node, formula), self.prefixed(name)
            case n.Binder(index, over) if node.span:
                yield node.span, self.of_binder(index, over)
        for child in node.children():
            yield from self._edits(child, formula)


def renamed(component: Written, prefix: str, bound: Mapping[str, str], user: Written) -> Written:
    """The sections of the expanded `component`, ready to join those of `user`."""
    declared, taken = (frozenset(name for s in NAMED for name in spec[s].entries) for spec in (component, user))
    functions = frozenset({*component["functions"].entries, *user["functions"].entries})
    names = Names(prefix, bound, declared, taken | set(bound.values()), functions)
    sections = {}
    for section in SECTIONS:
        entries = {}
        for name, entry in component[section].entries.items():
            if not (section == "sets" and name in bound):
                new_name = names.of_declaration(name) if section == "scenarios" else names.prefixed(name)
                entries[new_name] = _declaration(section, entry, names.within(entry), component)
        sections[section] = component[section].holding(entries)
    update = formulas.with_texts(component["iterate"]["update"], names.of_word, is_own)
    if update.entries:
        update = update.holding({names.prefixed(name): value for name, value in update.entries.items()})
        sections["iterate"] = component["iterate"].updated({"update": update})
    return component.holding(sections).throughout(lambda it: replace(it, outside=max(0, it.outside - 1)))


def _declaration(section: str, entry: Written, names: Names, component: Written) -> Written:
    members = component["sets"][str(entry["in"].value)]["members"]

    def in_lookup(text: str) -> str:
        is_member = text in members.value or (text not in names.declared and not re.search(r"[\[(]", text))
        return text if is_member else names.in_formula(text)

    changes: dict[str, Callable[[str], str]]
    changes = dict.fromkeys(formulas.FORMULA_KEYS, in_lookup if "in" in entry else names.in_formula)
    changes |= dict.fromkeys(("of", "in", "covariance"), names.of_declaration)
    changes |= dict.fromkeys(("args", "rows", "columns"), names.of_word)
    changes |= {"table": names.prefixed, "over": lambda text: names.of_binder(*formulas.index_and_set(text))}
    new = entry.mapped(lambda key, value: formulas.with_texts(value, changes[key], is_own) if key in changes else value)
    if "keys" in entry:
        keys = {names.of_word(key) if is_own(column) else key: column for key, column in entry["keys"].entries.items()}
        new = new.updated({"keys": entry["keys"].holding(keys)})
    return _keeping_columns(entry, new, names, component) if section == "parameters" else new


def _keeping_columns(old: Written, new: Written, names: Names, component: Written) -> Written:
    """The component's own file names a column after the component's set, and not after the user's."""
    table = component["tables"][str(old["table"].value)]
    reading = table.updated(old.entries)
    if not ("file" in reading and is_own(reading["file"]) and is_own(old["table"])):
        return new
    placed = {*old["keys"].entries, *table["keys"].entries, *reading["rows"].value, str(old["columns"].value)}
    unplaced = [index for index in old["over"].value if index in names.bound and index not in placed]
    if not unplaced:
        return new
    keys = {names.of_word(index): reading["file"].holding(index) for index in unplaced}
    return new.updated({"keys": new["keys"].updated(keys)})
