"""These are the reports that a sweep and a search write as a page."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from hedgespec.reports.document import (
    Badge,
    Block,
    Card,
    Cards,
    Chart,
    ChartAxis,
    ChartSeries,
    Paragraph,
    Report,
    ReportTable,
    Section,
)
from hedgespec.results.arrays import without_noise
from hedgespec.results.sheets import Sheet
from hedgespec.results.wording import number
from hedgespec.schemas.errors import counted
from hedgespec.schemas.result import HAS_PLAN
from hedgespec.studies.findings import cell_of
from hedgespec.studies.searches import CAVEAT, Search
from hedgespec.studies.sweeps import VARIANT, Sweep
from hedgespec.studies.varying import is_number

MOST_CURVES = 10  # in one chart
MOST_CHARTS = 60


def sweep_page(sweep: Sweep) -> Report:
    units = {name: unit for run in sweep.runs for name, unit in run.units.items()}
    objective = _curves(sweep, "Objective", units.get("", ""), [run.objective for run in sweep.runs])
    figures = {name: [run.figures.get(name) for run in sweep.runs] for name in sweep.figure_names[:MOST_CHARTS]}
    charts = [chart for name, values in figures.items() for chart in _curves(sweep, name, units[name], values)]
    gaps = [Paragraph("A run without a checked plan leaves a gap in the curves.", "caution")]
    left_out = len(sweep.figure_names) - len(figures)
    sections = [
        Section("Objective", [*(gaps if any(run.status not in HAS_PLAN for run in sweep.runs) else []), *objective]),
        Section("Plan", charts, f"{left_out:,} more figures are in the table only." if left_out else ""),
        Section("Runs", [_table(sweep.sheet())]),
    ]
    return Report(sweep.name, sections, f"A sweep of {counted(len(sweep.runs), 'run')}", _status_badges(sweep.runs))


def search_page(search: Search) -> Report:
    found: list[Block] = [Paragraph(CAVEAT if search.best else "No trial has a plan and a value.", "caution")]
    charts = []
    if search.best:
        settings = (Card(path, _shown(value)) for path, value in search.best.set.items())
        found.append(Cards([Card(search.goal, number(search.best.value)), *settings]))
        rounds = ChartAxis("round", range(1, len(search.history) + 1), "number")
        best = ChartSeries("best so far", [trial.value if trial else None for trial in search.history], "curve")
        charts.append(Chart(search.goal, rounds, [best]))
        for path in search.best.set:
            tried = ChartSeries(search.goal, [trial.value for trial in search.trials], "points")
            charts.append(Chart(f"Trials by {path}", _axis(path, [t.set[path] for t in search.trials]), [tried]))
    sections = [Section("Best", found), Section("Progress", charts), Section("Trials", [_table(search.sheet())])]
    subtitle = f"A search by {search.by} to {search.sense} {search.goal}"
    return Report(search.name, sections, subtitle, _status_badges(search.trials))


def _table(sheet: Sheet) -> ReportTable:
    return ReportTable(sheet.header, list(sheet.rows))


def _status_badges(runs: Iterable[Any]) -> list[Badge]:
    counts = Counter(run.status for run in runs)
    return [Badge(f"{count:,} {status}", "good" if status in HAS_PLAN else "bad") for status, count in counts.items()]


def _curves(sweep: Sweep, title: str, unit: str, values: Sequence[float | None]) -> list[Chart]:
    """Plot the values along the longest numeric setting, with a curve for each value of the next longest.

    The reader chooses the values of any other settings.
    """
    axes = [_axis("variant" if path == VARIANT else path, values) for path, values in sweep.varied.items()]
    grid = without_noise(np.array(values, float)).reshape([len(axis.labels) for axis in axes])
    if np.isnan(grid).all():
        return []
    lengths = grid.shape
    order = sorted(range(len(axes)), key=lambda at: (lengths[at] > 1, axes[at].kind == "number", lengths[at]))
    grid, (*choices, x) = grid.transpose(order), [axes[at] for at in order]
    if x.kind == "number":
        rising = np.argsort(x.labels, kind="stable")
        grid, x = grid[..., rising], ChartAxis(x.name, [x.labels[at] for at in rising], "number")
    style: Any = "curve" if x.kind == "number" else "bar"
    series = [ChartSeries(title, grid, style)]
    if choices and len(choices[-1].labels) <= MOST_CURVES:
        by = choices.pop()
        series = [ChartSeries(f"{by.name} = {_shown(v)}", grid[..., at, :], style) for at, v in enumerate(by.labels)]
    return [Chart(title, x, series, unit, choices=choices)]


def _axis(name: str, values: Sequence[Any]) -> ChartAxis:
    numeric = all(is_number(value) and math.isfinite(value) for value in values)
    return ChartAxis(name, values, "number") if numeric else ChartAxis(name, [str(cell_of(value)) for value in values])


def _shown(value: Any) -> str:
    return number(value) if is_number(value) else str(cell_of(value))
