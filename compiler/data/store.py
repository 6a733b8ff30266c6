"""The data of one document. Each file is read once, however many declarations use it."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from hedgespec.compiler.data.request import Request
from hedgespec.compiler.data.written import listed_set, time_range
from hedgespec.compiler.sets import Axis, IndexSet
from hedgespec.schemas.errors import KeyPath, Place, SpecError, dotted, spec_error
from hedgespec.schemas.spec import Parameter, Set

if TYPE_CHECKING:
    from hedgespec.compiler.data.table import Source
    from hedgespec.compiler.frontend.document import Document

Explain = Callable[[int], tuple[str, Place | None]]


class Data:
    def __init__(self, document: "Document") -> None:
        self.document = document
        self.notes: list[str] = []
        self.digests: dict[str, str] = {}
        self._contents: dict[str, bytes] = {}
        self._sources: dict[tuple[str | None, ...], Source] = {}
        self._explain: dict[str, Explain] = {}

    def supplies(self, name: str) -> bool:
        """Whether that parameter or set comes from a file, a table or an object."""
        spec = self.document.spec
        declared = spec.parameters.get(name) or spec.sets.get(name)
        if declared is None:
            return False
        return declared.file is not None or declared.table is not None or self._stands_in(name, declared)

    def members(self, name: str) -> IndexSet:
        """Any set but a subset or a range of integers."""
        declared = self.document.spec.sets[name]
        with _blaming(("sets", name)):
            if not self.supplies(name):
                if declared.members is None:
                    return time_range(name, declared)
                return listed_set(name, declared.members, declared)
            from hedgespec.compiler.data import objects
            from hedgespec.compiler.data.members import read_members

            request = Request.of(name, declared, self.document.spec)
            if self._stands_in(name, declared) and not objects.is_frame(given := self.document.data[name]):
                found = listed_set(name, objects.as_members(given), objects.zoned_like(given, declared))
                self.digests[f"data:{name}"] = objects.digest(found.labels())
                return found
            return read_members(self._source(name, declared, request), request, declared.cyclic, self._note)

    def values(self, name: str, axes: Sequence[Axis], lookup: IndexSet | None = None) -> np.ndarray:
        """A parameter's entries, with one dimension for each axis. NaN is missing. A lookup gives positions."""
        from hedgespec.compiler.data import objects
        from hedgespec.compiler.data.entries import read_entries

        declared = self.document.spec.parameters[name]
        with _blaming(("parameters", name)):
            request = Request.of(name, declared, self.document.spec)
            source: Source
            if self._stands_in(name, declared):
                source, request = objects.for_parameter(self.document.data[name], request, axes)
                self.digests[f"data:{name}"] = source.digest
            else:
                source = self._source(name, declared, request)
                if declared.table in self.document.data and isinstance(source, objects.Frame):
                    request = objects.keyed_by_index(source, request, axes)
            values, self._explain[name] = read_entries(source, request, axes, lookup, self._note)
            return values

    def why_missing(self, name: str, flat: int) -> tuple[str, Place | None]:
        """Why the entry at that position of the flattened values is NaN."""
        return self._explain[name](flat)

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def _stands_in(self, name: str, declared: Set | Parameter) -> bool:
        # Tables have their own namespace. A name that is both means the table, if this declaration reads it.
        return name in self.document.data and declared.table != name

    def _source(self, name: str, declared: Set | Parameter, request: Request) -> "Source":
        from hedgespec.compiler.data import files, objects

        given = name if self._stands_in(name, declared) else declared.table
        if given is not None and given in self.document.data:
            if (given,) not in self._sources:
                self._sources[given,] = frame = objects.for_table(self.document.data[given], given)
                self.digests[f"data:{given}"] = frame.digest
            return self._sources[given,]
        if request.file is None:
            raise spec_error(
                f"tables.{declared.table} has no `file`.", "Add one, or pass the table's data from Python."
            )
        path, shown = request.file, self.document.file_name(request.file)
        if path not in self._contents:
            held = self.document.contents.get(path)
            owner = ("tables", declared.table) if declared.table and "file" not in request.own else ()
            try:
                self._contents[path] = files.read_bytes(path, shown) if held is None else held
            except SpecError as error:
                raise SpecError(*(replace(p, path=(*owner, "file")) for p in error.problems)) from None
            self.digests[shown] = hashlib.sha256(self._contents[path]).hexdigest()
        key = (path, request.encoding, request.delimiter)
        if key not in self._sources:
            self._sources[key] = files.open_source(self._contents[path], shown, request, self._note)
        return self._sources[key]


@contextmanager
def _blaming(path: KeyPath) -> Iterator[None]:
    """The readers speak of files. This adds which declaration was being read, unless its table is at fault."""
    try:
        yield
    except SpecError as error:
        placed = (p if p.path[:1] == ("tables",) else replace(p, path=path + p.path) for p in error.problems)
        named = (replace(p, message=f"{dotted(p.path[:2])}: {p.message}") for p in placed)
        raise SpecError(*named) from None
