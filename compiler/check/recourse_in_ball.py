"""This module finds the worst distribution in a Wasserstein ball for a plan whose second stage has no formula.

In the 1-norm on a box, the worst distribution moves each entry of a sample to an end of its range or leaves it. So
there are finitely many candidate points, and a transport problem over them gives the worst mean. Where they are too
many, or the ball is of another kind, a part of them gives a lower bound on it.
"""

from dataclasses import replace

import numpy as np

from hedgespec.compiler.analysis.sizes import RowSizes, large_uncertain_values
from hedgespec.compiler.binding.binder import Binding
from hedgespec.compiler.check.moments import SEARCH
from hedgespec.compiler.check.second_stage import SecondStageAtPlan, vertices
from hedgespec.compiler.ir.frame import Frame
from hedgespec.compiler.ir.outcomes import Outcomes
from hedgespec.compiler.ir.phases import DeterministicModel
from hedgespec.compiler.lowering.arrays import optimal_values
from hedgespec.compiler.lowering.plan import Plan, ResponseTable


def with_worst_distribution(binding: Binding, outcomes: Outcomes, plan: Plan) -> Plan:
    """Return the plan with the best response to each candidate point, and with the worst probabilities of those."""
    stated, ball = binding.model, binding.model.distributions.of_all_samples
    assert ball is not None and plan.candidates is not None
    values = np.zeros(len(stated.columns))
    values[: stated.uncertain_entries] = large_uncertain_values(stated)
    for name, own in plan.values.items():
        values[binding.variables[name].columns] = own
    slack = {rows: plan.slacks[str(rows.origin.path[1])] for penalty in stated.penalties for rows in penalty.rows}
    stage, samples = SecondStageAtPlan(binding, plan, slack, RowSizes(stated, values)), stated.distributions.samples.T
    sample, points, are_all = _candidates(outcomes, samples, ball.radius, stage.most_outcomes)
    sample = np.concatenate([sample, *(np.full(len(found), k) for k, found in enumerate(plan.candidates))])
    points, point = np.unique(np.vstack([points, *plan.candidates]), axis=0, return_inverse=True)
    costs, responses = stage.best_responses(points)

    transport = DeterministicModel(stated.solve)
    share = transport.variable("share", SEARCH, Frame(len(sample)), 0)
    transport.require("whole", SEARCH, Frame(len(samples)), share.sum_by(sample, len(samples)) - 1.0, equal=True)
    distance = np.linalg.norm(points[point] - samples[sample], ball.norm, axis=1)
    transport.require("radius", SEARCH, Frame(1), (share * distance).total() - ball.radius * len(samples))
    transport.objective = (share * (costs.min() - costs[point])).total()
    probabilities = np.bincount(point, share.at(optimal_values(transport)).clip(min=0), len(points)) / len(samples)
    table = ResponseTable(points, probabilities, responses, is_complete=are_all and ball.norm == 1)
    return replace(plan, values=plan.values | table.means, responses=table)


def _candidates(
    outcomes: Outcomes, samples: np.ndarray, radius: float, most: int
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Return each candidate's sample, the candidates, and whether they are all that the 1-norm can need."""
    (count, size), (box, is_bounded) = samples.shape, bounded_part(outcomes, samples, radius)
    random, own = np.random.default_rng(0), np.arange(count)
    if len(outcomes.linked.entries) or outcomes.binary.any():
        found = vertices(box, most)[0]
        return np.append(own, random.integers(count, size=len(found))), np.vstack([samples, found]), False
    if are_all := count * 3**size <= most:
        sample, code = np.divmod(np.arange(count * 3**size), 3**size)
        moves = code[:, None] // 3 ** np.arange(size) % 3
    else:  # Each candidate moves its own share of the entries, so that some move few and some many.
        sample = np.append(own, random.integers(count, size=max(0, min(most, 1024) - count)))
        is_moved = random.random((len(sample), size)) < random.random((len(sample), 1)) ** 2
        moves = random.integers(1, 3, is_moved.shape) * is_moved * (np.arange(len(sample)) >= count)[:, None]
    return sample, np.choose(moves, [samples[sample], box.lower, box.upper]), are_all and is_bounded


def bounded_part(outcomes: Outcomes, samples: np.ndarray, radius: float) -> tuple[Outcomes, bool]:
    """Return the set cut off far from the samples where it has no end, and whether that is the whole set."""
    low, high = outcomes.extents()
    if np.isfinite(high - low).all():
        return outcomes, True
    far = 10 * (np.abs(samples).max(axis=0) + radius * len(samples))
    low, high = np.where(np.isinf(low), -far, low), np.where(np.isinf(high), far, high)
    return outcomes.between(low, high), False
