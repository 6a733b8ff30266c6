"""This module checks a policy that has no formula, by solving the second stage again at given outcomes."""

from dataclasses import replace

import numpy as np

from hedgespec.compiler.analysis.copies import Copies
from hedgespec.compiler.analysis.expansion import at_points
from hedgespec.compiler.analysis.sizes import RowSizes
from hedgespec.compiler.atoms import EXPECTED, WORST
from hedgespec.compiler.binding.binder import Binding
from hedgespec.compiler.ir.blocks import Rows
from hedgespec.compiler.ir.columns import ADAPTING
from hedgespec.compiler.ir.frame import Frame
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.origin import OBJECTIVE
from hedgespec.compiler.ir.outcomes import Outcomes
from hedgespec.compiler.ir.phases import StatedModel
from hedgespec.compiler.lowering.arrays import optimal_values
from hedgespec.compiler.lowering.plan import Plan, ResponseTable
from hedgespec.compiler.passes.pipeline import reformulate

DIRECTIONS = 256
MOST_TERMS = 300_000  # of the copies for all the outcomes together


def vertices(outcomes: Outcomes, most: int) -> tuple[np.ndarray, bool]:
    """Return distinct vertices of a bounded set, and whether they are all of them.

    A small box gives all, and so do binaries with few outcomes. Any other set gives those that lie farthest along
    seeded random directions.
    """
    size, varying = len(outcomes), np.flatnonzero(outcomes.lower < outcomes.upper)
    if (listed := outcomes.listed(min(most, 4 * DIRECTIONS))) is not None:
        return listed, True
    if not len(outcomes.linked.entries) and 2 ** len(varying) <= min(most, DIRECTIONS):
        slopes = np.zeros((2 ** len(varying), size))
        slopes[:, varying] = np.arange(len(slopes))[:, None] >> np.arange(len(varying)) & 1
        return outcomes.maximisers(slopes), True
    low, high = outcomes.extents()
    random, width = np.random.default_rng(0), np.where(high > low, high - low, 1)
    points = outcomes.maximisers((random.normal(size=(DIRECTIONS, size)) + random.normal(size=(DIRECTIONS, 1))) / width)
    return points[np.sort(np.unique((points / width).round(9), axis=0, return_index=True)[1])[:most]], False


class SecondStageAtPlan:
    """This is the stated model with the plan's first stage put in. `cost` is its objective in one outcome.

    `slack` is what the plan pays for under each penalty.
    """

    def __init__(self, binding: Binding, plan: Plan, slack: dict[Rows, np.ndarray], sizes: RowSizes) -> None:
        self.model = model = replace(binding.model, within=[], stages={}, penalties=[], relaxed={}).copy()
        self.columns, self.entries = np.flatnonzero(model.columns.role == ADAPTING), np.arange(model.uncertain_entries)
        self.adapting = {
            name: own for name, own in binding.variables.items() if np.isin(own.columns, self.columns).any()
        }
        stated = dict(zip(model.rows, binding.model.rows, strict=True))
        for name in binding.variables.keys() - self.adapting.keys():
            model.substitute(binding.variables[name].columns, Linear.of(plan.values[name]))
        for atoms in model.atoms_of(WORST, EXPECTED):
            arguments = model.remove_atoms(atoms).arguments
            is_known = atoms.kind is EXPECTED and plan.responses
            model.substitute(atoms.columns, self._mean(arguments, plan.responses) if is_known else arguments)
        self.cost, rules, elastic = model.objective, [], [np.empty(0, bool)]
        for rows in model.rows:
            body = rows.body.take(varies := model.varying(rows.body) & np.isfinite(rows.body.constant))
            stated_body = stated[rows].body.take(varies)
            allowed = slack[stated[rows]][varies] if stated[rows] in slack else 0.0
            for side in [body, -body] if rows.equal else [body]:
                rules.append((side - allowed) * (1 / sizes.of(stated_body)))
                # A variable's own bound stays hard, since a small step beyond it could save a large penalty.
                elastic.append((stated_body.lengths > 1) | (rows.origin.path[0] != "variables"))
        self.rules, self.is_elastic, model.rows = Linear.stack(rules), np.concatenate(elastic), []
        self.most_outcomes = max(2, MOST_TERMS // max(1, self.rules.terms + self.cost.terms))

    def _mean(self, linear: Linear, table: ResponseTable | None) -> Linear:
        assert table is not None
        values = np.zeros((len(table.outcomes), len(self.model.columns)))
        values[:, self.entries] = table.outcomes
        for name, block in self.adapting.items():
            values[:, block.columns] = table.values[name]
        point, row = np.divmod(np.arange(len(values) * len(linear)), len(linear))
        each = at_points(self.model, linear.take(row), point, lambda column, at: values[at, column], adapting=True)
        return (each * table.probabilities[point]).sum_by(row, len(linear))

    def violation(self, outcomes: np.ndarray, limit: float, size: float) -> float:
        """Return the least relative violation that some outcome forces, if none may cost more than `limit`."""
        rules, is_elastic = (
            Linear.stack([(self.cost - limit) * (1 / size), self.rules]),
            np.append(True, self.is_elastic),
        )
        # Branch and bound is slow on independent problems that are solved as one.
        has_integers = self.model.columns.integer[self.columns].any()
        largest = 0.0
        for part in outcomes[:, None] if has_integers else [outcomes]:
            model, _, excess = self._elastic_copies(part, rules, is_elastic)
            largest = max(largest, excess.at(optimal_values(reformulate(model))).max())
        return float(largest)

    def best_responses(self, outcomes: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Return the cost of the best response to each outcome, and each variable's values by outcome.

        A response breaks the rules no more than it must.
        """
        model, copies, excess = self._elastic_copies(outcomes, self.rules, self.is_elastic)
        model.columns.upper[excess.columns] = excess.at(optimal_values(reformulate(model))) + 1e-9
        costs = model.variable("cost", OBJECTIVE, Frame(len(outcomes)))
        model.require("cost", OBJECTIVE, Frame(len(outcomes)), copies.at_each(self.cost) - costs)
        model.objective = costs.total()
        x = optimal_values(reformulate(model))
        own = {name: np.searchsorted(self.columns, block.columns) for name, block in self.adapting.items()}
        return costs.at(x), {name: x[copies.responses[:, places]] for name, places in own.items()}

    def _elastic_copies(
        self, outcomes: np.ndarray, rules: Linear, is_elastic: np.ndarray
    ) -> tuple[StatedModel, Copies, Linear]:
        """Return a model with a copy of the rules for each outcome, which minimises the excess of each."""
        model = self.model.copy()
        copies, excess = (
            Copies(model, self.columns, self.entries, outcomes),
            model.variable("excess", OBJECTIVE, Frame(len(outcomes)), 0),
        )
        allowed = excess.take(np.repeat(np.arange(len(outcomes)), len(rules))) * np.tile(
            1.0 * is_elastic, len(outcomes)
        )
        model.require("outcome", OBJECTIVE, Frame(len(allowed)), copies.at_each(rules) - allowed)
        model.objective = excess.total()
        return model, copies, excess
