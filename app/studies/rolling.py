"""`--roll`: decide a window of steps at a time, and see nothing later."""

import time
from collections.abc import Mapping

import numpy as np

from hedgespec import engine
from hedgespec.backends.interface import Progress
from hedgespec.backends.methods.choice import solve_decomposition
from hedgespec.backends.methods.session import MethodResult, Session
from hedgespec.compiled import CompiledSpec
from hedgespec.compiler.frontend.document import Document
from hedgespec.compiler.ir.linear import Linear
from hedgespec.compiler.lowering.arrays import lower
from hedgespec.compiler.lowering.plan import Plan, plan_of
from hedgespec.compiler.passes.pipeline import reformulate
from hedgespec.compiler.restriction.known_outcome import with_values
from hedgespec.compiler.restriction.windows import Horizon, Window
from hedgespec.schemas.errors import counted, spec_error
from hedgespec.schemas.result import Result
from hedgespec.solving import description, failures, fixed_point, result_builder
from hedgespec.studies.arguments import check_arguments


def check_window(window: int, keep: int) -> None:
    check_arguments({"window": (window, 1), "keep": (keep, 1)}, {})
    if keep > window:
        raise spec_error(
            f"--keep is {keep}, and a window has only {counted(window, 'step')}.", "Keep at most --window."
        )


def roll(
    document: Document,
    over: str,
    window: int,
    keep: int,
    pins: engine.Pins | None = None,
    progress: engine.Listener | None = None,
) -> Result:
    """The kept steps of all windows as one plan, checked against the whole spec."""
    check_window(window, keep)
    began = time.monotonic()
    binding, notes = engine.bind_document(document, pins)

    def solve(overrides: Mapping[str, np.ndarray]) -> result_builder.SolvedSpec:
        bound = engine.bind_document(document, pins, overrides)[0] if overrides else binding
        with engine.compiling(document):
            horizon = Horizon(bound, over, window, keep)
            compiled = engine.compile_binding(document, bound, notes)
            return _rolled(compiled, horizon, Session(compiled.settings, None, began), progress)

    with document.located():
        result = fixed_point.to_fixed_point(binding.constants, solve) if document.spec.iterate else solve({}).result
    result.seconds = round(time.monotonic() - began, 3)
    return result


class _Kept:
    """The plan so far."""

    def __init__(self, horizon: Horizon) -> None:
        self.variables = horizon.binding.variables
        self.x = np.full(len(horizon.model.columns), np.nan)
        self.policies = {one.name: Linear.of(0.0, one.frame.size) for one in horizon.model.adaptive_stages}

    def add(self, window: Window, plan: Plan) -> None:
        for name, block in self.variables.items():
            settled = window.kept[name]
            entries = window.entries[name][settled]
            if name in plan.policies:
                self.policies[name] += plan.policies[name].take(settled).sum_by(entries, block.frame.size)
            else:
                self.x[block.start + entries] = plan.values[name][settled]

    def plan(self) -> Plan:
        plain = {name: self.x[block.columns] for name, block in self.variables.items() if name not in self.policies}
        return Plan(plain, self.policies)


def _rolled(
    compiled: CompiledSpec, horizon: Horizon, session: Session, progress: engine.Listener | None
) -> result_builder.SolvedSpec:
    kept, spans, routes, cut_short = _Kept(horizon), list(horizon.spans()), dict[str, None](), 0
    for count, (start, end) in enumerate(spans, 1):
        if progress:
            progress(Progress(f"window {count:,} of {len(spans):,}"))
        window = horizon.window(start, end, kept.policies)
        lowered = lower(reformulate(with_values(window.binding.model, window.fixed_columns, kept.x[window.source])))
        answer = solve_decomposition(lowered.decomposition, session)
        if answer.solution.x is None or (answer.solution.interrupted and count < len(spans)):
            return _without_plan(
                compiled,
                CompiledSpec(compiled.document, window.binding, lowered),
                answer,
                f"Window {count:,} ({horizon.describe(start, end)})",
            )
        kept.add(window, plan_of(window.binding, lowered, answer.solution.x))
        routes[answer.solution.route] = None
        cut_short += answer.solution.status != "optimal"
    if progress:
        progress(Progress("checking the plan"))
    solved = result_builder.of_plan(compiled, kept.plan())
    solved.result.route = f"{', '.join(routes)}, in {counted(len(spans), 'window')}"
    solved.result.message = (
        f"The plan is rolled over {horizon.over.name}, seeing {counted(horizon.size, 'step')} and keeping "
        f"{horizon.keep:,} at a time. One that sees all steps may be better."
    ) + f" The solver stopped short of the optimum in {counted(cut_short, 'window')}." * bool(cut_short)
    return solved


def _without_plan(
    compiled: CompiledSpec, window: CompiledSpec, answer: MethodResult, which: str
) -> result_builder.SolvedSpec:
    result, solution = description.described(compiled), answer.solution
    result.status, result.route = "stopped" if answer.solution.x is not None else solution.status, solution.route
    if result.status == "infeasible":
        result.message = (
            f"{which} has no plan, given the steps kept before it. A longer --window, or the whole spec, may have one."
        )
        failures.add_conflict(result, window, answer)
    elif result.status == "unbounded":
        result.message = f"{which} is unbounded. A rule that reads a later step does not hold it back."
    else:
        result.message = f"{which} was not finished. {solution.message}".strip()
    return result_builder.SolvedSpec(result, solution.interrupted)
