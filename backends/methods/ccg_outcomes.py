"""This subproblem of C&CG chooses the uncertain values for a second stage, and adds a copy of it to the master."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from hedgespec.backends import solving
from hedgespec.backends.cases import solve_cases
from hedgespec.backends.methods.ccg import Effort, Separation
from hedgespec.backends.methods.ccg_branching import BranchAndBound
from hedgespec.backends.methods.ccg_local_search import LocalSearch
from hedgespec.backends.methods.ccg_proof import Proof
from hedgespec.backends.methods.ccg_stage import FixedPlanStage, Response
from hedgespec.backends.methods.master import Master
from hedgespec.backends.methods.session import Session
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.lowering.decomposition import Recourse, StageCopy
from hedgespec.compiler.lowering.plan import WorstCase
from hedgespec.compiler.program import Program, Solution

QUICK_PROOF = 3000  # the terms of a second stage times its uncertain entries
# The master has met a known outcome within its solver's tolerance, so rounding must not refuse that one here.
TOLERANCES, TOLERANCES_IF_KNOWN = (0.0, 1e-8), (0.0, 1e-8, 1e-6)

# A search yields arrays of outcomes that may be worse than the responses that it is given.
Search = Callable[[FixedPlanStage, list[Response]], Iterator[np.ndarray]]


class OutcomeSubproblem:
    def __init__(self, master: Master, number: int, recourse: Recourse, session: Session) -> None:
        self.master, self.number, self.recourse, self.session = master, number, recourse, session
        self.first_response, self.outcomes = recourse.first_response, [recourse.first_outcome]
        self.widths = np.subtract(*recourse.outcomes.extents()[::-1])
        self.weight = 0.0 if recourse.estimate is None else master.program.cost[recourse.estimate]
        # Each equality stands as two inequalities. Without an objective, the cost row holds nothing back.
        wanted = ~recourse.is_cost_row | (self.weight != 0)
        rows = np.append(np.flatnonzero(wanted), np.flatnonzero(recourse.equal))
        self.rows = recourse.rows.of_rows(rows, np.where(np.arange(len(rows)) < wanted.sum(), 1.0, -1.0))
        self.is_cost = recourse.is_cost_row[rows]
        self.is_quick = bool(self.rows.nominal.terms * np.count_nonzero(self.widths) <= QUICK_PROOF)
        self.local_search = LocalSearch(recourse.outcomes, self._solve)
        has_products = bool((self.rows.slope.columns >= self.first_response).any())
        branching = BranchAndBound.of(recourse.outcomes, has_products, self._solve_cases)
        self.proof = branching or Proof(recourse.outcomes, self.local_search, self._solve)

    def _solve(self, program: Program, gap: float = 0.0) -> Solution:
        return solving.solve(program, self.session.remaining(solver="highs", gap=gap, only_proof=True))

    def _solve_cases(self, program: Program, columns: np.ndarray, values: np.ndarray) -> list[Solution]:
        return solve_cases(program, columns, values, self.session.remaining(solver="highs", gap=0.0))

    def _solve_each(self, programs: Sequence[Program]) -> list[Solution]:
        return solving.solve_each(programs, self.session.remaining(solver="highs", gap=0.0))

    def separate(self, x: np.ndarray, effort: Effort) -> Separation:
        return self._separate(self._stage(x, 1.0), len(x), self._objective(x), effort)

    def cut_off(self, ray: np.ndarray) -> bool:
        """Search without the constants, which no longer matter far along the ray."""
        stage, own = self._stage(ray, 0.0), self.recourse.responses
        lower, upper = (np.where(np.isinf(end), end, 0) for end in (own.lower, own.upper))
        own = replace(own, lower=lower, upper=upper, integer=np.isfinite(lower))
        growth = self._objective(ray) - self._objective(0 * ray)
        efforts = (Effort.HEURISTIC, Effort.UNTIL_CUT_OFF)
        return any(self._separate(replace(stage, columns=own), len(ray), growth, effort).added for effort in efforts)

    def _objective(self, x: np.ndarray) -> float:
        return self.master.program.value(np.pad(x, (0, self.master.width - len(x))))

    def _stage(self, x: np.ndarray, constants: float) -> FixedPlanStage:
        def at_plan(linear: Linear) -> Linear:
            later = linear.columns >= self.first_response
            known = linear.keep(~later).with_constant(linear.constant * constants).at(x)
            own = linear.keep(later).with_constant(known)
            return replace(own, columns=own.columns - np.int32(self.first_response))

        rows = replace(self.rows, nominal=at_plan(self.rows.nominal), slope=at_plan(self.rows.slope))
        return FixedPlanStage(rows, self.is_cost, self.recourse.responses, self.widths)

    def _separate(self, stage: FixedPlanStage, width: int, objective: float, effort: Effort) -> Separation:
        """Raise the estimate to the worst cost found, until a search finds no outcome that needs more."""
        prove, until_proven = effort > Effort.HEURISTIC, effort == Effort.UNTIL_PROVEN
        known = stage.best_responses(np.array(self.outcomes), self._solve_each, TOLERANCES_IF_KNOWN)
        known.sort(key=lambda response: response.overrun)

        def cuts_off_plan(response: Response) -> bool:
            is_within_gap = self.session.gap_is_closed(objective, objective + abs(self.weight) * response.overrun)
            return not self._is_known(response.outcome) and not (np.isfinite(response.overrun) and is_within_gap)

        for search in (self.local_search.candidates, self.proof.candidates)[: 1 + prove]:
            while np.isfinite(known[-1].overrun) and self._found_worse(stage, known, search):
                if search == self.proof.candidates and not until_proven and cuts_off_plan(known[-1]):
                    self._add_copy(known[-1].outcome)
                    return Separation(None, True)
        worst = known[-1]
        if added := not self._is_known(worst.outcome) and (prove or cuts_off_plan(worst)):
            self._add_copy(worst.outcome)
        if not prove or np.isinf(worst.overrun):
            return Separation(None, added)
        raised = np.zeros(width)
        if self.weight:
            raised[self.recourse.estimate] = np.sign(self.weight) * max(worst.overrun, 0.0)
        return Separation(raised, added, WorstCase(worst.outcome, worst.values, worst.overrun))

    def _found_worse(self, stage: FixedPlanStage, known: list[Response], search: Search) -> bool:
        """Run a search until it gives an outcome that is worse than the last of `known`, which is then put last."""
        overrun = known[-1].overrun
        raised = stage.raised(overrun)
        for outcomes in search(raised, known):
            new = [one for one in outcomes if not any(self._are_equal(one, other.outcome) for other in known)]
            responses = stage.best_responses(np.array(new), self._solve_each, TOLERANCES)
            responses.sort(key=lambda response: response.overrun)
            if responses and responses[-1].overrun > overrun + 1e-9 * raised.cost_size:
                known += responses
                return True
            known[:0] = responses
        return False

    def _add_copy(self, outcome: np.ndarray) -> None:
        """Require a response to the outcome, with columns of its own."""
        rows, master = self.recourse.rows, self.master
        self.outcomes.append(outcome)
        master.copies.append(StageCopy(self.number, len(master.program.row_lower), outcome))
        response = master.add_columns(self.recourse.responses)
        body = rows.at(outcome[rows.entry]).substitute(self.first_response + np.arange(len(response)), response)
        master.require(body, self.recourse.equal)

    def _is_known(self, outcome: np.ndarray) -> bool:
        return any(self._are_equal(outcome, known) for known in self.outcomes)

    def _are_equal(self, one: np.ndarray, other: np.ndarray) -> bool:
        return bool((np.abs(one - other) <= 1e-9 * (self.widths + np.abs(other))).all())
