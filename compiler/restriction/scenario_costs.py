"""This module splits the objective into the cost of each scenario and the measures that combine those costs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hedgespec.compiler.atoms.risk_measures import SCENARIO_EXPECTED, ScenarioMeasure
from hedgespec.compiler.binding import loops, statements
from hedgespec.compiler.binding.binder import Binding
from hedgespec.compiler.binding.evaluator import Evaluator
from hedgespec.compiler.binding.values import Value
from hedgespec.compiler.binding.variables import column_reader
from hedgespec.compiler.ir.atoms import Atoms
from hedgespec.compiler.ir.frame import Frame
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.origin import Origin
from hedgespec.compiler.ir.phases import StatedModel
from hedgespec.compiler.restriction.scenario_labels import SHARED, ScenarioLabels
from hedgespec.compiler.syntax import nodes as n


class ScenarioSum(ScenarioMeasure):
    """This is the sum of its arguments. It keeps the scenarios apart where the author writes `sum` or `mean`."""

    name = "scenario_sum"


SCENARIO_SUM = ScenarioSum()


@dataclass(frozen=True)
class ScenarioCosts:
    """The objective is  outside + sum(linear + penalties) + the sum of the measures.

    `linear` and `penalties` have a row for each scenario, as each measure has an argument. Every weight is multiplied
    in, the probabilities of a plain expectation too, and a higher value is always worse.
    """

    outside: Linear
    linear: Linear
    penalties: Linear
    measures: list[Atoms]
    probability: np.ndarray

    @property
    def measured(self) -> Linear:
        """Return the sum of all the measures' arguments in each scenario."""
        count, arguments = len(self.linear), Linear.stack([atoms.arguments for atoms in self.measures])
        return arguments.sum_by(np.arange(len(arguments)) % count, count)


class _ObjectiveEvaluator(Evaluator):
    """This evaluates a `sum` or a `mean` over the scenarios as an atom, with an argument for each scenario."""

    labels: ScenarioLabels

    def call(self, node: n.Call, frame: Frame) -> Value:
        if node.name not in ("sum", "mean") or not node.loop or not self.names.first_decision(node):
            return super().call(node, frame)
        root, count = self.labels.scenarios.root, self.labels.linked
        index = next((one.index for one in node.loop.binders if self.constants.set(one.set).root is root), None)
        if index is None:
            return super().call(node, frame)
        inner, owner = loops.run(self, node.loop, frame)
        terms, scenario = self.linear(node.arguments[0], inner), self.labels.of_frame(inner.only([index]))
        if node.name == "mean":
            terms *= 1 / np.bincount(owner)[owner]
        own = scenario != SHARED
        arguments = terms.take(own).sum_by((owner * count + scenario)[own], frame.size * count)
        atoms = Atoms(SCENARIO_SUM, Origin.of(node), frame, arguments, np.arange(frame.size + 1) * count)
        return self.model.define(atoms) + terms.take(~own).sum_by(owner[~own], frame.size)


def restate_objective(binding: Binding, model: StatedModel, labels: ScenarioLabels) -> None:
    """State the objective of a copy of the model anew, with each sum over the scenarios as an atom."""
    constants, blocks = binding.constants, binding.uncertain | binding.variables
    readers = {name: column_reader(constants, block) for name, block in blocks.items()}
    evaluator, rows, known = _ObjectiveEvaluator(constants, model, readers), list(model.rows), len(model.atoms)
    evaluator.labels = labels
    model.objective, model.rows = statements.objective(evaluator)[0], rows
    # A term that is written in two measures must be seen to be the same in both.
    for atoms in model.atoms[known:]:
        first = next(other for other in model.atoms if _are_equal(atoms, other))
        if first is not atoms:
            model.substitute(model.remove_atoms(atoms).columns, first.value)


def _are_equal(one: Atoms, other: Atoms) -> bool:
    def arrays(atoms: Atoms) -> list[np.ndarray]:
        return [atoms.starts, atoms.parameter, *vars(atoms.arguments).values()]

    return one is other or (one.kind is other.kind and all(map(np.array_equal, arrays(one), arrays(other))))


def split_objective(model: StatedModel, objective: Linear, penalties: Linear, labels: ScenarioLabels) -> ScenarioCosts:
    """Split the objective, or raise an error if it has no cost for each scenario."""
    count, scenarios = labels.linked, model.scenarios[labels.scenarios.name]
    linear, measures = Linear.of(0.0, count), []
    rest = labels.columns[objective.columns] != SHARED
    for block, terms, place in model.atoms_in(objective):
        if not isinstance(block.kind, ScenarioMeasure):
            continue
        atoms, scenario, rest[terms] = block.take(place), np.tile(np.arange(count), len(place)), False
        atoms.arguments *= objective.weights[terms][atoms.owner]
        read = labels.of_rows(atoms.arguments, np.arange(len(scenario)), len(scenario))
        if ((read != SHARED) & (read != scenario)).any():
            complaint = f"reads other scenarios within the cost of one, in {atoms.origin.text}"
            raise atoms.origin.error(f"{complaint}, so --information cannot solve each alone", _remedy(labels))
        if atoms.kind is SCENARIO_SUM:
            linear += atoms.arguments.sum_by(scenario, count)
        elif atoms.kind is SCENARIO_EXPECTED and not scenarios.ambiguity:
            linear += atoms.arguments.sum_by(scenario, count) * scenarios.probability
        else:
            measures.append(atoms)
    if rest.any():
        column = int(objective.columns[np.argmax(rest)])
        source = model.columns.block_of(column)
        what = "combines the scenarios" if labels.columns[column] == labels.linked else "reads a single scenario"
        complaint = f"{what} in {model.columns.describe(column)}, so --information has no cost for each scenario"
        raise (model.objective_origin if source.declared else source.origin).error(complaint, _remedy(labels))
    scenario = labels.columns[penalties.columns]
    own = scenario != SHARED
    outside = objective.keep(labels.columns[objective.columns] == SHARED) + penalties.keep(~own)
    by_scenario = Linear.from_terms(scenario[own], penalties.columns[own], penalties.weights[own], count)
    return ScenarioCosts(outside, linear, by_scenario, measures, scenarios.probability)


def _remedy(labels: ScenarioLabels) -> str:
    name = labels.scenarios.name
    return (
        "Write the objective as a weighted sum of first-stage costs and of expected, cvar or worst, "
        f"as in expected(cost[{name}] for {name}), with no other function around those. Or drop --information."
    )
