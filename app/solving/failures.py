"""This module tells the author why there is no plan."""

from hedgespec.backends.methods.session import MethodResult
from hedgespec.compiled import CompiledSpec
from hedgespec.compiler.lowering import labels
from hedgespec.schemas.errors import SpecError, spec_error
from hedgespec.schemas.result import Result


def explain_failure(result: Result, compiled: CompiledSpec, found: MethodResult) -> None:
    if result.status == "infeasible":
        add_conflict(result, compiled, found)
    if result.status == "stopped" and found.solution.imprecise:
        raise _precision_error(compiled, result.message)


def _precision_error(compiled: CompiledSpec, symptom: str) -> SpecError:
    """Return the error for a model that double precision cannot solve. It points at the largest number."""
    (least, low), (most, high) = labels.extreme_numbers(compiled.lowered)
    numbers = f"Its numbers run from {least:.3g}, in {low.name}, to {most:.3g}, in {high.name}."
    remedy = "Give the variables bounds near the values that they can take, and bring the numbers closer together."
    return spec_error(f"The model cannot be settled in double precision. {symptom} {numbers}", remedy, high.path)


def add_conflict(result: Result, compiled: CompiledSpec, found: MethodResult) -> None:
    from hedgespec.backends.conflict import find_conflict

    if any(step.rewrite == "big_m" for step in compiled.summary.steps):
        result.notes.append("A rule or a bound that only limits a term with binaries may be missing from the conflict.")
    lowered = compiled.lowered.with_master(found.program, found.copies)
    conflict = find_conflict(lowered.program, *labels.author_constraints(lowered), compiled.settings)
    members = conflict.rows, conflict.lower, conflict.upper, conflict.cones
    result.conflict = labels.conflict_rows(compiled.binding, lowered, *members)
    involved = {f"constraints.{row.constraint}" for row in result.conflict}
    for step in compiled.summary.steps:
        if step.rewrite == "robust_equality" and step.path in involved:
            result.notes.append(
                f"{step.path} is an equality that must hold for every uncertain value. "
                "It needs variables that follow them, by `adapts_to`; or write it with >= or <=."
            )
