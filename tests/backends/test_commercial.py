"""The way through linopy: with each commercial solver that is installed, and with HiGHS standing in for one."""

import linopy
import pytest
from small_programs import CASES

from hedgespec.backends import commercial
from hedgespec.backends.loading import load
from hedgespec.backends.routes import COMMERCIAL, accepts
from hedgespec.backends.run import Run
from hedgespec.backends.settings import Settings
from hedgespec.backends.solving import solve
from hedgespec.backends.verdict import verified
from hedgespec.schemas.errors import SpecError

INSTALLED = [name for name in COMMERCIAL if name in linopy.available_solvers]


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
    assert_solves(verified(solver.solve, case.program, Run(Settings(time_limit=60))), case)


@pytest.mark.parametrize("solver", INSTALLED)
@pytest.mark.parametrize("name", ["linear", "knapsack", "squares", "integer squares"])
def test_installed(name, solver):
    settings = Settings(solver, gap=1e-7, time_limit=60, threads=1)
    assert_solves(solve(CASES[name].program, settings), CASES[name])
    load(CASES[name].program, settings)
    assert not accepts(solver, CASES["norm"].program)


@pytest.mark.parametrize("solver", sorted(commercial.VENDORS.keys() - INSTALLED))
def test_not_installed(solver):
    with pytest.raises(SpecError, match=f"{solver} is not installed"):
        solve(CASES["linear"].program, Settings(solver))
