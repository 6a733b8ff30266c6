"""This module runs `--information`: it compares the optimum with perfect foresight, and with a plan for mean data."""

from collections.abc import Callable, Iterator, Mapping
from itertools import compress

import numpy as np

from hedgespec.backends.interface import INTERRUPTED, ProgressCallback
from hedgespec.backends.methods.session import Session
from hedgespec.compiled import CompiledSpec
from hedgespec.compiler.binding.binder import bind_constants
from hedgespec.compiler.binding.pins import Pin
from hedgespec.compiler.frontend.document import Document
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.phases import StatedModel
from hedgespec.compiler.ir.stages import FirstStage, TreeStage
from hedgespec.compiler.program import FEASIBILITY_TOL, Unsolved
from hedgespec.compiler.restriction.mean_data import MeanConstants
from hedgespec.compiler.restriction.mean_scenario import MeanScenario, NoMean
from hedgespec.compiler.restriction.scenario_labels import SHARED
from hedgespec.compiler.restriction.scenario_totals import JointObjective, SeparateTotals, with_costs_inside
from hedgespec.compiler.restriction.scenarios import ScenarioSplit
from hedgespec.schemas.errors import SpecError, counted, spec_error
from hedgespec.schemas.result import Array, Information, Result
from hedgespec.solving.description import labelled_array
from hedgespec.solving.scenario_solves import Optimum, ScenarioSolver, Unfinished

MOST_NAMED = 10  # scenarios in a note
NOISE = 1e-7  # A difference that is this small a share of the objective is 0.


def scenario_set(document: Document) -> str:
    """Return the spec's one set of scenarios, or raise an error if the value of information has no meaning here."""
    names = list(document.spec.scenarios)
    if not names:
        remedy = "Declare a set of them under [scenarios], or drop --information."
        raise spec_error(f"--information compares scenarios, and {document.name} has none.", remedy)
    if len(names) > 1:
        complaint = f"--information needs one set of scenarios, and {document.name} has {' and '.join(names)}."
        raise spec_error(
            complaint, "List their combinations as one set, or drop --information.", ("scenarios", names[1])
        )
    if document.spec.objective is None:
        complaint = f"--information compares objectives, and {document.name} has none."
        raise spec_error(complaint, "Give it an [objective], or drop --information.")
    return names[0]


class InformationStudy:
    """This finds the value of information for one compiled spec. Making it raises any error, and solves nothing."""

    def __init__(
        self, compiled: CompiledSpec, pins: Mapping[str, Pin], began: float, progress: ProgressCallback | None
    ) -> None:
        self.document, self.binding, self.pins = compiled.document, compiled.binding, pins
        self.over, self.found = scenario_set(compiled.document), Information()
        self.split = ScenarioSplit(self.binding, self.over)
        self.objective = with_costs_inside(self.split.costs, self.split.labels)
        if isinstance(self.objective, JointObjective) and (ranges := self.split.model.ranges):
            complaint = "has a range that the plan chooses, so --information needs one cost for each scenario"
            raise ranges[0].origin.error(complaint, "Take all measures of the same cost, and use no `penalty`.")
        self.solver = ScenarioSolver(self.split, Session(compiled.settings, None, began), progress)

    def run(self, result: Result, interrupted: bool) -> Information:
        """Return the figures beside this result of the spec. One that cannot be found is None, and has a note."""
        found = self.found
        if result.status != "optimal" or interrupted:
            why = "was interrupted" if interrupted else f"ended as {result.status}"
            found.notes.append(f"The value of information is measured from an optimum, and the solve {why}.")
            return found
        try:
            found.wait_and_see, found.evpi = self._compared(result, self._wait_and_see, "a perfect forecast", -1)
            found.mean_plan, found.vss = self._compared(result, self._mean_plan, "the mean plan", 1)
        except KeyboardInterrupt:
            found.notes.append(f"Some figures are missing. {INTERRUPTED}")
        found.notes += self._cautions(result)
        return found

    def _compared(
        self, result: Result, find: Callable[[], Optimum], what: str, side: int
    ) -> tuple[float | None, float | None]:
        """Return an objective and its distance from the optimum. It is the higher cost of the two if `side` is 1."""
        assert result.objective is not None
        try:
            other = find()
        except (Unfinished, Unsolved, SpecError) as error:
            reason = error.problems[0].message if isinstance(error, SpecError) else str(error)
            self.found.notes.append(f"There is no figure for {what}. {reason}")
            return None, None
        sign, optimum = self.binding.sign, self.binding.sign * result.objective
        distance, size = side * (other.cost - optimum), abs(optimum)
        tolerance = other.gap + (0.0 if result.bound is None else abs(result.objective - result.bound))
        if not -tolerance - FEASIBILITY_TOL * max(size, self.solver.session.objective_unit) <= distance < np.inf:
            cause = "the rewrites are not exact" if result.exactness != "exact" else "the solves disagree"
            self.found.notes.append(f"There is no figure for {what}, since {cause}: it gives {sign * other.cost:.8g}.")
            return None, None
        if tolerance > 10 * NOISE * size:
            self.found.tolerance = max(self.found.tolerance, tolerance)
        # With a perfect forecast the optimal plan can still be chosen, so that figure is never the worse one.
        if abs(distance) <= NOISE * size or (distance < 0 and side < 0):
            return result.objective, 0.0
        return sign * other.cost + 0.0, max(0.0, distance)

    def _wait_and_see(self) -> Optimum:
        solver, stage = self.solver, "planning with a perfect forecast"
        if isinstance(self.objective, JointObjective):
            solver.report(stage)
            found, which = solver.together(self.objective), "the scenario"
        else:
            costs, gaps = solver.each(self.objective.totals, stage)
            if (costs == np.inf).any():
                raise Unfinished(f"The solver finds no plan for {self._named(costs == np.inf)} alone.")
            found, which = solver.combined(self.objective, costs, gaps), self._named(costs == -np.inf)
        if found.cost == -np.inf:
            raise Unfinished(f"The objective improves without limit if {which} is known in advance.")
        return found

    def _mean_plan(self) -> Optimum:
        solver, model, stage = self.solver, self.split.model, "trying the mean plan"
        solver.report("planning for the mean data")
        columns, values = self._mean_decisions()
        _pin(model, columns, values)
        # A policy that all scenarios share is not pinned, and ties them together as a tree does.
        shares_policy = any((self.split.labels.columns[one.columns] == SHARED).any() for one in model.adaptive_stages)
        if isinstance(self.objective, SeparateTotals) and not model.tree_stages and not shares_policy:
            costs, gaps = solver.each(self.objective.totals, stage)
            if not (costs == np.inf).any():
                return solver.combined(self.objective, costs, gaps)
        else:
            solver.report(stage)
            if (found := solver.solve(_pin(self.binding.model.copy(), columns, values))).cost < np.inf:
                return found
            costs, _ = solver.each(
                Linear.of(0.0, len(self.split.costs.probability)), "finding where the mean plan fails"
            )
        raise Unfinished(self._failure(costs))

    def _failure(self, costs: np.ndarray) -> str:
        """Enter the scenarios that cannot meet the mean plan, and return a sentence on them."""
        fails = costs == np.inf
        self.found.failing = self.split.labels.scenarios.labels(np.flatnonzero(fails))
        if not fails.any():
            return "It cannot be carried out in all scenarios, unless later decisions know which one will come."
        at_least = "at least " * bool(np.isnan(costs).any())
        share = f"{at_least}{100 * self.split.costs.probability[fails].sum():.3g}%"
        return f"It cannot be carried out in {self._named(fails, at_least)}, with a probability of {share}."

    def _mean_decisions(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the columns that are decided before any news, and the values that are best for the mean data."""
        stated, constants = self.binding, MeanConstants(self.document, self.binding.constants, self.over)
        if tested := constants.in_conditions():
            self.found.notes.append(f"For the mean plan, conditions are tested on the mean of {', '.join(tested)}.")
        try:
            binding = bind_constants(constants, stated.model.solve, self.pins)
            mean = MeanScenario(ScenarioSplit(binding, self.over))
            best = self.solver.solve(mean.part.model)
        except NoMean as error:
            where = f"{error.origin.name} ({self.document.place(error.origin.path)})"
            raise Unfinished(f"There is no mean scenario, since {where} has entries in only some of them.") from None
        except SpecError as error:
            raise Unfinished(f"The mean data do not fit the spec: {error.problems[0].message}") from None
        if best.x is None:
            raise Unfinished(f"With mean data, the spec is {'infeasible' if best.cost > 0 else 'unbounded'}.")
        x, columns, values = mean.values(best.x), [np.empty(0, int)], [np.empty(0)]
        for name, block in stated.variables.items():
            if (first := self._is_decided_first(name)).any():
                shaped = constants.shaped(block.origin.path, x[binding.variables[name].columns])
                own = shaped.ravel()[block.frame.flat()]
                columns.append(block.columns[first])
                values.append(own[first])
                self.found.mean_decisions[name] = self._array(name, np.where(first, own, np.nan))
        if not self.found.mean_decisions:
            self.found.notes.append("Nothing is decided before the first news, so the mean plan commits to nothing.")
        return np.concatenate(columns), np.concatenate(values)

    def _is_decided_first(self, name: str) -> np.ndarray:
        stage, labels = self.binding.model.stages[name], self.split.labels
        if isinstance(stage, TreeStage):
            return (np.bincount(stage.node)[stage.node] == len(labels.scenarios)) & ~stage.is_zero
        return (labels.columns[self.binding.variables[name].columns] == SHARED) & isinstance(stage, FirstStage)

    def _array(self, name: str, values: np.ndarray) -> Array:
        """Return a variable's array without its scenario index."""
        array, names = labelled_array(self.binding.constants, ("variables", name), values), self.binding.constants.names
        kept = [index not in names.scenario_indices(name) for index in names.indices(name)]
        array.data = np.asarray(array.data).max(tuple(k for k, keep in enumerate(kept) if not keep))
        array.dims, array.sets = list(compress(array.dims, kept)), array.sets and list(compress(array.sets, kept))
        return array

    def _named(self, which: np.ndarray, at_least: str = "") -> str:
        positions = np.flatnonzero(which)
        members = ", ".join(map(str, self.split.labels.scenarios.labels(positions[:MOST_NAMED])))
        more = len(positions) - MOST_NAMED
        return f"{self.over} = {members}" + (f" and {at_least}{counted(more, 'other scenario')}" if more > 0 else "")

    def _cautions(self, result: Result) -> Iterator[str]:
        if isinstance(self.objective, JointObjective) and not self.objective.has_one_cost:
            yield (
                "The objective's measures are of different costs. With a perfect forecast, the costs that stand "
                "outside all of them count at their expected value."
            )
        stages = self.binding.model.stages
        if branching := [name for name, stage in stages.items() if stage == FirstStage(has_branches=True)]:
            yield (
                f"These count as decided before any news: {', '.join(branching)}. If their sets hold the nodes of a "
                "tree, the figures do not hold. Write that tree with `adapts_to`."
            )
        if self.pins:
            yield "What --fix pins stays pinned, with a perfect forecast and in the mean plan."
        if result.model and any(step.exactness != "exact" or step.rewrite == "relax" for step in result.model.steps):
            yield "These figures are those of the rewritten model, since not every rewrite is sure to be exact."
        if result.iterate:
            yield "For these figures, the parameters of [iterate] keep the values of the last solve."


def _pin(model: StatedModel, columns: np.ndarray, values: np.ndarray) -> StatedModel:
    """Pin the columns in place. A value that breaks a bound by more than rounding leaves the model without a plan."""
    lower, upper = model.columns.lower[columns], model.columns.upper[columns]
    near = np.clip(values, lower, upper)
    values = np.where(np.abs(near - values) <= 0.1 * FEASIBILITY_TOL * np.maximum(1, np.abs(values)), near, values)
    model.columns.lower[columns], model.columns.upper[columns] = np.maximum(lower, values), np.minimum(upper, values)
    return model
