"""The subproblem of C&CG that chooses the uncertain values, under policy = "exact".

For a plan, the second stage is  W y + c + H u <= 0,  where one row keeps its cost within an estimate. By Farkas's
lemma the least violation at u is the largest  pi.(c + H u)  over  pi >= 0, sum(pi) <= 1, W'pi = 0.  That set is
bounded whether or not every outcome has an answer, so no big-M is guessed and complete recourse is not assumed.
"""

from dataclasses import replace

import numpy as np

from hedgespec.backends import solving
from hedgespec.backends.methods.ccg import Separation
from hedgespec.backends.methods.ccg_search import FixedPlan, OutcomeSearch
from hedgespec.backends.methods.master import Master
from hedgespec.backends.methods.session import Session, WorstCase
from hedgespec.compiler.analysis.expansion import Coefficients
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.lowering.decomposition import Recourse
from hedgespec.compiler.program import Program, Solution, optimal_point

QUICK_PROOF = 3000  # terms of the second stage times uncertain entries


class WorstOutcome:
    def __init__(self, master: Master, number: int, recourse: Recourse, session: Session) -> None:
        self.master, self.number, self.recourse, self.session = master, number, recourse, session
        self.first_response, self.outcomes = master.width, [recourse.first_outcome]
        self.search = OutcomeSearch(recourse.outcomes, self._solve)
        self.widths = np.subtract(*recourse.outcomes.extents()[::-1])
        self.weight = 0.0 if recourse.estimate is None else master.program.cost[recourse.estimate]
        # Each equality stands as two inequalities. Without an objective, the cost row holds nothing back.
        wanted = ~recourse.is_cost_row | (self.weight != 0)
        rows = np.append(np.flatnonzero(wanted), np.flatnonzero(recourse.equal))
        self.split = recourse.rows.of_rows(rows, np.where(np.arange(len(rows)) < wanted.sum(), 1.0, -1.0))
        self.is_cost = recourse.is_cost_row[rows]
        self.has_plan = False  # one that is proven, to return at a time limit

    def _solve(self, program: Program, gap: float = 0.0) -> Solution:
        return solving.solve(program, self.session.remaining(solver="highs", gap=gap))

    def separate(self, x: np.ndarray) -> Separation:
        return self._separate(self._stage(self.split, x), x, self._objective(x))

    def _objective(self, x: np.ndarray) -> float:
        return self.master.program.value(np.pad(x, (0, self.master.width - len(x))))

    def cut_off(self, ray: np.ndarray) -> bool:
        """Far along the ray the constants no longer matter, so this is the same search without them."""
        split = self.split
        split = replace(split, nominal=split.nominal.with_constant(0.0), slope=split.slope.with_constant(0.0))
        had_plan, self.has_plan = self.has_plan, False
        added = self._separate(self._stage(split, ray), ray, self._objective(ray) - self._objective(0 * ray)).added
        self.has_plan = had_plan
        return added

    def _separate(self, stage: FixedPlan, x: np.ndarray, objective: float) -> Separation:
        known = [self._answer(stage, outcome, loosely=True) for outcome in self.outcomes]
        worst = max(range(len(known)), key=lambda k: known[k][0])
        outcome, (overrun, answer) = self.outcomes[worst], known[worst]
        weight = abs(self.weight)
        slow = stage.answers.terms * len(outcome) > QUICK_PROOF
        # Raise the estimate to the worst cost found, until no outcome needs more. Climbing is quick, and proof is slow.
        for find in (self.search.climb, self.search.prove):
            while np.isfinite(overrun):
                lesson = not (
                    self._is_known(outcome) or self.session.gap_is_closed(objective, objective + weight * overrun)
                )
                if find == self.search.prove and lesson and slow and self.has_plan:
                    overrun = np.inf  # the master has something to learn anyway, so the upper bound can wait
                    break
                candidate = find(stage.raised(overrun), outcome)
                if candidate is None:
                    break
                more, its_answer = self._answer(stage, candidate, loosely=self._is_known(candidate))
                if more <= overrun + 1e-9 * stage.raised(overrun).cost_size:
                    break
                outcome, overrun, answer = candidate, more, its_answer
        added = not self._is_known(outcome)
        if added:
            self._add_copy(outcome)
        if np.isinf(overrun):
            return Separation(None, added)
        true, self.has_plan = x.copy(), True
        if self.weight:
            true[self.recourse.estimate] += np.sign(self.weight) * overrun
        return Separation(true, added, WorstCase(outcome, answer))

    def _add_copy(self, outcome: np.ndarray) -> None:
        """Require a response to the outcome, with columns of its own."""
        rows, master = self.recourse.rows, self.master
        self.outcomes.append(outcome)
        master.copies.append((self.number, len(master.program.row_lower)))
        response = master.add_columns(self.recourse.blocks)
        body = rows.at(outcome[rows.entry]).substitute(self.first_response + np.arange(len(response)), response)
        master.require(body, self.recourse.equal)

    def _is_known(self, outcome: np.ndarray) -> bool:
        return any((np.abs(outcome - known) <= 1e-9 * (self.widths + np.abs(known))).all() for known in self.outcomes)

    def _stage(self, split: Coefficients, x: np.ndarray) -> FixedPlan:
        later = split.nominal.columns >= self.first_response
        answers = split.nominal.keep(later).with_constant(0.0)
        answers = replace(answers, columns=answers.columns - np.int32(self.first_response))
        outcomes = Linear.from_terms(split.row, split.entry, split.slope.at(x), len(answers))
        return FixedPlan(
            answers, outcomes + split.nominal.keep(~later).at(x), self.recourse.typical, self.widths, self.is_cost
        )

    def _answer(self, stage: FixedPlan, outcome: np.ndarray, *, loosely: bool) -> tuple[float, np.ndarray]:
        """By how much the best answer's cost overruns the estimate, inf if there is none; and that answer."""
        rules, cost = stage.answers.take(~self.is_cost), stage.answers.take(self.is_cost).total()
        limit, width = -stage.outcomes.at(outcome), stage.width
        room, weights = limit[~self.is_cost], cost.matrix(width).toarray()[0]
        size = stage.sizes[~self.is_cost]
        there = rules.lengths > 0
        if (room < -1e-6 * size)[~there].any():
            return np.inf, np.empty(0)
        free = np.full(width, np.inf)
        # The master has answered a known outcome within its solver's tolerance, so rounding must not refuse it here.
        for give in (0.0, 1e-8, 1e-6)[: 3 if loosely else 2]:
            upper = (room + give * size)[there]
            program = Program(
                weights,
                -free,
                free,
                np.zeros(width, bool),
                rules.take(there).matrix(width),
                np.full(len(upper), -np.inf),
                upper,
                blocks=self.recourse.blocks,
            )
            solution = self._solve(program)
            if solution.status == "unbounded":  # and so it is for every outcome that has an answer
                return -np.inf, np.empty(0)
            if solution.status != "infeasible":
                answer = optimal_point(program, lambda _, solution=solution: solution)  # type: ignore[misc]
                return float(weights @ answer - limit[self.is_cost].sum()), answer
        return np.inf, np.empty(0)
