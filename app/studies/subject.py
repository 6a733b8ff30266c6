"""The model that a study solves again and again, packed for workers that have no disk."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hedgespec.compiler.frontend.document import Document
from hedgespec.inputs import files_read
from hedgespec.outputs import check_writable
from hedgespec.schemas.errors import Problem, Problems, SpecError
from hedgespec.schemas.result import Result
from hedgespec.studies.journal import fingerprint

if TYPE_CHECKING:
    from hedgespec.engine import Pins

SUFFIXES = (".json", ".csv", ".xlsx", ".html")


@dataclass
class Subject:
    documents: dict[str | None, Document]  # by variant; they share one `contents`
    pins: "Pins | None"
    files: list[str] = field(default_factory=list)
    digests: list[str] = field(default_factory=list)  # of every spec that one varied value leads to

    def solve(self, variant: str | None, settings: Mapping[str, object]) -> Result:
        from hedgespec.engine import solve_document

        return solve_document(self.documents[variant].with_settings(settings), self.pins)

    def identity(self) -> list[Any]:
        """All that a run depends on, apart from its variant and its settings."""
        first = next(iter(self.documents.values()))
        return [self.digests, sorted(first.contents.items()), first.data, self.pins]


def prepare(
    documents: Mapping[str | None, Document],
    varied: Mapping[str, Sequence[Any]],
    pins: "Pins | None",
    output: str | Path | None,
) -> Subject:
    """Gather every file that the values lead to. Refuse a path that takes none of its values, and a bad output."""
    contents: dict[str, bytes] = {}
    subject = Subject({variant: replace(document, contents=contents) for variant, document in documents.items()}, pins)

    def include(document: Document) -> None:
        contents.update(document.packed().contents)
        subject.files += [file for file in files_read(document) if file not in subject.files]
        subject.digests.append(fingerprint([document.name, document.as_json()]))

    problems = Problems()
    for document in subject.documents.values():
        include(document)
    for path, values in varied.items():
        errors: list[SpecError] = []
        for document, value in ((document, value) for document in subject.documents.values() for value in values):
            try:
                include(document.with_settings({path: value}))
            except SpecError as error:
                errors.append(error)
        if len(errors) == len(documents) * len(values):
            problems.add(*reworded(errors[0].problems, f"--set {path}", f"--vary {path}"))
    if output is not None:
        with problems.collect():
            check_writable(output, SUFFIXES, subject.files)
    problems.raise_any()
    return subject


def reworded(problems: Iterable[Problem], setting: str, flag: str) -> list[Problem]:
    """A study's flags reach the spec as settings. Their mistakes should name the flag that the user wrote."""
    found = []
    for problem in problems:
        places = tuple(replace(p, file=flag) if p.file == setting else p for p in problem.places)
        message = problem.message.replace("--set", flag.split()[0]) if places != problem.places else problem.message
        found.append(replace(problem, message=message, places=places))
    return found
