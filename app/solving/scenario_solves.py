"""This module solves the scenarios of a model apart from each other, and combines their optimal costs."""

from dataclasses import dataclass, replace

import numpy as np

from hedgespec import interrupts
from hedgespec.backends.interface import Progress, ProgressCallback
from hedgespec.backends.methods.choice import solve_decomposition
from hedgespec.backends.methods.session import Session
from hedgespec.compiler.check.scenario_weights import worst_weights
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.phases import StatedModel
from hedgespec.compiler.lowering.arrays import Lowered, lower
from hedgespec.compiler.passes.pipeline import reformulate
from hedgespec.compiler.restriction.scenario_totals import JointObjective, SeparateTotals
from hedgespec.compiler.restriction.scenarios import ScenarioPart, ScenarioSplit

# Small continuous scenarios are solved side by side, in programs of about this many terms. Each solve has a fixed cost.
BATCH_TERMS = 10_000
MOST_INFEASIBLE = 100  # After so many scenarios without a plan, the others are not tried.


class Unfinished(Exception):
    """A solve ended without an optimum, and without a proof that there is none. The text says why."""


@dataclass(frozen=True)
class Optimum:
    """This is a least cost, which is inf if there is no plan and -inf if there is no limit."""

    cost: float
    gap: float = 0.0  # by how much the true one may be lower
    x: np.ndarray | None = None  # a value for each of the model's columns


@dataclass
class ScenarioSolver:
    """This solves parts of one model, under the time limit of the session."""

    split: ScenarioSplit
    session: Session
    progress: ProgressCallback | None

    def report(self, stage: str) -> None:
        if self.progress:
            self.progress(Progress(stage))

    def solve(self, model: StatedModel) -> Optimum:
        return self._solve(lower(reformulate(model)))

    def _solve(self, lowered: Lowered) -> Optimum:
        interrupts.raise_if_received()
        solution = solve_decomposition(replace(lowered.decomposition, tie_breaks=()), self.session).solution
        if solution.interrupted:
            raise KeyboardInterrupt
        if solution.status in ("infeasible", "unbounded"):
            return Optimum(np.inf if solution.status == "infeasible" else -np.inf)
        if solution.status != "optimal" or solution.x is None or solution.objective is None:
            raise Unfinished(solution.message or "A solve stopped short of its optimum.")
        gap = 0.0 if solution.bound is None else max(0.0, solution.objective - solution.bound)
        return Optimum(solution.objective, gap, lowered.values(solution.x))

    def each(self, totals: Linear, stage: str) -> tuple[np.ndarray, np.ndarray]:
        """Return each scenario's least total, or NaN if it was not tried, and the gap of its solve."""
        count = len(totals)
        costs, gaps = np.full(count, np.nan), np.zeros(count)
        size = 1 if self.split.model.uncertain_entries else max(1, int(BATCH_TERMS / self.split.terms_per_scenario))
        waiting = np.split(np.arange(count), range(size, count, size))[::-1]
        while waiting and np.count_nonzero(costs == np.inf) < MOST_INFEASIBLE:
            chosen = waiting.pop()
            self.report(f"{stage}, scenario {chosen[0] + 1:,} of {count:,}")
            part = ScenarioPart(self.split, chosen)
            own = part.translated(totals.take(chosen), np.arange(len(chosen)))
            part.model.objective = own.total()
            lowered = lower(reformulate(part.model))
            program = lowered.program
            if len(chosen) == 1:
                found = self._solve(lowered)
                costs[chosen], gaps[chosen] = found.cost, found.gap
            elif (program.integer & (program.lower < program.upper)).any():  # Branching would multiply their trees.
                waiting += np.split(chosen, len(chosen))[::-1]
            elif (x := self._solve(lowered).x) is None:
                waiting += np.array_split(chosen, 2)[::-1]
            else:
                for atoms in part.model.atoms:
                    x[atoms.columns] = atoms.evaluate(atoms.arguments.at(x))
                costs[chosen] = own.at(x)
        return costs, gaps

    def combined(self, objective: SeparateTotals, costs: np.ndarray, gaps: np.ndarray) -> Optimum:
        """Apply the objective's measure to the scenarios' least totals, none of which may be inf."""
        is_unbounded = costs == -np.inf
        # A measure of the worst scenarios may give no weight to an unbounded one, which then needs only to be lowest.
        finite = costs[~is_unbounded]
        costs = np.where(is_unbounded, finite.min(initial=0) - 1e3 * (1 + np.abs(finite).max(initial=0)), costs)
        model, weights = self.split.model, objective.weights
        for atoms, share in objective.measures:
            _, tail = worst_weights(atoms, costs[None], model.scenarios[atoms.scenarios], model.solve)
            weights = weights + share * tail[0]
        if (weights[is_unbounded] > 1e-7).any():
            return Optimum(-np.inf)
        return Optimum(float(weights[~is_unbounded] @ finite), float(weights @ gaps))

    def together(self, objective: JointObjective) -> Optimum:
        """Solve all scenarios in one model, in which each has a first stage of its own."""
        every = np.arange(len(objective.linear))
        part = ScenarioPart(self.split, every)
        model = part.model
        model.objective = part.translated(objective.linear, every).total()
        for atoms in objective.measures:
            arguments = part.translated(atoms.arguments, np.tile(every, len(atoms)))
            model.objective += model.define(replace(atoms, arguments=arguments)).total()
        return self.solve(model)
