"""From the merged layers to a valid spec."""

import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from datetime import date, datetime
from typing import Any

from hedgespec.compiler.frontend.consistency import inconsistencies
from hedgespec.compiler.frontend.files import absolute
from hedgespec.compiler.frontend.forms import FORMS
from hedgespec.compiler.frontend.validation import validated
from hedgespec.compiler.frontend.written import Written
from hedgespec.schemas.errors import Problem, SpecError, did_you_mean
from hedgespec.schemas.spec import Spec

READERS = ("sets", "parameters", "tables")
ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d.*)?")


def assemble(expanded: Written, supplied: Collection[str]) -> tuple[Written, Spec]:
    """`supplied` names what Python objects stand in for."""

    def settled(section: str, entries: Written) -> Written:
        return entries.mapped(lambda name, entry: _settled(section, entry, name in supplied))

    tree = expanded.updated(
        {section: settled(section, expanded[section]) for section in READERS if section in expanded}
    )
    spec, problems = validated(tree)
    problems += [*inconsistencies(tree, supplied), *_unknown_data(tree, supplied)]
    if problems or spec is None:
        raise SpecError(*problems)
    return tree, spec


def _settled(section: str, entry: Written, is_supplied: bool) -> Written:
    """Without the keys of forms that were replaced, with its file absolute, and with its times as times."""
    if is_supplied:
        entry = entry.without("file", "value", "members", "from", "to", "step", "of", "where")
    forms = FORMS.get(section, {})
    in_use = [key for form, keys in forms.items() if form[0] in entry or is_supplied for key in keys]
    entry = entry.without(*(key for key, value in entry.entries.items() if value.idle and key not in in_use))
    if isinstance(entry["file"].value, str):
        entry = entry.updated({"file": entry["file"].holding(absolute(entry["file"]))})
    return entry.mapped(_with_times) if section == "sets" else entry


def _with_times(key: str, given: Written) -> Written:
    """JSON has no way to write a time but as a text."""
    if key in ("from", "to"):
        return given.holding(_time(given.value))
    if key == "members" and isinstance(given.value, list) and given.origin.source.kind != "toml":
        members = [_time(member) for member in given.value]
        return given.holding(members) if all(isinstance(member, date) for member in members) else given
    return given


def _time(value: Any) -> Any:
    if isinstance(value, str) and (match := ISO_TIME.fullmatch(value)):
        with suppress(ValueError):
            return (datetime if match[1] else date).fromisoformat(value)
    return value


def _unknown_data(tree: Written, supplied: Collection[str]) -> Iterator[Problem]:
    known = [name for section in READERS for name in tree[section].entries]
    for name in supplied:
        if name not in known:
            message = f"`data` holds {name}, which is not a parameter, a set or a table of the spec."
            yield tree.problem(message, did_you_mean(str(name), known))
