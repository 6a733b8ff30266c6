"""These functions lay out small arrays for reading, in the terminal and on a page."""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import NamedTuple

from hedgespec.results.arrays import labels_of, sets_of, values_of, without_noise
from hedgespec.results.wording import entry
from hedgespec.schemas.result import Array, Result

LEAST_IN_GRID = 3


class ArrayEntry(NamedTuple):
    """This is one entry of an array, as a row of a table."""

    name: str
    value: float
    unit: str
    description: str  # on an array's first entry only


def entries(result: Result, name: str, array: Array) -> Iterator[ArrayEntry]:
    for position, (at, value) in enumerate(zip(product(*labels_of(result, array)), flat_values(array), strict=True)):
        yield ArrayEntry(entry(name, at), value, array.unit, "" if position else array.description)


def flat_values(array: Array) -> list[float]:
    return without_noise(values_of(array)).ravel().tolist()


def group_by_set(arrays: Mapping[str, Array]) -> tuple[dict[str, Array], dict[str, dict[str, Array]]]:
    """Find the groups of arrays over one set, which read best with a column for each member.

    Return the other arrays, and then those groups by their set.
    """
    by_set: dict[str, dict[str, Array]] = {}
    for name, array in arrays.items():
        if len(array.dims) == 1:
            by_set.setdefault(sets_of(array)[0], {})[name] = array
    by_set = {over: group for over, group in by_set.items() if len(group) >= LEAST_IN_GRID}
    others = {name: array for name, array in arrays.items() if not any(name in group for group in by_set.values())}
    return dict(sorted(others.items(), key=lambda item: len(item[1].dims))), by_set
