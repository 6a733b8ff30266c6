"""The two ways to meet an outcome: by the saved policies, and by a new solve."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hedgespec import engine
from hedgespec.backends.interface import Settings
from hedgespec.backends.methods.parametric import CaseSolution, ParametricModel
from hedgespec.backends.processes.workers import Failure
from hedgespec.compiled import settings_of
from hedgespec.compiler.binding.binder import Binding
from hedgespec.compiler.check import cases
from hedgespec.compiler.frontend.document import Document
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.program import FEASIBILITY_TOL
from hedgespec.compiler.restriction.known_outcome import after_the_outcome
from hedgespec.compiler.restriction.windows import Horizon
from hedgespec.schemas.result import HAS_PLAN
from hedgespec.studies.evaluation.policy_evaluator import OutcomeResults, PolicyEvaluator

MOST_IN_A_BATCH, FEWEST_BATCHES = 100, 16


def by_policy(binding: Binding, policies: Mapping[str, Linear], outcomes: np.ndarray) -> OutcomeResults:
    """The status is `feasible`, or `violated` where a rule with neither `prob` nor `penalty` is broken."""
    fixed = {name: np.array(policy.constant) for name, policy in policies.items() if not policy.terms}
    judge, parts = PolicyEvaluator(binding, fixed, set(policies)), []
    size = cases.cases_at_once(judge.model)
    for first in range(0, outcomes.shape[1], size):
        own = outcomes[:, first : first + size]
        x = judge.blank(own.shape[1])
        x[: len(own)] = own
        for name, policy in policies.items():
            x[binding.variables[name].columns] = cases.values(policy, x)
        parts.append(judge.marks(x))
    marks = OutcomeResults.joined(parts)
    marks.status[marks.status == "unverified"] = "violated"
    return marks


@dataclass
class RecourseSolver:
    """The job of the workers. Each binds the spec once, and then answers batches of outcomes."""

    document: Document
    pins: engine.Pins
    overrides: Mapping[str, np.ndarray]
    rolling: tuple[str, int, int] | None

    def __getstate__(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in self.__dataclass_fields__}

    @cached_property
    def bound(self) -> tuple[Binding, list[str]]:
        return engine.bind_document(self.document, self.pins, self.overrides)

    @cached_property
    def judge(self) -> PolicyEvaluator:
        binding = self.bound[0]
        fixed = {name: np.array(own) for name, own in binding.pinned.items() if not np.isnan(own).any()}
        return PolicyEvaluator(binding, fixed, set(self.pins))

    @cached_property
    def settings(self) -> Settings:
        return settings_of(self.bound[0].constants)

    @cached_property
    def method(self) -> Callable[[np.ndarray], list[CaseSolution]]:
        binding = self.bound[0]
        known = replace(binding, model=after_the_outcome(binding.model))
        if self.rolling:
            horizon = Horizon(known, *self.rolling)
            return lambda outcomes: _rolled(horizon, outcomes, self.settings)
        return ParametricModel(known.model, np.arange(binding.model.uncertain_entries), self.settings, warm=True).solve

    def batches(self, outcomes: np.ndarray) -> list[np.ndarray]:
        """Their size does not depend on the workers, and so no answer does."""
        count = outcomes.shape[1]
        size = min(MOST_IN_A_BATCH, -(-count // FEWEST_BATCHES), max(1, cases.cases_at_once(self.judge.model) // 2))
        return [np.ascontiguousarray(outcomes[:, first : first + size]) for first in range(0, count, size)]

    def __call__(self, outcomes: np.ndarray) -> dict[str, Any]:
        with engine.compiling(self.document):
            replies = self.method(outcomes)
            errors = [reply.error for reply in replies if reply.error]
            if len(errors) == len(replies):
                raise errors[0]
            marks = self.marks(outcomes, replies)
        return {
            "errors": [str(Failure.of(error)) for error in errors[:1]],
            "status": marks.status.tolist(),
            "objective": marks.objective.tolist(),
            "expressions": {name: own.tolist() for name, own in marks.expressions.items()},
            "broken": {name: np.flatnonzero(own).tolist() for name, own in marks.broken.items()},
        }

    def marks(self, outcomes: np.ndarray, replies: list[CaseSolution]) -> OutcomeResults:
        """An outcome without an answer has no figures. It breaks those rules that it and the pins alone decide."""
        binding, x = self.bound[0], self.judge.blank(len(replies))
        x[: len(outcomes)] = outcomes
        for name, values in binding.pinned.items():
            x[binding.variables[name].columns] = np.reshape(values, (-1, 1))
        own = np.concatenate([np.empty(0, int), *(block.columns for block in binding.variables.values())])
        for case, reply in enumerate(replies):
            if reply.x is not None:
                x[own, case] = reply.x[own]
        marks = self.judge.marks(x)
        claimed = np.array([reply.objective for reply in replies], float)
        each = np.arange(len(replies))
        size = cases.largest_term(self.judge.model.objective, 0 * each, x, each, self.judge.typical)
        dearer = binding.sign * marks.objective - claimed > FEASIBILITY_TOL * np.fmax(size, np.abs(claimed))
        status = np.array([reply.status for reply in replies], object)
        marks.status = np.where(
            np.isin(status, HAS_PLAN) & (dearer | (marks.status == "unverified")), "unverified", status
        )
        for figures in (marks.objective, *marks.expressions.values()):
            figures[~np.isin(marks.status, HAS_PLAN)] = np.nan
        return marks


def marks_of(answer: Mapping[str, Any]) -> OutcomeResults:
    """From a worker's plain data."""
    cases_here = np.arange(len(answer["status"]))
    return OutcomeResults(
        np.array(answer["status"], object),
        np.array(answer["objective"], float),
        {name: np.array(own, float) for name, own in answer["expressions"].items()},
        {name: np.isin(cases_here, own) for name, own in answer["broken"].items()},
    )


def _rolled(horizon: Horizon, outcomes: np.ndarray, settings: Settings) -> list[CaseSolution]:
    """All outcomes take a window together, so that it is cut and lowered once. None starts from another's basis."""
    x = np.full((len(horizon.model.columns), outcomes.shape[1]), np.nan)
    x[: len(outcomes)] = outcomes
    ended: dict[int, CaseSolution] = {}
    for start, end in horizon.spans():
        if not (alive := [case for case in range(x.shape[1]) if case not in ended]):
            break
        window = horizon.window(start, end)
        here, there = window.kept_columns(horizon.binding)
        series = ParametricModel(window.binding.model, window.fixed_columns, settings, warm=False)
        for case, reply in zip(alive, series.solve(x[window.source][:, alive]), strict=True):
            if reply.x is None:
                ended[case] = reply
            else:
                x[there, case] = reply.x[here]
    return [ended.get(case) or CaseSolution("feasible", x[:, case]) for case in range(x.shape[1])]
