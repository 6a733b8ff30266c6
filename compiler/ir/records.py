"""The record of what the passes did, from which `--explain` and the typeset counterpart are printed."""

from dataclasses import dataclass, field
from typing import Literal

from hedgespec.compiler.ir.origin import Origin
from hedgespec.compiler.sets import Axis
from hedgespec.schemas.result import Exactness, Size

REWRITES: dict[str, "Rewrite"] = {}  # all that are defined, by key


@dataclass(frozen=True)
class Rewrite:
    """A reformulation, in words. Each is defined beside the code that carries it out."""

    key: str  # as results name it
    title: str
    formula: str
    why: str  # the reason for the exactness that it usually has
    why_safe: str = ""  # the reason where it is only safe, if it is exact in other cases

    def __post_init__(self) -> None:
        REWRITES[self.key] = self

    def reason(self, exactness: str) -> str:
        return self.why_safe if exactness == "safe" and self.why_safe else self.why


@dataclass(frozen=True)
class AddedBlock:
    """A block of variables, rows or cones that a rewrite added."""

    kind: Literal["variables", "rows", "cones", "indicators"]
    label: str  # empty for rows that stand for the author's own rule
    axes: list[Axis]
    count: int
    domain: str  # of variables: free, nonnegative, nonpositive, bounded or binary. Else the relation or the cone


@dataclass
class RewriteRecord:
    """What one rewrite did to one declaration."""

    origin: Origin
    rewrite: Rewrite
    exactness: Exactness
    added: Size = field(default_factory=Size)  # net of the rows that it replaced
    blocks: list[AddedBlock] = field(default_factory=list)
