"""This module records what the passes did. `--explain` and the typeset counterpart are printed from it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from hedgespec.compiler.ir.origin import Origin
from hedgespec.compiler.sets import Axis
from hedgespec.schemas.result import Exactness, Size

REWRITES: dict[str, "Rewrite"] = {}  # all that are defined, by key


@dataclass(frozen=True)
class Rewrite:
    """A rewrite is a reformulation that a pass carries out. Each is defined beside its code.

    `formula` is printed as text and as LaTeX. It is made of sentences, with formulas between backticks, and of lines
    that are indented further, which are displayed. Formulas are in the spec's language, and may hold "a becomes b".

    - The label of a block of variables stands for those variables, and gains the block's indices.
    - RULE, TERM, ARGUMENT, UNCERTAIN, SCENARIO, LEVEL and ENTRY stand for what the author wrote, and so does a key of
      the declaration in capitals, such as PENALTY. Any other name belongs to the rewrite.
    - A line that starts with [a !b] is printed only if the rewrite added a block whose label or domain is a, and none
      whose label or domain is b.
    """

    key: str  # as results name it
    title: str
    formula: str
    why: str  # the reason for the exactness that it usually has
    why_safe: str = ""  # the reason where it is only safe, if it is exact in other cases
    symbols: Mapping[str, str] = field(default_factory=dict, compare=False)  # in LaTeX, by the label of the variables

    def __post_init__(self) -> None:
        REWRITES[self.key] = self

    def reason(self, exactness: str) -> str:
        return self.why_safe if exactness == "safe" and self.why_safe else self.why


@dataclass(frozen=True)
class AddedBlock:
    """This describes a block of variables, rows or cones that a rewrite added."""

    kind: Literal["variables", "rows", "cones", "indicators"]
    label: str  # empty for rows that stand for the author's own rule
    axes: list[Axis]
    count: int
    domain: str  # of variables: free, nonnegative, nonpositive, bounded or binary. Else the relation or the cone


@dataclass
class RewriteRecord:
    """A record says what one rewrite did to one declaration."""

    origin: Origin
    rewrite: Rewrite
    exactness: Exactness
    added: Size = field(default_factory=Size)  # net of the rows that it replaced
    blocks: list[AddedBlock] = field(default_factory=list)
    advice: str = ""  # how the author can have it exact, for the result's notes
