"""Commercial solvers, through linopy, which can pass them neither cones nor progress."""

from dataclasses import dataclass
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from linopy.constraints import CSRConstraint
from linopy.csr import Grid
from linopy.solvers import Solver, SolverFeature

from hedgespec.backends.programs import no_cone_duals, rounded
from hedgespec.backends.routes import NAME_KEY, OPEN
from hedgespec.backends.run import OUT_OF_TIME, Run
from hedgespec.backends.settings import Settings
from hedgespec.compiler.program import Program, Solution
from hedgespec.schemas.errors import spec_error


@dataclass(frozen=True)
class Vendor:
    """A solver's name, its Python package, and what it calls our settings."""

    name: str
    package: str
    gap: str
    time_limit: str
    threads: str
    integer_tolerance: str


VENDORS = {
    "gurobi": Vendor("Gurobi", "gurobipy", "MIPGap", "TimeLimit", "Threads", "IntFeasTol"),
    "cplex": Vendor("CPLEX", "cplex", "mip.tolerances.mipgap", "timelimit", "threads", "mip.tolerances.integrality"),
    "xpress": Vendor("Xpress", "xpress", "miprelstop", "timelimit", "threads", "miptol"),
    "copt": Vendor("COPT", "coptpy", "RelGap", "TimeLimit", "Threads", "IntTol"),
    "mindopt": Vendor("MindOpt", "mindoptpy", "MIP/GapRel", "MaxTime", "NumThreads", "MIP/IntegerTolerance"),
    "knitro": Vendor("Knitro", "knitro", "mip_opt_gap_rel", "maxtime", "numthreads", "mip_integer_tol"),
    "mosek": Vendor(
        "MOSEK",
        "mosek",
        "MSK_DPAR_MIO_TOL_REL_GAP",
        "MSK_DPAR_OPTIMIZER_MAX_TIME",
        "MSK_IPAR_NUM_THREADS",
        "MSK_DPAR_MIO_TOL_ABS_RELAX_INT",
    ),
}
# Outside the main thread, Gurobi's errors have a number but no text.
GUROBI_ERRORS = {10009: "it has no valid licence", 10010: "the model exceeds the size limit of its licence"}


class Commercial:
    ACCEPTS = frozenset({"LP", "MILP", "QP", "MIQP"})

    def __init__(self, name: str) -> None:
        self.key, self.vendor = name, VENDORS[name]
        self.NAME = self.vendor.name
        if name not in linopy.available_solvers:
            remedy = f"Install it with `pip install {self.vendor.package}`, or use one of auto, {', '.join(OPEN)}."
            raise spec_error(f"The solver {name} is not installed.", remedy, NAME_KEY)
        self.io_api = "direct" if Solver.from_name(name).supports(SolverFeature.DIRECT_API) else "lp"

    def load(self, program: Program, settings: Settings) -> Solver:
        return Solver.from_name(self.key, _linopy_model(program), self.io_api, self._options(Run(settings)))

    def _options(self, run: Run) -> dict[str, Any]:
        options = {
            self.vendor.gap: 0.99 * run.settings.gap,
            self.vendor.time_limit: run.settings.time_limit,
            self.vendor.threads: run.settings.threads,
            self.vendor.integer_tolerance: 1e-9 if run.careful else None,
        }
        return {name: value for name, value in options.items() if value is not None}

    def _run(self, model: linopy.Model, run: Run) -> str:
        """Solve the model, and give the solver's status in linopy's words. A failure raises an error that says why."""
        try:
            _, condition = model.solve(self.key, io_api=self.io_api, progress=False, **self._options(run))
        except Exception as error:
            if self.key == "gurobi" and not str(error) and (number := getattr(error, "errno", None)):
                raise RuntimeError(GUROBI_ERRORS.get(number, f"Gurobi's error {number}")) from error
            raise
        if condition == "unknown" and model.solver and model.solver.status:  # linopy knows few of CPLEX's statuses
            words = str(model.solver.status.legacy_status)
            if self.key == "cplex" and not model.solver_model.solution.get_status():
                model.solver_model.solve()  # it did not start, and linopy swallowed the reason
            return next((known for known in ("unbounded", "infeasible") if known in words), words)
        return condition

    def solve(self, program: Program, run: Run) -> Solution:
        model = _linopy_model(program)
        condition = self._run(model, run)
        if condition in ("infeasible", "unbounded", "infeasible_or_unbounded"):
            return Solution("infeasible" if condition == "infeasible" else "unbounded")
        ended = f"{self.NAME} ended with the status '{condition}'."
        message = {"optimal": "", "time_limit": OUT_OF_TIME}.get(condition, ended)
        if (x := _plan(model, program)) is None:
            return Solution("stopped", message=message)
        value = program.value(x)
        if condition == "optimal" and not program.integer.any():
            return Solution(
                "optimal", rounded(program, x), value, value, _duals(model, program), no_cone_duals(program)
            )
        bound = model.solver.report.dual_bound if model.solver and model.solver.report else None
        if condition == "optimal" and bound is None:  # all that is known is that the solver kept to its gap
            bound = value - 0.99 * run.settings.gap * abs(value)
        return Solution("optimal" if condition == "optimal" else "feasible", x, value, bound, message=message)


def _sides(program: Program) -> dict[str, tuple[str, np.ndarray, np.ndarray]]:
    """linopy's rows have one sign each: the sign, the rows and the limits of each block."""
    low, high = program.row_lower, program.row_upper
    sides = {
        "equal": ("=", low == high, low),
        "at_least": (">=", (low != high) & (low > -np.inf), low),
        "at_most": ("<=", (low != high) & (high < np.inf), high),
    }
    return {name: (sign, rows, limits[rows]) for name, (sign, rows, limits) in sides.items() if rows.any()}


def _linopy_model(program: Program) -> linopy.Model:
    """The continuous columns come first, then the integers, then a column fixed at 1 that carries the offset."""
    model = linopy.Model()
    for name, kept in (("continuous", ~program.integer), ("integer", program.integer)):
        if kept.any():
            index = [pd.RangeIndex(kept.sum(), name=f"{name}_column")]
            lower, upper = xr.DataArray(program.lower[kept], index), xr.DataArray(program.upper[kept], index)
            model.add_variables(lower, upper, name=name, integer=name == "integer")
    one = model.add_variables(name="one")
    order = np.argsort(program.integer, kind="stable")
    for name, (sign, rows, limits) in _sides(program).items():
        matrix = program.matrix[rows][:, order]
        matrix.resize(len(limits), len(order) + 1)
        grid = Grid.from_coords([pd.RangeIndex(len(limits), name=f"{name}_row")])
        block = CSRConstraint(matrix, np.arange(len(limits)), limits, sign, grid, model)
        model.add_constraints(block, name=name, freeze=True)
    model.add_constraints(one == 1, name="offset")
    costs, labels = np.r_[program.cost[order], program.offset], np.arange(len(order) + 1)
    objective: Any = linopy.LinearExpression(xr.Dataset({"coeffs": ("_term", costs), "vars": ("_term", labels)}), model)
    if program.squares is not None:
        squared = np.flatnonzero(program.squares[order])
        terms = {"coeffs": ("_term", program.squares[order][squared]), "vars": (("_factor", "_term"), [squared] * 2)}
        objective = linopy.QuadraticExpression(xr.Dataset(terms), model) + objective
    model.add_objective(objective)
    return model


def _plan(model: linopy.Model, program: Program) -> np.ndarray | None:
    if "solution" not in model.variables["one"].data or not np.isclose(model.variables["one"].solution, 1):
        return None
    x = np.zeros(len(program.cost))
    for name, kept in (("continuous", ~program.integer), ("integer", program.integer)):
        if kept.any():
            x[kept] = model.variables[name].solution.values
    # A column that is in no row and has no cost does not reach CPLEX, so it comes back without a value.
    return np.where(np.isnan(x), rounded(program, np.zeros(len(x))), x)


def _duals(model: linopy.Model, program: Program) -> np.ndarray:
    duals = np.zeros(len(program.row_lower))
    for name, (_, rows, _) in _sides(program).items():
        duals[rows] += model.constraints[name].dual.values
    return duals
