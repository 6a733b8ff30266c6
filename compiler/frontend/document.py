"""A loaded spec, which knows where each of its keys is written."""

import math
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import date, time
from functools import cache, partial
from pathlib import Path
from typing import Any

from hedgespec.compiler.frontend.assembly import READERS, assemble
from hedgespec.compiler.frontend.components import Library
from hedgespec.compiler.frontend.layers import WAITING, lay
from hedgespec.compiler.frontend.settings import setting_layer
from hedgespec.compiler.frontend.validation import validated
from hedgespec.compiler.frontend.written import Written
from hedgespec.schemas.errors import KeyPath, Place, Problem, Problems, Span, SpecError
from hedgespec.schemas.limits import FILE_BYTES
from hedgespec.schemas.spec import Spec


@dataclass(frozen=True)
class Draft:
    """The merged layers, and all else that it takes to lay one more over them without the disk."""

    merged: Written
    stem: str
    variants: tuple[str, ...]
    library: Library = field(default_factory=Library)
    working_folder: str = field(default_factory=os.getcwd)

    def document(self, settings: Mapping[str, object], data: Mapping[str, object]) -> "Document":
        merged, data, problems = self.merged, dict(data), Problems()
        expanded = cache(partial(self.library.expand, merged))
        for path, value in settings.items():
            with problems.collect():
                layer = setting_layer(path, value, self.working_folder, merged, expanded)
                merged = lay(merged, layer)
                if layer.without("parameters", "variables", "solver").entries:  # it may have changed what is declared
                    expanded = cache(partial(self.library.expand, merged))
                data = {name: given for name, given in data.items() if not _replaces(layer, name)}
        with problems.collect():
            tree, spec = assemble(self._expanded(merged), data)
        if problems.found:
            raise in_order(problems.found)
        name = (spec.name or self.stem) + (f"@{','.join(self.variants)}" if self.variants else "")
        return Document(spec, name, data, {}, tree, replace(self, merged=merged))

    def _expanded(self, merged: Written) -> Written:
        try:
            return self.library.expand(merged)
        except SpecError as error:
            raise SpecError(*error.problems, *validated(merged.without("use", WAITING), partial=True)[1]) from None


@dataclass
class Document:
    spec: Spec  # merged and valid, with components and tables' parameters expanded and every `file` absolute
    name: str
    data: dict[str, object]  # objects that stand in for the file of a parameter, a set or a table
    contents: dict[str, bytes] = field(repr=False)  # data files already read, by absolute path
    tree: Written = field(repr=False)
    draft: Draft = field(repr=False)

    def place(self, path: KeyPath, span: Span | None = None) -> Place:
        """The nearest key to `path` that is written, in the layer that won."""
        return self.places(path, span)[0]

    def places(self, path: KeyPath, span: Span | None = None) -> tuple[Place, ...]:
        """That place; and for a component, the [use] that led there, or the declaration that the user changed."""
        found, declaration = self.tree.at(path), self.tree.at(path[:2])
        if declaration.origin.uses and not found.origin.uses:
            return (*found.places(span), declaration.places()[0])
        return found.places(span)

    @contextmanager
    def located(self) -> Iterator[None]:
        """Fills in the places of any SpecError that passes through."""
        try:
            yield
        except SpecError as error:
            raise in_order(map(self.locate, error.problems)) from None

    def locate(self, problem: Problem) -> Problem:
        own = self.places(problem.path, problem.span) if problem.path else ()
        if not own or own[0] in problem.places:
            return problem
        return replace(problem, places=(*own, *problem.places))

    def as_json(self) -> dict[str, Any]:
        """The keys that are given, as plain JSON data, which loads to the same spec from the spec's folder."""
        plain = self.tree.plain()
        for section in READERS:
            for entry in plain.get(section, {}).values():
                if "file" in entry:
                    entry["file"] = self.file_name(entry["file"])
        return as_plain_json({key: value for key, value in plain.items() if value != {}})

    def file_name(self, absolute: str) -> str:
        """The name that `as_json` gives that file."""
        try:
            return Path(os.path.relpath(absolute, self.tree.origin.source.folder)).as_posix()
        except ValueError:  # on another drive
            return absolute

    def files(self) -> list[str]:
        entries = (entry for section in READERS for entry in getattr(self.spec, section).values())
        return list(dict.fromkeys(entry.file for entry in entries if entry.file))

    def with_settings(self, settings: Mapping[str, object]) -> "Document":
        return replace(self.draft.document(settings, self.data), contents=self.contents)

    def packed(self) -> "Document":
        """With its data files in `contents`. One that cannot be read is left for the reader to report."""
        contents = dict(self.contents)
        for file in self.files():
            with suppress(OSError):
                if file not in contents and os.path.isfile(file) and os.path.getsize(file) <= FILE_BYTES.value:
                    contents[file] = Path(file).read_bytes()
        return replace(self, contents=contents)


def in_order(problems: Iterable[Problem]) -> SpecError:
    """Each distinct problem once, by file and line."""
    distinct: dict[tuple[object, ...], Problem] = {}
    for problem in problems:
        distinct.setdefault((problem.message, *map(str, problem.places)), problem)

    def position(problem: Problem) -> tuple[bool, str, int]:
        first = problem.places[0] if problem.places else Place("")
        return not problem.places, first.file, first.line or 0

    return SpecError(*sorted(distinct.values(), key=position))


def _replaces(layer: Written, name: str) -> bool:
    """Whether a setting gives a new source to what an object stood in for."""
    return any(key in layer[section][name] for section in READERS for key in ("value", "file", "members"))


def as_plain_json(value: Any) -> Any:
    """The value of a key as JSON can hold it. Times and infinities become texts."""
    if isinstance(value, Mapping):
        return {str(key): as_plain_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_plain_json(item) for item in value]
    if isinstance(value, date | time):
        return value.isoformat()
    is_finite = isinstance(value, float) and math.isfinite(value)
    return value if is_finite or isinstance(value, int | str | None) else str(value)
