"""These functions convert a set's members, which a result holds as integers and texts, for other formats."""

from datetime import UTC, datetime

import numpy as np

from hedgespec.results.arrays import kind_of_set
from hedgespec.schemas.result import Result


def times_of(result: Result, name: str) -> list[datetime]:
    return [datetime.fromisoformat(str(label)) for label in result.sets[name]]


def has_zone(result: Result, name: str) -> bool:
    if kind_of_set(result, name) != "time" or not result.sets[name]:
        return False
    return datetime.fromisoformat(str(result.sets[name][0])).tzinfo is not None


def coordinate(result: Result, name: str) -> np.ndarray:
    """Return the members as an array. Times with a zone are in UTC, where no hour occurs twice."""
    kind = kind_of_set(result, name)
    if kind == "time":
        times = [time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time for time in times_of(result, name)]
        return np.array(times, "datetime64[s]")
    if kind == "integer":
        return np.array(result.sets[name], np.int64)
    return np.array([str(label).replace("\0", "\ufffd") for label in result.sets[name]], object)
