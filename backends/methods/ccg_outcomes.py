"""The adversary that chooses the uncertain values, under policy = "exact".

For a plan, the second stage is  W y + c + H u <= 0,  where one row keeps its cost within an estimate. By Farkas's
lemma the least violation at u is the largest  pi.(c + H u)  over  pi >= 0, sum(pi) <= 1, W'pi = 0.  That set is
bounded whether or not every outcome has an answer, so no big-M is guessed and complete recourse is not assumed.
"""

from dataclasses import replace

import numpy as np

from hedgespec.backends import solving
from hedgespec.backends.answers import Session
from hedgespec.backends.methods.ccg import Appraisal
from hedgespec.backends.methods.ccg_search import OutcomeSearch, Stage
from hedgespec.compiler.ir import ragged
from hedgespec.compiler.ir.columns import ADAPTING
from hedgespec.compiler.ir.expansion import Coefficients, coefficients
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.ir.middle import extents, middle
from hedgespec.compiler.ir.model import Model
from hedgespec.compiler.ir.sizes import typical_columns
from hedgespec.compiler.passes.uncertainty.two_stage import add_outcome
from hedgespec.compiler.program import Program, Solution, solved

QUICK_PROOF = 3000  # terms of the second stage times uncertain entries


class WorstOutcome:
    def __init__(self, master: Model, session: Session) -> None:
        self.master, self.session, self.outcomes = master, session, [middle(master)]
        self.search = OutcomeSearch(master, self._solve)
        self.adapting = np.flatnonzero(master.columns.role == ADAPTING)
        blocks = [
            (rows.label == "worst", sign * rows.body)
            for rows in master.recourse
            for sign in (1.0, -1.0)[: 1 + rows.equal]
        ]
        self.is_cost = np.concatenate([np.empty(0, bool), *(np.full(len(body), flag) for flag, body in blocks)])
        self.split = coefficients(master, Linear.stack([body for _, body in blocks]))
        self.estimate = [atoms.columns[0] for atoms in master.defined if atoms.kind == "worst"]
        self.units = typical_columns(master)[self.adapting]
        self.widths = np.subtract(*extents(master, np.arange(len(self.outcomes[0])))[::-1])
        self.has_plan = False  # one that is proven, to return at a time limit

    def _solve(self, program: Program, gap: float = 0.0) -> Solution:
        return solving.solve(program, self.session.remaining(solver="highs", gap=gap))

    def appraise(self, x: np.ndarray, objective: float) -> Appraisal:
        return self._appraise(self._stage(self.split, x), x.copy(), objective)

    def cut_off(self, ray: np.ndarray) -> bool:
        """Far along the ray the constants no longer matter, so this is the same search without them."""
        split = self.split
        split = replace(split, nominal=split.nominal.with_constant(0.0), slope=split.slope.with_constant(0.0))
        slope, had_plan = float(self.master.objective.with_constant(0.0).at(ray)[0]), self.has_plan
        self.has_plan = False
        added = self._appraise(self._stage(split, ray), ray.copy(), slope).added
        self.has_plan = had_plan
        return added

    def _appraise(self, stage: Stage, x: np.ndarray, objective: float) -> Appraisal:
        known = [self._answer(stage, outcome, loosely=True) for outcome in self.outcomes]
        worst = max(range(len(known)), key=lambda k: known[k][0])
        outcome, (overrun, answer) = self.outcomes[worst], known[worst]
        aim = self.master.objective
        weight = float(np.abs(aim.weights[np.isin(aim.columns, self.estimate)]).sum())
        slow = stage.answers.terms * len(outcome) > QUICK_PROOF
        # Raise the estimate to the worst cost found, until no outcome needs more. Climbing is quick, and proof is slow.
        for find in (self.search.climb, self.search.prove):
            while np.isfinite(overrun):
                lesson = not (self._is_known(outcome) or self.session.closed(objective, objective + weight * overrun))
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
            self.outcomes.append(outcome)
            add_outcome(self.master, outcome)
        if np.isinf(overrun):
            return Appraisal(np.inf, x, added)
        x[self.adapting], self.has_plan = answer, True
        return Appraisal(objective + weight * overrun, x, added, outcome)

    def _is_known(self, outcome: np.ndarray) -> bool:
        return any((np.abs(outcome - known) <= 1e-9 * (self.widths + np.abs(known))).all() for known in self.outcomes)

    def _stage(self, split: Coefficients, x: np.ndarray) -> Stage:
        place = ragged.find(self.adapting, split.nominal.columns)
        answers = split.nominal.keep(place >= 0).with_constant(0.0)
        answers = replace(answers, columns=place[place >= 0].astype(np.int32))
        outcomes = Linear.from_terms(split.row, split.entry, split.slope.at(x), len(answers))
        return Stage(answers, outcomes + split.nominal.keep(place < 0).at(x), self.units, self.widths, self.is_cost)

    def _answer(self, stage: Stage, outcome: np.ndarray, *, loosely: bool) -> tuple[float, np.ndarray]:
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
                blocks=self.master.columns.block_numbers[self.adapting],
            )
            solution = self._solve(program)
            if solution.status == "unbounded":  # and so it is for every outcome that has an answer
                return -np.inf, np.empty(0)
            if solution.status != "infeasible":
                answer = solved(program, lambda _, solution=solution: solution)  # type: ignore[misc]
                return float(weights @ answer - limit[self.is_cost].sum()), answer
        return np.inf, np.empty(0)
