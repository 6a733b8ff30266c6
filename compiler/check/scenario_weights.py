"""This module finds the worst probabilities of scenarios, by solving for the probabilities themselves."""

import numpy as np

from hedgespec.compiler.atoms.risk_measures import SCENARIO_CVAR, SCENARIO_WORST
from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.atoms import Atoms
from hedgespec.compiler.ir.blocks import ConeRows, ScenarioSet
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.phases import DeterministicModel
from hedgespec.compiler.lowering.arrays import optimal_values
from hedgespec.compiler.program import Solve


def worst_weights(atoms: Atoms, costs: np.ndarray, scenarios: ScenarioSet, solve: Solve) -> tuple[np.ndarray, ...]:
    """Return the worst probabilities for `costs` by atom and scenario, and each cost's weight in the risk measure."""
    if atoms.kind is SCENARIO_WORST:
        weights = np.eye(costs.shape[1])[costs.argmax(axis=1)]
        return weights, weights
    level = atoms.parameter if atoms.kind is SCENARIO_CVAR else np.zeros(len(atoms))
    probabilities = np.tile(scenarios.probability, (len(costs), 1))
    if scenarios.ambiguity:
        probabilities = _worst_probabilities(atoms, costs, scenarios, level, solve)
    order = np.argsort(-costs, axis=1)
    cumulative = np.minimum(np.take_along_axis(probabilities, order, 1).cumsum(axis=1) / (1 - level[:, None]), 1)
    weights = np.empty_like(probabilities)
    np.put_along_axis(weights, order, np.diff(cumulative, axis=1, prepend=0), 1)
    return probabilities, weights


def _worst_probabilities(
    atoms: Atoms, costs: np.ndarray, scenarios: ScenarioSet, level: np.ndarray, solve: Solve
) -> np.ndarray:
    model, origin, owner, radius = DeterministicModel(solve), atoms.origin, atoms.owner, scenarios.ambiguity
    frame, count, nominal = atoms.frame.take(owner), len(atoms), np.tile(scenarios.probability, len(atoms))
    largest_change = np.where((nominal == 0) & bool(radius.keys() & {"chi2", "kl"}), 0, radius.get("linf", 1.0))
    p = model.variable("p", origin, frame, (nominal - largest_change).clip(min=0), nominal + largest_change)
    tail = model.variable("tail", origin, frame, 0)
    model.require("tail", origin, frame, tail * (1 - level[owner]) - p)
    for shares in (p, tail):
        model.require("whole", origin, atoms.frame, shares.sum_by(owner, count) - 1.0, equal=True)
    possible = nominal > 0
    own, given, inner = p.take(possible), nominal[possible], frame.take(possible)
    if "l1" in radius:  # as much is added as is taken away
        added = model.variable("added", origin, frame, 0)
        model.require("added", origin, frame, p - nominal - added)
        model.require("l1", origin, atoms.frame, 2.0 * added.sum_by(owner, count) - radius["l1"])
    if "chi2" in radius:
        parts = Linear.stack([Linear.of(radius["chi2"] ** 0.5, count), (own - given) * given**-0.5])
        owners = np.append(np.arange(count), owner[possible])
        model.cones.append(ConeRows.grouped(origin, atoms.frame, parts, owners, "second_order"))
    if "kl" in radius:
        entropy = model.variable("entropy", origin, inner)  # at most -p log p
        model.require_cone("kl", origin, inner, "exponential", entropy, own, Linear.of(1.0, inner.size))
        divergence = (-entropy - own * np.log(given)).sum_by(owner[possible], count)
        model.require("kl", origin, atoms.frame, divergence - radius["kl"])
    spread = np.ptp(costs, axis=1, keepdims=True)
    normalised = (costs - costs.min(axis=1, keepdims=True)) / np.where(spread > 0, spread, 1)
    model.objective = (tail * -normalised.ravel()).total()
    found = p.at(optimal_values(model)).clip(min=0)
    found = (found / ragged.total(owner, found, count)[owner]).reshape(costs.shape)
    return np.where(spread > 0, found, scenarios.probability)
