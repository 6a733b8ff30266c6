"""Each solver's own reader of LP and MPS files. A reader solves the file, and says what it found there."""

from dataclasses import dataclass

import highspy
import pyscipopt
import pytest


@dataclass
class Found:
    objective: float | None  # None if the solver proves that no plan exists
    columns: set
    rows: set  # the linear ones


def by_highs(path):
    model = highspy.Highs()
    model.setOptionValue("output_flag", False)
    model.setOptionValue("mip_rel_gap", 0)
    model.setOptionValue("qp_iteration_limit", 100_000)  # its active-set method can cycle
    assert model.readModel(str(path)) != highspy.HighsStatus.kError
    names = set(model.getLp().col_names_), set(model.getLp().row_names_)
    model.run()
    if model.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
        return Found(None, *names)
    assert model.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return Found(model.getObjectiveValue(), *names)


def by_scip(path):
    model = pyscipopt.Model()
    model.hideOutput()
    model.setParams({"nlp/disable": True, "limits/gap": 1e-6})
    model.readProblem(str(path))
    names = {column.name for column in model.getVars()}, {row.name for row in model.getConss() if row.isLinear()}
    model.optimize()
    return Found(None if model.getStatus() == "infeasible" else model.getObjVal(), *names)


def by_gurobi(path):
    gurobipy = pytest.importorskip("gurobipy")
    options = {"OutputFlag": 0, "Threads": 1, "MIPGap": 0, "NumericFocus": 3}
    with gurobipy.Env(params=options) as environment, gurobipy.read(str(path), environment) as model:
        names = {column.VarName for column in model.getVars()}, {row.ConstrName for row in model.getConstrs()}
        model.optimize()
        return Found(None if model.Status == gurobipy.GRB.INFEASIBLE else model.ObjVal, *names)


def by_cplex(path):
    cplex = pytest.importorskip("cplex")
    with cplex.Cplex() as model:
        for stream in ("log", "results", "warning", "error"):
            getattr(model, f"set_{stream}_stream")(None)
        model.parameters.threads.set(1)
        model.parameters.mip.tolerances.mipgap.set(0)
        model.read(str(path))
        names = set(model.variables.get_names()), set(model.linear_constraints.get_names())
        model.solve()
        infeasible = model.solution.get_status_string() in ("infeasible", "integer infeasible")
        return Found(None if infeasible else model.solution.get_objective_value(), *names)


READERS = {"highs": by_highs, "scip": by_scip, "gurobi": by_gurobi, "cplex": by_cplex}
