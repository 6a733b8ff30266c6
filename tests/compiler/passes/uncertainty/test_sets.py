"""Sets, policies and maxima whose answers are known in closed form."""

import numpy as np
import pytest
from uncertain_specs import document, optimum, solve

from hedgespec.engine import compile_document

COVER = """
sets.k = [1, 2, 3]
parameters.a = { over = ["k"], value = [3, 4, -12] }
uncertain.z.over = ["k"]
variables.y = {}
constraints.cover = "sum(a[k] * z[k] for k) <= y"
objective.minimize = "y"
"""


@pytest.mark.parametrize(
    ("declared", "largest"),
    [
        ({"within": "norm(z[k] for k) <= 2"}, 26),
        ({"within": "sum(z[k]^2 for k) <= 4"}, 26),
        ({"within": "norm(z[k] - k for k) <= 2"}, 26 + 3 + 8 - 36),
        ({"within": "norm(a[k] * z[k] for k) <= 2"}, 2 * 3**0.5),
        ({"within": "norm(z[k] for k) <= 0"}, 0),
        ({"within": "norm(z[k] for k) <= 2", "min": 0}, 10),
        ({"within": "norm(z[k] for k) <= 2^0.5", "min": -1, "max": 1}, 12 + 5),
        ({"within": ["norm(z[k] for k) <= 2", "z[3] == 0"]}, 10),
        ({"within": ["norm(z[k] for k) <= 1", "sum(z[k] for k) == 0"]}, (169 - 25 / 3) ** 0.5),
        ({"within": "abs(z[k]) <= k"}, 3 + 8 + 36),
        ({"within": "z[k]^2 <= k^2"}, 3 + 8 + 36),
        ({"within": "max(abs(z[k]) for k) <= 2"}, 38),
        ({"within": "sum(max(z[k], 0) for k) <= 1.5", "min": -1, "max": 1}, 12 + 4 + 1.5),
        ({"within": "sum(z[k] for k) == 1", "min": 0}, 4),
        ({"within": ["z[1] + z[2] <= 1", "z[1] >= 0", "z[3] >= 2"]}, 4 - 24),
        ({"within": "sum(abs(z[k]) for k) <= inf", "min": -1, "max": 1}, 19),
        ({"min": "-inf if k < 3 else 1", "max": "2 if k < 3 else inf"}, 14 - 12),
    ],
)
def test_the_largest_value_on_a_set(declared, largest):
    result = optimum(COVER, "exact", uncertain__z={"over": ["k"], **declared})
    assert result.objective == pytest.approx(largest, abs=1e-5)


def test_the_worst_point_of_an_ellipsoid_is_reported():
    settings = {
        "uncertain__z__within": "norm(z[k] for k) <= 13",
        "variables__y__min": 0,
        "constraints__cover": "y <= 1",
    }
    result = optimum(COVER, "exact", objective__minimize="y + worst(sum(a[k] * z[k] for k))", **settings)
    assert result.worst["z"].data == pytest.approx([3, 4, -12], abs=1e-3)


def test_an_equality_on_a_flat_set_need_not_have_slopes_of_0():
    settings = {"uncertain__z__min": 0, "uncertain__z__within": "sum(z[k] for k) == 2"}
    rule = "y * z[1] + 3 * z[2] + 3 * z[3] == 6"
    assert optimum(COVER, "exact", constraints__cover=rule, **settings).objective == pytest.approx(3)
    settings["uncertain__z__within"] = "sum(z[k] for k) <= 2"
    assert solve(COVER, constraints__cover=rule, **settings).status == "infeasible"


@pytest.mark.parametrize(
    ("term", "exactness", "largest"),
    [
        ("max(z[1], abs(z[2] - 1), 0.5)", "exact", 2),
        ("-min(z[1], 2 * z[2]) + z[2]", "exact", 1),
        ("abs(z[1]) + abs(z[2])", "safe", 1),
        ("max(abs(z[1]) + abs(z[2]), z[3])", "safe", 1),
    ],
)
def test_one_maximum_is_exact_and_a_sum_of_them_is_safe(term, exactness, largest):
    settings = {"uncertain__z__within": "sum(abs(z[k]) for k) <= 1", "constraints__cover": f"{term} <= y"}
    result = optimum(COVER, exactness, **settings)
    assert result.objective >= largest - 1e-6
    assert exactness == "safe" or result.objective == pytest.approx(largest)


@pytest.mark.parametrize(
    ("term", "x", "largest"),
    [
        ("x * abs(z[1] - 0.5)", {"min": 2, "max": 5}, 3),
        ("(z[2] + max(z[1], abs(3 * z[2]))) * x", {"min": 2, "max": 5}, 8),
        ("x * min(z[1], 2 * z[2])", {"min": -5, "max": -2}, 4),
        ("x * abs(z[1]) + 1.5 * (1 - x)", {"type": "binary"}, 1),
    ],
)
def test_a_maximum_may_be_scaled_by_a_decision_of_known_sign(term, x, largest):
    settings = {"uncertain__z__min": -1, "uncertain__z__max": 1, "constraints__cover": f"{term} <= y"}
    assert optimum(COVER, "exact", variables__x=x, **settings).objective == pytest.approx(largest)


def test_a_budget_across_many_hours_costs_each_row_only_its_own():
    spec = """
    sets.t = { from = 1, to = 3000 }
    uncertain.z = { over = ["t"], min = -1, max = 1, within = "sum(abs(z[t]) for t) <= 0.5" }
    variables.x = { over = ["t"], min = 0 }
    constraints.cover = { over = ["t"], rule = "(2 + z[t]) * x[t] >= 3" }
    objective.minimize = "sum(x[t] for t)"
    """
    assert compile_document(document(spec)).summary.nonzeros < 20 * 3000
    assert optimum(spec, "exact", sets__t__to=200).objective == pytest.approx(200 * 3 / 1.5)


STOCK = """
sets.t = [1, 2, 3]
uncertain.demand = { over = ["t"], min = 2, max = 6 }
variables.make = { over = ["t"], min = 0, adapts_to = "demand[k] for k in t if k < t" }
variables.room = {}
constraints.stock = { over = ["t"], rule = "0 <= sum(make[k] - demand[k] for k in t if k <= t) <= room" }
objective.minimize = "room"
"""


@pytest.mark.parametrize(("seen", "room"), [("k <= t", 0), ("k < t", 4), ("k < t - 1", 8), ("k < 0", 12)])
def test_a_policy_knows_exactly_what_it_is_told(seen, room):
    result = optimum(STOCK, variables__make__adapts_to=f"demand[k] for k in t if {seen}")
    assert result.objective == pytest.approx(room, abs=1e-7)


def test_a_policy_is_reported_in_the_authors_values_and_at_the_middle():
    result = optimum(STOCK, "safe", variables__make__adapts_to="demand")
    policy = result.policies["make"]
    slopes = np.zeros((3, 3))
    slopes[policy.slopes["demand"].entry, policy.slopes["demand"].seen] = policy.slopes["demand"].slope
    assert slopes == pytest.approx(np.eye(3), abs=1e-7)
    assert policy.constant.data == pytest.approx([0, 0, 0], abs=1e-7)
    assert result.variables["make"].data == pytest.approx([4, 4, 4])
    with_mean = optimum(STOCK, variables__make__adapts_to="demand", uncertain__demand__mean=3, uncertain__demand__std=1)
    assert with_mean.variables["make"].data == pytest.approx([3, 3, 3])


@pytest.mark.parametrize(("price", "promise", "slope"), [(3, 5, 1), (1, 0, 0)])
def test_a_range_that_the_plan_makes_a_point_has_no_slope(price, promise, slope):
    spec = f"""
    uncertain.call = {{ min = 7, max = "7 + promise" }}
    variables = {{ promise.max = 5, y.adapts_to = "call" }}
    constraints.follow = "y == call"
    objective.maximize = "{price} * promise + worst(-2 * y)"
    """
    result = optimum(spec, "safe")
    assert result.objective == pytest.approx((price - 2) * promise - 14)
    assert sum(one.slope.sum() for one in result.policies["y"].slopes.values()) == pytest.approx(slope)
    assert result.variables["y"].data == pytest.approx(7 + promise / 2)


@pytest.mark.parametrize("cost", ["abs(y - 2 * u)", "max(y - 2 * u, 2 * u - y, -1)"])
def test_an_exact_policy_with_one_maximum_in_its_cost(cost):
    spec = f"""
    uncertain.u = {{ min = 0, max = 4 }}
    variables = {{ size.min = 0, y = {{ min = 0, max = "size", adapts_to = "u", policy = "exact" }} }}
    objective.minimize = "size + worst(0.5 * y + 3 * {cost})"
    """
    result = optimum(spec, "exact")
    assert result.objective == pytest.approx(8 + 4)
    assert [result.worst["u"].data, result.variables["y"].data] == pytest.approx([4, 8])
