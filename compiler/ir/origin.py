"""This module records the place in a spec that a part of the model comes from."""

from __future__ import annotations

from dataclasses import dataclass

from hedgespec.compiler.syntax.nodes import Node
from hedgespec.compiler.syntax.printer import brief
from hedgespec.schemas.errors import KeyPath, SpecError, dotted, spec_error


@dataclass(frozen=True)
class Origin:
    """An origin is the declaration or the bound that something comes from, with the expression in it."""

    path: KeyPath
    node: Node | None = None

    @staticmethod
    def of(node: Node) -> Origin:
        path = node.path
        if path[0] in ("objective", "iterate"):
            return Origin(path[:1], node)
        return Origin(path[:3] if path[0] == "variables" else path[:2], node)

    @property
    def name(self) -> str:
        return dotted(self.path)

    @property
    def text(self) -> str:
        return brief(self.node) if self.node else self.name

    def error(self, complaint: str, remedy: str) -> SpecError:
        """Return an error that points at this place. The complaint continues from the declaration's name."""
        path, span = (self.node.path, self.node.span) if self.node else (self.path, None)
        return spec_error(f"{self.name} {complaint}.", remedy, path, span)


OBJECTIVE = Origin(("objective",))
