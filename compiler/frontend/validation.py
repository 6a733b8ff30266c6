"""Validate a tree against the schema, and translate pydantic's errors into the terms of the spec."""

import math
import types
import typing
from collections.abc import Iterator
from datetime import date, datetime, time
from typing import Any, Literal

from pydantic import BaseModel, ValidationError

from hedgespec.compiler.frontend.forms import SECTIONS, keys_of
from hedgespec.compiler.frontend.spec_value import SpecValue
from hedgespec.schemas.errors import KeyPath, Problem, did_you_mean, dotted
from hedgespec.schemas.spec import Ball, Spec

WORDS: dict[Any, str] = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "a text in quotes",
    datetime: "a time",
}
# Keys from other modelling languages, which are too unlike ours for a spelling suggestion.
SYNONYMS = {"lower": "min", "lb": "min", "upper": "max", "ub": "max"}
SYNONYMS |= {"index": "over", "foreach": "over", "dims": "over"}
SYNONYMS |= {"expression": "rule", "expr": "value", "domain": "type", "binary": "type", "integer": "type"}
SYNONYMS |= {"start": "from", "end": "to", "min": "minimize", "max": "maximize", "path": "file", "data": "value"}


def validated(tree: SpecValue, *, partial: bool = False) -> tuple[Spec | None, list[Problem]]:
    """Return the spec, if valid, and its problems. A `partial` spec, such as a variant, may lack required keys."""
    plain = tree.plain()
    problems = list(_bad_values(tree, plain, ()))
    try:
        return Spec.model_validate(plain), problems
    except ValidationError as error:
        for failure in error.errors(include_url=False):
            if not (partial and failure["type"] == "missing") and failure["input"] is not None:
                problems += filter(None, [_translated(tree, failure["type"], failure["loc"])])
        return None, list(dict.fromkeys(problems))


def _bad_values(tree: SpecValue, value: Any, path: KeyPath) -> Iterator[Problem]:
    """Find invalid values that the schema accepts: null, nan, overflows, and wrong types in a parameter's `value`."""
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            if not (type(item) in (int, float) and abs(item) < 1e308):
                yield from _bad_values(tree, item, (*path, key))
    elif value is None:
        yield tree.at(path).problem(f"{_named(path)} is null.", "Give a value, or leave the key out.")
    elif isinstance(value, float) and math.isnan(value):
        yield tree.at(path).problem(f"{_named(path)} is nan, which is not a number.", "Give a number, or leave it out.")
    elif type(value) is int:
        yield tree.at(path).problem(f"{_named(path)} is a number that overflows.", "Write inf for an open bound.")
    elif isinstance(value, str) and (any("\ud800" <= c <= "\udfff" for c in value) if not value.isascii() else False):
        yield tree.at(path).problem(f"{_named(path)} holds an incomplete Unicode character.", "Type the text again.")
    elif path[:1] == ("parameters",) and path[2:3] == ("value",) and not isinstance(value, float | str | date):
        remedy = "Write 1 or 0." if isinstance(value, bool) else "Write a number, or an expression in quotes."
        if not isinstance(value, bool | time):
            remedy = "Pass a pandas or xarray object in `data`."
        yield tree.at(path).problem(f"{_named(path)} cannot be {_kind(value)}.", remedy)


def _translated(tree: SpecValue, failure: str, location: KeyPath) -> Problem | None:
    """Translate one error by following its location through the schema, as far as the first union of types."""
    expected: Any = Spec
    path: KeyPath = ()
    for depth, key in enumerate(location):
        if isinstance(expected, type) and issubclass(expected, BaseModel):
            fields = dict(zip(keys_of(expected), expected.model_fields.values(), strict=True))
            if key not in fields:
                return _unknown_key(tree, path, str(key), list(fields))
            if failure == "missing" and depth + 1 == len(location):
                return tree.at(path).problem(f"{dotted(path)} has no `{key}`.", f"Add it. {fields[key].description}")
            expected = _not_optional(fields[key].annotation)
        elif typing.get_origin(expected) in (list, dict):
            expected = typing.get_args(expected)[-1]
        elif Ball in _options(expected) and tree.at(path).is_table:
            if key != Ball.__name__:  # That a table is not a number too is no mistake.
                return None
            expected = Ball
            continue
        else:
            break
        path = (*path, key)
    found = tree.at(path)
    message = f"{_named(path)} must be {_described(expected)}, and is {_kind(found.value)}."
    return found.problem(message, _remedy(expected, found.value, path))


def _unknown_key(tree: SpecValue, path: KeyPath, key: str, known: list[str]) -> Problem:
    if not path:
        known = [*known, "use", "variants", "extends", "remove"]
    close = f"Did you mean {SYNONYMS[key]}? " if SYNONYMS.get(key) in known else did_you_mean(key, known)
    remedy = close or f"Its keys are {', '.join(known)}."
    if path and key in ("extends", "remove", "name") and not close:
        remedy = f"If it is the spec's own `{key}`, move it above the first [section]."
    elif len(path) == 2 and path[0] == "parameters" and not {"value", "file", "table"} & set(tree.at(path).entries):
        remedy = f"{close}Values by member go under `value`, as in value = {{ {key} = ... }}."
    return tree.at((*path, key)).problem(f"{dotted(path) or 'A spec'} has no key `{key}`.", remedy)


def _not_optional(annotation: Any) -> Any:
    options = _options(annotation)
    return options[0] if len(options) == 1 else annotation


def _options(annotation: Any) -> list[Any]:
    if typing.get_origin(annotation) in (typing.Union, types.UnionType):
        return [option for option in typing.get_args(annotation) if option is not type(None)]
    return [annotation]


def _described(expected: Any) -> str:
    options, words = _options(expected), []
    for option in options:
        if typing.get_origin(option) is Literal:
            words += [f'"{choice}"' for choice in typing.get_args(option)]
        elif typing.get_origin(option) is list:
            words.append("a list of texts" if typing.get_args(option) == (str,) else "a list")
        elif option is str and float in options:
            words.append("an expression in quotes")
        elif option is not date and not (option is int and float in options):
            words.append(WORDS.get(option, "a table"))
    return f"{', '.join(words[:-1])} or {words[-1]}" if words[1:] else words[0]


def _kind(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return f'"{value[:60]}"'
    if isinstance(value, int | float | date | time):
        return str(value)
    return "a table" if isinstance(value, dict) else f"a {type(value).__name__}"


def _remedy(expected: Any, value: Any, path: KeyPath) -> str:
    key = path[-1]
    if typing.get_origin(expected) is Literal:
        return did_you_mean(str(value), typing.get_args(expected))
    if typing.get_origin(expected) is list and isinstance(value, str):
        items = ", ".join(f'"{item.strip()}"' for item in value.split(","))
        return f"Write {key} = [{items}]."
    if path == ("objective",):
        return 'Write [objective], and below it minimize = "..." or maximize = "...".'
    if path[0] in SECTIONS and len(path) == 1:
        return f"Write [{key}], with single brackets, and give each declaration a name."
    if path[0] in SECTIONS and len(path) == 2:
        return f"Write {key} = {{ ... }}, with its keys in the braces."
    if isinstance(value, list | dict) and float in _options(expected):
        return "Put values that differ by member in a parameter, and name that here."
    return "Put it in quotes." if str in _options(expected) and isinstance(value, int | float) else ""


def _named(path: KeyPath) -> str:
    return f"Item {path[-1] + 1} of {dotted(path[:-1])}" if isinstance(path[-1], int) else dotted(path)
