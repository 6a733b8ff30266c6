"""This module runs `--draws`: it draws outcomes from the distributions and sets that the spec declares."""

import numpy as np

from hedgespec.compiler.binding.binder import Binding
from hedgespec.compiler.check import cases
from hedgespec.compiler.ir.phases import RobustModel
from hedgespec.compiler.passes.uncertainty.uncertainty_sets import uncertainty_sets
from hedgespec.schemas.limits import ENTRIES
from hedgespec.studies.evaluation.uniform import uniform


def draw(binding: Binding, plan: np.ndarray, count: int, seed: int) -> tuple[np.ndarray, list[str]]:
    """Return outcomes, with a row for each uncertain entry, and say how they were drawn. `plan` has all columns."""
    distributions = binding.model.distributions
    ENTRIES.enforce(len(distributions) * count, f"--draws {count}")
    # Each way of drawing has its own stream and draws outcome by outcome, so that more draws begin with the same ones.
    seeds = np.random.SeedSequence(seed).spawn(2 + len(distributions.declared))
    normal_rng, uniform_rng, *sample_rngs = map(np.random.default_rng, seeds)
    standard = normal_rng.standard_normal((count, distributions.factor.shape[1])).T
    outcomes = distributions.mean[:, None] + distributions.factor @ standard
    how = np.full(len(distributions), "normal, with its moments, and not held to its range", object)
    for number, observations in enumerate(distributions.sample_counts):
        if observations:
            own = distributions.of_entry == number
            outcomes[own] = distributions.samples[own][:, sample_rngs[number].integers(observations, size=count)]
            how[own] = "one of its samples"
    if (rest := distributions.of_entry < 0).any():
        points, walked = uniform(_with_uncertainty_set(binding, plan), rest, count, uniform_rng)
        outcomes[rest] = points[rest]
        how[rest] = "uniform on its set"
        how[rest & walked] = "uniform on its set, by a random walk and so not exactly"
    names: dict[str, list[str]] = {}
    for block in (block for block in binding.uncertain.values() if block.frame.size):
        names.setdefault(max(how[block.columns], key=len), []).append(block.name)
    return outcomes, [f"{'each of ' * (len(own) > 1)}{', '.join(own)} is {way}" for way, own in names.items()]


def _with_uncertainty_set(binding: Binding, plan: np.ndarray) -> RobustModel:
    """Return the model with its uncertainty set, in which each chosen range is as the plan chose it."""
    model = uncertainty_sets.run(binding.model.copy())
    x = plan[:, None].copy()
    if model.ranges:
        cases.evaluate_atoms(binding.model, x, np.ones(len(x)))
    for chosen in model.ranges:
        low, high = (cases.values(end, x)[:, 0] for end in (chosen.low, chosen.high))
        if (np.isnan(low + high) & (model.distributions.of_entry[chosen.columns] < 0)).any():
            remedy = "Pin a plan that decides it, or give the outcomes with --samples."
            raise chosen.origin.error("has a range that the plan chooses, and the saved plan does not", remedy)
        model.columns.lower[chosen.columns], model.columns.upper[chosen.columns] = low, np.maximum(low, high)
    return model
