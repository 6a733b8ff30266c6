"""This module recovers the author's variables and policies from a solver's values."""

from dataclasses import dataclass, field

import numpy as np

from hedgespec.compiler.binding.binder import Binding
from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.lowering.arrays import Lowered

# A chosen range this narrow, relative to its ends, is a point. Dividing by its width would only magnify solver noise.
NARROW = 1e-7


@dataclass(frozen=True)
class Plan:
    """A plan holds the decisions. Each variable has a value for each entry that passes its `where`."""

    values: dict[str, np.ndarray]  # under an exact policy, the response to `outcome`
    policies: dict[str, Linear] = field(default_factory=dict)  # in the uncertain columns
    outcome: np.ndarray | None = None  # the worst uncertain values, under an exact policy
    slacks: dict[str, np.ndarray] = field(default_factory=dict)  # what is paid for, of each rule with a penalty


def plan_of(
    binding: Binding, lowered: Lowered, solution: np.ndarray, worst: tuple[np.ndarray, np.ndarray] | None = None
) -> Plan:
    """Return the plan. Under an exact policy, `worst` is the worst outcome and the second stage's response to it."""
    model, x, outcome = lowered.model, lowered.values(solution), None
    if worst is not None:
        outcome, x[model.deferred.second_stages[0].columns] = worst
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
    return Plan({name: values for name, values in own.items() if name not in policies}, policies, outcome, slacks)
