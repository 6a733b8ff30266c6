"""This module copies a second stage, once for each of some outcomes."""

from dataclasses import replace

import numpy as np

from hedgespec.compiler.analysis.expansion import at_points
from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.blocks import Rows
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.model import Model


class Copies:
    """These are new variables for the adapting `columns`, with one response to each outcome.

    Row p of `outcomes` gives the values of the uncertain columns `entries`, and row p of `responses` the new columns.
    """

    def __init__(self, model: Model, columns: np.ndarray, entries: np.ndarray, outcomes: np.ndarray) -> None:
        self.model, self.columns, self.entries, self.outcomes = model, columns, entries, outcomes
        self.responses = np.empty((len(outcomes), len(columns)), int)
        table, numbers = model.columns, model.columns.block_numbers[columns]
        for number in np.unique(
            numbers
        ):  # Each variable's copies are a block of their own, since a block has one unit.
            block, own = table.blocks[number], np.tile(columns[numbers == number], len(outcomes))
            frame, lower, upper = block.frame.take(own - block.start), table.lower[own], table.upper[own]
            added = model.variable("response", block.origin, frame, lower, upper, integer=table.integer[own])
            self.responses[:, numbers == number] = added.columns.reshape(len(outcomes), -1)

    def at(self, linear: Linear, outcome: np.ndarray) -> Linear:
        """Return row i at the outcome with the number outcome[i], and with the response to it."""
        return at_points(self.model, linear, outcome, self._values, adapting=True)

    def at_each(self, linear: Linear) -> Linear:
        """Return all the rows at the first outcome, then all at the second, and so on."""
        outcome, row = np.divmod(np.arange(len(self.outcomes) * len(linear)), max(1, len(linear)))
        return self.at(linear.take(row), outcome)

    def of_rows(self, rows: Rows) -> Rows:
        frame = rows.frame.take(np.tile(np.arange(rows.frame.size), len(self.outcomes)))
        return replace(rows, frame=frame, body=self.at_each(rows.body))

    def _values(self, columns: np.ndarray, outcome: np.ndarray) -> Linear:
        response, entry = ragged.find(self.columns, columns), ragged.find(self.entries, columns)
        adapts, new, values = response >= 0, np.full(len(columns), -1), np.zeros(len(columns))
        new[adapts] = self.responses[outcome[adapts], response[adapts]]
        values[~adapts] = self.outcomes[outcome[~adapts], entry[~adapts]]
        return Linear.of_columns(new) + values
