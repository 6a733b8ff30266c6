"""This module marks a linopy model that is only a part of the whole model, so that it never gives an optimum.

linopy's own functions, such as `read_netcdf`, make a plain model of it, which keeps only the data. So the data says
it too: the variable `incomplete` is fixed at 0, and a row asks it to be 1. No other row or variable is touched.
"""

from typing import Any, NoReturn

import linopy

from hedgespec.schemas.errors import spec_error

MARKER = "incomplete"  # the name of the variable and of the row
LACKS = "lacks"  # the variable's attribute that says what is missing


def lacks(model: linopy.Model) -> str:
    """Say what the model lacks, if anything."""
    marker = marker_of(model)
    return "" if marker is None else str(marker.attrs[LACKS])


def marker_of(model: linopy.Model) -> linopy.Variable | None:
    return next((variable for _, variable in model.variables.items() if LACKS in variable.attrs), None)


def mark(model: linopy.Model, missing: str, name: str) -> None:
    """Add the contradiction. Bounds would not do: CPLEX ignores those of an unused column, and NaN can solve as 0."""
    marker = model.add_variables(0, 0, name=name)
    marker.attrs[LACKS] = missing
    model.add_constraints(marker == 1, name=name)


class LinearPart(linopy.Model):
    """This is a marked model that refuses to be solved or exported, and says what it lacks. So do its copies."""

    __slots__ = ()  # as linopy.Model's own layout, so that a copy can take this class

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise spec_error(
            f"This linopy model lacks {self._lacks()}.",
            "Use hedgespec.solve, or write the compiled model as .lp or .mps.",
        )

    solve = dualize = to_file = to_block_files = _refuse
    to_highspy = to_gurobipy = to_mosek = to_cuopt = to_cupdlpx = to_xpress = _refuse

    def _lacks(self) -> str:
        return lacks(self) or "a part of the compiled model"

    def copy(self, include_solution: bool = False, deep: bool = True) -> linopy.Model:
        copied = linopy.io.copy(self, include_solution, deep)
        copied.__class__ = LinearPart
        return copied

    def __copy__(self) -> linopy.Model:
        return self.copy(deep=False)

    def __deepcopy__(self, memo: dict[int, Any]) -> linopy.Model:
        return self.copy()

    def __repr__(self) -> str:
        return f"Only the linear part: it lacks {self._lacks()}.\n{super().__repr__()}"
