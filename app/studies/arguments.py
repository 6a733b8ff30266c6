"""This checks the simple arguments of a study. Its errors name them by their flags."""

from collections.abc import Collection, Mapping
from numbers import Integral

from hedgespec.schemas.errors import Problem, Problems


def check_arguments(
    counts: Mapping[str, tuple[object, int]], choices: Mapping[str, tuple[object, Collection[str]]]
) -> None:
    """Check each flag. `counts` pairs a value with its minimum, and `choices` pairs one with the allowed values."""
    problems = Problems()
    for flag, (count, least) in counts.items():
        if not isinstance(count, Integral) or int(count) < least:
            problems.add(Problem(f"--{flag} is {count}.", f"Give a whole number, {least} or more."))
    for flag, (choice, allowed) in choices.items():
        if choice not in allowed:
            problems.add(Problem(f"--{flag} is {choice}.", f"Give {' or '.join(allowed)}."))
    problems.raise_any()
