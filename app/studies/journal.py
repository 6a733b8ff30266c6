"""The finished runs of a study, kept beside its output until that is written."""

import hashlib
import json
import pickle
from pathlib import Path
from typing import Any

from hedgespec.backends.processes.release import release
from hedgespec.schemas.errors import spec_error


def fingerprint(value: object) -> str:
    """A digest of plain data. Any other object counts by its pickle, which may tell equals apart but never confuses."""
    text = json.dumps(value, default=lambda other: {"pickle": hashlib.sha256(pickle.dumps(other)).hexdigest()})
    return hashlib.sha256(text.encode()).hexdigest()


class Journal:
    """A line that names the study, then a line of JSON for each answer. Never a pickle, which could run code."""

    def __init__(self, output: str | Path, identity: object) -> None:
        target = Path(output).absolute()
        self.path = target.with_name(f"{target.name[:200]}.journal")
        self._heading = json.dumps({"hedgespec": release(), "study": fingerprint(identity)}).encode() + b"\n"
        self._intact = 0  # how many of the file's bytes belong to this study

    def read(self) -> dict[str, Any]:
        answers: dict[str, Any] = {}
        try:
            with self.path.open("rb") as file:
                if file.readline() == self._heading:
                    self._intact = file.tell()
                    while (line := file.readline()).endswith(b"\n"):
                        key, answer = json.loads(line)
                        answers[key], self._intact = answer, file.tell()
        except (OSError, ValueError, TypeError):
            pass  # no journal, or one that a crash cut short: what was read still counts
        return answers

    def add(self, key: str, answer: Any) -> None:
        line = json.dumps([key, answer]).encode() + b"\n"
        try:
            with self.path.open("ab") as file:
                file.truncate(self._intact)
                self._intact += file.write(line if self._intact else self._heading + line)
        except OSError as error:
            raise spec_error(f"Cannot write {self.path}: {error.strerror}.", "Choose another place for -o.") from None

    def remove(self) -> None:
        self.path.unlink(missing_ok=True)
