"""This pass rewrites `expected`, `cvar` and `worst` over scenarios."""

from dataclasses import replace
from functools import partial

import numpy as np

from hedgespec.compiler.analysis.curvature import atoms_in_use, required_curvature, worst_direction
from hedgespec.compiler.analysis.expansion import Coefficients
from hedgespec.compiler.atoms import EXPECTED, MAX, NORM, SCENARIO_MEASURES, WORST
from hedgespec.compiler.atoms.absolute import absolute
from hedgespec.compiler.atoms.norm import norm
from hedgespec.compiler.atoms.risk_measures import SCENARIO_CVAR, SCENARIO_EXPECTED, SCENARIO_WORST
from hedgespec.compiler.ir.atoms import BOTH, Atoms
from hedgespec.compiler.ir.blocks import ConeRows, DeferredMaxima, Rows, ScenarioSet
from hedgespec.compiler.ir.columns import UNCERTAIN
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.model import Model
from hedgespec.compiler.ir.outcomes import Outcomes
from hedgespec.compiler.ir.phases import RobustModel
from hedgespec.compiler.ir.records import Rewrite
from hedgespec.compiler.ir.uncertainty_set import UncertaintySet
from hedgespec.compiler.passes.contracts import compiler_pass
from hedgespec.compiler.passes.uncertainty.support import SUPPORT_FORMULA, SUPPORT_SYMBOLS, SupportFunction
from hedgespec.compiler.passes.uncertainty.uncertainty_sets import conic_form_of
from hedgespec.compiler.program import Solve

MEAN_OVER_SCENARIOS = Rewrite(
    "scenario_expected",
    "expectation over scenarios",
    """
    [!cost] With the stated probabilities `p[SCENARIO]`:
        [!cost] TERM becomes sum(p[SCENARIO] * ARGUMENT for SCENARIO)
    [cost] A variable bounds the cost of each scenario:
        [cost] sign * ARGUMENT <= cost[SCENARIO] for SCENARIO
        [cost] TERM becomes sign * sum(p[SCENARIO] * cost[SCENARIO] for SCENARIO)
    [cost] Here `sign` is 1 if a larger value is worse, and `-1` if a smaller one is.
    [cost] The probabilities `p` are the stated ones, unless a further rewrite takes the worst.
    """,
    "it is the definition",
    symbols={"cost": "c"},
)
CVAR_OVER_SCENARIOS = Rewrite(
    "scenario_cvar",
    "CVaR over scenarios",
    """
    A variable bounds the cost of each scenario, and another its excess over a threshold:
        [cost] sign * ARGUMENT <= cost[SCENARIO] for SCENARIO
        [excess] cost[SCENARIO] - threshold <= excess[SCENARIO] for SCENARIO
        TERM becomes sign * (threshold + sum(p[SCENARIO] * excess[SCENARIO] for SCENARIO) / (1 - LEVEL))
    Here `sign` is 1 if a larger value is worse, and `-1` if a smaller one is.
    The probabilities `p` are the stated ones, unless a further rewrite takes the worst.
    """,
    "the least value over all thresholds is the mean of the worst share",
    symbols={"cost": "c", "threshold": r"\eta", "excess": "e"},
)
WORST_SCENARIO = Rewrite(
    "scenario_worst",
    "worst scenario",
    """
    A variable bounds the cost of each scenario:
        [cost] sign * ARGUMENT <= cost[SCENARIO] for SCENARIO
        [bound] cost[SCENARIO] <= bound for SCENARIO
        [bound] TERM becomes sign * bound
    Here `sign` is 1 if a larger value is worse, and `-1` if a smaller one is.
    """,
    "the least bound on all the costs is the worst cost",
    symbols={"cost": "c", "bound": "w"},
)
AMBIGUITY = Rewrite(
    "ambiguity",
    "ambiguous probabilities",
    """
    The sum over the scenarios that stands for `TERM` is taken at the worst probabilities in the ambiguity set.
    Let `u[k]` be the probability of scenario `k`, and `b[k]` the variable that it multiplies:
        sum(b[k] * p[k] for k) becomes max(sum(b[k] * u[k] for k) for u)
    [divergence] The set has the auxiliary entries `divergence[k] >= u[k] * log(u[k] / p[k])`. Once the dual is taken no
    [divergence] row reads them, so the compiled model leaves them out.
    """
    + SUPPORT_FORMULA,
    "strong duality holds on the ambiguity set",
    symbols=SUPPORT_SYMBOLS | {"divergence": "d"},
)
PROBABILITY_CUTS = Rewrite(
    "probability_cuts",
    "worst probabilities as cuts",
    """
    A variable stands for the mean in `TERM` at its worst probabilities. With `b[SCENARIO]` for each scenario's
    cost, or its excess in a CVaR, there is one cut for each vector of probabilities found so far:
        [cut] sum(p[n, SCENARIO] * b[SCENARIO] for SCENARIO) <= estimate for n
    The compiled model has the cut for the stated probabilities. Each solve adds the worst ones for its plan.
    """,
    "cuts are added until the bounds meet",
    symbols={"estimate": "w"},
)

REWRITE_OF_KIND = {
    SCENARIO_EXPECTED: MEAN_OVER_SCENARIOS,
    SCENARIO_CVAR: CVAR_OVER_SCENARIOS,
    SCENARIO_WORST: WORST_SCENARIO,
}


@compiler_pass(RobustModel, takes=[WORST, EXPECTED], removes=SCENARIO_MEASURES, adds=[MAX, NORM])
def scenario_measures(model: RobustModel) -> None:
    """Replace each risk measure by its linear form, in variables  c[s] >= cost[s].

    expected   the largest  sum(p[s] * c[s])  for p in the ambiguity set, by the robust dual
    cvar       eta + expected(max(c[s] - eta, 0)) / (1 - level)
    worst      bound >= c[s]
    """
    if not (measures := atoms_in_use(model, *SCENARIO_MEASURES)):
        return
    in_objective = required_curvature(Model(model.solve, model.columns, model.objective, atoms=model.atoms)) > 0
    of_objective, of_rules = list[Linear](), list[Linear]()
    for atoms, required in reversed(measures):
        scenarios = model.scenarios[atoms.scenarios]
        is_linear = atoms.kind is SCENARIO_EXPECTED and not scenarios.ambiguity
        # A scenario with zero weight in the measure could get any decisions, so its cost is minimised afterwards.
        needs_tie_break = atoms.kind is not SCENARIO_EXPECTED or _may_vanish(scenarios)
        model.remove_atoms(atoms)
        if is_linear and (not needs_tie_break or (required == BOTH).any()):
            with model.rewriting(atoms.origin, MEAN_OVER_SCENARIOS):
                model.substitute(atoms.columns, _weighted(atoms, atoms.arguments, scenarios))
            continue
        with model.rewriting(atoms.origin, REWRITE_OF_KIND[atoms.kind]):
            sign, frame = worst_direction(atoms, required), atoms.frame.take(atoms.owner)
            costs = model.variable("cost", atoms.origin, frame)
            model.require("cost", atoms.origin, frame, atoms.arguments * sign[atoms.owner] - costs)
            (of_objective if in_objective[atoms.columns].any() else of_rules).extend([costs] * needs_tie_break)
            if atoms.kind is SCENARIO_CVAR:
                threshold = model.variable("threshold", atoms.origin, atoms.frame)
                excess = model.variable("excess", atoms.origin, frame, 0)
                model.require("excess", atoms.origin, frame, costs - threshold.take(atoms.owner) - excess)
                costs = excess
            if atoms.kind is SCENARIO_WORST and not model.probability_cuts:
                value = model.variable("bound", atoms.origin, atoms.frame)
                model.require("bound", atoms.origin, frame, costs - value.take(atoms.owner))
        if atoms.kind is not SCENARIO_WORST or model.probability_cuts:
            value = _expectation(model, atoms, costs, scenarios)
        if atoms.kind is SCENARIO_CVAR:
            value = threshold + value * (1 / (1 - atoms.parameter))
        model.substitute(atoms.columns, value * sign)
    # What a rule measures has its own unit, and must not be traded against the objective's costs.
    model.deferred.tie_breaks = [Linear.stack(costs).total() for costs in (of_objective, of_rules) if costs]


def _may_vanish(scenarios: ScenarioSet) -> bool:
    """Return whether some scenario's probability may fall to 0, or so near it that a solver ignores the scenario."""
    least = scenarios.probability.min()
    if least < 1e-6 or not scenarios.ambiguity:
        return bool(least < 1e-6)
    needed = {"l1": 2 * least, "linf": least, "chi2": least / (1 - least), "kl": 0.0}  # kl shrinks it exponentially
    return all(radius >= 0.99 * needed[key] for key, radius in scenarios.ambiguity.items())


def _weighted(atoms: Atoms, costs: Linear, scenarios: ScenarioSet) -> Linear:
    return (costs * np.tile(scenarios.probability, len(atoms))).sum_by(atoms.owner, len(atoms))


def _expectation(model: RobustModel, atoms: Atoms, costs: Linear, scenarios: ScenarioSet) -> Linear:
    nominal = _weighted(atoms, costs, scenarios)
    if not scenarios.ambiguity and atoms.kind is not SCENARIO_WORST:
        return nominal
    with model.rewriting(atoms.origin, PROBABILITY_CUTS if model.probability_cuts else AMBIGUITY):
        if model.probability_cuts:
            estimate = model.variable("estimate", atoms.origin, atoms.frame)
            model.require("cut", atoms.origin, atoms.frame, nominal - estimate)
            worst = partial(_worst_probabilities, _allowed_probabilities(atoms, scenarios, model.solve), len(atoms))
            model.deferred.maxima.append(DeferredMaxima(estimate.columns, costs, atoms.owner, worst))
            return estimate
        probabilities, ambiguity_set = _ambiguity_set(model, atoms, scenarios)
        mean = Coefficients(Linear.of(0.0, len(atoms)), atoms.owner, probabilities, costs)
        return SupportFunction(model, ambiguity_set).largest(atoms.origin, atoms.frame, mean)


def _allowed_probabilities(atoms: Atoms, scenarios: ScenarioSet, solve: Solve) -> Outcomes:
    """Return the probabilities that the measures may take. For the worst scenario, all that add up to 1."""
    model = Model(solve)
    if atoms.kind is SCENARIO_WORST:
        scenarios = replace(scenarios, ambiguity={"linf": 1.0})
    columns, linked = _ambiguity_set(model, atoms, scenarios)
    return Outcomes(model.columns.lower[columns], model.columns.upper[columns], columns < 0, linked, solve)


def _worst_probabilities(allowed: Outcomes, measures: int, costs: np.ndarray) -> np.ndarray:
    """Return the probabilities under which the costs have the largest mean. Both are by measure and scenario."""
    costs = costs.reshape(measures, -1)
    found = allowed.maximisers((costs - costs.min(axis=1, keepdims=True)).reshape(1, -1))
    found = found.clip(min=0).reshape(costs.shape)
    return (found / found.sum(axis=1, keepdims=True)).ravel()


def _ambiguity_set(model: Model, atoms: Atoms, scenarios: ScenarioSet) -> tuple[np.ndarray, UncertaintySet]:
    """Add the probabilities as uncertain columns, one vector for each atom. Return the columns and their set."""
    origin, owner, frame = atoms.origin, atoms.owner, atoms.frame.take(atoms.owner)
    radius, nominal = scenarios.ambiguity, np.tile(scenarios.probability, len(atoms))
    largest_change = np.where((nominal == 0) & ("chi2" in radius or "kl" in radius), 0, radius.get("linf", np.inf))
    lower, upper = np.maximum(nominal - largest_change, 0), nominal + largest_change
    p = model.variable("p", origin, frame, lower, upper, role=UNCERTAIN)
    rules, cones = [Rows(origin, atoms.frame, p.sum_by(owner, len(atoms)) - 1.0, equal=True)], []
    possible = nominal > 0
    change, inner = (p - nominal).take(possible), frame.take(possible)
    excess = {}
    if "l1" in radius:
        excess["l1"] = absolute(model, origin, frame, p - nominal).sum_by(owner, len(atoms)) - radius["l1"]
    if "chi2" in radius:
        distance = norm(model, origin, atoms.frame, change * nominal[possible] ** -0.5, owner[possible])
        excess["chi2"] = distance - radius["chi2"] ** 0.5
    if "kl" in radius:  # p * log(p / p0) <= t   is   p * exp(-t / p) <= p0
        t = model.variable("divergence", origin, inner)
        body = Linear.interleave([-t, p.take(possible), Linear.of(nominal[possible])])
        cones.append(ConeRows(origin, inner, body, "exponential", 3 * np.arange(inner.size + 1)))
        excess["kl"] = t.sum_by(owner[possible], len(atoms)) - radius["kl"]
    rules += [Rows(origin, atoms.frame, body) for body in excess.values()]
    return p.columns, conic_form_of(model, rules, cones)
