"""These are the full reports of a comparison: its tables as Markdown, and a page that adds charts of both sides."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from hedgespec.comparison import arrays, tables
from hedgespec.comparison.arrays import LabelledArray, member_key
from hedgespec.comparison.plans import FEW, TOLERANCE
from hedgespec.comparison.records import DiffRecord
from hedgespec.comparison.sides import Side
from hedgespec.comparison.values import CellCodes, values
from hedgespec.comparison.wording import amount, listed, signed
from hedgespec.reports.array_charts import ArrayCharts
from hedgespec.reports.document import (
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
    plain_text,
)
from hedgespec.results import information
from hedgespec.results.arrays import kind_of_set
from hedgespec.schemas.result import Array, Label, Result

MOST_CHARTS = 12  # in one section
SECTIONS = {  # the section of the page for each table; all others go under "Plan"
    "Model": "What changed",
    "Labels": "What changed",
    "Solver settings": "What changed",
    tables.ATTRIBUTION: "Objective",
    "Objective terms": "Objective",
    information.TITLE: "Objective",
    "Binding rows": "Rules",
    "Compiled": "Compiled model",
    "Rewrites": "Compiled model",
}

Pairs = Mapping[str, tuple[LabelledArray, LabelledArray]]


def diff_markdown(diff: DiffRecord) -> Report:
    header = ["", "Objective", "Status"] if diff.results else [""]
    top = ReportTable(header, tables.headline(diff), right=[1], notes=list(map(Paragraph, diff.notes)))
    return Report(tables.title(diff), [top, *tables.diff_tables(diff)])


def diff_page(diff: DiffRecord, sides: Sequence[Side]) -> Report:
    a, b = (side.result for side in sides)
    blocks: dict[str, list[Block]] = {
        name: [] for name in ("What changed", "Objective", "Plan", "Rules", "Compiled model")
    }
    blocks["Objective"] += _bars(diff)
    for table in tables.diff_tables(diff):
        blocks[SECTIONS.get(table.title, "Plan")].append(_with_single_lines(table))
    paired = PairedCharts(a, b)
    blocks["What changed"] += paired.charts(_changed_data(diff, a, b))
    if diff.results:
        blocks["Plan"] += paired.charts(_moved([each.name for each in diff.results.moves], a, b, "variables"))
        blocks["Expressions"] = paired.charts(_moved(b.expressions, a, b, "expressions"))
        blocks["Prices"] = paired.charts(_moved(b.duals, a, b, "duals"))
    sections = [Section(title, found) for title, found in blocks.items()]
    return Report(tables.title(diff), [*_headline(diff), *sections], "What changes on going from A to B.")


def _headline(diff: DiffRecord) -> list[Block]:
    cards = (
        [Card(name, value, diff.unit * (value != "-"), note) for name, value, note in tables.headline(diff)]
        if diff.results
        else []
    )
    cards[2:] = [replace(card, label="Change") for card in cards[2:]]
    names = Paragraph(f"A is {diff.names['a']}, and B is {diff.names['b']}. Neither is solved.")
    return [Cards(cards) if cards else names, *(Paragraph(note, "caution") for note in diff.notes)]


def _with_single_lines(table: ReportTable) -> ReportTable:
    """Give each version of a long formula a row of its own."""
    if not table.code:
        return table
    rows = [
        ["" if position else path, line]
        for path, change in table.rows
        for position, line in enumerate(plain_text(change).replace("\nmost", "; most").split("\n"))
    ]
    return replace(table, rows=rows)


def _bars(diff: DiffRecord) -> list[Block]:
    """Chart the change in the objective by term and by cause."""

    def bars(title: str, parts: list[tuple[str, float | None]]) -> list[Block]:
        if diff.objective.change is None or len(parts) < 2:
            return []
        labels = ChartAxis("", [f"{count}. {name[:70]}" for count, (name, _) in enumerate(parts, 1)])
        series = ChartSeries("change", [0 if amount(value) == "0" else value for _, value in parts], "bar")
        return [Chart(f"{title}: {signed(diff.objective.change)} in all", labels, [series], diff.unit, horizontal=True)]

    found = bars(
        "The change by term", [(term.name, term.change) for term in diff.results.terms] if diff.results else []
    )
    if diff.attribution and len(diff.attribution.effects) > 1:
        causes = [(listed(each.paths, 2), each.effect) for each in diff.attribution.effects]
        found += bars("The change by cause", [*causes, ("interaction", diff.attribution.interaction)])
    return found


def _changed_data(diff: DiffRecord, a: Result, b: Result) -> Pairs:
    names = [change.entries.name for change in diff.model if change.entries]
    both = {name: (values(name, a, CellCodes()), values(name, b, CellCodes())) for name in names}
    return {name: (left.numbers, right.numbers) for name, (left, right) in both.items() if left and right}


def _moved(names: Iterable[str], a: Result, b: Result, kind: str) -> Pairs:
    left, right = getattr(a, kind), getattr(b, kind)
    both = {name: (LabelledArray.of(left[name], a), LabelledArray.of(right[name], b)) for name in names if name in left}
    moves = {name: arrays.compare(name, *pair, TOLERANCE) for name, pair in both.items()}
    return {name: both[name] for name, each in moves.items() if each.changed or each.only_a or each.only_b}


class PairedCharts:
    """This draws both sides of an array on the union of their members. A missing member is a gap in a side's line."""

    def __init__(self, a: Result, b: Result) -> None:
        self.sets = {name: _union(a, b, name) for name in a.sets.keys() & b.sets.keys()}
        self.array_charts = ArrayCharts(b.model_copy(update={"sets": self.sets}))

    def charts(self, pairs: Pairs) -> list[Block]:
        drawn = [name for name, (a, b) in pairs.items() if a.sets == b.sets and self._is_worth_drawing(a, b)]
        blocks: list[Block] = [self._chart(name, *pairs[name]) for name in drawn[:MOST_CHARTS]]
        if left_out := drawn[MOST_CHARTS:]:
            blocks.append(Paragraph(f"Not drawn, to keep the page small: {', '.join(left_out)}."))
        return blocks

    def _is_worth_drawing(self, a: LabelledArray, b: LabelledArray) -> bool:
        return bool(a.dims) and max(a.values.size, b.values.size) > FEW // 2 and a.mean() is not None

    def _chart(self, name: str, a: LabelledArray, b: LabelledArray) -> Chart:
        left, right = (self.array_charts.layout(self._on_all_members(side)) for side in (a, b))
        style: Literal["line", "bar", "points"] = (
            "line" if right.ordered else "bar" if len(right.x.labels) <= 60 else "points"
        )
        series = [
            ChartSeries("A", left.values, style, dashed=right.ordered, colour=8),
            ChartSeries("B", right.values, style, colour=0),
        ]
        return Chart(name, right.x, series, b.unit, right.omitted, right.choices)

    def _on_all_members(self, array: LabelledArray) -> Array:
        places = [{member_key(member): place for place, member in enumerate(self.sets[name])} for name in array.sets]
        data = np.full([len(each) for each in places], np.nan)
        taken = [
            np.array([each[member_key(m)] for m in own], int) for each, own in zip(places, array.members, strict=True)
        ]
        data[np.ix_(*taken)] = array.values
        return Array(dims=array.dims, sets=array.sets, data=data)


def _union(a: Result, b: Result, name: str) -> list[Label]:
    """Return the members that a set has on either side. Integers and times are sorted if A adds any to B's."""
    members = {member_key(member): member for member in (*b.sets[name], *a.sets[name])}
    members |= {member_key(member): member for member in b.sets[name]}
    kinds = {kind_of_set(side, name) for side in (a, b)}
    if len(members) == len(b.sets[name]) or kinds not in ({"integer"}, {"time"}):
        return list(members.values())
    return [members[key] for key in sorted(members, key=int if kinds == {"integer"} else str)]
