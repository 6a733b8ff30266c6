"""The catalogue lists the specs that come with hedgespec."""

from typing import NamedTuple

from hedgespec.compiler.frontend.files import SpecFile, read_merged
from hedgespec.compiler.frontend.shipped import KINDS, shipped_files


class ShippedSpec(NamedTuple):
    name: str
    kind: str  # example, paper, textbook or component
    description: str
    variants: dict[str, str]  # The description of each variant, by its name.


def shipped() -> list[ShippedSpec]:
    found = []
    for folder, kind in KINDS.items():
        for name, path in shipped_files(folder).items():
            spec = read_merged(SpecFile(path, str(path))).plain()
            variants = {name: variant.get("description", "") for name, variant in spec.get("variants", {}).items()}
            found.append(ShippedSpec(name, kind, spec.get("description", ""), variants))
    return found
