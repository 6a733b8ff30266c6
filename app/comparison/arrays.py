"""These functions compare arrays from the two sides. Entries are matched by their members, never by position."""

from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from hedgespec.comparison.records import ArrayChanges, NamedPair, NumberPair, pair
from hedgespec.schemas.result import Array, Label, Result

LARGEST = 5


@dataclass(frozen=True)
class LabelledArray:
    """This is an array together with the members of each of its dimensions."""

    dims: list[str]
    sets: list[str]
    members: list[list[Label]]
    values: np.ndarray
    unit: str = ""

    @classmethod
    def of(cls, array: Array, result: Result) -> "LabelledArray":
        sets = array.sets or array.dims
        members = [result.sets[name] for name in sets]
        values = np.asarray(array.data, dtype=float).reshape([len(labels) for labels in members])
        return cls(array.dims, sets, members, values, array.unit)

    def at(self, flat: int) -> dict[str, Label]:
        """Return the members of the entry at a position in the flattened array."""
        places = np.unravel_index(flat, self.values.shape)
        return {dim: labels[place] for dim, labels, place in zip(self.dims, self.members, places, strict=True)}

    def select(self, positions: list[np.ndarray]) -> "LabelledArray":
        members = [[labels[place] for place in taken] for labels, taken in zip(self.members, positions, strict=True)]
        return LabelledArray(self.dims, self.sets, members, np.asarray(self.values[np.ix_(*positions)]), self.unit)

    def transposed(self, order: list[int]) -> "LabelledArray":
        dims, sets = [self.dims[axis] for axis in order], [self.sets[axis] for axis in order]
        return LabelledArray(
            dims, sets, [self.members[axis] for axis in order], self.values.transpose(order), self.unit
        )

    def mean(self) -> float | None:
        known = self.values[np.isfinite(self.values)]
        return float(known.mean()) if known.size else None


def member_key(member: object) -> str:
    """Return the key by which a member is matched. An instant has one key, in whichever time zone it is written."""
    text = str(member)
    if text[:4].isdigit() and text[4:5] == "-":
        try:
            time = datetime.fromisoformat(text)
            return (time.astimezone(UTC) if time.tzinfo else time).isoformat()
        except (ValueError, OverflowError):
            pass
    return text


def aligned(a: LabelledArray, b: LabelledArray) -> tuple[LabelledArray, LabelledArray] | None:
    """Return the entries that both arrays have, in the same order, or None if they are over different sets."""
    if sorted(a.sets) != sorted(b.sets):
        return None
    waiting = list(range(len(b.sets)))
    b = b.transposed([waiting.pop([b.sets[axis] for axis in waiting].index(name)) for name in a.sets])
    matches = [_match(left, right) for left, right in zip(a.members, b.members, strict=True)]
    return a.select([match[:, 0] for match in matches]), b.select([match[:, 1] for match in matches])


def _match(left: list[Label], right: list[Label]) -> np.ndarray:
    """Return the positions, on the left and on the right, of each member that both lists have."""
    if left == right:
        return np.arange(len(left)).repeat(2).reshape(-1, 2)
    places = {member_key(member): place for place, member in enumerate(right)}
    pairs = [(place, places[key]) for place, key in enumerate(map(member_key, left)) if key in places]
    return np.array(pairs, dtype=int).reshape(-1, 2)


def differ(a: np.ndarray, b: np.ndarray, tolerance: float) -> np.ndarray:
    """Say which entries differ. Data is compared with a tolerance of 0, which allows only for floating-point error."""
    return ~np.isclose(a, b, rtol=tolerance or 1e-14, atol=tolerance, equal_nan=True)


def compare(name: str, a: LabelledArray, b: LabelledArray, tolerance: float = 0.0) -> ArrayChanges:
    count, changed, largest = 0, np.zeros(0, dtype=int), []
    if both := aligned(a, b):
        left, right = both[0].values.ravel(), both[1].values.ravel()
        count, changed = left.size, np.flatnonzero(differ(left, right, tolerance))
        size = np.nan_to_num(np.abs(right[changed] - left[changed]), nan=0.0)
        largest = [
            NamedPair(name=name, at=both[1].at(flat), unit=b.unit, **pair(left[flat], right[flat]))
            for flat in changed[np.argsort(-size, kind="stable")[:LARGEST]]
        ]
    return ArrayChanges(
        name=name,
        unit=b.unit or a.unit,
        shared=count,
        changed=len(changed),
        only_a=a.values.size - count,
        only_b=b.values.size - count,
        mean=NumberPair(**pair(a.mean(), b.mean())),
        largest=largest,
    )
