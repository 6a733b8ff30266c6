"""This module replaces each parameter that varies by scenario with its mean over the scenarios."""

import numpy as np

from hedgespec.compiler.binding.constants import Constants
from hedgespec.compiler.frontend.document import Document
from hedgespec.compiler.frontend.lint import names_in
from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.blocks import ScenarioSet
from hedgespec.compiler.ir.frame import Frame
from hedgespec.compiler.restriction.scenario_labels import SHARED, ScenarioLabels
from hedgespec.compiler.sets import IndexSet
from hedgespec.compiler.syntax import nodes as n


def weighted_means(group: np.ndarray, values: np.ndarray, weights: np.ndarray, size: int) -> np.ndarray:
    """Return each group's mean, without its missing values. Equal values are their own mean, with no rounding."""
    counts = (weights > 0) & ~np.isnan(values)
    group, values, weights = group[counts], values[counts], weights[counts]
    lowest, highest = ragged.smallest(group, values, size), ragged.largest(group, values, size)
    with np.errstate(invalid="ignore"):
        means = ragged.total(group, values * weights, size) / ragged.total(group, weights, size)
    # A mean that is a whole number but for rounding must be one, since it may count steps or limit an integer.
    means = np.where(np.isclose(means, means.round(), rtol=1e-13, atol=0), means.round(), means)
    return np.where(lowest == highest, lowest, means)


class MeanConstants(Constants):
    """These are a spec's constants with mean data. Sets, lookups and probabilities stay as they are.

    A parameter that is computed from others is not computed again: it takes the mean of its own values.
    """

    def __init__(self, document: Document, stated: Constants, over: str) -> None:
        super().__init__(document, stated.names, stated.evaluator.model.solve, stated.overrides)
        self.stated, self.data = stated, stated.data
        labels, probability = ScenarioLabels(stated.set(over)), stated.scenarios(over).probability
        unchanged = _probabilities(stated, over)
        self.means: dict[str, np.ndarray] = {}
        for name, declared in stated.spec.parameters.items():
            frame = Frame.grid(stated.axes_of(name))
            if labels.indices(frame) and declared.lookup is None and name not in unchanged:
                values = stated.parameter(name)
                means = _mean_values(frame, values.ravel(), labels, probability).reshape(values.shape)
                if not np.array_equal(means, values, equal_nan=True):
                    self.means[name] = means

    def set(self, name: str) -> IndexSet:
        return self.stated.set(name)

    def scenarios(self, name: str) -> ScenarioSet:
        return self.stated.scenarios(name)

    def parameter(self, name: str) -> np.ndarray:
        return self.means[name] if name in self.means else self.stated.parameter(name)

    def given(self, name: str) -> np.ndarray:
        return self.stated.given(name)

    def in_conditions(self) -> list[str]:
        """Return the parameters with a mean that some condition of the model reads."""
        read, used = set[str](), self.names.used & self.spec.expressions.keys()
        for path, tree in self.names.trees.items():
            if path[0] in ("variables", "constraints", "objective") or (path[0] == "expressions" and path[1] in used):
                conditions = [node.condition for node in tree.walk() if isinstance(node, n.Loop | n.Choice)]
                read = read.union(*map(names_in, filter(None, [tree] if path[-1] == "where" else conditions)))
        return [name for name in self.means if name in read]


def _mean_values(frame: Frame, values: np.ndarray, labels: ScenarioLabels, probability: np.ndarray) -> np.ndarray:
    """Return the values, with each scenario's replaced by the mean. One that is missing stays so."""
    scenario, by_scenario = labels.of_frame(frame), labels.indices(frame)
    own = (scenario != SHARED) & (scenario != labels.linked)
    distinct, group = frame.only(index for index in frame.indices if index not in by_scenario).distinct()
    means = weighted_means(group[own], values[own], probability[scenario[own]], distinct.size)[group]
    return np.where(own & ~np.isnan(values) & ~np.isnan(means), means, values)


def _probabilities(constants: Constants, over: str) -> set[str]:
    """Return the parameters that are multiples of the probabilities, and that those are computed from or give."""
    probability, trees = constants.scenarios(over).probability, constants.names.trees
    reads = {
        name: names_in(trees.get(("parameters", name, "value"), n.Number(0)))
        for name in constants.spec.parameters
        if (values := constants.parameter(name)).shape == probability.shape
        if np.isfinite(values).all() and np.allclose(values, probability * values.sum(), rtol=1e-9, atol=0)
    }
    found = names_in(trees.get(("scenarios", over, "probability"), n.Number(0))) & reads.keys()
    for _ in reads:
        found |= {name for name in reads if reads[name] & found or any(name in reads[other] for other in found)}
    return found
