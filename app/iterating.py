"""`[iterate]`: feed values of the plan back into parameters until they settle."""

from collections.abc import Callable, Mapping

import numpy as np

from hedgespec.compiler.binding.facts import Facts
from hedgespec.reporting import Solved
from hedgespec.schemas.errors import refusal
from hedgespec.schemas.result import Result, Rounds

Values = Mapping[str, np.ndarray]


def to_fixed_point(facts: Facts, solve: Callable[[Values], Solved]) -> Result:
    assert facts.spec.iterate
    tolerance, most = facts.radius(("iterate", "tolerance")), facts.whole_number(("iterate", "max_rounds"))
    if most < 1:
        raise refusal(f"iterate.max_rounds is {most}.", "Allow at least one solve.", ("iterate", "max_rounds"))

    def near(new: Values, old: Values) -> bool:
        return all(
            new[name].shape == old[name].shape
            and (np.abs(new[name] - old[name]) <= tolerance * np.maximum(1, np.abs(old[name]))).all()
            for name in new
        )

    tried: list[Values] = [{name: facts.parameter(name) for name in facts.spec.iterate.update}]
    history: list[dict[str, object]] = []
    while True:
        solved = solve(tried[-1] if history else {})
        result = solved.result
        history.append(
            {"objective": result.objective, "parameters": {name: value.tolist() for name, value in tried[-1].items()}}
        )
        result.iterate = Rounds(rounds=len(history), history=history)
        if result.status not in ("optimal", "feasible"):
            return result
        new = {name: solved.evaluate(("iterate", "update", name), ("parameters", name)) for name in tried[-1]}
        if undefined := [name for name, value in new.items() if not np.isfinite(value).all()]:
            why = f"the plan gives {undefined[0]} no value"
        elif near(new, tried[-1]):
            result.notes.append(
                "This is a fixed point of [iterate], and not an optimum over the parameters that it sets."
            )
            return result
        elif any(near(new, earlier) for earlier in tried[:-1]):
            why = "earlier values recur"
        elif len(history) >= most or solved.interrupted:
            why = "it was interrupted" if solved.interrupted else f"{most} solves did not settle it"
        else:
            tried.append(new)
            continue
        result.status, result.message = (
            "stopped",
            f"[iterate] found no fixed point: {why}. The plan is that of the last solve.",
        )
        return result
