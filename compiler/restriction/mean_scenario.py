"""This module makes one mean scenario of a model that has mean data.

Its scenarios may still differ, where they read a lookup or their own index. Each coefficient then takes its mean.
"""

import numpy as np

from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.frame import Frame
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.origin import Origin
from hedgespec.compiler.restriction.mean_data import weighted_means
from hedgespec.compiler.restriction.scenario_labels import SHARED, Field, fields_of
from hedgespec.compiler.restriction.scenarios import ScenarioPart, ScenarioSplit


class NoMean(Exception):
    """A declaration has no mean, since it lacks some entry or term in some scenarios."""

    def __init__(self, origin: Origin) -> None:
        self.origin = origin


class MeanScenario:
    """This changes a split so that its first scenario is the mean of them all. `part` is the model of that one."""

    def __init__(self, split: ScenarioSplit) -> None:
        self.labels, self.probability, model = split.labels, split.costs.probability, split.model
        self.first = np.arange(len(model.columns))  # of each column, its counterpart in the first scenario
        for block in model.columns.blocks:
            scenario = self.labels.columns[block.columns]
            first = self._counterparts(block.origin, block.frame, scenario)
            self.first[block.columns] = block.start + first
            for bounds in (model.columns.lower, model.columns.upper):
                means = weighted_means(first, bounds[block.columns], self._weights(scenario), len(first))
                bounds[block.columns] = means[first]
        for rules, scenario in split.of_block.items():
            first = self._counterparts(rules.origin, rules.frame, scenario)
            for field in fields_of(rules):
                setattr(rules, field.name, self._mean_field(rules.origin, field, first, scenario))
        costs, slot = split.costs, np.zeros(1, int)
        objective = (costs.linear + costs.penalties + costs.measured * self.probability).total() + costs.outside
        self.part = ScenarioPart(split, slot)
        self.part.model.objective = self.part.translated(objective.renumbered(self.first), slot)

    def values(self, x: np.ndarray) -> np.ndarray:
        """Return a value for each column of the whole model, from those of the mean scenario."""
        found = np.zeros(len(self.first))
        found[self.part.source] = x[: len(self.part.source)]
        return found[self.first]

    def _is_own(self, scenario: np.ndarray) -> np.ndarray:
        return (scenario != SHARED) & (scenario != self.labels.linked)

    def _weights(self, scenario: np.ndarray) -> np.ndarray:
        return np.append(self.probability, 1.0)[scenario]

    def _counterparts(self, origin: Origin, frame: Frame, scenario: np.ndarray) -> np.ndarray:
        """Return for each row the one that has its other indices and belongs to the first scenario."""
        first, own = np.arange(frame.size), np.flatnonzero(self._is_own(scenario))
        by_scenario = self.labels.indices(frame)
        distinct, group = frame.only(index for index in frame.indices if index not in by_scenario).take(own).distinct()
        pairs = ragged.distinct_pairs(group, scenario[own])[0]
        if not len(own) == len(pairs) == distinct.size * len(self.probability):
            raise NoMean(origin)
        of_group = np.empty(distinct.size, int)
        of_group[group[scenario[own] == 0]] = own[scenario[own] == 0]
        first[own] = of_group[group]
        return first

    def _mean_field(self, origin: Origin, field: Field, first: np.ndarray, scenario: np.ndarray) -> Linear:
        """Return the field's expressions, of which those of the first scenario are now the means."""
        linear, owner = field.linear.renumbered(self.first), field.owner
        counts, order = np.bincount(owner, minlength=len(first)), np.argsort(owner, kind="stable")
        if (counts != counts[first]).any():
            raise NoMean(origin)
        starts, target = ragged.starts_of(counts), np.empty(len(owner), int)
        target[order] = order[np.arange(len(owner)) + (starts[first] - starts[:-1])[owner[order]]]
        # Only the differences are averaged, so that a coefficient which all scenarios share stays exactly as it is.
        terms, weights = linear.with_constant(0.0), self._weights(scenario)[owner]
        terms += ((terms - terms.take(target)) * weights).sum_by(target, len(target))
        return terms.with_constant(weighted_means(target, linear.constant, weights, len(target))[target])
