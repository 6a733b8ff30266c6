"""Settings, as `--set` gives them: each is one more layer."""

import difflib
import tomllib
import unicodedata
from collections.abc import Callable

from hedgespec.compiler.frontend.forms import NAMED, SECTIONS, keys_of
from hedgespec.compiler.frontend.layers import first_key, split_path
from hedgespec.compiler.frontend.reading import NumberOverflowError, finite
from hedgespec.compiler.frontend.sources import Origin, Source
from hedgespec.compiler.frontend.written import Written, written
from hedgespec.schemas.errors import did_you_mean, spec_error
from hedgespec.schemas.limits import NESTING
from hedgespec.schemas.spec import Spec

# A new one of these shows in the result. Any other is likely a slip, unless it is given whole, as a table.
ADDABLE = ("constraints", "expressions", "scenarios")


def parse_setting(text: str) -> tuple[str, object]:
    """The path and the value of "eta=0.95". The value is read as TOML, else as text."""
    path, equals, value = (part.strip() for part in text.partition("="))
    if not (path and equals and value):
        raise spec_error(
            f"--set {text} must be a name, an = and a value.", "Write it as --set eta=0.95, with no spaces."
        )
    try:
        parsed = tomllib.loads(f"value = {value}", parse_float=finite)
    except NumberOverflowError:
        raise spec_error(f"--set {text} holds a number that overflows.", "Write inf for an open bound.") from None
    except (ValueError, RecursionError):
        return path, value
    return path, parsed["value"] if len(parsed) == 1 else value


def setting_layer(path: str, value: object, folder: str, spec: Written, expanded: Callable[[], Written]) -> Written:
    """The layer that sets `path` in `spec`. `expanded` gives the spec with what its components and tables declare."""
    given = written(value, Origin(Source(f"--set {path}", folder, "setting"), tuple(split_path(path)[-1:])))
    parts = split_path(unicodedata.normalize("NFC", path))
    if not parts or not all(parts) or len(parts) > NESTING.value:
        raise given.spec_error(f"--set cannot follow the path {path!r}.", "Write it as in variables.size.max.")
    name, (section, *rest) = ".".join(parts), parts
    if name in spec["parameters"]:
        return given.under("parameters", name, "value")
    if section in ("solver", "objective", "iterate") and rest:
        return given.under(section, *(["update", ".".join(rest[1:])] if rest[0] == "update" and rest[1:] else rest))
    known = expanded()
    if name in known["parameters"]:
        return given.under("parameters", name, "value")
    if section in SECTIONS and rest:
        return given.under(section, *_declaration_keys(known, section, rest, given))
    if section == "use" and rest:
        return _in_component(spec, known, rest, given)
    if section in keys_of(Spec) or name == "remove":
        return given.under(*parts)
    raise given.spec_error(
        f"--set names {name}, which is neither a parameter nor a path of the spec.", _hint(known, parts)
    )


def _declaration_keys(known: Written, section: str, parts: list[str], given: Written) -> list[str]:
    name, rest = first_key(known[section], parts)
    if name not in known[section]:
        is_slip = difflib.get_close_matches(name, known[section].entries, cutoff=0.8)
        if is_slip or not (section in ADDABLE or (given.is_table and not rest)):
            close = did_you_mean(".".join(parts[:-1]) or name, known[section].entries)
            message = f"--set names {section}.{'.'.join(parts)}, and [{section}] has no such declaration."
            raise given.spec_error(
                message, close + "To add a new one, give it whole as { ... }, or write it in the spec."
            )
    keys, table = [name], known[section][name]
    while rest:
        key, rest = first_key(table, rest)
        keys, table = [*keys, key], table[key]
    return keys


def _in_component(spec: Written, known: Written, parts: list[str], given: Written) -> Written:
    use, *rest = parts
    if use not in spec["use"]:
        raise given.spec_error(f"--set names use.{use}, which the spec lacks.", did_you_mean(use, spec["use"].entries))
    if len(rest) > 1 and rest[0] in SECTIONS:
        return given.under(rest[0], *_declaration_keys(known, rest[0], [f"{use}.{rest[1]}", *rest[2:]], given))
    return given.under("use", *parts)


def _hint(known: Written, parts: list[str]) -> str:
    for section in (*NAMED, "constraints", "tables"):
        name, rest = first_key(known[section], parts)
        if name in known[section]:
            usual = ["fixed"] if section == "variables" else []
            if section == "parameters" and rest[0] not in keys_of(SECTIONS[section]):
                rest = ["value", *rest]
            return f"Did you mean {'.'.join([section, name, *(rest or usual)])}?"
    paths = [".".join([key, *parts[1:]]) for key in (*keys_of(Spec), "use") if parts[1:]]
    close = did_you_mean(".".join(parts), known["parameters"].entries) or did_you_mean(".".join(parts), paths)
    return close + "Give a parameter's name, or a path such as variables.size.max."
