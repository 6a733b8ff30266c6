"""Every back end that accepts a program gives its closed-form objective, plan and duals."""

from dataclasses import replace

import numpy as np
import pytest
from small_programs import CASES, INF, cones, program

from hedgespec.backends.interface import OPEN_SOLVERS, Settings
from hedgespec.backends.routes.selection import accepts, load
from hedgespec.backends.solving import solve, solve_each


def takers(model):
    return ["auto", *(name for name in OPEN_SOLVERS if accepts(name, model))]


@pytest.mark.parametrize(("name", "solver"), [(name, one) for name in CASES for one in takers(CASES[name].program)])
def test_closed_form(name, solver, capfd):
    case = CASES[name]
    solution = solve(case.program, Settings(solver, gap=1e-7))
    assert solution.status == "optimal", solution.message
    assert solution.objective == pytest.approx(case.objective, rel=1e-7, abs=1e-8)
    assert solution.objective - 1e-6 * max(1, abs(case.objective)) <= solution.bound <= solution.objective
    assert solution.x == pytest.approx(case.x, rel=1e-5, abs=1e-6)
    if case.row_duals is not None:
        assert solution.row_duals == pytest.approx(case.row_duals, rel=1e-5, abs=1e-6)
    if case.cone_duals is not None:
        assert solution.cone_duals[0] == pytest.approx(case.cone_duals, rel=1e-5, abs=1e-6)
    load(case.program, Settings(solver))
    assert capfd.readouterr() == ("", "")


DISC = cones("second_order", [[0, 0, 0], [1, 0, 0], [0, 1, 0]], [1, 0, 0])
WEDGE = cones("second_order", [[1, 0], [0, 1]], [0, 0])
NO_PLAN = {
    "crossing bounds": ("infeasible", program([1], lower=[2], upper=[1])),
    "no whole number": ("infeasible", program([1], lower=[0.2], upper=[0.8], integer=[0])),
    "rows, with a ray": ("infeasible", program([0, 0, -1], [([1, 1, 0], 2, INF), ([1, 1, 0], -INF, 1)])),
    "parity, with a ray": ("infeasible", program([0, 0, -1], [([2, 2, 0], 3, 3)], integer=[0, 1])),
    "cone, with a ray": ("infeasible", program([0, 0, -1], [([1, 1, 0], 2, INF)], cones=DISC)),
    "integers in a cone": ("infeasible", program([0, 0, -1], [([1, 1, 0], 1.2, INF)], cones=DISC, integer=[0, 1])),
    "linear ray": ("unbounded", program([-1, 0], [([1, -1], -INF, 1)])),
    "integer ray": ("unbounded", program([-1, 0], [([1, -1], -INF, 1)], integer=[0])),
    "ray beside a square": ("unbounded", program([-1, 0], [([1, 1], 1, INF)], squares=[0, 1])),
    "conic ray": ("unbounded", program([0, -1], cones=WEDGE)),
    "integer conic ray": ("unbounded", program([0, -1], cones=WEDGE, integer=[0])),
}
NO_RAY = {
    "square root": program([0, -1], cones=cones("rotated", [[1, 0], [0, 0], [0, 1]], [0, 1, 0])),
    "logarithm": program([-1, 0], cones=cones("exponential", [[1, 0], [0, 0], [0, 1]], [0, 1, 0])),
}


@pytest.mark.parametrize(("name", "solver"), [(name, one) for name in NO_PLAN for one in takers(NO_PLAN[name][1])])
def test_infeasible_is_told_from_unbounded(name, solver):
    status, model = NO_PLAN[name]
    solution = solve(model, Settings(solver))
    assert solution.status == status
    if status == "unbounded":
        assert model.cost @ solution.ray < 0


@pytest.mark.parametrize(("name", "solver"), [(name, one) for name in NO_RAY for one in takers(NO_RAY[name])])
def test_growth_along_no_ray_is_not_called_unbounded_or_optimal(name, solver):
    solution = solve(NO_RAY[name], Settings(solver))
    assert (solution.status, solution.imprecise) == ("stopped", True)


def test_many_in_one_child():
    solutions = solve_each([case.program for case in CASES.values()] + [NO_PLAN["linear ray"][1]], Settings(gap=1e-7))
    assert [one.objective for one in solutions[:-1]] == pytest.approx([c.objective for c in CASES.values()], 1e-7, 1e-7)
    assert solutions[-1].status == "unbounded"


@pytest.mark.parametrize("solver", ["auto", "highs", "scip"])
def test_a_huge_big_m_does_not_give_the_fixed_cost_away(solver):
    # Making 1 costs 100 to set up, and buying it costs 50. A switch at 1e-7 would make it for nothing.
    rows = [([1, 1, 0], 1, INF), ([1, 0, -1e7], -INF, 0)]
    solution = solve(program([0, 50, 100], rows, upper=[INF, INF, 1], integer=[2]), Settings(solver))
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(50))


@pytest.mark.parametrize("solver", ["auto", "highs", "scip"])
def test_a_tiny_coefficient_is_kept(solver):
    model = program([0, -1, 0], [([1e-10, 1, 1], -INF, 2)], lower=[1e10, 0, 0], upper=[2e10, INF, 1], integer=[2])
    assert solve(model, Settings(solver)).objective == pytest.approx(-1)


@pytest.mark.parametrize("unit", [1, 1e4])
@pytest.mark.parametrize("solver", ["auto", "scip", "cuts"])
def test_a_small_square_with_a_large_weight_is_proved_to_a_fine_gap(solver, unit):
    # Columns: x, y, b, a minimum, b * y, and which side of the minimum counts.
    rows = [
        ([0, 0, 0, -1, 0, 0], -INF, -0.04949),
        ([0, -1, 0.03, 0, 1, 0], -INF, 0.03),
        ([0, 0, -0.03, 0, 1, 0], -INF, 0),
        ([2.5, 0.5, 0, 1, 0, -0.1], -INF, -0.01),
        ([1, -1, 0, 1, 0, 0.08], -INF, 0.08),
    ]
    bounds = {"lower": [-0.03, -0.03, 0, -INF, -INF, 0], "upper": [0.03, 0.03, 1, INF, INF, 1]}
    cost, squares = unit * np.array([[-2, -1, 0, 0, -2, 0], [0, 100, 0, 0, 0, 0]])
    model = program(cost, rows, integer=[2, 5], squares=squares, offset=0.01 * unit, **bounds)
    solution = solve(model, Settings(solver, gap=1e-7, time_limit=30))
    # With b = 1 and x = -(0.05949 + y / 2) / 2.5, it is 100 y^2 - 2.6 y + 0.057592, which is least at y = 0.013.
    assert (solution.status, solution.objective / unit) == ("optimal", pytest.approx(0.057592 - 1.3**2 / 100))


@pytest.mark.parametrize("seed", range(6))
def test_mixed_integer_routes_agree_with_enumeration(seed):
    """Least squares over whole numbers, as a norm, as a rotated cone and as squares."""
    random = np.random.default_rng(seed)
    matrix, target = random.normal(size=(4, 3)), 3 * random.normal(size=4)
    grid = np.array(np.meshgrid(*[range(-3, 4)] * 3)).reshape(3, -1)
    least = np.linalg.norm(matrix @ grid - target[:, None], axis=0).min()
    head, tail = [[0, 0, 0, 1]], np.c_[matrix, np.zeros(4)].tolist()
    norm = program([0, 0, 0, 1], lower=[-3, -3, -3, 0], upper=[3, 3, 3, INF], integer=[0, 1, 2])
    rows = [(row, value, value) for row, value in zip(np.c_[matrix, -np.eye(4)], target, strict=True)]
    bounds = np.array([3] * 3 + [INF] * 4)
    forms = [
        (replace(norm, cones=cones("second_order", head + tail, [0, *-target])), least),
        (replace(norm, cones=cones("rotated", [*head, [0] * 4, *tail], [0, 1, *-target])), least**2),
        (program([0] * 7, rows, -bounds, bounds, integer=[0, 1, 2], squares=[0] * 3 + [1] * 4), least**2),
    ]
    for solver in ("auto", "cuts", "scip"):
        solutions = solve_each([form for form, _ in forms], Settings(solver, gap=1e-6))
        assert [one.status for one in solutions] == ["optimal"] * 3
        assert [one.objective for one in solutions] == pytest.approx([value for _, value in forms], rel=1e-5)
