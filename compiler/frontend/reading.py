"""From a spec's file, as people save it, to a tree."""

import json
import math
import os
import re
import tomllib
import unicodedata
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hedgespec.compiler.decoding import decode
from hedgespec.compiler.frontend.other_files import refuse_other_file, refuse_other_json
from hedgespec.compiler.frontend.positions import Scanner
from hedgespec.compiler.frontend.sources import Origin, Source
from hedgespec.compiler.frontend.written import Written, written
from hedgespec.schemas.errors import Place, Problem, Span, SpecError, dotted
from hedgespec.schemas.limits import NESTING, SPEC_BYTES

LOOKALIKES = {"“”„‟«»″＂": 'a straight quote, "', "‘’‚′": "a straight quote, '", "−–—‐‑": "a plain minus, -"}
LOOKALIKES |= {"＝": "=", "，": "a plain comma", "∞": "inf"}
# By how the parser's message starts.
ADVICE = {
    "Invalid value": 'Put texts and expressions in straight quotes, as in max = "size / 2". Write 0.5, not .5.',
    "Expected newline": "Put an expression in quotes. Write a number with a decimal point, and with no unit.",
    "Cannot overwrite": "This key is already given above. Remove one of the two.",
    "Cannot declare": "This table is already opened above. Put its keys in one place.",
    "Cannot mutate": "A table in { } cannot be added to later. Put its keys in one place.",
    "Duplicate": "Remove one of the two.",
    "Unescaped": "Write a path with / in place of \\.",
    "Invalid hex": "Write a path with / in place of \\.",
    "Invalid \\": "Write a path with / in place of \\.",
    "Illegal character": 'Close the quotes on this line, or use """ for a text of several lines.',
    "Unclosed inline": "Put commas between the keys and expressions in quotes, and close the { on the same line.",
    "Unclosed array": "Put commas between the items, and close the list with ].",
    "Invalid initial": "A table in { } stays on one line, with no comma at its end. Numbers take a decimal point.",
    "Expected '='": 'Write key = value. A name holds no space, and a rule needs a name: limit = "x <= 3".',
}
# By how the value looks in which the parser stopped. These come first.
SLIPS = {
    r"(?:True|False|TRUE|FALSE)\b": "Write true or false, in small letters.",
    r"-?\d+,\d": "Write a number with a decimal point, and with no thousands mark.",
    r"-?[\d.]+ *%": "Write a share as a fraction: 0.1 for 10%.",
    r"-?[\d.]+ *[^\W\d_]+(?:/\w+)* *(?:[,}#]|$)": "Write the bare number. Its unit goes in `unit`.",
}
# The parser takes quadratic time and memory on such a key.
ENDLESS_KEY = re.compile(rf"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){{{10 * NESTING.default}}}""")


class NumberOverflowError(ValueError):
    """Holds the number as it is written."""


def read_spec(path: Path, name: str) -> Written:
    """The file's tree. Errors call the file `name`."""
    try:
        refuse_other_file(path, name)
        SPEC_BYTES.enforce(path.stat().st_size, name)
        text, encoding = decode(path.read_bytes())
    except OSError as error:
        raise _refusal(Place(name), f"{name} cannot be read: {error.strerror}.") from None
    if encoding in (None, "latin_1"):  # a spec has no `encoding` key with which to correct wrong letters
        raise _refusal(Place(name), f"{name} is not text in a known encoding.", "Save it as plain text, in UTF-8.")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    source = Source(name, os.path.realpath(path.parent), "json" if is_json else "toml", text)
    content = _parsed(source)
    if is_json:
        refuse_other_json(content, name)
    tree = written(content, Origin(source))
    if not tree.is_table:
        raise tree.spec_error("A JSON spec is one object.", 'Write { "variables": { ... }, ... }.')
    return tree


def finite(literal: str) -> float:
    """For the parsers, which would read 1e999 as inf."""
    number = float(literal)
    if math.isinf(number) and "inf" not in literal:
        raise NumberOverflowError(literal)
    return number


def _refusal(place: Place, message: str, remedy: str = "") -> SpecError:
    return SpecError(Problem(message, remedy, places=(place,)))


def _parsed(source: Source) -> Any:
    too_deep = f"{source.name} has more than {NESTING.value} levels of nesting, which is the limit."
    try:
        if source.kind == "json":
            return json.loads(source.text, parse_float=finite, object_pairs_hook=_distinct_keys(source))
        if ENDLESS_KEY.search(source.text):
            raise RecursionError
        return tomllib.loads(source.text, parse_float=finite)
    except RecursionError:
        raise _refusal(Place(source.name), too_deep, "Write it with fewer.") from None
    except json.JSONDecodeError as error:
        raise _syntax_error(source, error.msg, error.pos) from None
    except tomllib.TOMLDecodeError as error:
        raise _syntax_error(source, *_toml_fault(str(error), source.text)) from None
    except ValueError as error:
        # Python itself refuses a whole number of thousands of digits.
        found = re.search(
            re.escape(str(error)) if isinstance(error, NumberOverflowError) else r"[\d_]{999,}", source.text
        )
        place = source.place_of(found.span()) if found else Place(source.name)
        raise _refusal(place, "This number overflows.", "Write inf for an open bound.") from None


def _distinct_keys(source: Source) -> Callable[[list[tuple[str, Any]]], dict[str, Any]]:
    def table(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(entries := dict(pairs)) == len(pairs):
            return entries
        json.loads(source.text)  # the scanner needs text that parses to its end
        path, position = Scanner(source.text, is_json=True).repeated[0]
        raise _refusal(source.place_of(position.key), f"{dotted(path)} is given twice.", "Remove one of the two.")

    return table


def _toml_fault(message: str, text: str) -> tuple[str, int]:
    """tomllib gives the position only in words."""
    cause, _, where = message.rpartition(" (at ")
    if numbers := re.findall(r"\d+", where):
        line, column = map(int, numbers)
        return cause, sum(len(earlier) + 1 for earlier in text.split("\n")[: line - 1]) + column - 1
    return cause, max(0, len(text.rstrip()) - 1)


def _syntax_error(source: Source, cause: str, at: int) -> SpecError:
    if span := _foreign_character(source.text, at):
        character = source.text[span[0]]
        name = f"U+{ord(character):04X}, {unicodedata.name(character, 'a control character').lower()}"
        message = f"{source.kind.upper()} cannot hold {character!r} ({name}) here."
        return _refusal(source.place_of(span), message, _plain_form(character))
    remedy = _slip(source.text, at) or next((advice for start, advice in ADVICE.items() if cause.startswith(start)), "")
    message = f"This is not valid {source.kind.upper()}: {cause[:1].lower()}{cause[1:].removesuffix(' at')}."
    return _refusal(source.place_of((at, at + 1)), message, remedy)


def _slip(text: str, at: int) -> str:
    start = text.rfind("\n", 0, at) + 1
    _, equals, begun = text[start:at].rpartition("=")
    value = (begun + text[at : at + 80].partition("\n")[0]).lstrip()
    return next((advice for form, advice in SLIPS.items() if equals and re.match(form, value)), "")


def _foreign_character(text: str, at: int) -> Span | None:
    """The character that the parser stopped at, if it is not plain; or a curly quote that failed to close a text."""
    if not text[at : at + 1].isascii() or re.match(r"[\x00-\x08\x0b-\x1f]", text[at : at + 1]):
        return at, at + 1
    start = text.rfind("\n", 0, at) + 1
    for curly in reversed(list(re.finditer("[“”‘’]", text[start:at]))):
        if text.count('"' if curly[0] in "“”" else "'", start, start + curly.start()) % 2:
            return start + curly.start(), start + curly.end()
    return None


def _plain_form(character: str) -> str:
    for lookalikes, plain in LOOKALIKES.items():
        if character in lookalikes:
            return f"Write {plain} in its place."
    if character.isalpha() or unicodedata.category(character).startswith("M"):
        return 'Put a name or a text with such letters in quotes, as in "größe" = 3.'
    return "Write a plain space in its place." if character.isspace() else "Remove it."
