"""What to tell the author when there is no plan."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hedgespec.compiled import Compiled
from hedgespec.compiler.lowering import labels
from hedgespec.compiler.program import Program
from hedgespec.schemas.result import Result

if TYPE_CHECKING:
    from hedgespec.backends.answers import Answer


def explain_failure(result: Result, compiled: Compiled, answer: Answer) -> None:
    if result.status == "infeasible":
        add_conflict(result, compiled, answer)
    if result.status == "unbounded" and _has_huge_limit(compiled.program):
        result.notes.append("Solvers read a limit of 1e20 or more as no limit. Choose larger units for it.")


def _has_huge_limit(program: Program) -> bool:
    limits = np.abs(np.concatenate([program.lower, program.upper, program.row_lower, program.row_upper]))
    return bool(((limits >= 1e20) & (limits < np.inf)).any())


def add_conflict(result: Result, compiled: Compiled, answer: Answer) -> None:
    from hedgespec.backends.conflict import find_conflict

    if any(step.rewrite == "big_m" for step in compiled.summary.steps):
        result.notes.append("A rule or a bound that only limits a term with binaries may be missing from the conflict.")

    found = find_conflict(answer.lowered.program, *labels.nameable(answer.lowered), compiled.settings)
    result.conflict = labels.conflict_rows(
        compiled.binding, answer.lowered, found.rows, found.lower, found.upper, found.cones
    )
    involved = {f"constraints.{row.constraint}" for row in result.conflict}
    for step in compiled.summary.steps:
        if step.rewrite == "robust_equality" and step.path in involved:
            result.notes.append(
                f"{step.path} is an equality that must hold for every uncertain value. "
                "It needs variables that follow them, by `adapts_to`; or write it with >= or <=."
            )
