"""This module recovers the author's variables and policies from a solver's values."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from hedgespec.compiler.binding.binder import Binding
from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.lowering.arrays import Lowered
from hedgespec.compiler.lowering.decomposition import StageCopy

# A chosen range this narrow, relative to its ends, is a point. Dividing by its width would only magnify solver noise.
NARROW = 1e-7


@dataclass(frozen=True)
class ResponseTable:
    """This holds the responses of the adapting variables to some outcomes, which have these probabilities."""

    outcomes: np.ndarray  # a row for each
    probabilities: np.ndarray
    values: dict[str, np.ndarray]  # by outcome and entry
    is_complete: bool = True  # whether no allowed distribution can be worse

    @property
    def means(self) -> dict[str, np.ndarray]:
        return {name: self.probabilities @ values for name, values in self.values.items()}


@dataclass(frozen=True)
class Plan:
    """A plan holds the decisions. Each variable has a value for each entry that passes its `where`."""

    values: dict[str, np.ndarray]  # under an exact policy, the response to `outcome`, or the mean of `responses`
    policies: dict[str, Linear] = field(default_factory=dict)  # in the uncertain columns
    outcome: np.ndarray | None = None  # the worst uncertain values, under an exact policy
    slacks: dict[str, np.ndarray] = field(default_factory=dict)  # what is paid for, of each rule with a penalty
    responses: ResponseTable | None = None  # where the second stage is inside `expected`
    # In a Wasserstein ball the check finds the responses. These are the points that the method tried for each sample.
    candidates: list[np.ndarray] | None = None


class WorstCase(NamedTuple):
    """This is the worst outcome of a second stage, and the best response to it."""

    outcome: np.ndarray
    response: np.ndarray
    overrun: float  # by how much its cost exceeds the master's estimate


def plan_of(
    binding: Binding,
    lowered: Lowered,
    solution: np.ndarray,
    worst: WorstCase | None = None,
    copies: Sequence[StageCopy] = (),
) -> Plan:
    """Return the plan, given also what C&CG found for the second stages."""
    plan = _first_stage(binding, lowered, x := lowered.values(solution))
    model, stated, stages = lowered.model, binding.model, lowered.model.deferred.second_stages
    if not stated.is_two_stage:
        return plan
    samples, names = stated.distributions.samples.T, [stage.name for stage in stated.adaptive_stages]
    if model.recovery.is_in_ball:
        found = [[sample] for sample in samples]
        for copy in copies:
            if (values := stages[copy.stage].declared_values) is not None:
                found[copy.stage].append(values.at(copy.outcome))
        return replace(plan, candidates=list(map(np.array, found)))
    at_worst = {}
    if worst is not None:
        x[stages[0].columns] = worst.response
        at_worst = {name: x[binding.variables[name].columns] for name in names}
    if not model.recovery.responses:
        return replace(plan, values=plan.values | at_worst, outcome=worst.outcome if worst else None)
    responses = {name: x[model.recovery.responses[name]] for name in names}
    table = ResponseTable(samples, np.full(len(samples), 1 / len(samples)), responses)
    if worst is not None and stages[0].estimate is not None:  # It counts in `worst`, and not in `expected`.
        responses = {name: np.vstack([responses[name], at_worst[name]]) for name in names}
        table = ResponseTable(np.vstack([samples, worst.outcome]), np.append(table.probabilities, 0), responses)
    return replace(plan, values=plan.values | table.means, responses=table)


def _first_stage(binding: Binding, lowered: Lowered, x: np.ndarray) -> Plan:
    """Return the plan of all that is decided in advance, which includes the affine policies."""
    model = lowered.model
    # A policy is written in v = (u - low) / width. Where the range is a point, v stays at 0.
    size = binding.model.uncertain_entries
    low, per_unit = np.zeros(size), np.ones(size)
    for chosen in model.recovery.ranges:
        low[chosen.columns], high = chosen.low.at(x), chosen.high.at(x)
        width = high - low[chosen.columns]
        wide = width > NARROW * np.maximum(1, np.abs(high)) * ((chosen.high - chosen.low).lengths > 0)
        per_unit[chosen.columns] = wide / np.where(wide, width, 1)
    policies = {}
    for name, policy in model.recovery.policies.items():
        slope, count = policy.slope.at(x) * per_unit[policy.observed], len(policy.intercept)
        constant = policy.intercept.at(x) - ragged.total(policy.entry, slope * low[policy.observed], count)
        policies[name] = Linear.from_terms(policy.entry, policy.observed, slope, count) + constant
    own = {name: x[block.start : block.start + block.frame.size] for name, block in binding.variables.items()}
    slacks = {name: x[columns] for name, columns in model.recovery.slacks.items()}
    return Plan({name: values for name, values in own.items() if name not in policies}, policies, slacks=slacks)
