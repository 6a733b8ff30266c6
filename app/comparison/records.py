"""What a comparison finds. These are the fields of `diff --json`, so they are only ever added to."""

from typing import Any, Literal

from pydantic import BaseModel, Field

from hedgespec.schemas.result import Exactness, Label, Record, Row, Status, Step


class DiffPart(BaseModel):
    model_config = Record.model_config


class Pair(DiffPart):
    """A number on each side. It is None where the side has none, and then so is the change."""

    a: float | None = None
    b: float | None = None
    change: float | None = None


class Quantity(Pair):
    name: str
    at: dict[str, Label] = {}
    unit: str = ""


class Moves(DiffPart):
    """How the entries of one array differ, matched by their members."""

    name: str
    unit: str = ""
    shared: int  # entries that both sides have
    changed: int  # those of them that differ
    only_a: int
    only_b: int
    mean: Pair  # each side over all its own entries
    largest: list[Quantity] = []


class Change(DiffPart):
    path: str
    change: Literal["added", "removed", "changed"]
    a: Any = None
    b: Any = None
    entries: Moves | None = None  # for data


class Compiled(DiffPart):
    """What the changes did to the compiled model."""

    kind: dict[str, str] = Field(serialization_alias="class")
    exactness: dict[str, Exactness]
    size: dict[str, Pair]
    only_a: list[Step] = []
    only_b: list[Step] = []


class Binding(DiffPart):
    """How many rows of a rule have no slack, and which of the rows on both sides changed in that."""

    name: str
    a: int | None
    b: int | None
    became_binding: int = 0
    became_slack: int = 0
    first_binding: dict[str, Label] | None = None
    first_slack: dict[str, Label] | None = None


class Plans(DiffPart):
    status: dict[str, Status]
    exactness: dict[str, Exactness]
    terms: list[Quantity] = []
    sizes: list[Quantity] = []  # the decisions with few entries, in full
    expressions: list[Quantity] = []  # the named numbers that are not terms
    moves: list[Moves] = []  # the other decisions, largest move first
    binding: list[Binding] = []
    probabilities: list[Quantity] = []
    conflict: dict[str, list[Row]] = {}
    messages: dict[str, str] = {}  # why a side has no plan


class Effect(DiffPart):
    """Side A with these changes, and no other."""

    paths: list[str]
    status: Status
    objective: float | None
    effect: float | None


class Attribution(DiffPart):
    effects: list[Effect]
    interaction: float | None  # the change in the objective, less the effects that are known
    tolerance: float  # what the solves leave open: a smaller effect may be none
    unused: list[str] = []  # changes that neither a rule nor the objective reads


class DiffRecord(DiffPart):
    names: dict[str, str]
    objective: Pair = Field(default_factory=Pair)
    sense: dict[str, str | None] = {}
    unit: str = ""
    model: list[Change] = []
    labels: list[Change] = []  # names, descriptions and units, which change no number
    solver: list[Change] = []  # the solver's settings, which change no model
    compiled: Compiled | None = None
    results: Plans | None = None
    attribution: Attribution | None = None
    notes: list[str] = []


def pair(a: float | None, b: float | None) -> dict[str, Any]:
    """The fields of a Pair. NaN is no number."""
    a, b = (None if value is None or value != value else float(value) + 0.0 for value in (a, b))
    return {"a": a, "b": b, "change": None if a is None or b is None else 0.0 if a == b else b - a}
