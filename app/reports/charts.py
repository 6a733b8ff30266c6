"""Charts as plain descriptions, which templates/charts.js draws with Plotly."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from hedgespec.results.arrays import kind_of_set
from hedgespec.results.members import has_zone
from hedgespec.schemas.result import Result


@dataclass(frozen=True)
class Axis:
    """What a chart runs along, or what its reader chooses from. Equal axes zoom, and are chosen from, together."""

    name: str
    labels: Sequence[int | float | str]
    kind: Literal["category", "number", "time"] = "category"


@dataclass(frozen=True)
class Series:
    """`values` has a dimension for each of the chart's choices, and then one for its axis. None and NaN are gaps."""

    name: str
    values: ArrayLike | Sequence[float | None]
    style: Literal["line", "steps", "points", "curve", "bar", "band"] = "line"  # a curve is a line with its points
    lower: ArrayLike | None = None  # the other edge of a band
    dashed: bool = False
    colour: int | None = None  # a position in the palette; by default the series' own


@dataclass(frozen=True)
class Chart:
    macro: ClassVar[str] = "chart"
    title: str
    x: Axis
    series: Sequence[Series]
    unit: str = ""
    caption: str = ""
    choices: Sequence[Axis] = field(default_factory=tuple)
    horizontal: bool = False  # bars that lie down, each with its value: for long labels
    y: Axis | None = None  # makes a heat map of the one series, whose values have this dimension before the last


def axis_of(result: Result, name: str, ordered: bool = True) -> Axis:
    """One of the result's sets as an axis. Times are shown as the clocks of their zone read."""
    labels, kind = result.sets[name], kind_of_set(result, name)
    if kind == "time" and ordered:
        zone = f" ({result.set_facts[name].zone or 'UTC'})" if has_zone(result, name) else ""
        return Axis(name + zone, [str(label)[:19] for label in labels], "time")
    rising = kind == "integer" and bool((np.diff(labels) > 0).all())
    return Axis(name, labels, "number" if rising and ordered else "category")


class ChartData:
    """The numbers of a page's charts. An axis that many charts share is stored once."""

    def __init__(self) -> None:
        self.axes: list[Axis] = []
        self.charts: list[dict[str, Any]] = []

    def add(self, chart: Chart) -> int:
        shape = tuple(len(axis.labels) for axis in (*chart.choices, chart.y, chart.x) if axis)
        series = [
            {"name": one.name, "style": one.style, "dashed": one.dashed, "colour": one.colour}
            | {"values": _packed(one.values, shape), "lower": None if one.lower is None else _packed(one.lower, shape)}
            for one in chart.series
        ]
        axes = {
            "x": self._number(chart.x),
            "y": chart.y and self._number(chart.y),
            "choices": list(map(self._number, chart.choices)),
        }
        self.charts.append(
            {"title": chart.title, "unit": chart.unit, "horizontal": chart.horizontal, "series": series} | axes
        )
        return len(self.charts) - 1

    def plain(self) -> dict[str, Any]:
        axes = [
            {"name": axis.name, "kind": axis.kind, "labels": np.asarray(axis.labels, object).tolist()}
            for axis in self.axes
        ]
        return {"axes": axes, "charts": self.charts}

    def _number(self, axis: Axis) -> int:
        # As text, a category keeps digits that a JavaScript number would lose.
        axis = Axis(axis.name, list(map(str, axis.labels)) if axis.kind == "category" else list(axis.labels), axis.kind)
        if axis not in self.axes:
            self.axes.append(axis)
        return self.axes.index(axis)


def _packed(values: Any, shape: tuple[int, ...]) -> dict[str, Any]:
    """Base 64 of the raw floats. Long series take single precision: seven digits, at half the size."""
    numbers = np.broadcast_to(np.asarray(values, float), shape)
    width = 4 if numbers.size > 1000 else 8
    with np.errstate(over="ignore"):
        return {"width": width, "bytes": base64.b64encode(numbers.astype(f"<f{width}").tobytes()).decode()}
