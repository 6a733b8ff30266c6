"""Identify the release of hedgespec that a process runs, so that no study mixes the answers of two releases."""

import hashlib
import os
import pickle
from dataclasses import dataclass
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import Any

# In a checkout each of these has a folder of its own.
PACKAGES = ("hedgespec", "hedgespec.backends", "hedgespec.compiler", "hedgespec.schemas", "hedgespec.specs")
SOURCE_SUFFIXES = (".py", ".lark", ".toml")


def release() -> str:
    """Give the version with a digest of the installed source, since many commits share one version."""
    sources = {}
    for package in PACKAGES:
        root = str(files(package))
        for folder, _, names in os.walk(root, followlinks=True):
            for file in (Path(folder, name) for name in names if name.endswith(SOURCE_SUFFIXES) and name[0] != "."):
                sources["/".join([*package.split("."), *file.relative_to(root).parts])] = file
    digest = hashlib.sha256()
    for name, file in sorted(sources.items()):
        # Git on Windows changes the line ends.
        digest.update(name.encode() + b"\0" + file.read_bytes().replace(b"\r\n", b"\n") + b"\0")
    return f"{version('hedgespec')}+{digest.hexdigest()[:12]}"


@dataclass(frozen=True)
class ForRelease:
    """This wraps a pickled job so that only the given release can unpickle it."""

    job: bytes
    release: str

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (self.job, self.release)


def _unpickle(job: bytes, wanted: str) -> Any:
    if (found := release()) != wanted:
        raise RuntimeError(f"its worker has hedgespec {found}, and the study has {wanted}.")
    return pickle.loads(job)
