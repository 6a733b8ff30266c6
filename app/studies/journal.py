"""A journal keeps the finished runs of a study beside its output, so that an interrupted study can resume."""

import hashlib
import json
import pickle
from pathlib import Path
from typing import Any

from hedgespec.backends.processes.release import release
from hedgespec.schemas.errors import spec_error


def fingerprint(value: object) -> str:
    """Return a digest of the value. Objects that are not JSON data are pickled, so equal ones may get two digests."""
    text = json.dumps(value, default=lambda other: {"pickle": hashlib.sha256(pickle.dumps(other)).hexdigest()})
    return hashlib.sha256(text.encode()).hexdigest()


class Journal:
    """The file has a line that names the study, then a line of JSON for each answer. A pickle could run code."""

    def __init__(self, output: str | Path, identity: object) -> None:
        target = Path(output).absolute()
        self.path = target.with_name(f"{target.name[:200]}.journal")
        self._heading = json.dumps({"hedgespec": release(), "study": fingerprint(identity)}).encode() + b"\n"
        self._intact = 0  # This many bytes at the start of the file are valid and belong to this study.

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
            pass  # There is no journal, or a crash cut it short. What was read still counts.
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
