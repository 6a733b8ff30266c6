"""Repeat a component for each member of the sets in the `each` of its [use].

Every variable that has an `over` gains those sets, and so does whatever comes to read their indices. A size, which is
a variable that its component declares with no `over`, stays one decision that serves all members.
"""

from collections.abc import Collection
from dataclasses import dataclass
from itertools import takewhile

from hedgespec.compiler.frontend import formulas
from hedgespec.compiler.frontend.broadcasting import propagated, with_over
from hedgespec.compiler.frontend.forms import SECTIONS
from hedgespec.compiler.frontend.guards import is_only_looped_over, with_guarded_ranges, with_guarded_sizes
from hedgespec.compiler.frontend.renaming import is_own
from hedgespec.compiler.frontend.spec_value import SpecValue
from hedgespec.compiler.frontend.subscripts import free_names, indices_by_name, indices_of
from hedgespec.schemas.errors import Problem, Problems

LARGEST, SMALLEST = "max({formula} for {loop})", "min({formula} for {loop})"
ANY = "sum(1 for {loop} if {formula}) > 0"


def repeated(instance: SpecValue, each: list[str], variables: Collection[str], user: SpecValue) -> SpecValue:
    """Return a component's renamed declarations with the sets of `each` added, first of all to `variables`."""
    repetition = _Repetition({formulas.index_and_set(text)[0]: text for text in each}, user)
    before, spec = indices_by_name(instance), _with_updates_as_keys(instance)
    for name in variables:
        spec = with_over(spec, "variables", name, repetition.widened(spec["variables"][name], repetition.binders))
    for name, entry in spec["parameters"].entries.items():
        if indices := repetition.in_data(entry):
            spec = with_over(spec, "parameters", name, repetition.widened(entry, indices))

    result = propagated(spec, before, repetition.widen, is_own)
    sizes = [name for name in spec["variables"].entries if repetition.read(result, "variables", name, "where")]
    ranges = [name for name in spec["sets"].entries if repetition.read(result, "sets", name, "to")]
    ranges = [name for name in ranges if is_only_looped_over(spec, name)]
    if sizes or ranges:
        guarded = with_guarded_ranges(with_guarded_sizes(spec, sizes), ranges)
        result = propagated(guarded, before, repetition.widen, is_own)
    for path, form in _shared_keys(result, ranges).items():
        if indices := repetition.read(result, *path):
            given, loop = result.at(path), ", ".join(repetition.binders[index] for index in indices)
            result = result.with_at(path, given.with_value(form.format(formula=given.value, loop=loop)))
    repetition.check(spec, result)
    return _with_keys_as_updates(result)


@dataclass(frozen=True)
class _Repetition:
    """The sets of one `each`, and what they mean for a declaration."""

    binders: dict[str, str]  # for each index, its entry in `over`, such as "s" or "k in s"
    user: SpecValue

    def read(self, spec: SpecValue, section: str, name: str, *keys: str) -> list[str]:
        """Return the indices of `each` that these keys of a declaration read, and that its `over` lacks."""
        entry = spec[section][name]
        given = entry.with_value({key: entry[key] for key in keys if key in entry})
        if "in" in entry:  # A lookup's text may be a member that is spelt like an index.
            given = formulas.with_texts(given, lambda text: "" if text in self.binders else text, is_own)
        free = free_names(given, self.user["functions"].entries | spec["functions"].entries, is_own)
        return [index for index in self.binders if index in free and index not in indices_of(entry)]

    def widen(self, section: str, name: str, spec: SpecValue) -> list[str]:
        # A parameter's `min` and `max` only check it, so its value does not depend on them.
        keys = formulas.FORMULA_KEYS - {"min", "max"}
        return self.widened(spec[section][name], self.read(spec, section, name, *keys))

    def widened(self, entry: SpecValue, indices: Collection[str]) -> list[str]:
        """Return a declaration's `over` with these indices in front, in the order of `each`."""
        over, present = list(entry["over"].value), indices_of(entry)
        leading = list(takewhile(self.binders.__contains__, present))
        if leading != [index for index in self.binders if index in leading]:
            leading = []  # The author chose another order, which is kept.
        front = {index: self.binders[index] for index in indices if index not in present}
        front |= dict(zip(leading, over, strict=False))
        return [*(front[index] for index in self.binders if index in front), *over[len(leading) :]]

    def in_data(self, parameter: SpecValue) -> list[str]:
        """Return the indices of `each` that the layout of a parameter's lists, tables or file has."""
        lacking = [index for index in self.binders if index not in indices_of(parameter)]
        if not all(is_own(parameter[key]) for key in ("value", "file", "table")):
            return []
        if "value" in parameter:
            return lacking if _depth(parameter["value"].plain()) == len(parameter["over"].value) + len(lacking) else []
        table = self.user["tables"][str(parameter["table"].value)]
        named = [key for layout in (table, parameter) for key in layout["keys"].entries]
        for given in (table["over"], table["rows"], parameter["rows"], parameter["columns"]):
            named += [formulas.index_and_set(text)[0] for text in formulas.texts(given, is_own)]
        return [index for index in lacking if index in named]

    def check(self, seeded: SpecValue, result: SpecValue) -> None:
        """Refuse what depends on the sets and cannot gain them. `seeded` has the layout of the data."""
        problems = Problems()
        for name, entry in result["parameters"].entries.items():
            added = ", ".join(i for i in indices_of(entry) if i not in indices_of(seeded["parameters"][name]))
            if added and ("file" in entry or "table" in entry or _depth(entry["value"].plain())):
                message = f"{name} has a formula that differs by {added}, and its values are not listed by {added}."
                remedy = (
                    "Give the whole value as one formula, which may choose with `a if condition else b`, "
                    f"or list the values over {', '.join(indices_of(entry))}."
                )
                problems.add(entry["value"].problem(message, remedy))
        for section in ("sets", "scenarios", "uncertain", "variables"):
            for name, entry in result[section].entries.items():
                for key in formulas.only_formulas(entry).entries:
                    if indices := self.read(result, section, name, key):
                        problems.add(self._not_repeated(section, name, entry, key, indices))
        problems.raise_any()

    def _not_repeated(self, section: str, name: str, entry: SpecValue, key: str, indices: list[str]) -> Problem:
        by, own = ", ".join(indices), f"{section}.{name.partition('.')[2]}"
        message = f"The `{key}` of {name} differs by {by}, and `each` does not repeat {name}."
        remedy = f"Give {own}.{key} in the [use], as one value for all members of {by}."
        if "over" in SECTIONS[section].model_fields:
            over = formulas.as_list(self.widened(entry, indices))
            remedy += f" To have one for each member, add {own}.over = {over}."
        return entry[key].problem(message, remedy)


def _shared_keys(spec: SpecValue, ranges: list[str]) -> dict[tuple[str, str, str], str]:
    """Return the keys that can serve all members at once, each with the formula that combines the members' values."""
    keys = {("sets", name, "to"): LARGEST for name in ranges}
    for section in ("parameters", "variables"):
        for name in spec[section].entries:
            keys |= {(section, name, "min"): LARGEST, (section, name, "max"): SMALLEST, (section, name, "where"): ANY}
    return keys


def _depth(value: object) -> int:
    """Return how many levels of lists or tables lead to the first value. An empty one holds no value."""
    items = list(value.values()) if isinstance(value, dict) else value
    return 1 + _depth(items[0]) if isinstance(items, list) and items else 0


def _with_updates_as_keys(spec: SpecValue) -> SpecValue:
    """Copy each formula of [iterate] to the parameter that it updates, which depends on all that the formula reads."""
    for name, update in spec["iterate"]["update"].entries.items():
        if name in spec["parameters"]:
            own, source = indices_of(spec["parameters"][name]), indices_of(spec["expressions"][update.value])
            if source:  # A bare name stands for its entries, and its last indices are those of the parameter.
                update = update.with_value(f"{update.value}[{', '.join([*source[: len(source) - len(own)], *own])}]")
            spec = spec.with_at(("parameters", name, "update"), update)
    return spec


def _with_keys_as_updates(spec: SpecValue) -> SpecValue:
    for name, entry in spec["parameters"].entries.items():
        if "update" in entry:
            spec = spec.with_at(("iterate", "update", name), entry["update"])
            spec = spec.with_at(("parameters", name), entry.without("update"))
    return spec
