"""This module runs `[iterate]`, which feeds values of the plan back into parameters until they converge."""

from collections.abc import Callable, Mapping

import numpy as np

from hedgespec.compiler.binding.constants import Constants
from hedgespec.schemas.errors import spec_error
from hedgespec.schemas.result import HAS_PLAN, Result, Rounds
from hedgespec.solving.result_builder import SolvedSpec

Values = Mapping[str, np.ndarray]

# Values that oscillate as they converge pass near earlier ones. In a cycle, they come within this share of a step.
CYCLE_SHARE = 1e-2


def solve_to_fixed_point(constants: Constants, solve: Callable[[Values], SolvedSpec]) -> Result:
    """Solve until the parameters converge, or once if there is no [iterate]. `solve` takes their new values."""
    if not constants.spec.iterate:
        return solve({}).result
    tolerance, most = constants.radius(("iterate", "tolerance")), constants.whole_number(("iterate", "max_rounds"))
    if most < 1:
        raise spec_error(f"iterate.max_rounds is {most}.", "Allow at least one solve.", ("iterate", "max_rounds"))

    tried: list[Values] = [{name: constants.parameter(name) for name in constants.spec.iterate.update}]
    history: list[dict[str, object]] = []
    while True:
        solved = solve(tried[-1] if history else {})
        result = solved.result
        parameters = {name: value.tolist() for name, value in tried[-1].items()}
        history.append({"objective": result.objective, "parameters": parameters})
        result.iterate = Rounds(rounds=len(history), history=history)
        if result.status not in HAS_PLAN:
            return result
        new = {name: solved.evaluate(("iterate", "update", name), ("parameters", name)) for name in tried[-1]}
        if undefined := [name for name, value in new.items() if not np.isfinite(value).all()]:
            why = f"the plan gives {undefined[0]} no value"
        elif (step := _distance(new, tried[-1])) <= tolerance:
            result.notes.append(
                "This is a fixed point of [iterate], and not an optimum over the parameters that it sets."
            )
            return result
        elif any(_distance(new, earlier) <= min(tolerance, CYCLE_SHARE * step) for earlier in tried[:-1]):
            why = "earlier values recur"
        elif len(history) >= most or solved.interrupted:
            why = "it was interrupted" if solved.interrupted else f"{most} solves did not settle it"
        else:
            tried.append(new)
            continue
        result.status = "stopped"
        result.message = f"[iterate] found no fixed point: {why}. The plan is that of the last solve."
        return result


def _distance(new: Values, old: Values) -> float:
    """Return the largest change of any value, relative to the old value or to 1."""
    if any(new[name].shape != old[name].shape for name in new):
        return np.inf
    with np.errstate(invalid="ignore"):
        changes = [(np.abs(new[name] - old[name]) / np.maximum(1, np.abs(old[name]))).max(initial=0) for name in new]
    return float(np.nan_to_num(changes, nan=np.inf).max(initial=0))
