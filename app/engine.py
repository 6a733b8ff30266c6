"""The steps from a loaded spec to a result: bind, rewrite, lower, solve, recover the plan, and check it."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from hedgespec.backends.interface import Progress
from hedgespec.backends.methods.session import Session, solve_auxiliary
from hedgespec.backends.processes.isolation import reusing_children
from hedgespec.compiled import CompiledSpec
from hedgespec.compiler.binding.binder import Binding, bind
from hedgespec.compiler.binding.pins import Pin
from hedgespec.compiler.frontend import lint
from hedgespec.compiler.frontend.document import Document
from hedgespec.compiler.lowering.arrays import lower
from hedgespec.compiler.passes.pipeline import reformulate
from hedgespec.compiler.program import Unsolved
from hedgespec.schemas.errors import Problem, did_you_mean, spec_error
from hedgespec.schemas.limits import CHAIN
from hedgespec.schemas.result import Result

if TYPE_CHECKING:
    from hedgespec.solving.result_builder import SolvedSpec

Pins = Mapping[str, Pin]
Listener = Callable[[Progress], None]


@dataclass(frozen=True)
class CheckedSpec:
    notes: list[str]
    warnings: list[Problem]
    sets: dict[str, int]


def pins_from(result: Result, names: Sequence[str] | None = None) -> Pins:
    """The named variables; by default those that neither adapt nor have a scenario index."""
    if not result.variables:
        raise spec_error(f"The result to pin has no plan: its status is {result.status}.", "Pin one that was solved.")
    for name in set(names or ()) - result.variables.keys():
        raise spec_error(
            f"The saved plan has no variable {name}.", did_you_mean(name, result.variables) + "Name its variables."
        )
    pins = {}
    for name in names or result.variables:
        array = result.variables[name]
        sets = array.sets or array.dims
        if names or result.stages[name] == "first":
            pins[name] = Pin(np.asarray(array.data, float), sets, [result.sets[of] for of in sets], named=bool(names))
    return pins


@contextmanager
def _deep_stack() -> Iterator[None]:
    """Python's own limit would end a chain of named expressions well before ours does."""
    before = sys.getrecursionlimit()
    sys.setrecursionlimit(max(before, 30 * CHAIN.value))
    try:
        yield
    finally:
        sys.setrecursionlimit(before)


@contextmanager
def compiling(document: Document) -> Iterator[None]:
    """Errors that pass through get their file and line."""
    with document.located(), _deep_stack(), reusing_children():
        try:
            yield
        except Unsolved as error:
            raise spec_error(
                f"The uncertainty set cannot be examined: {error}", "Bring its numbers closer to 1.", ("uncertain",)
            ) from None


def bind_document(
    document: Document, pins: Pins | None = None, overrides: Mapping[str, np.ndarray] | None = None
) -> tuple[Binding, list[str]]:
    """The model as stated, and notes on its data and its pins."""
    for name in (name for name, pin in (pins or {}).items() if pin.named and name not in document.spec.variables):
        remedy = did_you_mean(name, document.spec.variables) + "Name only its variables."
        raise spec_error(f"--fix names {name}, which is not a variable of {document.name}.", remedy)
    with compiling(document):
        binding = bind(document, solve_auxiliary, pins, overrides)
    left, notes = ", ".join(binding.not_pinned), list(binding.constants.data.notes)
    if pins and len(binding.not_pinned) == len(pins):
        complaint = f"None of the saved plan's variables ({left}) can be pinned in {document.name}."
        raise spec_error(complaint, "Pin a plan of this model.")
    return binding, notes + [f"Not pinned, since this spec lacks them or decides them later: {left}."] * bool(left)


def compile_binding(document: Document, binding: Binding, notes: Sequence[str] = ()) -> CompiledSpec:
    with compiling(document):
        compiled = CompiledSpec(document, binding, lower(reformulate(binding.model)), list(notes))
        _ = compiled.settings  # refused now, if they are wrong
    return compiled


@reusing_children()
def compile_document(
    document: Document, pins: Pins | None = None, overrides: Mapping[str, np.ndarray] | None = None
) -> CompiledSpec:
    compiled = compile_binding(document, *bind_document(document, pins, overrides))
    _ = compiled.linopy_model
    if document.spec.uncertain:  # left out of every rule, it would give a plan that only seems robust
        idle = [one.message for one in lint.unused(compiled.binding.constants.names) if one.path[0] == "uncertain"]
        compiled.notes += [f"{message} The plan takes no account of it." for message in idle]
    return compiled


def check_document(document: Document) -> CheckedSpec:
    compiled = compile_binding(document, *bind_document(document))
    constants = compiled.binding.constants
    warnings = [document.locate(problem) for problem in lint.unused(constants.names)]
    return CheckedSpec(compiled.notes, warnings, {name: len(constants.set(name)) for name in constants.spec.sets})


def describe_document(document: Document) -> Result:
    from hedgespec.solving.description import described

    return described(compile_binding(document, *bind_document(document)))


def solve_compiled(
    compiled: CompiledSpec, progress: Listener | None = None, began: float | None = None, **settings: Any
) -> SolvedSpec:
    from hedgespec.backends.methods.choice import solve_decomposition
    from hedgespec.solving.result_builder import solved

    def report(state: Progress) -> None:
        objective, bound = (None if v is None else compiled.binding.sign * v for v in (state.objective, state.bound))
        if progress:
            progress(replace(state, objective=objective, bound=bound))

    session = Session(compiled.settings_with(**settings), report if progress else None, began or time.monotonic())
    with compiling(compiled.document):
        answer = solve_decomposition(compiled.lowered.decomposition, session)
        session.report(
            Progress(
                "checking the plan" if answer.solution.x is not None else "looking for the cause",
                answer.solution.objective,
            )
        )
        return solved(compiled, answer)


@reusing_children()
def solve_document(document: Document, pins: Pins | None = None, progress: Listener | None = None) -> Result:
    from hedgespec.solving.fixed_point import to_fixed_point

    began = time.monotonic()
    compiled = compile_document(document, pins)
    solving_began = time.monotonic()

    def solve(overrides: Mapping[str, np.ndarray]) -> SolvedSpec:
        return solve_compiled(
            compile_document(document, pins, overrides) if overrides else compiled, progress, solving_began
        )

    with document.located():
        result = to_fixed_point(compiled.binding.constants, solve) if document.spec.iterate else solve({}).result
    result.seconds = round(time.monotonic() - began, 3)
    return result


@reusing_children()
def solve_linopy_model(compiled: CompiledSpec, **settings: Any) -> Result:
    """Solve the linopy model of a compiled spec, with all that a user has done to it, and check the plan."""
    from hedgespec.compiler.lowering.linopy_reading import store_solution

    began, changed = time.monotonic(), compiled.with_user_changes()
    assert changed.changes is not None
    if compiled.document.spec.iterate:
        changed.notes.append("[iterate] is not run, since it would compile the model anew. This is its first solve.")
    solved = solve_compiled(changed, **settings)
    if solved.x is not None:
        store_solution(compiled.linopy_model, changed.changes.labels, solved.x)
    solved.result.seconds = round(time.monotonic() - began, 3)
    return solved.result
