"""The checks of a study's plain arguments, named as their flags."""

from collections.abc import Collection, Mapping
from numbers import Integral

from hedgespec.schemas.errors import Problem, Problems


def check_arguments(
    counts: Mapping[str, tuple[object, int]], choices: Mapping[str, tuple[object, Collection[str]]]
) -> None:
    """By flag: a value with its least, or a value with its choices."""
    problems = Problems()
    for flag, (count, least) in counts.items():
        if not isinstance(count, Integral) or int(count) < least:
            problems.add(Problem(f"--{flag} is {count}.", f"Give a whole number, {least} or more."))
    for flag, (choice, allowed) in choices.items():
        if choice not in allowed:
            problems.add(Problem(f"--{flag} is {choice}.", f"Give {' or '.join(allowed)}."))
    problems.raise_any()
