"""This module runs the check on a plan, and enters what it finds in the result."""

import numpy as np

from hedgespec.compiled import CompiledSpec, weakest_exactness
from hedgespec.compiler.analysis.sizes import SHARE_OF_TYPICAL
from hedgespec.compiler.check.checker import CheckFindings, check
from hedgespec.compiler.check.plan_evaluation import PlanEvaluation
from hedgespec.compiler.ir import ragged
from hedgespec.compiler.lowering.labels import public_name
from hedgespec.compiler.magnitudes import typical_values
from hedgespec.compiler.program import Solution, Unsolved
from hedgespec.schemas.result import Check, Result
from hedgespec.solving.description import constraint_arrays, finite_or_none


def check_plan(result: Result, compiled: CompiledSpec, solution: Solution, plan: PlanEvaluation) -> CheckFindings:
    """Check the plan, and set the result's status, objective, bound, exactness and `check`."""
    assert result.model
    sign, comparable = compiled.binding.sign, compiled.has_own_objective
    # After a safe rewrite, the solver's bound is no bound on the spec's own optimum.
    bounds_spec = comparable and not compiled.has_safe_rewrite
    try:
        findings = check(plan, solution.objective if comparable else None, solution.bound if bounds_spec else None)
        if solution.x is not None:
            _check_user_changes(result, compiled, solution.x, findings)
        passed = findings.passed
    except Unsolved as error:
        findings, passed = CheckFindings(max_violation=np.nan), False
        result.message = f"The check could not finish: {error}"
    objective = findings.objective if solution.objective is None else solution.objective
    is_cheaper = not findings.is_lower_estimate and findings.objective < objective - 1e-7 * findings.objective_size
    if passed and bounds_spec and is_cheaper:
        objective = findings.objective  # A solver that stops early may overstate the cost of its own plan.
    result.status = result.status if passed else "unverified"
    result.objective = finite_or_none(sign * objective)
    result.bound = None if solution.bound is None else sign * min(solution.bound, objective) + 0.0
    result.check = Check(
        passed=passed,
        max_violation=finite_or_none(findings.max_violation),
        rows=findings.rows,
        sampled=bool(findings.sampled),
        objective=finite_or_none(sign * findings.objective),
        breaches=findings.breaches,
        cone_slack=max((slack for slack, _ in findings.cone_slack.values()), default=None),
        probabilities=constraint_arrays(compiled.binding.constants, findings.probabilities, result.notes),
    )
    result.notes += findings.sampled
    for step in result.model.steps:
        if step.rewrite == "relax":  # A relaxed equality is exact if the plan happens to meet it.
            slack, tight = findings.cone_slack.get(step.path.removeprefix("constraints."), (np.nan, False))
            step.exactness = "exact" if tight else "relaxed"
            step.why = "the plan meets the equality" if tight else f"the plan misses the equality by up to {slack:.3g}"
    result.exactness = weakest_exactness(result.model.steps)
    return findings


def _check_user_changes(result: Result, compiled: CompiledSpec, x: np.ndarray, findings: CheckFindings) -> None:
    """Test the rows that a user added to the linopy model, and note what was changed."""
    if added := compiled.changes.added_rows if compiled.changes else []:
        typical = typical_values(compiled.program)
        magnitudes = np.maximum(np.abs(x[: len(typical)]), SHARE_OF_TYPICAL * typical)
        for rows in added:
            body = rows.body
            sizes = ragged.largest(body.rows, np.abs(body.weights) * magnitudes[body.columns], len(body), 1e-300)
            findings.add_violations(rows.origin, rows.frame, np.abs(body.at(x)) if rows.equal else body.at(x), sizes)
        names = ", ".join(public_name(rows.origin) for rows in added)
        result.notes.append(f"The plan also meets what was added to the linopy model: {names}.")
    if not compiled.has_own_objective:
        result.notes.append("The objective is that of the changed linopy model. The spec's own is check.objective.")
