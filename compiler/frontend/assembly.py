"""Turn the merged layers into a validated spec."""

import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from datetime import date, datetime
from typing import Any

from hedgespec.compiler.frontend.consistency import inconsistencies
from hedgespec.compiler.frontend.files import absolute
from hedgespec.compiler.frontend.forms import FORMS
from hedgespec.compiler.frontend.spec_value import SpecValue
from hedgespec.compiler.frontend.validation import validated
from hedgespec.schemas.errors import Problem, SpecError, did_you_mean
from hedgespec.schemas.spec import Spec

FILE_SECTIONS = ("sets", "parameters", "tables")
ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d.*)?")


def build_spec(expanded: SpecValue, supplied: Collection[str]) -> tuple[SpecValue, Spec]:
    """Return the normalised tree and its spec. `supplied` names the declarations whose data are Python objects."""

    def normalised(section: str, entries: SpecValue) -> SpecValue:
        return entries.map_entries(lambda name, entry: _normalised(section, entry, name in supplied))

    tree = expanded.updated(
        {section: normalised(section, expanded[section]) for section in FILE_SECTIONS if section in expanded}
    )
    spec, problems = validated(tree)
    problems += [*inconsistencies(tree, supplied), *_unknown_data(tree, supplied)]
    if problems or spec is None:
        raise SpecError(*problems)
    return tree, spec


def _normalised(section: str, entry: SpecValue, is_supplied: bool) -> SpecValue:
    """Drop a declaration's superseded keys, make its file path absolute, and parse its times."""
    if is_supplied:
        entry = entry.without("file", "value", "members", "from", "to", "step", "of", "where")
    forms = FORMS.get(section, {})
    in_use = [key for form, keys in forms.items() if form[0] in entry or is_supplied for key in keys]
    entry = entry.without(*(key for key, value in entry.entries.items() if value.superseded and key not in in_use))
    if isinstance(entry["file"].value, str):
        entry = entry.updated({"file": entry["file"].with_value(absolute(entry["file"]))})
    return entry.map_entries(_with_times) if section == "sets" else entry


def _with_times(key: str, given: SpecValue) -> SpecValue:
    """Parse the ISO texts among a set's bounds and members, since JSON has no type for times."""
    if key in ("from", "to"):
        return given.with_value(_time(given.value))
    if key == "members" and isinstance(given.value, list) and given.origin.source.kind != "toml":
        members = [_time(member) for member in given.value]
        return given.with_value(members) if all(isinstance(member, date) for member in members) else given
    return given


def _time(value: Any) -> Any:
    if isinstance(value, str) and (match := ISO_TIME.fullmatch(value)):
        with suppress(ValueError):
            return (datetime if match[1] else date).fromisoformat(value)
    return value


def _unknown_data(tree: SpecValue, supplied: Collection[str]) -> Iterator[Problem]:
    known = [name for section in FILE_SECTIONS for name in tree[section].entries]
    for name in supplied:
        if name not in known:
            message = f"`data` holds {name}, which is not a parameter, a set or a table of the spec."
            yield tree.problem(message, did_you_mean(str(name), known))
