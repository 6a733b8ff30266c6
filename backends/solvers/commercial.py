"""This is the adapter of the commercial solvers. It uses linopy, which passes neither cones nor progress."""

from dataclasses import dataclass
from typing import Any

import linopy
import numpy as np
from linopy.solvers import Solver, SolverFeature

from hedgespec.backends.interface import OPEN_SOLVERS, OUT_OF_TIME, SOLVER_KEY, Settings, SolveContext
from hedgespec.backends.programs import rounded, violation, zero_cone_duals
from hedgespec.compiler.lowering.linopy_model import LinopyForm, unlabelled
from hedgespec.compiler.program import Program, Solution
from hedgespec.schemas.errors import spec_error


@dataclass(frozen=True)
class Vendor:
    """This gives a solver's name, its Python package, and its names for the settings."""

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
    """This is the `Backend` for one of the VENDORS."""

    ACCEPTS = frozenset({"LP", "MILP", "QP", "MIQP"})

    def __init__(self, name: str) -> None:
        self.key, self.vendor = name, VENDORS[name]
        self.NAME = self.vendor.name
        if name not in linopy.available_solvers:
            others = ", ".join(OPEN_SOLVERS)
            remedy = f"Install it with `pip install {self.vendor.package}`, or use one of auto, {others}."
            raise spec_error(f"The solver {name} is not installed.", remedy, SOLVER_KEY)
        self.io_api = "direct" if Solver.from_name(name).supports(SolverFeature.DIRECT_API) else "lp"

    def load(self, program: Program, settings: Settings) -> Solver:
        model = _linopy_form(program, settings).model
        return Solver.from_name(self.key, model, self.io_api, self._options(SolveContext(settings)))

    def _options(self, context: SolveContext) -> dict[str, Any]:
        options = {
            self.vendor.gap: 0.99 * context.settings.gap,
            self.vendor.time_limit: context.settings.time_limit,
            self.vendor.threads: context.settings.threads,
            self.vendor.integer_tolerance: 1e-9 if context.tight_tolerances else None,
        }
        return {name: value for name, value in options.items() if value is not None}

    def _run(self, model: linopy.Model, context: SolveContext) -> str:
        """Solve the model, and give the solver's status in linopy's words. A failure raises an error that says why."""
        try:
            _, condition = model.solve(self.key, io_api=self.io_api, progress=False, **self._options(context))
        except Exception as error:
            if self.key == "gurobi" and not str(error) and (number := getattr(error, "errno", None)):
                raise RuntimeError(GUROBI_ERRORS.get(number, f"Gurobi's error {number}")) from error
            raise
        if condition == "unknown" and model.solver and model.solver.status:  # linopy knows few of CPLEX's statuses
            words = str(model.solver.status.legacy_status)
            if self.key == "cplex" and not model.solver_model.solution.get_status():
                model.solver_model.solve()  # It did not start, and linopy hid the error. This raises it.
            return next((known for known in ("unbounded", "infeasible") if known in words), words)
        return condition

    def solve(self, program: Program, context: SolveContext) -> Solution:
        form = _linopy_form(program, context.settings)
        model = form.model
        condition = self._run(model, context)
        if condition in ("infeasible", "unbounded", "infeasible_or_unbounded"):
            return Solution("infeasible" if condition == "infeasible" else "unbounded")
        ended = f"{self.NAME} ended with the status '{condition}'."
        message = {"optimal": "", "time_limit": OUT_OF_TIME}.get(condition, ended)
        if (x := _read_plan(form)) is None:
            return Solution("stopped", message=message)
        value = program.value(x)
        if condition == "optimal" and not program.integer.any():
            return Solution("optimal", rounded(program, x), value, value, form.duals(), zero_cone_duals(program))
        bound = model.solver.report.dual_bound if model.solver and model.solver.report else None
        bound = None if bound is None else form.sign * bound
        if condition == "optimal" and bound is None:  # All that is known is that the solver kept to its gap.
            bound = value - 0.99 * context.settings.gap * abs(value)
        return Solution("optimal" if condition == "optimal" else "feasible", x, value, bound, message=message)


def _linopy_form(program: Program, settings: Settings) -> LinopyForm:
    """Return the model's own linopy form, unless scaling or a method has changed the program."""
    form = settings.linopy_form
    return form if form is not None and _are_equal(form.program, program) else unlabelled(program)


def _are_equal(a: Program, b: Program) -> bool:
    vectors = ("cost", "lower", "upper", "integer", "row_lower", "row_upper", "offset", "squares")
    same_vectors = all(np.array_equal(getattr(a, key), getattr(b, key)) for key in vectors)
    return same_vectors and not (a.matrix != b.matrix).nnz


def _read_plan(form: LinopyForm) -> np.ndarray | None:
    x, program = form.solution(), form.program
    # A column that is in no row and has no cost does not reach CPLEX, so it comes back without a value.
    x = np.where(np.isnan(x), rounded(program, np.zeros(len(x))), x)
    # Without a plan, linopy may still hand back zeros.
    return x if form.model.status == "ok" and violation(program, x) < 1e-3 else None
