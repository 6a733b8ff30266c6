"""Find a spec's files, and merge each over the one that it extends."""

import os
from dataclasses import dataclass
from pathlib import Path

from hedgespec.compiler.frontend.layers import merge_layer
from hedgespec.compiler.frontend.reading import read_spec
from hedgespec.compiler.frontend.shipped import shipped_files
from hedgespec.compiler.frontend.spec_value import SpecValue
from hedgespec.schemas.errors import Place, did_you_mean, spec_error
from hedgespec.schemas.limits import NESTING


@dataclass(frozen=True)
class SpecFile:
    """The path of a spec, and the name that errors show for it."""

    path: Path
    name: str

    @property
    def identity(self) -> str:
        return os.path.realpath(self.path)


def find_spec(reference: str) -> tuple[SpecFile, list[str]]:
    """Return the file and the variants that `model.toml@a,b` names. The path itself may contain an @."""
    if found := _find(reference, "", ""):
        return found, []
    path, at, variants = reference.rpartition("@")
    if at and (found := _find(path, "", "")):
        return found, [variant.strip() for variant in variants.split(",")]
    if at and not path:
        raise spec_error(f"{reference} names a variant, and no spec.", f"Put the spec in front: model.toml{reference}.")
    missing = path if at and not any(sign in variants for sign in "./\\") else reference
    raise Place(missing).error(*_not_found(missing, ""))


def find_named(reference: SpecValue, key: str) -> SpecFile:
    """Return the file that an `extends` or a `component` names."""
    if not isinstance(reference.value, str):
        raise reference.spec_error(f"{key} must be a path, or the name of a shipped spec.", "Write one, in quotes.")
    source, name = reference.origin.source, reference.value.replace("\\", "/")
    if key == "component" and (path := shipped_files("components").get(name)):
        return SpecFile(path, str(path))
    if found := _find(name, source.folder, os.path.dirname(source.name) if source.text else ""):
        return found
    message, remedy = _not_found(name, source.folder)
    if key == "component" and not name.endswith((".toml", ".json")):
        shipped = shipped_files("components")
        remedy = did_you_mean(name, shipped) + f"Give a path, or a shipped component: {', '.join(shipped)}."
    raise reference.spec_error(message, remedy)


def absolute(file: SpecValue) -> str:
    """Return the absolute path that a `file` key names. Backslashes are read as separators on every system."""
    return os.path.normpath(os.path.join(file.origin.source.folder, file.value.replace("\\", "/")))


def read_merged(file: SpecFile) -> SpecValue:
    return merge_extended(read_spec(file.path, file.name), [file])


def merge_extended(tree: SpecValue, chain: list[SpecFile]) -> SpecValue:
    """Merge `tree` over everything that it extends. `chain` holds the files that extend it in turn."""
    below = SpecValue({}, tree.origin)
    if "extends" in tree:
        file = find_named(tree["extends"], "extends")
        if file.identity in (earlier.identity for earlier in chain):
            cycle = " extends ".join(link.name for link in [*chain, file])
            raise tree["extends"].spec_error(f"A spec cannot extend itself: {cycle}.", "Remove one `extends`.")
        if len(chain) > NESTING.value:
            raise tree["extends"].spec_error(
                f"The limit is {NESTING.value} files that extend each other.", "Join some."
            )
        base = read_spec(file.path, file.name)
        tree.origin.source.base = base.origin.source
        below = SpecValue(merge_extended(base, [*chain, file]).value, tree.origin)
    return merge_layer(below, tree.without("extends", "$schema"))


def _find(name: str, folder: str, shown_folder: str) -> SpecFile | None:
    for candidate in (name, os.path.join(name, "model.toml")) if name else ():
        if os.path.isfile(path := os.path.join(folder, candidate)):
            return SpecFile(Path(path), os.path.normpath(os.path.join(shown_folder, candidate)))
    shipped = shipped_files().get(name.removesuffix("/model"))
    return SpecFile(shipped, str(shipped)) if shipped else None


def _not_found(name: str, folder: str) -> tuple[str, str]:
    if name and os.path.isdir(os.path.join(folder, name)):
        message = f"{name} is a folder with no model.toml in it."
        return message, "Name a spec's .toml file. A folder of CSV files, such as `solve -o` writes, is not a spec."
    parent = os.path.dirname(name)
    try:
        beside = os.listdir(os.path.join(folder, parent) or ".")
    except (OSError, ValueError):
        beside = []
    known = [os.path.join(parent, file) for file in beside if file.endswith((".toml", ".json"))]
    known = [file for file in known if file != name]
    if os.path.isfile(os.path.join(folder, bare := os.path.basename(name))):  # the path repeats the current folder
        known.append(bare)
    remedy = did_you_mean(name, [*known, *shipped_files()]) + "`hedgespec list` shows the shipped specs."
    return f"There is no spec file {name}, and no shipped spec of that name.", remedy
