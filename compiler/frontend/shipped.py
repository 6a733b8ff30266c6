"""Find the specs that are shipped with the package."""

from importlib.resources import files
from pathlib import Path

KINDS = {"examples": "example", "papers": "paper", "textbook": "textbook", "components": "component"}


def shipped_folder() -> Path:
    return Path(str(files("hedgespec.specs")))


def shipped_files(*folders: str) -> dict[str, Path]:
    """Return the specs by name. NAME is NAME.toml or NAME/model.toml, and NAME/OTHER is another file there."""
    found: dict[str, Path] = {}
    for folder in (shipped_folder() / folder for folder in folders or KINDS):
        paths = [*folder.glob("*.toml"), *folder.glob("*/*.toml")]
        names = (path.relative_to(folder).with_suffix("").as_posix().removesuffix("/model") for path in paths)
        found = dict(sorted(zip(names, paths, strict=True))) | found
    return found
