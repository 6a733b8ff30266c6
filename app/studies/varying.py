"""This module reads `--vary`, which gives the values that a setting takes."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from hedgespec.compiler.frontend.loading import parse_setting
from hedgespec.schemas.errors import Problems, spec_error
from hedgespec.schemas.limits import SizeLimit

RUNS = SizeLimit(100_000, "runs", "HEDGESPEC_MAX_RUNS")

Vary = Mapping[str, Any] | Iterable[str]  # It holds values by path, or texts as the flag takes them.


@dataclass(frozen=True)
class Interval:
    low: float
    high: float


def read_vary(vary: Vary, intervals: bool = False) -> dict[str, Sequence[Any] | Interval]:
    """Return the values of each path. With `intervals`, LOW:HIGH and a tuple of the two ends give an Interval."""
    problems = Problems()
    varied: dict[str, Sequence[Any] | Interval] = {}
    texts = [vary] if isinstance(vary, str) else vary
    for path, given in vary.items() if isinstance(vary, Mapping) else map(_split_assignment, texts):
        with problems.collect():
            if path in varied:
                raise spec_error(f"--vary names {path} twice.", f"Give all its values at once, as in {path}=1,2,3.")
            varied[path] = _interval(path, given) if intervals and _is_interval(given) else _values(path, given)
    problems.raise_any()
    return varied


def even_steps(low: float, high: float, count: int) -> list[int] | list[float]:
    """Return evenly spaced values, computed in decimals so that 0.8:1:5 holds exactly 0.85. Whole ones are ints."""
    start, end = Fraction(str(low)), Fraction(str(high))
    steps = [start + (end - start) * step / max(count - 1, 1) for step in range(count)]
    if all(step.denominator == 1 and abs(step) < 2**53 for step in steps):
        return [int(step) for step in steps]
    return [float(step) for step in steps]


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _split_assignment(text: str) -> tuple[str, str]:
    path, _, rest = text.partition("=")
    return path.strip(), rest.strip()


def _is_interval(given: object) -> bool:
    return isinstance(given, tuple) or (isinstance(given, str) and len(_numbers(given)) == 2)


def _interval(path: str, given: str | tuple[Any, ...]) -> Interval:
    ends = _numbers(given) if isinstance(given, str) else [_without_numpy(end) for end in given]
    if len(ends) != 2 or not all(map(is_number, ends)) or not -math.inf < ends[0] < ends[1] < math.inf:
        raise spec_error(f"--vary gives {path} the range {given}.", "Give two finite numbers, the lower first: 0:10.")
    return Interval(float(ends[0]), float(ends[1]))


def _values(path: str, given: object) -> list[Any]:
    if isinstance(given, str):
        values = [value for piece in _split_at_commas(given) for value in _read_piece(path, piece)]
    else:
        values = [_without_numpy(value) for value in (given if isinstance(given, Iterable) else [given])]
    if not values:
        raise spec_error(f"--vary gives {path} no values.", "Give at least one.")
    return values


def _read_piece(path: str, piece: str) -> Sequence[Any]:
    if not path or not piece:
        raise spec_error(f"--vary {path}= lacks a path or a value.", "Write it as --vary eta=0.8,0.9 or eta=0.8:1:5.")
    numbers = _numbers(piece)
    if len(numbers) < 2:
        return [parse_setting(f"{path}={piece}")[1]]
    low, high, count = numbers if len(numbers) == 3 else (0, 0, 0)
    if not all(map(math.isfinite, numbers)) or count % 1 or count < (1 if low == high else 2):
        remedy = "Write LOW:HIGH:N, with finite ends and a whole N of 2 or more: 0.8:1:5 is five even steps."
        raise spec_error(f"--vary {path}={piece} is not a range of steps.", remedy)
    RUNS.enforce(count, f"--vary {path}={piece}")
    return even_steps(low, high, int(count))


def _numbers(text: str) -> list[float]:
    """Return the parts between the colons if all are numbers, and otherwise none."""
    try:
        return [float(part) for part in text.split(":")]
    except ValueError:
        return []


def _split_at_commas(text: str) -> Iterator[str]:
    """Split the text at the commas that stand outside brackets and quotes."""
    start, depth, quote = 0, 0, ""
    for at, character in enumerate(text):
        if quote or character in "\"'":
            quote = "" if character == quote else quote or character
        elif character in "([{)]}":
            depth += 1 if character in "([{" else -1
        elif character == "," and depth == 0:
            yield text[start:at].strip()
            start = at + 1
    yield text[start:].strip()


def _without_numpy(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value
