"""`compile --explain`: declaration by declaration, what is written, how it is rewritten, and what that costs."""

import textwrap
from collections.abc import Iterable
from pathlib import PurePath
from typing import Any

from hedgespec.compiler.frontend.document import Document
from hedgespec.compiler.ir.records import REWRITES
from hedgespec.results.wording import approximations, exactness_meaning, model_text
from hedgespec.schemas.errors import counted
from hedgespec.schemas.result import Size, Step, Summary

WIDTH = 100
SECTIONS = ("uncertain", "scenarios", "variables", "functions", "expressions", "constraints")
UNSAID = frozenset({"description", "unit", "over", "args"})


def distinct_steps(steps: Iterable[Step]) -> list[Step]:
    """A rewrite that a declaration takes more than once, as for each limit of a chain, with the sizes added up."""
    found: dict[tuple[str, str, str], Step] = {}
    for step in steps:
        first = found.get(key := (step.path, step.rewrite, step.exactness))
        found[key] = step if first is None else first.model_copy(update={"added": _total([first.added, step.added])})
    return list(found.values())


def explanation(document: Document, summary: Summary) -> str:
    spec, steps = document.spec, distinct_steps(summary.steps)
    lines = _wrapped(f"{document.name}: {model_text(summary)}", 0)
    lines += _wrapped(f"It is {summary.exactness}: {exactness_meaning(summary.exactness)}.", 0)
    lines += [line for reason in approximations(steps) for line in _wrapped(reason, 2)]
    declared: dict[tuple[str, ...], Any] = {
        (s, name): each for s in SECTIONS for name, each in getattr(spec, s).items()
    }
    declared |= {("objective",): spec.objective} if spec.objective else {}
    names = {".".join(address) for address in declared}

    def owner(path: str) -> str:
        return path if path in names else path.rpartition(".")[0]

    for address, keys in declared.items():
        name = ".".join(address)
        own = [step for step in steps if owner(step.path) == name]
        size = _total([each for path, each in summary.declarations.items() if owner(path) == name])
        if own or _size(size) or address[0] not in ("functions", "expressions"):
            lines += ["", _heading(document, address, keys), *_written(keys)]
            lines += [line for step in own for line in _rewrite(step, name)]
            if _size(size):
                lines += _wrapped(f"= {_size(size)}" + ("" if own else "; needs no rewrite"), 2)
    if summary.warnings:
        lines += ["", "Scaling"]
        lines += [line for warning in summary.warnings for line in _wrapped(f"warning: {warning}", 2)]
    return "\n".join(lines) + "\n"


def _heading(document: Document, address: tuple[str, ...], keys: Any) -> str:
    place = document.place(address)
    over = f"[{', '.join(keys.over)}]" if getattr(keys, "over", None) else ""
    arguments = f"({', '.join(keys.args)})" if hasattr(keys, "args") else ""
    return (
        f"{'.'.join(address)}{over}{arguments}  ({PurePath(place.file).name}{f':{place.line}' if place.line else ''})"
    )


def _written(keys: Any) -> list[str]:
    said = {key: value for key, value in keys.model_dump(exclude_defaults=True).items() if key not in UNSAID}
    main = [str(said.pop(key)) for key in ("rule", "value") if key in said]
    main += [f"{key} {said.pop(key)}" for key in ("minimize", "maximize") if key in said]
    rest = "; ".join(f"{key} = {_plain(value)}" for key, value in said.items())
    return [line for text in (*main, rest) for line in _wrapped(text, 4)]


def _plain(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {item}" for key, item in value.items())
    return (
        " | ".join(value) if isinstance(value, list) else str(value).lower() if isinstance(value, bool) else str(value)
    )


def _rewrite(step: Step, name: str) -> list[str]:
    rewrite, key = REWRITES[step.rewrite], step.path.removeprefix(name).lstrip(".")
    of = f", of its {key}" if key and key != "adapts_to" else ""
    lines = _wrapped(f"> {rewrite.title}{of} ({step.exactness}): {step.why}", 2) + _wrapped(rewrite.formula, 6)
    return lines + _wrapped(_size(step.added, signed=True), 6)


def _size(size: Size, signed: bool = False) -> str:
    nouns = {
        "variables": "variable",
        "integers": "integer",
        "constraints": "constraint",
        "cones": "cone",
        "nonzeros": "nonzero",
    }
    counts = [(getattr(size, key), noun) for key, noun in nouns.items() if getattr(size, key)]
    return ", ".join(("-" if count < 0 else "+") * signed + counted(abs(count), noun) for count, noun in counts)


def _total(sizes: list[Size]) -> Size:
    return Size(**{key: sum(getattr(size, key) for size in sizes) for key in Size.model_fields})


def _wrapped(text: str, indent: int) -> list[str]:
    first = " " * indent
    return textwrap.wrap(
        " ".join(text.split()),
        WIDTH,
        initial_indent=first,
        subsequent_indent=first + "  ",
        break_on_hyphens=False,
        break_long_words=False,
    )
