"""This module restates the objective for scenarios that each have a first stage of their own."""

from dataclasses import dataclass, replace

import numpy as np

from hedgespec.compiler.ir.atoms import Atoms
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.restriction.scenario_costs import ScenarioCosts
from hedgespec.compiler.restriction.scenario_labels import SHARED, ScenarioLabels


@dataclass(frozen=True)
class SeparateTotals:
    """The objective is  weights @ totals + the sum of share * measure(totals).  It rises with each scenario's total."""

    totals: Linear
    weights: np.ndarray
    measures: list[tuple[Atoms, float]]


@dataclass(frozen=True)
class JointObjective:
    """The objective is the sum of `linear` and of the measures, which trade one scenario's costs against another's."""

    linear: Linear
    measures: list[Atoms]
    has_one_cost: bool  # whether all measures are of the same cost, so that only the penalties stand apart


def with_costs_inside(costs: ScenarioCosts, labels: ScenarioLabels) -> SeparateTotals | JointObjective:
    """Move the first-stage cost into the measures, so that each scenario can have a first stage of its own.

    The objective keeps its value, since  x + measure(c) = measure(x + c)  and  w * measure(c) = measure(w * c).
    """
    count, probability = len(costs.probability), costs.probability
    if not costs.measures:
        weights = np.where(probability > 0, probability, 1.0)
        totals = _repeated(costs.outside, count) * probability + costs.linear + costs.penalties
        return SeparateTotals(totals * (1 / weights), weights, [])
    if (found := _as_measures_of_one_cost(costs, labels)) is None:
        linear = _repeated(costs.outside, count) * probability + costs.linear + costs.penalties
        return JointObjective(linear, costs.measures, has_one_cost=False)
    if not costs.penalties.terms:
        return found
    measures = [replace(atoms, arguments=found.totals * share) for atoms, share in found.measures]
    return JointObjective(found.totals * found.weights + costs.penalties, measures, has_one_cost=True)


def _as_measures_of_one_cost(costs: ScenarioCosts, labels: ScenarioLabels) -> SeparateTotals | None:
    """Return the totals, if the measures' costs differ only in a factor and in terms that all scenarios share."""
    probability, measured = costs.probability, costs.measured
    count, likeliest = len(probability), np.array([np.argmax(probability)])

    def changes(rows: Linear, scale: np.ndarray | float = 1.0) -> Linear:
        """Return how each row differs from that of the likeliest scenario, in which the shared terms cancel."""
        return rows - _repeated(rows.take(likeliest), count) * scale

    whole, noise, shares = changes(measured), 1e-9 * np.abs(measured.constant).max(), []
    for atoms in (block.take(np.array([k])) for block in costs.measures for k in range(len(block))):
        if (share := _factor(changes(atoms.arguments), whole, noise)) is None:
            return None
        shares.append((atoms, share))
    # Of the linear part's constants, only their sum matters.
    linear = changes(costs.linear, probability / probability[likeliest]).with_constant(0.0)
    of_mean = _factor(linear, whole.with_constant(0.0) * probability, noise)
    if of_mean is None or (scale := of_mean + sum(share for _, share in shares)) == 0:
        return None
    # What is left of the linear part is the same in every scenario, and so reads no scenario's own column.
    rest = costs.linear - measured * (of_mean * probability)
    shared = (rest.take(likeliest) * (1 / probability[likeliest])).with_constant(rest.constant.sum())
    shared = shared.keep(labels.columns[shared.columns] == SHARED)
    totals = _repeated(costs.outside + shared, count) + measured * scale
    return SeparateTotals(totals, probability * of_mean / scale, [(atoms, share / scale) for atoms, share in shares])


def _repeated(row: Linear, count: int) -> Linear:
    return row.take(np.zeros(count, int))


def _factor(part: Linear, whole: Linear, noise: float) -> float | None:
    """Return the factor, which is not negative, for which  part = factor * whole.  Return None if there is none."""
    sizes = [np.abs(rows.weights if whole.terms else rows.constant).sum() for rows in (part, whole)]
    factor = float(sizes[0] / sizes[1]) if sizes[1] else 0.0
    rest = part - whole * factor
    terms_match = np.abs(rest.weights).max(initial=0) <= 1e-9 * np.abs(part.weights).max(initial=0)
    return factor if terms_match and np.abs(rest.constant).max() <= noise else None
