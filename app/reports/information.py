"""These are the blocks that show the value of information, in the terminal and on the page."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from hedgespec.reports.document import Block, Card, Cards, Cell, Paragraph, ReportTable
from hedgespec.results import information, wording
from hedgespec.results.arrays import is_scenarios, labels_of, sets_of, values_of, without_noise
from hedgespec.schemas.result import Array, Result


def information_lines(result: Result) -> list[Block]:
    """Return the figures as a table, with their notes."""
    if result.information is None:
        return []
    rows = [
        (figure.label, _amount(figure.value), result.unit * (figure.value is not None), figure.meaning)
        for figure in information.figures(result.information)
    ]
    return [ReportTable([], rows, right=[1], notes=[Paragraph(text) for text in information.notes(result)])]


def information_cards(result: Result) -> list[Block]:
    """Return the figures as cards, with their notes and with the mean plan's decisions beside those of this plan."""
    if result.information is None:
        return []
    cards = [
        Card(figure.label, _amount(figure.value), result.unit * (figure.value is not None), figure.meaning)
        for figure in information.figures(result.information)
    ]
    rows = [row for name, array in result.information.mean_decisions.items() for row in _decisions(result, name, array)]
    table = ReportTable(
        ["Name", "This plan", "Mean plan", ""], rows, "What is decided before any news", folded=len(rows) > 12
    )
    return [Cards(cards), *(Paragraph(text, "caution") for text in information.notes(result)), table]


def _amount(value: float | None) -> str:
    return "no figure" if value is None else wording.number(value)


def _decisions(result: Result, name: str, mean: Array) -> Iterator[list[Cell]]:
    array = result.variables[name]
    own = values_of(array)[tuple(0 if is_scenarios(result, of) else slice(None) for of in sets_of(array))]
    columns = (without_noise(values).ravel().tolist() for values in (np.asarray(own), values_of(mean)))
    for at, value, for_mean in zip(product(*labels_of(result, mean)), *columns, strict=True):
        if not np.isnan(for_mean):
            yield [wording.entry(name, at), value, for_mean, array.unit]
