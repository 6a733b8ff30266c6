"""`expected`, `cvar` and `worst` over scenarios."""

from dataclasses import replace

import numpy as np

from hedgespec.compiler.ir.atoms import BOTH, SCENARIO_MEASURES, Atoms
from hedgespec.compiler.ir.blocks import ConeRows, Rows, ScenarioSet
from hedgespec.compiler.ir.columns import UNCERTAIN
from hedgespec.compiler.ir.expansion import Coefficients
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.model import Model
from hedgespec.compiler.ir.region import Region
from hedgespec.compiler.ir.terms import absolute, norm
from hedgespec.compiler.passes.curvature import hurting_sign, pressed_atoms, pressure
from hedgespec.compiler.passes.uncertainty.support import Support
from hedgespec.compiler.passes.uncertainty.uncertainty_sets import region_of
from hedgespec.compiler.program import Solve


def scenario_measures(model: Model) -> None:
    """With c[s] >= cost[s]:

    expected   the largest  sum(p[s] * c[s])  for p in the ambiguity set, by the robust dual
    cvar       eta + expected(max(c[s] - eta, 0)) / (1 - level)
    worst      top >= c[s]
    """
    if not (measures := pressed_atoms(model, *SCENARIO_MEASURES)):
        return
    aimed = pressure(Model(model.solve, model.columns, model.objective, atoms=model.atoms)) > 0
    of_objective, of_rules = list[Linear](), list[Linear]()
    for atoms, pressed in reversed(measures):
        scenarios = model.scenarios[atoms.scenarios]
        plain = atoms.kind == "scenario_expected" and not scenarios.ambiguity
        weightless = atoms.kind != "scenario_expected" or _may_vanish(scenarios)
        model.claim(atoms)
        if plain and (not weightless or (pressed == BOTH).any()):
            with model.rewriting(atoms.origin, "scenario_expected"):
                model.substitute(atoms.columns, _weighted(atoms, atoms.arguments, scenarios))
            continue
        with model.rewriting(atoms.origin, atoms.kind):
            sign, frame = hurting_sign(atoms, pressed), atoms.frame.take(atoms.owner)
            costs = model.variable("cost", atoms.origin, frame)
            model.require("cost", atoms.origin, frame, atoms.arguments * sign[atoms.owner] - costs)
            (of_objective if aimed[atoms.columns].any() else of_rules).extend([costs] * weightless)
            if atoms.kind == "scenario_cvar":
                assert atoms.detail is not None
                threshold = model.variable("threshold", atoms.origin, atoms.frame)
                excess = model.variable("excess", atoms.origin, frame, 0)
                model.require("excess", atoms.origin, frame, costs - threshold.take(atoms.owner) - excess)
                costs = excess
            if atoms.kind == "scenario_worst" and not model.by_cuts:
                value = model.variable("top", atoms.origin, atoms.frame)
                model.require("top", atoms.origin, frame, costs - value.take(atoms.owner))
        if atoms.kind != "scenario_worst" or model.by_cuts:
            value = _expectation(model, atoms, costs, scenarios)
        if atoms.detail is not None:
            value = threshold + value * (1 / (1 - atoms.detail))
        model.substitute(atoms.columns, value * sign)
    # What a rule measures has its own unit, and must not be traded against the objective's costs.
    model.weightless = [Linear.stack(costs).total() for costs in (of_objective, of_rules) if costs]


def _may_vanish(scenarios: ScenarioSet) -> bool:
    """Whether the ambiguity lets some scenario's probability fall to 0, or close enough that a solver ignores it."""
    least = scenarios.probability.min()
    if least < 1e-6 or not scenarios.ambiguity:
        return bool(least < 1e-6)
    needed = {"l1": 2 * least, "linf": least, "chi2": least / (1 - least), "kl": 0.0}  # kl shrinks it exponentially
    return all(radius >= 0.99 * needed[key] for key, radius in scenarios.ambiguity.items())


def _weighted(atoms: Atoms, costs: Linear, scenarios: ScenarioSet) -> Linear:
    return (costs * np.tile(scenarios.probability, len(atoms))).sum_by(atoms.owner, len(atoms))


def _expectation(model: Model, atoms: Atoms, costs: Linear, scenarios: ScenarioSet) -> Linear:
    nominal = _weighted(atoms, costs, scenarios)
    if not scenarios.ambiguity and atoms.kind != "scenario_worst":
        return nominal
    with model.rewriting(atoms.origin, "probability_cuts" if model.by_cuts else "ambiguity"):
        if model.by_cuts:
            estimate = model.variable("estimate", atoms.origin, atoms.frame)
            model.require("cut", atoms.origin, atoms.frame, nominal - estimate)
            model.weighings.append(replace(atoms, arguments=costs, columns=estimate.columns))
            return estimate
        probabilities, region = _ambiguity_set(model, atoms, scenarios)
        split = Coefficients(Linear.of(0.0, len(atoms)), atoms.owner, probabilities, costs)
        return Support(model, region).largest(atoms.origin, atoms.frame, split)


class AmbiguitySet:
    """The probabilities that a block of risk measures may take, for a method that searches them."""

    def __init__(self, atoms: Atoms, scenarios: ScenarioSet, solve: Solve) -> None:
        self.atoms, self.model = atoms, Model(solve)
        if atoms.kind != "scenario_worst":
            self.columns, self.region = _ambiguity_set(self.model, atoms, scenarios)

    def worst(self, costs: np.ndarray) -> np.ndarray:
        """For costs by measure and scenario, the probabilities that make each expectation largest."""
        if self.atoms.kind == "scenario_worst":
            return np.eye(costs.shape[1])[costs.argmax(axis=1)]
        local, slopes = self.region.local(self.columns), (costs - costs.min(axis=1, keepdims=True)).ravel()
        found, free = self.model.columns.lower[self.columns], local >= 0
        found[free] = self.region.farthest(self.atoms.owner[free], local[free], slopes[free], self.model.solve)
        found = found.clip(min=0).reshape(costs.shape)
        return found / found.sum(axis=1, keepdims=True)


def _ambiguity_set(model: Model, atoms: Atoms, scenarios: ScenarioSet) -> tuple[np.ndarray, Region]:
    """The probabilities as uncertain columns, a set of them for each atom."""
    origin, owner, frame = atoms.origin, atoms.owner, atoms.frame.take(atoms.owner)
    radius, nominal = scenarios.ambiguity, np.tile(scenarios.probability, len(atoms))
    reach = np.where((nominal == 0) & ("chi2" in radius or "kl" in radius), 0, radius.get("linf", np.inf))
    p = model.variable("p", origin, frame, np.maximum(nominal - reach, 0), nominal + reach, role=UNCERTAIN)
    rules, cones = [Rows(origin, atoms.frame, p.sum_by(owner, len(atoms)) - 1.0, equal=True)], []
    possible = nominal > 0
    moved, inner = (p - nominal).take(possible), frame.take(possible)
    spent = {}
    if "l1" in radius:
        spent["l1"] = absolute(model, origin, frame, p - nominal).sum_by(owner, len(atoms)) - radius["l1"]
    if "chi2" in radius:
        spent["chi2"] = (
            norm(model, origin, atoms.frame, moved * nominal[possible] ** -0.5, owner[possible]) - radius["chi2"] ** 0.5
        )
    if "kl" in radius:  # p * log(p / p0) <= t   is   p * exp(-t / p) <= p0
        t = model.variable("divergence", origin, inner)
        body = Linear.weave([-t, p.take(possible), Linear.of(nominal[possible])])
        cones.append(ConeRows(origin, inner, body, "exponential", 3 * np.arange(inner.size + 1)))
        spent["kl"] = t.sum_by(owner[possible], len(atoms)) - radius["kl"]
    return p.columns, region_of(model, rules + [Rows(origin, atoms.frame, body) for body in spent.values()], cones)
