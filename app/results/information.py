"""These functions put the value of information into words, which are the same in every report."""

from typing import NamedTuple

from hedgespec.results.wording import quantity
from hedgespec.schemas.result import Information, Result

TITLE = "Value of information"


class Figure(NamedTuple):
    """This is one figure of `--information`, with its key in the result."""

    key: str
    label: str
    value: float | None
    meaning: str


def figures(information: Information) -> list[Figure]:
    """Return the two differences from the optimum, and then the two objectives that they come from."""
    words = {
        "evpi": ("A perfect forecast is worth", "the most that any forecast could gain (EVPI)"),
        "vss": ("Planning for all scenarios is worth", "what this plan gains over the mean plan (VSS)"),
        "wait_and_see": ("Objective with a perfect forecast", "each scenario has a plan of its own"),
        "mean_plan": ("Objective of the mean plan", "decided for the mean data, and tried on all scenarios"),
    }
    return [Figure(key, label, getattr(information, key), meaning) for key, (label, meaning) in words.items()]


def notes(result: Result) -> list[str]:
    if result.information is None:
        return []
    tolerance = quantity(float(f"{result.information.tolerance:.2g}"), result.unit)
    gap = f"Because of the solver's gap, each difference may be off by about {tolerance}. A smaller --gap narrows that."
    return [*result.information.notes, *[gap] * bool(result.information.tolerance)]
