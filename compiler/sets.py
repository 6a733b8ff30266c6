"""A set with its members. Everything else in the compiler speaks of members by position."""

from dataclasses import dataclass
from typing import Literal

import numpy as np


@dataclass(eq=False)
class IndexSet:
    name: str
    members: np.ndarray  # int64; objects that are str; or datetime64[s], in UTC if there is a zone
    cyclic: bool = False
    zone: str | None = None
    parent: "IndexSet | None" = None
    in_parent: np.ndarray | None = None  # for a subset, the position of each member in `parent`

    def __len__(self) -> int:
        return len(self.members)

    @property
    def kind(self) -> Literal["integer", "text", "time"]:
        return "integer" if self.members.dtype.kind == "i" else "time" if self.members.dtype.kind == "M" else "text"

    @property
    def root(self) -> "IndexSet":
        return self.parent.root if self.parent else self

    def __bool__(self) -> bool:
        return True

    def subset(self, name: str, positions: np.ndarray, cyclic: bool) -> "IndexSet":
        return IndexSet(name, self.members[positions], cyclic, self.zone, self, positions)

    def find_numbers(self, numbers: np.ndarray) -> np.ndarray:
        """The position of each number among the members of an integer set, or -1."""
        if self.kind != "integer" or not len(self):
            return np.full(np.shape(numbers), -1)
        order = np.argsort(self.members, kind="stable")
        nearest = order[np.searchsorted(self.members[order], np.round(numbers)).clip(max=len(self) - 1)]
        return np.where(np.abs(self.members[nearest] - numbers) < 1e-9, nearest, -1)

    def find(self, member: object) -> int:
        """The position of one member as a spec or a result writes it, or -1."""
        labels = [str(label) for label in self.labels()]
        return labels.index(str(member)) if str(member) in labels else -1

    def labels(self, positions: np.ndarray | None = None) -> list[int | str]:
        """The members as JSON holds them."""
        return (self.members if positions is None else self.members[positions]).tolist()

    def index(self, name: str) -> object:
        """The members as a pandas index."""
        import pandas as pd

        return pd.Index(self.members, name=name)


@dataclass(frozen=True)
class Axis:
    """One of a declaration's `over`: an index, and the set that it runs over."""

    index: str
    set: IndexSet
