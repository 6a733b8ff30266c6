"""The way through linopy: with the free editions of Gurobi and CPLEX, and with HiGHS standing in for the others."""

import linopy
import numpy as np
import pytest
from short_specs import near, optimum
from small_programs import CASES, INF, Solved, program

from hedgespec.backends.interface import COMMERCIAL_SOLVERS, Settings, SolveContext
from hedgespec.backends.routes.selection import accepts, load
from hedgespec.backends.solvers import commercial
from hedgespec.backends.solvers.verification import solve_verified
from hedgespec.backends.solving import solve
from hedgespec.schemas.errors import SpecError

INSTALLED = [name for name in COMMERCIAL_SOLVERS if name in linopy.available_solvers]
FREE_EDITIONS = [
    pytest.param(name, marks=pytest.mark.skipif(name not in INSTALLED, reason=f"{name} is not installed"))
    for name in ("gurobi", "cplex")
]
ACCEPTED = {name: case for name, case in CASES.items() if not case.program.cones and case.row_duals is not None}
ACCEPTED["idle column"] = Solved(program([1, 0], [([1, 0], 1, INF)], [0, 2], [9, 2]), 1, [1, 2], [1])
ACCEPTED["idle integer"] = Solved(program([1, 0], [([1, 0], 1, INF)], [0, 1.5], [9, 2.5], [1]), 1, [1, 2], [1])


def assert_solves(solution, case):
    assert solution.status == "optimal", solution.message
    assert solution.objective == pytest.approx(case.objective, abs=1e-6)
    assert solution.x == pytest.approx(case.x, abs=1e-5)
    assert solution.row_duals == pytest.approx(case.row_duals, abs=1e-5)


@pytest.mark.parametrize("name", ["no rows", "no objective", "linear", "knapsack", "squares"])
def test_through_linopy(name, monkeypatch):
    stand_in = commercial.Vendor(
        "HiGHS", "highspy", "mip_rel_gap", "time_limit", "threads", "mip_feasibility_tolerance"
    )
    monkeypatch.setitem(commercial.VENDORS, "highs", stand_in)
    solver, case = commercial.Commercial("highs"), CASES[name]
    assert_solves(solve_verified(solver.solve, case.program, SolveContext(Settings(time_limit=60))), case)


@pytest.mark.parametrize("solver", FREE_EDITIONS)
@pytest.mark.parametrize("name", ACCEPTED)
def test_closed_forms(name, solver):
    case, run = ACCEPTED[name], SolveContext(Settings(solver, gap=1e-7, time_limit=60, threads=1))
    assert_solves(solve_verified(commercial.Commercial(solver).solve, case.program, run), case)


@pytest.mark.parametrize("solver", FREE_EDITIONS)
@pytest.mark.parametrize("integer", [[], [0]])
def test_without_an_optimum(integer, solver):
    infeasible = program([1, 1], [([1, 1], -INF, 1), ([1, 2], 3, INF)], integer=integer)
    unbounded = program([-1, 0], [([1, -1], -INF, 1)], integer=integer)
    route, run = commercial.Commercial(solver).solve, SolveContext(Settings(solver))
    assert [solve_verified(route, model, run).status for model in (infeasible, unbounded)] == [
        "infeasible",
        "unbounded",
    ]


@pytest.mark.parametrize("solver", FREE_EDITIONS)
def test_by_name_in_a_spec(solver):
    variables = 'n = { type = "integer", min = 0 }; x = { min = 0 }'
    result = optimum(
        variables=variables, constraints='c = "2 * n + x <= 5"', maximize="3 * n + x + 4", solver={"name": solver}
    )
    assert (result.objective, result.route.lower()) == (near(3 * 2 + 1 + 4), solver)
    load(CASES["linear"].program, Settings(solver))
    assert not accepts(solver, CASES["norm"].program)


@pytest.mark.parametrize("solver", FREE_EDITIONS)
def test_a_model_beyond_a_free_licence_says_so(solver):
    solution = solve(program(np.ones(2001), [(np.ones(2001), 1, INF)]), Settings(solver))
    if solution.status == "optimal":
        pytest.skip("this licence has no size limit")
    assert solution.status == "stopped" and "size limit" in solution.message


@pytest.mark.parametrize("solver", sorted(commercial.VENDORS.keys() - INSTALLED))
def test_not_installed(solver):
    with pytest.raises(SpecError, match=f"{solver} is not installed"):
        solve(CASES["linear"].program, Settings(solver))
